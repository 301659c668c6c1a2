"""The distance between any two cells, for one snapshot and one way of comparing.

It is a descriptor's own distance, times a factor from the two cells' neighbourhoods. Both parts
are fitted to the collection's sample, so neither depends on a filter or on the number of hits.
"""

import math
import weakref
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.base import STORED_PARTS, Arrays, View, select_cells
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.descriptors.position import Position
from arbordex_morph.descriptors.scaling import trust_in
from arbordex_morph.errors import InvalidArgumentError, NotFoundError
from arbordex_morph.model.part_names import Part
from arbordex_morph.registration.midline import midline, reflection
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_proto.options import AXES, Likeness
from arbordex_server.search.cells.comparison import Comparison, is_few_enough
from arbordex_server.search.cells.descriptions import Statistics, gather_arrays
from arbordex_server.search.cells.diffusion import Neighbourhoods, Places, nearest_in
from arbordex_server.search.cells.learned import Learned
from arbordex_server.search.sample import sample_order

_TYPICAL_CELLS = 101
Plane = tuple[tuple[float, float, float], float]


class Asked(NamedTuple):
    """Some cells in the role of queries."""

    variants: list[Arrays]
    places: Places | None


class Metric:
    def __init__(
        self, snapshot: Snapshot, by: str, view: View, part: Part | None, both_sides: Plane | None
    ) -> None:
        if by == Learned.name:
            self.comparison = Comparison(Learned(snapshot), None, is_few_enough(snapshot))
        else:
            kind = cell_descriptors()[by]
            cells = Statistics(snapshot, part, kind.sample_size)
            is_few = is_few_enough(snapshot)
            # In a large collection most changes leave the sample, and so the fit, as it was.
            key = by, view, part, cells.usual_span, cells.numbers.tobytes(), is_few
            self.comparison = snapshot.lasting.get(
                key, lambda: Comparison(kind(cells, view), part, is_few)
            )
        self._snapshot = weakref.proxy(snapshot)  # It holds this metric, and must go when unused.
        self.descriptor = self.comparison.descriptor
        self._both_sides = both_sides
        self.neighbourhoods = self._fitted_neighbourhoods()

    def stored(self, numbers: np.ndarray) -> Arrays:
        return gather_arrays(self._snapshot, numbers, self.comparison.in_segment)

    def _sampled(self, count: int) -> tuple[np.ndarray, Arrays]:
        numbers = self._snapshot.derived(sample_order)[:count]
        cells = self.stored(numbers)
        is_typical = self.descriptor.is_typical(cells)
        return numbers[is_typical], select_cells(cells, is_typical)

    @cached_property
    def sample(self) -> tuple[np.ndarray, Arrays]:
        return self._sampled(TUNING.sample)

    @cached_property
    def _small_sample(self) -> tuple[np.ndarray, Arrays]:
        numbers, cells = self._sampled(4 * _TYPICAL_CELLS)
        return numbers[:_TYPICAL_CELLS], select_cells(
            cells, np.arange(len(numbers))[:_TYPICAL_CELLS]
        )

    def usual_distances(self, asked: Asked) -> np.ndarray:
        """Return one query's distances to a few typical cells."""
        numbers, cells = self._small_sample
        to_cells = self.comparison.distances(asked.variants, cells)
        return np.asarray(self.adjust(asked, numbers, to_cells)[0])

    def _fitted_neighbourhoods(self) -> Neighbourhoods | None:
        growth = math.log(max(len(self._snapshot.entries) / TUNING.sample, 1), TUNING.faded_at)
        if (
            self.descriptor.local_scaling is None
            or growth >= 1
            or not trust_in(len(self.sample[0]))
        ):
            return None
        numbers, cells = self.sample
        nearest = self._nearest(self.variants(cells))
        strength = trust_in(len(numbers)) * (1 - growth)
        graph = Neighbourhoods(*nearest, strength, self.descriptor.local_scaling)
        count = self._snapshot.state.next_number
        self._is_placed = np.zeros(count, bool)
        self._places = {}
        for key, array in graph.places(*nearest, own_units=True).items():
            self._places[key] = np.empty((count, *array.shape[1:]), array.dtype)
            self._places[key][numbers] = array
        self._is_placed[numbers] = True
        return graph

    def reflect(self, cells: Arrays, plane: Plane) -> Arrays:
        assert isinstance(self.descriptor, Position)
        return self.descriptor.reflect(cells, reflection(*plane))

    def variants(self, cells: Arrays) -> list[Arrays]:
        return [cells, self.reflect(cells, self._both_sides)] if self._both_sides else [cells]

    def _nearest(self, variants: list[Arrays]) -> tuple[np.ndarray, np.ndarray]:
        sample = self.sample[1]
        rough = self.descriptor.rough
        if rough is None or len(sample["present"]) <= TUNING.placing:
            return nearest_in(self.comparison.distances(variants, sample))
        estimates = np.min([rough(variant, sample) for variant in variants], axis=0)

        def refine(at: int) -> None:
            near = np.argpartition(estimates[at], TUNING.placing)[: TUNING.placing]
            one_query = [select_cells(variant, slice(at, at + 1)) for variant in variants]
            estimates[at] = np.inf
            near_cells = select_cells(sample, near)
            estimates[at, near] = self.comparison.distances(one_query, near_cells)[0]

        in_parallel(refine, range(len(estimates)))
        return nearest_in(estimates)

    def asked(self, cells: Arrays) -> Asked:
        variants = self.variants(cells)
        graph = self.neighbourhoods
        return Asked(
            variants, graph.places(*self._nearest(variants), own_units=True) if graph else None
        )

    def places_of(self, numbers: np.ndarray) -> Places:
        fresh = numbers[~self._is_placed[numbers]]
        for batch in (fresh[chunk] for chunk in slices(len(fresh), 500, 500)):
            for key, array in (self.asked(self.stored(batch)).places or {}).items():
                self._places[key][batch] = array
            self._is_placed[batch] = True
        return select_cells(self._places, numbers)

    def adjust(self, asked: Asked, numbers: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Turn the descriptor's own distances to some stored cells into the metric's."""
        if self.neighbourhoods is None or asked.places is None:
            return distances
        revised = distances.copy()
        has_part = np.isfinite(distances[0])
        factors = self.neighbourhoods.factors(asked.places, self.places_of(numbers[has_part]))
        revised[:, has_part] = self.descriptor.adjust(distances[:, has_part], factors)
        return revised

    def distances(self, asked: Asked, numbers: np.ndarray) -> np.ndarray:
        """Return a row for each asked cell."""
        direct = self.comparison.distances(asked.variants, self.stored(numbers))
        return self.adjust(asked, numbers, direct)


class FragmentMetric(Metric):
    """A fragment takes its place among whole cells, by the cells that have a subtree like it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._whole = metric_of(snapshot, Likeness())
        super().__init__(snapshot, "subtrees", View(), None, None)

    @cached_property
    def sample(self) -> tuple[np.ndarray, Arrays]:
        return self._whole.sample[0], self.stored(self._whole.sample[0])

    def _fitted_neighbourhoods(self) -> Neighbourhoods | None:
        return self._whole.neighbourhoods

    def asked(self, cells: Arrays) -> Asked:
        graph = self.neighbourhoods
        return Asked(
            [cells], graph.places(*self._nearest([cells]), own_units=False) if graph else None
        )

    def places_of(self, numbers: np.ndarray) -> Places:
        return self._whole.places_of(numbers)


def metric_of(snapshot: Snapshot, options: Likeness, *, one_sided: bool = False) -> Metric:
    if not snapshot.has_codes:
        raise InvalidArgumentError("Whole neurons are compared in an index, and this is one file.")
    if not snapshot.entries:
        raise NotFoundError("The index is empty. Add neurons first.")
    part: Part | None = options.part  # type: ignore[assignment]
    stored = part if isinstance(part, str) and part in STORED_PARTS else None
    view = View(stored, options.upright, options.size_free, one_sided)
    plane = plane_of(snapshot, options) if options.both_sides else None
    key = options.by, view, None if stored else part, plane
    return snapshot.cache.get(key, partial(Metric, snapshot, *key))


def fragment_metric(snapshot: Snapshot) -> FragmentMetric:
    return snapshot.cache.get(FragmentMetric, partial(FragmentMetric, snapshot))


def plane_of(snapshot: Snapshot, options: Likeness) -> Plane | None:
    axis = options.mirror
    if isinstance(axis, str):
        return AXES[axis], snapshot.derived(_midline, axis)
    return options.mirror  # type: ignore[return-value]


def notes_on(snapshot: Snapshot, options: Likeness) -> list[str]:
    axis = options.mirror
    if not isinstance(axis, str):
        return []
    return [f"The midline was found at {axis} = {snapshot.derived(_midline, axis):.6g} µm."]


def _midline(snapshot: Snapshot, axis: str) -> float:
    position = Position(Statistics(snapshot, None, 0), View())
    cells = gather_arrays(
        snapshot,
        snapshot.derived(sample_order)[: TUNING.sample],
        Comparison(position, None, False).in_segment,
    )
    return midline(position, cells, axis, snapshot.settings.usual_span)
