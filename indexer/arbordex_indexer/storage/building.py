"""Writing a segment. Any process can, since this needs neither the root nor a lock."""

import json
import secrets
import shutil
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes import spaces
from arbordex_indexer.codes.coder import Coder, fit_coder
from arbordex_indexer.codes.encoding import Encoded, encode_pieces, sketches_of
from arbordex_indexer.codes.hamming import Codes
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.settings import Settings
from arbordex_indexer.storage import root
from arbordex_indexer.storage.arrays import dump_records
from arbordex_indexer.storage.database import write_database
from arbordex_indexer.storage.derived import write_derived
from arbordex_indexer.storage.faults import DamagedError
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_indexer.storage.records import pack_record, pack_rows, unpack_record
from arbordex_indexer.storage.segment import (
    DERIVED_FOLDER,
    TRUTH_FOLDER,
    Segment,
    Truth,
    forest_arrays,
)
from arbordex_morph.cell import Cell
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.kinds import Arrays
from arbordex_morph.forest import Forest, join
from arbordex_morph.parallel import in_parallel

INVERTED_FROM = 2_000_000
"""Nodes in a segment from which its codes are sorted into lists. Fewer are quick to scan whole."""


class Measured(NamedTuple):
    """What a segment holds of one neuron, but for the codes."""

    record: bytes
    nodes: np.ndarray
    arrays: dict[str, Arrays]
    """By cell descriptor."""

    @classmethod
    def of(cls, cell: Cell, settings: Settings) -> "Measured":
        descriptors = cell_descriptors().items()
        arrays = {name: each.measure(cell, settings.usual_span) for name, each in descriptors}
        return cls(pack_record(cell), cell.forest.nodes, arrays)


class Group(NamedTuple):
    """Neurons by number, and the codes of their pieces, in rows of their trees end to end."""

    neurons: dict[int, Measured]
    pieces: dict[str, Encoded]


def forest_of(neurons: Mapping[int, Measured]) -> Forest:
    return join([each.nodes for each in neurons.values()])


def stacked(neurons: Mapping[int, Measured]) -> dict[str, Arrays]:
    """Return each cell descriptor's arrays with one row a neuron."""
    every = [each.arrays for each in neurons.values()]
    return {
        name: {key: np.array([each[name][key] for each in every]) for key in first}
        for name, first in every[0].items()
    }


def neurons_of(segment: Segment, kept: np.ndarray) -> dict[int, Measured]:
    """Return the neurons under a mask, to be written into another segment."""
    described = {name: segment.described(each).arrays for name, each in cell_descriptors().items()}
    return {
        (number := int(segment.numbers[tree])): Measured(
            segment.record(number),
            segment.nodes(tree),
            {name: {key: a[tree] for key, a in own.items()} for name, own in described.items()},
        )
        for tree in np.flatnonzero(kept).tolist()
    }


def pieces_of(segment: Segment, kept: np.ndarray) -> dict[str, Encoded]:
    """Return those neurons' codes, for a segment with the same coders."""
    is_kept = np.repeat(kept, segment.tree_sizes)
    new_row, found = np.cumsum(is_kept, dtype=np.int32) - 1, {}
    for rung in spaces.all_rungs(segment.truth.settings):
        for space in rung.spaces.values():
            codes = segment.codes(space)
            order = np.flatnonzero(is_kept[codes.rows])
            order = order[np.argsort(codes.rows[order], kind="stable")]
            found[space.name] = Encoded(codes.codes.take(order, axis=0), new_row[codes.rows[order]])
    return found


def fit_coders(sketches: Mapping[str, Sketch], settings: Settings) -> dict[str, Coder]:
    wanted = {space.coder: space for space in spaces.all_spaces(settings)}
    fitted = in_parallel(lambda s: fit_coder(sketches[s.coder], s.coding, s.bits), wanted.values())
    return dict(zip(wanted, fitted, strict=True))


