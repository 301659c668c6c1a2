"""Writing a segment. Any process can, since this needs neither the root nor a lock."""

import json
import secrets
import shutil
import zlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict
from operator import add
from pathlib import Path

import numpy as np

from arbordex_indexer.codes import spaces
from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.lists import Codes, FlatCodes, in_lists
from arbordex_indexer.codes.online import OnlineCoders
from arbordex_indexer.settings import Settings
from arbordex_indexer.storage import root
from arbordex_indexer.storage.arrays import dump_records
from arbordex_indexer.storage.database import write_database
from arbordex_indexer.storage.derived import write_derived
from arbordex_indexer.storage.faults import DamagedError
from arbordex_indexer.storage.groups import Group, Stored, describe_neurons, kept_of
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_indexer.storage.records import pack_rows, unpack_record
from arbordex_indexer.storage.segment import (
    ADDED_CODERS,
    DERIVED_FOLDER,
    STORE_FOLDER,
    Segment,
    SegmentStore,
    forest_arrays,
)
from arbordex_indexer.storage.shared_rows import WORTH_SHARING_BELOW, with_rows_shared
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.model.forest import join
from arbordex_morph.runtime.parallel import in_parallel


def write_segment(
    folder: Path,
    added: Mapping[int, Stored],
    absorbed: Sequence[tuple[Segment, np.ndarray]],
    online: OnlineCoders,
    *,
    has_lists: bool,
    format_version: int = root.FORMAT_VERSION,
) -> None:
    """Write new neurons, which `online` learns from, with those under a mask in other segments."""
    settings = online.settings
    groups = describe_neurons(added, online, spaces.all_keys())
    coders = dict(online.coders)
    groups[:0] = (kept_of(old, kept, coders) for old, kept in absorbed)
    records = {n: member.record for group in groups for n, member in group.neurons.items()}
    header = {
        "name": folder.name,
        "settings": asdict(settings),
        "coder_keys": {name: coder.key for name, coder in coders.items()},
        "has_lists": has_lists,
    }
    tables = {
        "about": {
            b"format_version": b"%d" % format_version,
            b"segment": zlib.compress(json.dumps(header).encode()),
            b"numbers": zlib.compress(json.dumps(list(records)).encode()),
            b"coders": zlib.compress(dump_records(coders), 0),  # For its checksum alone.
        },
        "records": {root.key_of(number): record for number, record in records.items()},
    }
    write_database(folder / STORE_FOLDER, tables)
    arrays, files = _derive_arrays(groups, settings, coders, spaces.all_keys(), has_lists)
    arrays |= _trees(groups) | _as_added({})
    write_derived(folder / DERIVED_FOLDER, folder.name, spaces.all_keys(), arrays, files)
    force_to_disk(folder, folder.parent)


def _trees(groups: Sequence[Group]) -> Arrays:
    neurons = {number: member for group in groups for number, member in group.neurons.items()}
    return forest_arrays(join([member.nodes for member in neurons.values()]), list(neurons))


def _as_added(coders: Mapping[str, Coder]) -> Arrays:
    return {ADDED_CODERS: np.frombuffer(dump_records(coders), np.uint8)}


def _derive_arrays(
    groups: Sequence[Group],
    settings: Settings,
    coders: Mapping[str, Coder],
    keys: Set[str],
    has_lists: bool,
) -> tuple[Arrays, dict[str, list[np.ndarray]]]:
    """Return some descriptors' arrays, and the blocks of each FAISS file. This empties groups."""
    sizes = [sum(len(member.nodes) for member in group.neurons.values()) for group in groups]
    firsts = np.cumsum([0, *sizes[:-1]]).tolist()
    arrays = {}
    of_cells = {}
    for name in list(groups[0].vectors):
        values, rows = zip(*(group.vectors.pop(name) for group in groups), strict=True)
        arrays[f"{name}/values"] = np.concatenate(values)
        arrays[f"{name}/rows"] = pack_rows(np.concatenate(list(map(add, rows, firsts))))
    for name, descriptor in spaces.cells_among(keys).items():
        space = spaces.cell_space(descriptor, settings)
        parts = [g.cells.pop(name) for g in groups]
        columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        if sum(sizes) < WORTH_SHARING_BELOW * len(columns["vectors"]):
            columns = with_rows_shared(columns, descriptor.repetitive)
        arrays |= {f"cells/{spaces.key_of(descriptor)}/{key}": a for key, a in columns.items()}
        of_cells[space.name] = coders[space.coder].encode(columns["vectors"])

    def arranged(space: spaces.Space) -> Codes:
        if space.name in of_cells:
            return FlatCodes(of_cells[space.name], np.arange(len(of_cells[space.name])))
        codes, rows = zip(*(group.pieces.pop(space.name) for group in groups), strict=True)
        flat = FlatCodes(np.concatenate(codes), np.concatenate(list(map(add, rows, firsts))))
        return in_lists(flat) if has_lists else flat

    files: dict[str, list[np.ndarray]] = {}
    every = spaces.spaces_among(keys, settings)
    for space, codes in zip(every, in_parallel(arranged, every), strict=True):
        columns = codes._asdict()
        blocks = files.setdefault(space.file, [])
        columns["range"] = sum(map(len, blocks)) + np.array([0, len(codes.codes)])
        blocks.append(columns.pop("codes"))
        if isinstance(codes, FlatCodes):
            columns["rows"] = pack_rows(codes.rows)
        arrays |= {f"{space.name}/{key}": array for key, array in columns.items()}
    return arrays, files


def derive_again(folder: Path, destination: Path) -> None:
    """Write all of a segment's derived files from its store. Readers may race to."""
    store = SegmentStore(folder)
    settings = store.settings
    numbers = store.numbers

    def stored(number: int) -> Stored:
        try:
            record = store.record(number)
            original = unpack_record(record, f"number {number}")
        except zlib.error:
            raise DamagedError.of(folder, "the checksum of one of its neurons is wrong") from None
        return Stored(record, original.at_step(settings.step).forest.nodes)

    neurons = dict(zip(numbers, in_parallel(stored, numbers), strict=True))
    derive(store, neurons, spaces.all_keys(), {}, destination, with_trees=True)


def derive(
    store: SegmentStore,
    neurons: Mapping[int, Stored],
    keys: Set[str],
    coders: dict[str, Coder],
    destination: Path,
    *,
    with_trees: bool = False,
) -> None:
    """Write the files of some descriptors for all of a segment's neurons, in one rename.

    Where the store has no coder, that of `coders` is taken, or a new one is fitted and put there.
    """
    online = OnlineCoders(store.settings, {}, coders | store.coders, is_frozen=True)
    draft = destination.with_name(f"{destination.name}.{secrets.token_hex(4)}")
    groups = describe_neurons(neurons, online, keys)
    added = {n: coder for n, coder in online.coders.items() if n not in store.coders}
    coders |= added
    arrays, files = _derive_arrays(groups, store.settings, online.coders, keys, store.has_lists)
    arrays |= _as_added(added) | (_trees(groups) if with_trees else {})
    try:
        write_derived(draft, store.folder.name, keys, arrays, files)
        shutil.rmtree(destination, ignore_errors=True)
        draft.rename(destination)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
