"""A fitted descriptor, with the cells of each segment as it has prepared them."""

import secrets
from dataclasses import dataclass, field

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays, CellDescriptor, Descriptions, select_cells
from arbordex_morph.model.part_names import Part
from arbordex_morph.runtime.resources import working_memory
from arbordex_server.search.cells.descriptions import HAS_PART, in_segment

_BYTES_PER_KEPT = 60_000  # A cell, as the few comparisons in use at a time have prepared it.
_MOST_KEPT = 30_000


def is_few_enough(snapshot: Snapshot) -> bool:
    """Tell whether there is room to keep all cells once they are prepared."""
    return len(snapshot.entries) <= min(working_memory() // _BYTES_PER_KEPT, _MOST_KEPT)


@dataclass(frozen=True)
class Comparison:
    """It holds plain data, so that it can go to a worker."""

    descriptor: CellDescriptor
    part: Part | None
    """One that is not stored. The descriptor's own view has the stored ones."""
    keeps_cells: bool
    key: str = field(default_factory=secrets.token_hex)

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        arrays = self.descriptor.prepare(cells, trees)
        if self.part is not None:
            arrays["present"] = (
                arrays["present"] & cells(self.descriptor.name).arrays[HAS_PART][trees]
            )
        return arrays

    def in_segment(self, segment: Segment, trees: np.ndarray) -> Arrays:
        cells = in_segment(segment, self.part)
        count = len(segment.numbers)

        def room() -> tuple[Arrays, np.ndarray] | None:
            one = self.prepare(cells, np.zeros(1, int))
            if any(array.dtype == object for array in one.values()):
                return None
            empty = {key: np.empty((count, *a.shape[1:]), a.dtype) for key, a in one.items()}
            return empty, np.zeros(count, bool)

        if not self.keeps_cells or (kept := segment.cache.get(self.key, room)) is None:
            return self.prepare(cells, trees)
        arrays, is_ready = kept
        fresh = trees[~is_ready[trees]]
        if len(fresh):
            for key, array in self.prepare(cells, fresh).items():
                arrays[key][fresh] = array
            is_ready[fresh] = True
        return select_cells(arrays, trees)

    def distances(self, variants: list[Arrays], others: Arrays) -> np.ndarray:
        """Return the least over some cells' variants; infinite to those that lack the part."""
        nearest = np.min(
            [self.descriptor.distances(variant, others) for variant in variants], axis=0
        )
        return np.where(others["present"], nearest, np.inf)