def write_segment(
    folder: Path,
    groups: Sequence[Group],
    settings: Settings,
    coders: Mapping[str, Coder],
    coder_number: int,
) -> None:
    records = {n: each.record for group in groups for n, each in group.neurons.items()}
    about = {"name": folder.name, "settings": asdict(settings), "coder_number": coder_number}
    tables = {
        "about": {
            b"format_version": b"%d" % root.FORMAT_VERSION,
            b"segment": zlib.compress(json.dumps(about | {"numbers": list(records)}).encode()),
            b"coders": zlib.compress(dump_records(coders), 0),  # For its checksum alone.
        },
        "records": {root.key_of(number): record for number, record in records.items()},
    }
    write_database(folder / TRUTH_FOLDER, tables)
    _write_derived(folder / DERIVED_FOLDER, folder.name, groups, settings, coders, {})
    force_to_disk(folder, folder.parent)


def _write_derived(
    folder: Path,
    name: str,
    groups: Sequence[Group],
    settings: Settings,
    coders: Mapping[str, Coder],
    arrays: Arrays,
) -> None:
    neurons = {number: each for group in groups for number, each in group.neurons.items()}
    forest, cells = forest_of(neurons), stacked(neurons)
    arrays = arrays | forest_arrays(forest, list(neurons))
    of_cells = {}
    for descriptor in cell_descriptors().values():
        space, own = spaces.cell_space(descriptor, settings), cells[descriptor.name]
        arrays |= {f"cells/{spaces.key_of(descriptor)}/{key}": a for key, a in own.items()}
        of_cells[space.name] = coders[space.coder].encode(own["vectors"].astype(np.float32))
    firsts = forest.starts[np.cumsum([0, *(len(group.neurons) for group in groups[:-1])])].tolist()

    def arrange(space: spaces.Space) -> Codes:
        if space.name in of_cells:
            return Codes.of(of_cells[space.name], np.arange(len(neurons)), inverted=False)
        parts = [group.pieces.pop(space.name) for group in groups]  # Frees them as it goes.
        rows = np.concatenate(
            [each.rows + first for each, first in zip(parts, firsts, strict=True)]
        )
        codes = np.concatenate([each.codes for each in parts])
        return Codes.of(codes, rows, inverted=len(forest.nodes) >= INVERTED_FROM)

    files: dict[str, list[np.ndarray]] = {}
    every = spaces.all_spaces(settings)
    for space, codes in zip(every, in_parallel(arrange, every), strict=True):
        blocks = files.setdefault(space.file, [])
        first = sum(map(len, blocks))
        blocks.append(codes.codes)
        arrays |= {
            f"{space.name}/range": np.array([first, first + len(codes.rows)]),
            f"{space.name}/rows": pack_rows(codes.rows),
            f"{space.name}/list starts": codes.list_starts,
            f"{space.name}/centroids": codes.centroids,
        }
    write_derived(folder, name, spaces.all_keys(), arrays, files)


def derive_again(folder: Path, destination: Path) -> None:
    """Write a segment's derived files from its truth. Readers may race to, and need no lock.

    This is also how a segment gains a descriptor that is newer than it is.
    """
    truth = Truth(folder)
    settings = truth.settings

    def measure(number: int) -> Measured:
        try:
            stored = unpack_record(truth.record(number), f"number {number}")
        except zlib.error:
            raise DamagedError.of(folder, "the checksum of one of its neurons is wrong") from None
        return Measured.of(Cell.of(stored.neuron, settings.step, stored.bridge), settings)

    neurons = dict(zip(truth.numbers, in_parallel(measure, truth.numbers), strict=True))
    forest, added = forest_of(neurons), {}
    if any(space.coder not in truth.coders for space in spaces.all_spaces(settings)):
        fitted = fit_coders(sketches_of(forest, stacked(neurons), settings, {}), settings)
        added = {name: coder for name, coder in fitted.items() if name not in truth.coders}
    coders = truth.coders | added
    group = Group(neurons, encode_pieces(forest, settings, coders))
    arrays = {"added coders": np.frombuffer(dump_records(added), np.uint8)}
    draft = destination.with_name(f"{destination.name}.{secrets.token_hex(4)}")
    try:
        _write_derived(draft, folder.name, [group], settings, coders, arrays)
        shutil.rmtree(destination, ignore_errors=True)
        draft.rename(destination)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
