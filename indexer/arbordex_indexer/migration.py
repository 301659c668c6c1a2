"""From older formats to this one: a converted copy for readers, and the migration in place.

A neuron whose working tree changes gets a new number. The root notes where each of its rows went,
so that open sessions keep their sites.
"""

import secrets
import shutil
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from arbordex_indexer.ingest.adding import add_again
from arbordex_indexer.ingest.batches import Upload
from arbordex_indexer.ingest.writer import Writer, writer_of
from arbordex_indexer.settings import Options, Settings, from_json
from arbordex_indexer.storage import format1
from arbordex_indexer.storage.arrays import dump_arrays
from arbordex_indexer.storage.copying import copy_snapshot
from arbordex_indexer.storage.database import DATA
from arbordex_indexer.storage.faults import StaleSnapshotError
from arbordex_indexer.storage.format1 import Format1
from arbordex_indexer.storage.format2 import Format2, has_another_tree
from arbordex_indexer.storage.locations import DRAFT_SIGN, draft_folder, user_cache, whole_folder
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_indexer.storage.records import links_before_format_3
from arbordex_indexer.storage.root import (
    FORMAT_VERSION,
    ROOT_FOLDER,
    Contents,
    State,
    format_of,
    moved_key,
    write_root,
)
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER
from arbordex_indexer.storage.store import Store
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.tree import tree_as_typed, working_tree
from arbordex_morph.runtime.progress import monitor

_DRAFT = "upgrade.draft"
_DRAFT_LIFE_SECONDS = 24 * 3600  # After this, whoever was writing it has been killed.


Older = Format1 | Format2


def state_of(old: Older) -> State:
    if isinstance(old, Format2):
        return old.state
    fields = old.state
    settings = fields["settings"] and from_json(Settings, fields["settings"])
    options = from_json(Options, fields["options"])
    return State(
        options, settings, fields["generation"], fields["next_number"], {}, bool(old.entries)
    )


def _convert(old: Older, folder: Path) -> None:
    """Write a new index."""
    if isinstance(old, Format1):
        _convert_format_1(old, folder)
        return
    with closing(Store(old.folder, read_only=True)) as source:
        copy_snapshot(source.snapshot(), source.backfiller, folder)
    _migrate_format_2(folder)


def _convert_format_1(old: Format1, folder: Path) -> None:
    state = state_of(old)
    before = state
    if old.entries or old.models:
        before = replace(state, generation=state.generation - 1)
    write_root(folder / ROOT_FOLDER, Contents.empty(before))
    monitor().expect(len(old.entries))
    new_numbers = count(state.next_number)
    moves = dict[str, bytes]()

    def upload_of(number: int) -> Upload:
        assert state.settings
        neuron = old.neuron(number)
        bridge = old.entries[number]["bridge"]
        links = links_before_format_3(neuron, bridge)
        if has_another_tree(neuron, links):
            old_number = number
            number = next(new_numbers)
            moves[moved_key(old_number)] = _move(neuron, links, state.settings.step, number)
        return Upload(neuron.name, neuron.name, neuron, bridge, number, links)

    with closing(Store(folder)) as store, writer_of(store) as writer:
        metadata = {entry["name"]: entry["metadata"] for entry in old.entries.values()}
        add_again(writer, map(upload_of, old.entries), metadata)
        digests = {entry["name"]: entry["digest"] for entry in old.entries.values()}
        if _restore_digests(writer, digests) and old.has_changed():
            raise StaleSnapshotError
        writer.models |= moves | {name: dump_arrays(arrays) for name, arrays in old.models.items()}
        writer.publish()


def _migrate_format_2(index: Path) -> None:
    """Add the outdated neurons again. One commit publishes them, with the new version."""
    with (
        closing(Format2(index)) as old,
        closing(Store(index)) as store,
        writer_of(store) as writer,
    ):
        outdated = {number: old.entries[number] for number, _ in old.outdated()}
        snapshot = writer.snapshot
        new_numbers = count(old.state.next_number)

        def upload_of(old_number: int) -> Upload:
            cell = snapshot.cell(old_number)
            number = next(new_numbers)
            neuron = cell.neuron
            step = snapshot.settings.step
            writer.models[moved_key(old_number)] = _move(neuron, cell.links, step, number)
            return Upload(neuron.name, neuron.name, neuron, cell.bridge, number, cell.links)

        if outdated:
            monitor().expect(len(outdated))
            for entry in outdated.values():
                writer.remove(entry.name)
            metadata = {entry.name: entry.metadata for entry in outdated.values()}
            add_again(writer, map(upload_of, outdated), metadata)
        writer.state = replace(writer.state, format_version=FORMAT_VERSION)
        writer.publish()


