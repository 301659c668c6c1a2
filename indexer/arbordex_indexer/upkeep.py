"""Looking after an index folder: checking it, copying it, and measuring it again."""

import shutil
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from arbordex_indexer.codes.spaces import all_keys
from arbordex_indexer.index import Index
from arbordex_indexer.ingest.adding import add_again
from arbordex_indexer.ingest.batches import Upload
from arbordex_indexer.ingest.interface import AddReport
from arbordex_indexer.ingest.writer import Writer, sweep
from arbordex_indexer.settings import Options
from arbordex_indexer.storage.building import derive_again
from arbordex_indexer.storage.copying import copy_snapshot
from arbordex_indexer.storage.database import write_database
from arbordex_indexer.storage.derived import DerivedFiles, StaleFilesError
from arbordex_indexer.storage.faults import DamagedError, StaleSnapshotError
from arbordex_indexer.storage.format1 import Format1
from arbordex_indexer.storage.locations import whole_folder
from arbordex_indexer.storage.records import digest_of, with_earlier_radii
from arbordex_indexer.storage.root import (
    FORMAT_VERSION,
    ROOT_FOLDER,
    SKETCHES,
    format_of,
)
from arbordex_indexer.storage.segment import DERIVED_FOLDER, Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_indexer.storage.store import Store
from arbordex_morph.errors import AccessError, InvalidArgumentError, UnavailableError
from arbordex_morph.runtime.progress import monitor


@dataclass
class Findings:
    neuron_count: int
    mended: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    cleared: list[str] = field(default_factory=list, compare=False)
    """Unpublished segments that a killed writer or worker had left."""


def check(index: Index) -> Findings:
    """Read everything. Damaged FAISS files are written again; damage to a database is reported."""

    def check_snapshot(snapshot: Snapshot) -> Findings:
        findings = Findings(len(snapshot.entries))
        for segment in snapshot.segments:
            folder = segment.store.folder
            try:
                _verify(index, folder, findings)
            except (DamagedError, OSError) as error:
                if index.snapshot() is not snapshot:  # It may only have been merged meanwhile.
                    raise StaleSnapshotError from None
                findings.problems.append(str(error))
        monitor().expect(len(snapshot.entries))
        for number, entry in snapshot.entries.items():
            if fault := _fault(snapshot, number):
                findings.problems.append(f"{entry.name!r}: {fault}. Remove it and add it again.")
            monitor().advance(1)
        return findings

    findings = index.read(check_snapshot)
    if index.format_version == FORMAT_VERSION:
        # While a writer is at work they may be its own, and it clears the others itself.
        with suppress(AccessError, UnavailableError), index.locked(waits=False):
            findings.cleared = sweep(index.store)
    return findings


def _verify(index: Index, folder: Path, findings: Findings) -> None:
    try:
        segment = Segment.open(folder, verify=True)
    except StaleFilesError as error:
        derive_again(folder, folder / DERIVED_FOLDER)
        findings.mended.append(f"Rebuilt {error}.")
        return
    segment.store.coders  # noqa: B018 - reading checks them.
    for key in (key for key in all_keys() - segment.files.keys() if (folder / key).exists()):
        try:
            DerivedFiles(folder / key, folder.name, verify=True)
        except StaleFilesError as error:
            shutil.rmtree(folder / key)
            index.store.backfiller.backfill_descriptors([segment], [key])
            findings.mended.append(f"Rebuilt {key} of {error}.")


def upgrade(index: Index) -> int:
    """Migrate to the current format, and gain all descriptors. Return how many were missing."""
    if index.format_version < FORMAT_VERSION:
        with index.writing():
            pass
    segments = index.snapshot().segments
    backfiller = index.store.backfiller
    missing = [key for key in all_keys() if backfiller.segments_lacking(segments, key)]
    backfiller.backfill_descriptors(segments, missing)
    return len(missing)


def _fault(snapshot: Snapshot, number: int) -> str | None:
    if snapshot.locations[0, number] < 0:
        return "no segment holds it"
    try:
        cell = snapshot.cell(number)
    except DamagedError:
        return "its original cannot be read"
    digest = snapshot.entries[number].digest
    if digest_of(cell.neuron, cell.bridge) == digest:
        return None
    if with_earlier_radii(cell.neuron, cell.bridge, digest) is not None:
        return None
    return "its original is not as it was added"


def _new_folder(destination: Path) -> AbstractContextManager[Path]:
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise InvalidArgumentError(f"{destination} exists. Name a new or empty folder.")
    return whole_folder(destination.resolve())


def backup(index: Index, destination: Path) -> None:
    """Copy an index as of one moment and in its own format, while it is searched and changed.

    Nothing of a removed neuron goes along, though the index itself may still hold its bytes.
    """
    with _new_folder(destination) as draft:
        if index.format_version == 1:
            with index.locked():
                if format_of(index.folder) == 1:
                    with closing(Format1(index.folder)) as old:
                        write_database(draft / ROOT_FOLDER, old.tables())
                    return  # Its FAISS files are derived again.
        while True:
            with (
                suppress(StaleSnapshotError),
                closing(Store(index.folder, read_only=True)) as store,
            ):
                copy_snapshot(store.snapshot(), store.backfiller, draft)
                return


def rebuild(
    index: Index, options: Options, destination: Path | None, bridge: float | None
) -> AddReport:
    """Measure the stored originals again, into a new folder or, in one commit, in place."""
    if destination is None:
        with index.writing() as writer:
            return _refill(writer, writer.snapshot, options, bridge)
    with (
        _new_folder(destination) as draft,
        closing(Index(draft, create=True)) as fresh,
        fresh.writing() as writer,
    ):
        return _refill(writer, index.snapshot(), options, bridge)


def _refill(writer: Writer, old: Snapshot, options: Options, bridge: float | None) -> AddReport:
    """What a person has set stays, unless it is given anew. The rest is chosen again."""
    kept = old.state.options
    step = old.state.settings.step if old.state.settings else kept.step
    if options.step not in (None, step):  # The radii follow a new step.
        kept = replace(kept, radii=None)
    writer.start_over(options.over(kept))
    writer.state = replace(writer.state, from_format_1=old.state.from_format_1)
    monitor().expect(len(old.entries))
    uploads = (
        Upload(
            cell.neuron.name,
            cell.neuron.name,
            cell.neuron,
            cell.bridge if bridge is None else bridge,
        )
        for cell in map(old.cell, old.entries.by_name.tolist())
    )
    metadata = {entry.name: entry.metadata for entry in old.entries.values()}
    report = add_again(writer, uploads, metadata)
    writer.models |= {name: model for name, model in old.models.items() if name != SKETCHES}
    writer.publish()
    return report
