"""A query's descriptors, stored or freshly measured, and the collection that they are scaled by."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.cell import Cell
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.kinds import Described, Rows
from arbordex_morph.forest import join
from arbordex_morph.neuron import Neuron
from arbordex_server.search.scope import name_order

_SCALE_SAMPLE = 20_000
_OUTLYING = 6  # Times the gap from the median that four in five stay within: about 8 deviations.
_ODD_SHARE = 0.25  # A cell with more outlying columns sets no spread. A rare type has fewer.
Descriptions = Callable[[str], Described]
"""Some cells by any descriptor, given its name."""


def stored(snapshot: Snapshot, number: int) -> Descriptions:
    segment, tree = snapshot.locate(number)

    def described(name: str) -> Described:
        arrays = segment.described(cell_descriptors()[name]).arrays
        own = {key: array[tree : tree + 1] for key, array in arrays.items()}
        return Described(own, join([segment.nodes(tree)]))

    return described


def measured(snapshot: Snapshot, neuron: Neuron) -> Descriptions:
    cell = Cell.of(neuron, snapshot.settings.step)

    @cache
    def described(name: str) -> Described:
        arrays = cell_descriptors()[name].measure(cell, snapshot.settings.usual_span)
        return Described({key: array[None] for key, array in arrays.items()}, cell.forest)

    return described


class Statistics:
    """A snapshot as the `Collection` of a comparison."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.usual_span = snapshot.settings.usual_span
        self.spreads = partial(snapshot.derived, _spreads)


def _spreads(
    snapshot: Snapshot, name: str, rows: Rows, part: str | None, is_robust: bool
) -> np.ndarray:
    """They are those of the collection as it is now, however it came to be."""
    places, every = snapshot.derived(name_order), -(-len(snapshot.entries) // _SCALE_SAMPLE)
    sample, order = [], []
    for segment in snapshot.segments:
        own = places[segment.numbers]
        trees = np.flatnonzero((own >= 0) & (own % every == 0))
        sample.append(rows(segment.described(cell_descriptors()[name]).arrays, trees, part))
        order.append(own[trees])
    vectors = np.vstack(sample)[np.argsort(np.concatenate(order))].astype(float)
    power = 1 if is_robust else 2
    if is_robust:
        gaps = np.abs(vectors - _quantile(vectors, 0.5))
        usual = _quantile(gaps, 0.8)
        outlying = ((gaps > _OUTLYING * usual) & (usual > 0)).sum(axis=1)
        vectors = vectors[outlying <= _ODD_SHARE * (~np.isnan(vectors)).sum(axis=1)]
    counts = np.maximum((~np.isnan(vectors)).sum(axis=0), 1)
    gaps = np.abs(vectors - np.nansum(vectors, axis=0) / counts)
    spreads = (np.nansum(gaps**power, axis=0) / counts) ** (1 / power)
    return np.asarray(np.where(spreads > 1e-4, spreads, 1.0))


def _quantile(columns: np.ndarray, level: float) -> np.ndarray:
    """Like `np.nanquantile`, which loops over the columns and warns of those that are all NaN."""
    places = level * np.maximum((~np.isnan(columns)).sum(axis=0) - 1, 0)
    return np.asarray(np.sort(columns, axis=0)[places.astype(int), np.arange(columns.shape[1])])
