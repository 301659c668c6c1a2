"""Sites spread evenly over a collection's cable. A detector is judged on them, and asks at them."""

from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.kind import ROOT, vectors_at
from arbordex_morph.model.forest import join
from arbordex_morph.model.neuron import SOMA
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_server.search.contents import provenance
from arbordex_server.search.sample import sample_order

_LEAST_CELLS, _MOST_CELLS = 100, 400
_NODES = 1_000_000  # Between those two counts, cells are taken up to this size in all.
_SHARES, _SITES_IN_A_SHARE = 8, 3_000


class CableSample(NamedTuple):
    numbers: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray

    def share(self, turn: int) -> "CableSample":
        """Return an eighth that is spread as evenly. Successive turns have no site in common."""
        step = min(_SHARES, max(len(self.rows) // 100, 1))
        return CableSample._make(column[turn % step :: step] for column in self)


def cable_sample(snapshot: Snapshot) -> CableSample:
    """It is kept while the sampled neurons stay the same, whatever else changes in the index."""
    numbers = snapshot.derived(sample_order)[:_MOST_CELLS]
    sizes = np.cumsum(snapshot.entries.field("tree_size")[numbers])
    numbers = numbers[: max(_LEAST_CELLS, int(sizes.searchsorted(_NODES)))]
    key = cable_sample, numbers.tobytes(), provenance(snapshot).content, snapshot.settings.step
    return snapshot.lasting.get(key, lambda: _draw(snapshot, numbers))


def _draw(snapshot: Snapshot, numbers: np.ndarray) -> CableSample:
    trees = [segment.nodes(tree) for segment, tree in map(snapshot.locate, numbers.tolist())]
    cable = sum(float(nodes["edge"].sum()) for nodes in trees)
    spacing = max(cable, 1e-9) / (_SHARES * _SITES_IN_A_SHARE)

    def draw_in(part: slice) -> CableSample:
        forest = join(trees[part])
        nodes = forest.nodes
        along = np.cumsum(nodes["edge"], dtype=float)
        # A person answers for a node of the file, so a site must stand for one.
        allowed = np.flatnonzero((nodes["members"] > 0) & (nodes["type"] != SOMA))
        places = along[allowed].searchsorted(np.arange(spacing / 2, along[-1], spacing))
        rows = np.unique(allowed[places[places < len(allowed)]])
        tree_of = forest.starts.searchsorted(rows, side="right") - 1
        vectors = vectors_at(forest, rows, snapshot.settings.usual_span)
        return CableSample(numbers[part][tree_of], rows - forest.starts[tree_of], vectors)

    nothing = CableSample(numbers[:0], numbers[:0], np.zeros((0, ROOT + 1), np.int8))
    parts = in_parallel(draw_in, slices(len(trees), 10, 10) if trees else [])
    return CableSample._make(map(np.concatenate, zip(nothing, *parts, strict=True)))
