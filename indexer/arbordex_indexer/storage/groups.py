"""Neurons on their way into a segment, described and encoded a group at a time."""

import math
from collections.abc import Iterator, Mapping, Set
from functools import partial
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes import spaces
from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.encoding import Vectors, cell_sketches, encode_pieces, piece_sketches
from arbordex_indexer.codes.lists import FlatCodes
from arbordex_indexer.codes.online import OnlineCoders
from arbordex_indexer.settings import Settings
from arbordex_indexer.storage.records import unpack_record
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.base import Arrays, select_cells
from arbordex_morph.model.forest import Forest, join
from arbordex_morph.runtime.blas import serial_blas
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import core_count

DESCRIBING_SHARE = 0.9
"""Of the work of adding a neuron, for a progress bar."""
NODES_PER_NEURON = 200
"""A neuron's own descriptors take as much memory as this many nodes."""
_GROUP_SIZE = 40_000
_CORES_PER_DESCRIBER = 4


class Stored(NamedTuple):
    """A neuron's packed original, and its working tree."""

    record: bytes
    nodes: np.ndarray

    @property
    def size(self) -> int:
        return len(self.nodes) + NODES_PER_NEURON


class Group(NamedTuple):
    neurons: dict[int, Stored]
    """By number."""
    cells: dict[str, Arrays]
    """By descriptor, with a row for each neuron."""
    pieces: dict[str, FlatCodes]
    """By space, in rows of the trees end to end."""
    vectors: dict[str, Vectors]
    """By rung, likewise."""


def describe_neurons(
    neurons: Mapping[int, Stored], online: OnlineCoders, keys: Set[str]
) -> list[Group]:
    """Measure and encode new neurons by some descriptors, and teach `online` about them.

    Describing a cell mostly holds the GIL, so threads that do it at once only slow each other. A
    few do that, and the others encode pieces, which is free of it.
    """
    settings = online.settings
    groups = [Group(members, {}, {}, {}) for members in _in_groups(neurons)]

    def describe(batch: list[Group]) -> None:
        for group in batch:
            monitor().check()
            by_neuron = [_cell_arrays(neuron, settings, keys) for neuron in group.neurons.values()]
            for name, first in by_neuron[0].items():
                group.cells[name] = {
                    k: np.array([arrays[name][k] for arrays in by_neuron]) for k in first
                }
            monitor().advance(DESCRIBING_SHARE / 2 * len(group.neurons))

    def encode(group: Group) -> None:
        pieces, vectors = encode_pieces(_forest_of(group.neurons), settings, online.coders, keys)
        group.pieces.update(pieces)
        group.vectors.update(vectors)
        monitor().advance(DESCRIBING_SHARE / 2 * len(group.neurons))

    if not neurons:
        return []
    with serial_blas():
        online.learn(piece_sketches(_forest_of(neurons), settings, keys))
        few = math.ceil(core_count() / _CORES_PER_DESCRIBER)
        tasks = [partial(describe, groups[at::few]) for at in range(few)]
        in_parallel(lambda task: task(), tasks + [partial(encode, group) for group in groups])
        vectors = {
            name: np.concatenate([group.cells[name]["vectors"] for group in groups])
            for name in groups[0].cells
        }
        online.learn(cell_sketches(vectors, settings))
    return groups


def _cell_arrays(neuron: Stored, settings: Settings, keys: Set[str]) -> dict[str, Arrays]:
    if not (descriptors := spaces.cells_among(keys)):
        return {}
    cell = unpack_record(neuron.record, "a neuron").with_tree(neuron.nodes)
    return {name: d.measure(cell, settings.usual_span) for name, d in descriptors.items()}


def _forest_of(neurons: Mapping[int, Stored]) -> Forest:
    return join([member.nodes for member in neurons.values()])


def _in_groups(neurons: Mapping[int, Stored]) -> Iterator[dict[int, Stored]]:
    most = min(sum(member.size for member in neurons.values()) / core_count(), _GROUP_SIZE)
    group = {}
    size = 0
    for number, neuron in neurons.items():
        group[number] = neuron
        size += neuron.size
        if size >= most:
            yield group
            group = {}
            size = 0
    if group:
        yield group


def kept_of(segment: Segment, kept: np.ndarray, coders: Mapping[str, Coder]) -> Group:
    """Return a segment's neurons under a mask. Pieces are encoded again only for a new coder."""
    settings = segment.store.settings
    trees = np.flatnonzero(kept)
    tree_of = dict(zip(segment.numbers[trees].tolist(), trees.tolist(), strict=True))
    neurons = {n: Stored(segment.record(n), segment.nodes(tree)) for n, tree in tree_of.items()}
    every = list(spaces.rungs_among(spaces.all_keys(), settings))
    outdated = {
        space.key
        for rung in every
        for space in rung.spaces.values()
        if segment.coder_key(space) != coders[space.coder].key
    }
    pieces, vectors = (
        encode_pieces(_forest_of(neurons), settings, coders, outdated) if outdated else ({}, {})
    )
    is_kept = np.repeat(kept, segment.tree_sizes)
    new_row = np.cumsum(is_kept, dtype=np.int32) - 1
    for rung in (rung for rung in every if spaces.key_of(rung.descriptor) not in outdated):
        for space in rung.spaces.values():
            codes = segment.codes(space)
            rows = codes.rows_at(np.arange(len(codes.codes)))
            order = np.flatnonzero(is_kept[rows])
            order = order[np.argsort(rows[order], kind="stable")]
            pieces[space.name] = FlatCodes(codes.codes.take(order, axis=0), new_row[rows[order]])
        if rung.descriptor.is_stored:
            values, rows = segment.vectors(rung)
            vectors[rung.name] = Vectors(values[is_kept[rows]], new_row[rows[is_kept[rows]]])
    cells = {
        n: select_cells(segment.described(d).arrays, trees) for n, d in cell_descriptors().items()
    }
    return Group(neurons, cells, pieces, vectors)
