"""Where cells' descriptors come from: a segment, or measuring them now."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from arbordex_indexer.settings import Settings
from arbordex_indexer.storage.records import digest_of
from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.base import Arrays, Described, Descriptions, select_cells
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import join
from arbordex_morph.model.neuron import Neuron, subset
from arbordex_morph.model.part_names import Part
from arbordex_morph.model.parts import part_of
from arbordex_morph.runtime.cache import LRUCache
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_server.search.sample import sample_order

HAS_PART = "has part"
"""Among the arrays of a part that is not stored, a mask of the cells that have it."""
_latest_queries = LRUCache(64)
"""A query comes again with each page of feedback, and with each change of an option."""


def in_segment(segment: Segment, part: Part | None) -> Descriptions:
    """With a `part`, that part of every neuron is measured as a cell of its own, once."""

    def measure(name: str) -> Described:
        cell_of = partial(segment.cell, name="a neuron")
        return _measure_cells(name, cell_of, len(segment.numbers), segment.store.settings, part)

    def described(name: str) -> Described:
        if part is None:
            return segment.described(cell_descriptors()[name])
        return segment.cache.get((name, part), partial(measure, name))

    return described


def describe_stored(snapshot: Snapshot, number: int, part: Part | None) -> Descriptions:
    segment, tree = snapshot.locate(number)

    def described(name: str) -> Described:
        arrays, (nodes, starts, _) = in_segment(segment, part)(name)
        return Described(
            select_cells(arrays, [tree]), join([nodes[starts[tree] : starts[tree + 1]]])
        )

    return described


def from_outside(snapshot: Snapshot, neuron: Neuron) -> Callable[[Part | None], Descriptions]:
    """Return the neuron's descriptions by part. Each is measured at most once."""
    settings = snapshot.settings
    key = neuron.name, digest_of(neuron, 0), settings
    cell = cache(lambda: _latest_queries.get(key, partial(Cell.of, neuron, settings.step)))

    @cache
    def described(part: Part | None, name: str) -> Described:
        measure = partial(_measure_cells, name, lambda tree: cell(), 1, settings, part)
        return _latest_queries.get((key, part, name), measure)

    return lambda part: partial(described, part)


def _measure_cells(
    name: str, cell_of: Callable[[int], Cell], count: int, settings: Settings, part: Part | None
) -> Described:
    def measure(tree: int) -> tuple[Arrays, np.ndarray]:
        cell = cell_of(tree)
        arrays = {}
        if part is not None:
            neuron = cell.neuron
            part_neuron = part_of(neuron, part, cell.links)
            arrays[HAS_PART] = np.array(part_neuron is not None)
            cell = Cell.of(
                part_neuron or subset(neuron, np.arange(len(neuron)) == 0), settings.step
            )
        arrays |= cell_descriptors()[name].measure(cell, settings.usual_span)
        return arrays, cell.forest.nodes

    every, trees = zip(*in_parallel(measure, range(count)), strict=True)
    return Described(
        {key: np.array([arrays[key] for arrays in every]) for key in every[0]}, join(trees)
    )


def gather_arrays(
    snapshot: Snapshot, numbers: np.ndarray, of: Callable[[Segment, np.ndarray], Arrays]
) -> Arrays:
    """Return arrays for some neurons, in their order, from those for trees of each segment."""
    columns: Arrays = {}
    for segment, positions, trees in snapshot.by_segment(numbers):
        if len(positions) == len(numbers):
            return of(segment, trees)
        for key, array in of(segment, trees).items():
            if key not in columns:
                columns[key] = np.empty((len(numbers), *array.shape[1:]), array.dtype)
            columns[key][positions] = array
    return columns or of(snapshot.segments[0], numbers)


class Statistics:
    """A snapshot as the `Collection` of a comparison: as it is now, however it came to be."""

    def __init__(self, snapshot: Snapshot, part: Part | None, sample_size: int) -> None:
        self._snapshot = snapshot
        self._part = part
        self.usual_span = snapshot.settings.usual_span
        self.numbers = snapshot.derived(sample_order)[:sample_size]

    def sample(self, name: str, rows: Callable[[Arrays, np.ndarray], np.ndarray]) -> np.ndarray:
        def of(segment: Segment, trees: np.ndarray) -> Arrays:
            arrays = in_segment(segment, self._part)(name).arrays
            has_part = arrays[HAS_PART][trees] if HAS_PART in arrays else trees >= 0
            return {"rows": rows(arrays, trees), HAS_PART: has_part}

        stored = gather_arrays(self._snapshot, self.numbers, of)
        return stored["rows"][stored[HAS_PART]]
