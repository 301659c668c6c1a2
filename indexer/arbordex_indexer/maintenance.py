"""Checking, copying and rebuilding an index."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import lmdb
import numpy as np

from arbordex_indexer import ingest
from arbordex_indexer.arrays import load_arrays
from arbordex_indexer.index import SEGMENT_FOLDER, STORE_FOLDER, Index, rebuild_segment
from arbordex_indexer.models import CODERS, FROZEN_SKETCHES, SKETCHES
from arbordex_indexer.parcels import AddOptions, Upload
from arbordex_indexer.records import TREE, digest_of
from arbordex_indexer.segment import DamagedSegmentError, Segment
from arbordex_indexer.settings import Options
from arbordex_indexer.snapshot import Snapshot
from arbordex_indexer.writer import writing
from arbordex_morph.errors import (
    ArbordexError,
    InvalidArgumentError,
    LimitError,
    UnavailableError,
    listing,
)
from arbordex_morph.forest import NODE
from arbordex_morph.oversight import overseer


@dataclass
class Findings:
    neuron_count: int
    mended: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def check(index: Index) -> Findings:
    """Read everything. Damaged FAISS files are written again; damage to the store is reported."""
    for _ in range(8):
        snapshot = Snapshot(index.store)
        findings = Findings(len(snapshot.entries))
        for number, entry in snapshot.entries.items():
            if fault := _fault(snapshot, number):
                findings.problems.append(f"{entry.name!r}: {fault}. Remove it and add it again.")
            overseer().advance(1)
        placed = sorted(
            n for each in snapshot.state.segments.values() for n in each if n in snapshot.entries
        )
        if placed != sorted(snapshot.entries):
            findings.problems.append(
                "The segments do not list each neuron once. Run `arbordex rebuild`."
            )
        damaged = _damaged_segments(index, snapshot)
        if index.store.generation() != snapshot.state.generation and (findings.problems or damaged):
            continue  # What seems missing may only have been removed meanwhile.
        for folder, cause in damaged.items() if not findings.problems else ():
            rebuild_segment(folder, snapshot)
            findings.mended.append(f"Rebuilt {cause}.")
        return findings
    raise UnavailableError("The index is changing too fast to be checked. Try again.")


def _damaged_segments(index: Index, snapshot: Snapshot) -> dict[Path, str]:
    damaged = {}
    for name in snapshot.state.segments:
        folder = index.folder / SEGMENT_FOLDER / name
        try:
            Segment.open(folder, verify=True)
        except DamagedSegmentError as error:
            damaged[folder] = str(error)
    return damaged


def _fault(snapshot: Snapshot, number: int) -> str | None:
    entry = snapshot.entries[number]
    try:
        if digest_of(snapshot.neuron(number), entry.bridge) != entry.digest:
            return "its original is not as it was added"
        if len(snapshot.store.values(number, TREE)["nodes"].view(NODE)) != entry.tree_size:
            return "its working tree has the wrong size"
        for space in snapshot.spaces.values():
            vectors = snapshot.store.values(number, space.source)["vectors"]
            rows = -(-entry.tree_size // space.stride) if space.stride else 1
            if len(vectors) != rows or np.isnan(vectors).any():
                return f"its vectors {space.source!r} are damaged"
    except (ArbordexError, ValueError, KeyError, TypeError, lmdb.Error):
        return "its values are missing or unreadable"
    return None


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
