"""Copies of an index: as it is, or measured again with other settings."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import lmdb

from arbordex_indexer import ingest
from arbordex_indexer.arrays import load_arrays
from arbordex_indexer.index import SEGMENT_FOLDER, STORE_FOLDER, Index
from arbordex_indexer.models import CODERS, FROZEN_SKETCHES, SKETCHES
from arbordex_indexer.parcels import AddOptions, Upload
from arbordex_indexer.settings import Options
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.writer import writing
from arbordex_morph.errors import (
    InvalidArgumentError,
    LimitError,
    listing,
)


@contextmanager
def _new_folder(destination: Path) -> Iterator[Path]:
    """Yield a draft that takes the destination's name only once it is complete."""
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise InvalidArgumentError(f"{destination} exists. Name a new or empty folder.")
    destination = destination.resolve()
    draft = destination.with_name(f".{destination.name}.draft-{secrets.token_hex(4)}")
    draft.mkdir(parents=True)
    try:
        yield draft
        if destination.exists():
            destination.rmdir()
        draft.rename(destination)
    except lmdb.Error as error:
        raise LimitError(
            f"{destination} could not be written ({error}). Is the disk full?"
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def backup(index: Index, destination: Path) -> None:
    """Copy an index as of one moment, while it is searched and changed."""
    with _new_folder(destination) as draft:
        (draft / STORE_FOLDER).mkdir()
        index.store.copy_to(draft / STORE_FOLDER)
        with closing(Index(draft)) as copy:
            for name in copy.store.load()[0].segments:
                with suppress(OSError):  # A writer has replaced it, so it is rebuilt below.
                    shutil.copytree(
                        index.folder / SEGMENT_FOLDER / name, draft / SEGMENT_FOLDER / name
                    )
            copy.snapshot()


def rebuild(
    index: Index, options: Options, destination: Path | None, bridge: float | None
) -> ingest.Report:
    """Measure the stored originals again, into a new folder or, in one commit, in place."""
    if destination is not None:
        with _new_folder(destination) as draft, writing(index) as writer:
            return _fill(draft, writer.snapshot, options, bridge)
    (scratch := index.folder / SEGMENT_FOLDER).mkdir(exist_ok=True)
    with writing(index) as writer, TemporaryDirectory(prefix="draft.", dir=scratch) as draft:
        report = _fill(Path(draft), writer.snapshot, options, bridge)
        with closing(Index(Path(draft))) as fresh:
            writer.adopt(fresh)
        writer.publish()
        return report


def _fill(folder: Path, old: Snapshot, options: Options, bridge: float | None) -> ingest.Report:
    """Settings that are not given stay, except that the ladder follows a new step."""
    kept = old.state.settings.options if old.state.settings else old.state.options
    if options.step not in (None, kept.step):
        kept = replace(kept, radii=None)
    uploads = (
        Upload(name, name, old.neuron(n), old.entries[n].bridge if bridge is None else bridge)
        for name, n in old.numbers.items()
    )
    metadata = {entry.name: entry.metadata for entry in old.entries.values()}
    with closing(Index(folder, create=True, options=options.over(kept))) as fresh:
        report = ingest.add(fresh, uploads, AddOptions(force=True), metadata)
        if report.failed:
            raise InvalidArgumentError(
                f"Nothing was changed, since {listing(report.failed, 3)} cannot be indexed with "
                f"these settings: {report.messages[report.failed[0]]}"
            )
        with writing(fresh) as writer:  # What was learned from labels carries over.
            others = old.models.keys() - {SKETCHES, FROZEN_SKETCHES, CODERS}
            writer.change.models |= {name: load_arrays(old.models[name]) for name in others}
            writer.publish()
    return report