def _restore_digests(writer: Writer, digests: Mapping[str, str]) -> bool:
    """Tell whether an original was damaged. It keeps its digest, so that `check` still finds it."""
    is_damaged = False
    for number, entry in writer.catalogue().items():
        if entry.digest != digests[entry.name]:
            writer.enter(number, replace(entry, digest=digests[entry.name]))
            is_damaged = True
    return is_damaged


def _move(neuron: Neuron, links: np.ndarray, step: float, new_number: int) -> bytes:
    """Note for each row of the earlier working tree the nearest one of the new."""
    from scipy.spatial import KDTree  # It takes long to load.

    before = tree_as_typed(neuron, step, links)
    after = working_tree(neuron, step, links)
    rows = KDTree(after.xyz).query(before.xyz)[1]
    return dump_arrays({"number": np.array([new_number]), "rows": rows.astype(np.int32)})


def needs_a_copy(cache: Path, old: Older) -> bool:
    """Most indexes of format 2 can be read as they are. The cache remembers which."""
    if isinstance(old, Format1) or copy_in(cache, old).exists():
        return True
    sign = cache / f"current-{old.fingerprint}"
    if sign.exists():
        return False
    if next(old.outdated(), None):
        return True
    with suppress(OSError):
        sign.mkdir(parents=True)
    return False


def copy_in(cache: Path, old: Older) -> Path:
    return cache / f"converted-{FORMAT_VERSION}-{old.fingerprint}"


def write_copy(cache: Path, old: Older) -> None:
    """Convert into a cache, in the place of any copy of an earlier state. Readers may race to."""
    copy = copy_in(cache, old)
    _remove_copies(cache, but=copy)
    try:
        with whole_folder(copy) as draft:
            _convert(old, draft)
    except OSError:
        if not copy.exists():
            raise


def _remove_copies(cache: Path, but: Path | None = None) -> None:
    with suppress(OSError):
        drafts = cache.glob(f"*{DRAFT_SIGN}*")
        stale = [
            draft for draft in drafts if time.time() - draft.stat().st_mtime > _DRAFT_LIFE_SECONDS
        ]
        for folder in {*stale, *cache.glob("converted-*"), *cache.glob("current-*")} - {but}:
            # Renamed first, so that nobody takes half of it for a whole one.
            shutil.rmtree(folder.rename(cache / f"{DRAFT_SIGN}{secrets.token_hex(4)}"))


def migrate(index: Path) -> None:
    """The caller holds the index's lock."""
    if format_of(index) == 1:
        _migrate_format_1(index)
    else:
        _migrate_format_2(index)
    _remove_copies(user_cache(index))


def _migrate_format_1(index: Path) -> None:
    """Format 1 is whole until a rename replaces its root."""
    with draft_folder(index / _DRAFT) as draft:
        with closing(Format1(index)) as old:
            copy = copy_in(user_cache(index), old)
            if copy.exists():
                shutil.copytree(copy, draft, dirs_exist_ok=True, copy_function=shutil.copyfile)
                force_to_disk(*draft.rglob("*"))
            else:
                _convert(old, draft)
        (draft / SEGMENTS_FOLDER).mkdir(exist_ok=True)
        shutil.rmtree(index / SEGMENTS_FOLDER, ignore_errors=True)
        (draft / SEGMENTS_FOLDER).rename(index / SEGMENTS_FOLDER)
        shutil.copymode(index / ROOT_FOLDER / DATA, draft / ROOT_FOLDER / DATA)
        force_to_disk(index)
        with format1.retiring(index):
            (draft / ROOT_FOLDER / DATA).replace(index / ROOT_FOLDER / DATA)
            force_to_disk(index / ROOT_FOLDER)


def remove_remains(index: Path) -> None:
    """Delete what a migration has left, or would have deleted had it not been killed."""
    for name in ("faiss", _DRAFT):
        shutil.rmtree(index / name, ignore_errors=True)
