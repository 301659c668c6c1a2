"""Whole-neuron search: from a query to ranked hits."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays, Descriptions
from arbordex_morph.descriptors.cell_tuning import TUNING
from arbordex_morph.descriptors.subtrees import Subtrees
from arbordex_morph.explanation import Difference
from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.part_names import Part
from arbordex_morph.model.parts import LacksPartError
from arbordex_morph.model.soma import with_soma_labelled
from arbordex_morph.registration.affine import VOXEL_SIZES, transform_points
from arbordex_morph.registration.midline import reflection
from arbordex_morph.registration.refined import refine, require_extent
from arbordex_morph.registration.voxels import dissimilarity
from arbordex_proto.options import CellOptions, Likeness
from arbordex_proto.results import Hit
from arbordex_server.search.cells import descriptions
from arbordex_server.search.cells.cell_step import Plan, search_segments
from arbordex_server.search.cells.metric import (
    Asked,
    Metric,
    fragment_metric,
    metric_of,
    notes_on,
    plane_of,
)
from arbordex_server.search.runner import Runner
from arbordex_server.search.scope import allowed_by, scopes_of
from arbordex_server.search.sites import merge_sites, with_similarity

_SPARE_REGISTERED = 5
_NO_OVERLAP = 0.999  # A distance by position, which is 1 at most.
_ELSEWHERE = (
    "The query overlaps no cell, so the order of these hits means nothing. It may be in another "
    "space, or in other units."
)
_FIRST = np.zeros(1, int)


class CellSearch:
    """One query's search of one snapshot."""

    def __init__(self, snapshot: Snapshot, options: CellOptions, runner: Runner) -> None:
        self._snapshot = snapshot
        self._options = options
        self._runner = runner
        self.allowed = allowed_by(snapshot, options).copy()
        self._described: Callable[[Part | None], Descriptions]
        query = options.query
        if isinstance(query, str):
            number = snapshot.number_of(query)
            self.allowed[number] = False
            self._described = partial(descriptions.describe_stored, snapshot, number)
        else:
            self._described = descriptions.from_outside(snapshot, query)
        self.metric = metric_of(snapshot, options, one_sided=options.one_sided)
        self._plane = plane_of(snapshot, options)
        self.warnings = notes_on(snapshot, options)
        self.is_fragment = (
            self._seems_a_fragment() if options.fragment is None else options.fragment
        )
        if self.is_fragment:
            self.metric = fragment_metric(snapshot)
        cell = self._prepared(self.metric)
        if not cell["present"][0]:
            raise LacksPartError.of(getattr(query, "name", query), options.part)
        self.asked = self.asking(cell)

    def _prepared(self, metric: Metric) -> Arrays:
        return metric.comparison.prepare(self._described(metric.comparison.part), _FIRST)

    def asking(self, cell: Arrays) -> Asked:
        """Return a prepared cell as this search would ask with it."""
        if self._plane and not self._options.both_sides:
            cell = self.metric.reflect(cell, self._plane)
        return self.metric.asked(cell)

    def _seems_a_fragment(self) -> bool:
        options = self._options
        query = self._options.query
        if isinstance(query, str) or options.by != "shape" or self.metric.neighbourhoods is None:
            return False
        if options.part or options.upright or options.size_free:
            return False
        if (with_soma_labelled(query).types == SOMA).any():
            return False
        metric = fragment_metric(self._snapshot)
        assert isinstance(metric.descriptor, Subtrees)
        to_sample = metric.descriptor.to_rows(self._prepared(metric), metric.sample[1])[0]
        wholes, parts = (
            np.sort(distances)[:3] for distances in (to_sample[:, 0], to_sample[:, 1:].min(axis=1))
        )
        if is_fragment := bool(np.mean(parts / wholes.clip(min=1e-9)) < TUNING.fragment_ratio):
            self.warnings.append(
                "The query seems to be a fragment, so it was compared with each neuron's large "
                "subtrees. `fragment=False` compares it with whole neurons only."
            )
        return is_fragment

    def from_stored(self, number: int) -> "CellSearch":
        """Return the same search, from a stored neuron as it lies."""
        options = replace(self._options, query=self._snapshot.entries.name(number), fragment=False)
        if not options.both_sides:
            options = replace(options, mirror=None)
        search = CellSearch(self._snapshot, options, self._runner)
        search.allowed = self.allowed
        return search

    def unfitted_to(self, numbers: np.ndarray) -> "CellSearch":
        """Return the same search, by a metric to which some stored neurons are strangers.

        Only the one by shape fits itself to neighbours so closely that this matters.
        """
        if self._options.by != "shape" or 2 * len(numbers) > len(self._snapshot.entries):
            return self
        options = replace(self._options, fragment=self.is_fragment)
        return CellSearch(self._snapshot.unfitted_to(numbers), options, self._runner)

    def nearest(self, count: int) -> np.ndarray:
        return self.nearest_to(self.asked, self._described(None), self.allowed, count)

    def nearest_to(
        self, asked: Asked, described: Descriptions, allowed: np.ndarray, count: int
    ) -> np.ndarray:
        is_exact = self._options.exact
        metric = self.metric
        pool = count
        probes = None
        if metric.descriptor.has_codes and metric.comparison.part is None:
            arrays = described(metric.descriptor.name).arrays  # A mirror image has its own vectors.
            probes = np.vstack(
                [(arrays | variant)["vectors"] for variant in asked.variants], dtype="f4"
            )
        if metric.neighbourhoods:
            pool = len(allowed) if is_exact else max(TUNING.pool, 3 * count)
        plan = Plan(metric.comparison, asked.variants, probes, pool, is_exact, count)
        answers = self._runner(search_segments, plan, scopes_of(self._snapshot, allowed))
        sites = merge_sites(answers, self._snapshot.entries, pool)
        is_apart = self._options.by == "position" and sites["distance"].min(initial=1) > _NO_OVERLAP
        if is_apart and len(sites) and asked is self.asked and _ELSEWHERE not in self.warnings:
            self.warnings.append(_ELSEWHERE)
        sites["distance"] = metric.adjust(asked, sites["number"], sites["distance"][None])[0]
        return merge_sites([sites], self._snapshot.entries, count)

    def distances_to(self, numbers: np.ndarray) -> np.ndarray:
        return np.asarray(self.metric.distances(self.asked, numbers)[0])

    def run(self) -> list[Hit]:
        k = self._options.k
        if not self._options.register:
            return self.hits(self.nearest(k))
        registered = self.page_of(self.nearest(k + _SPARE_REGISTERED))
        return sorted(registered, key=lambda hit: (hit.distance, hit.neuron))[:k]

    def page_of(self, sites: np.ndarray) -> list[Hit]:
        """Return their hits, each registered to the query if the options ask for that."""
        if not self._options.register:
            return self.hits(sites)
        query = self._options.query
        query = self._neuron(query) if isinstance(query, str) else query
        require_extent(query)
        return list(filter(None, (self._register(hit, query) for hit in self.hits(sites))))

    def _neuron(self, name: str) -> Neuron:
        return self._snapshot.cell(self._snapshot.number_of(name)).neuron

    def _register(self, hit: Hit, query: Neuron) -> Hit | None:
        cell = self._neuron(hit.neuron)
        if not np.ptp(cell.xyz, axis=0).any():
            return None
        matrix = refine(cell, query, any_orientation=self._options.by != "position", rigid=False)
        overlap = dissimilarity(transform_points(cell.xyz, matrix), query.xyz, VOXEL_SIZES[-1])
        return replace(hit, distance=overlap, transform=matrix)

    def hits(self, sites: np.ndarray) -> list[Hit]:
        entries = self._snapshot.entries
        are_mirrored = self._are_mirrored(sites["number"])
        hits = [
            Hit(
                neuron=entries.name(number),
                distance=distance,
                metadata=entries[number].metadata,
                explanation=self._explanation(number) if self._options.explain else (),
                transform=reflection(*self._plane) if self._plane and mirrored else None,
                mirrored=mirrored,
            )
            for (number, distance), mirrored in zip(
                sites[["number", "distance"]].tolist(), are_mirrored, strict=True
            )
        ]
        return with_similarity(hits, self.metric.usual_distances(self.asked))

    def _are_mirrored(self, numbers: np.ndarray) -> list[bool]:
        if not self._options.both_sides:
            return [bool(self._plane)] * len(numbers)
        cells = self.metric.stored(numbers)
        plain, mirrored = (
            self.metric.descriptor.distances(v, cells)[0] for v in self.asked.variants
        )
        return list((mirrored < plain).tolist())

    def _explanation(self, number: int) -> tuple[Difference, ...]:
        """Where a comparison's numbers have no names, as with positions, shape speaks for it."""

        def by(metric: Metric, name: str) -> tuple[Difference, ...] | None:
            part = metric.comparison.part
            pair = self._described(part), descriptions.describe_stored(self._snapshot, number, part)
            return metric.descriptor.explain(*(described(name).arrays for described in pair))

        named = self._options.by != "learned" and by(self.metric, self.metric.descriptor.name)
        return (
            named or by(metric_of(self._snapshot, Likeness(part=self._options.part)), "shape") or ()
        )
