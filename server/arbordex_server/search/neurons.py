"""Whole-neuron search: codes, Hamming pre-ranking, exact re-ranking."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arbordex_indexer.lookup import Lookup, look_up
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.neuron import Neuron
from arbordex_morph.progress import monitor
from arbordex_morph.registration.affine import VOXEL_SIZES, moved
from arbordex_morph.registration.refined import refine, require_extent
from arbordex_morph.registration.voxels import dissimilarity
from arbordex_server.search.by_form import Morphometrics, Shape
from arbordex_server.search.by_learning import Learned
from arbordex_server.search.by_position import Position
from arbordex_server.search.metrics import Metric
from arbordex_server.search.queries import Hit, NeuronQuery
from arbordex_server.search.scope import places_in_scope, values_of
from arbordex_server.search.shards import Shards
from arbordex_server.search.subjects import Subject
from arbordex_server.search.terrain import SITE, nearest_first
from arbordex_server.search.voting import VOTERS, vote

_SHORTLIST = 2_000
_SCORED = 40  # Of the shortlist, where the true distance is costly.
_SPARE_REGISTERED = 5
_ROWS_TOGETHER = 10_000


@dataclass(frozen=True)
class _Request:
    metric: Metric
    code: np.ndarray | None
    shortlist: int
    scored: int | None
    places: np.ndarray
    count: int


def find_neurons(segments: Sequence[Segment], request: _Request) -> np.ndarray:
    """Return the best neurons of some segments, as sites."""
    metric = request.metric
    trees = [np.flatnonzero(request.places[segment.numbers] >= 0) for segment in segments]
    in_scope, total = sum(map(len, trees)), sum(len(segment.numbers) for segment in segments)
    if request.code is not None and in_scope > max(request.shortlist, 0.9 * total):
        indexes = [segment.codes[metric.source] for segment in segments]
        (trees,) = look_up([Lookup(indexes, request.code, request.shortlist)])
        trees = [
            own[request.places[each.numbers[own]] >= 0]
            for each, own in zip(segments, trees, strict=True)
        ]
    if metric.rough and request.scored:
        trees = _keep_least(trees, _measure(metric.rough, segments, trees), request.scored)
    sites = np.zeros(sum(map(len, trees)), SITE)
    sites["number"] = np.concatenate(
        [each.numbers[own] for each, own in zip(segments, trees, strict=True)]
    )
    sites["distance"] = np.concatenate(_measure(metric.distances, segments, trees))
    return nearest_first([sites[sites["distance"] < 1e300]], request.places, request.count)


def _measure(
    distances: Callable[[Segment, np.ndarray], np.ndarray],
    segments: Sequence[Segment],
    trees: list[np.ndarray],
) -> list[np.ndarray]:
    found = []
    for segment, own in zip(segments, trees, strict=True):
        monitor().check()
        blocks = (own[at : at + _ROWS_TOGETHER] for at in range(0, len(own), _ROWS_TOGETHER))
        found.append(
            np.concatenate([np.zeros(0), *(distances(segment, block) for block in blocks)])
        )
    return found


def _keep_least(trees: list[np.ndarray], values: list[np.ndarray], count: int) -> list[np.ndarray]:
    """Keep the `count` least values over all segments, and whatever ties with the last."""
    every = np.concatenate(values)
    bar = np.partition(every, count - 1)[count - 1] if count < len(every) else np.inf
    return [np.sort(own[value <= bar]) for own, value in zip(trees, values, strict=True)]


class NeuronSearch:
    """One query's search of one snapshot."""

    def __init__(self, snapshot: Snapshot, query: NeuronQuery, shards: Shards) -> None:
        self._snapshot, self._query, self._shards = snapshot, query, shards
        self.subject = Subject(snapshot, query.neuron)
        self.places = places_in_scope(snapshot, query).copy()
        if self.subject.number >= 0:
            self.places[self.subject.number] = -1
        if query.mirror:
            self.subject = self.subject.mirrored(*query.mirror)
        self.metric = self.metric_from(self.subject)

    def metric_from(self, subject: Subject) -> Metric:
        snapshot, query = self._snapshot, self._query
        if query.by == "learned":
            return Learned(snapshot, subject)
        if query.by == "position":
            return Position(snapshot, subject, query.part, query.one_sided)
        return (Shape if query.by == "shape" else Morphometrics)(snapshot, subject, query.part)

    def nearest(self, metric: Metric, count: int) -> np.ndarray:
        snapshot, exact = self._snapshot, self._query.exact
        code = None
        if metric.probe is not None and not exact:
            code = snapshot.coders[metric.source].encode(metric.probe[None])[0]
        neurons, short_codes = len(snapshot.entries), max(256 / snapshot.settings.bits, 1)
        shortlist = max(
            int(_SHORTLIST * (max(neurons / 20_000, 1) * short_codes) ** 0.5), 10 * count
        )
        scored = max(int(_SCORED * max(neurons / 500, 1) ** 0.33), 3 * count)
        request = _Request(metric, code, shortlist, None if exact else scored, self.places, count)
        answers = self._shards(find_neurons, snapshot.segments, request)
        return nearest_first(answers, self.places, count)

    def run(self) -> list[Hit]:
        k = self._query.k
        if not self._query.register:
            return self.hits(self.nearest(self.metric, k))
        query = self.subject.neuron
        require_extent(query)
        hits = self.hits(self.nearest(self.metric, k + _SPARE_REGISTERED))
        registered = filter(None, (self._registered(hit, query) for hit in hits))
        return sorted(registered, key=lambda hit: (hit.distance, hit.neuron))[:k]

    def _registered(self, hit: Hit, query: Neuron) -> Hit | None:
        cell = Subject(self._snapshot, hit.neuron).neuron
        if not np.ptp(cell.xyz, axis=0).any():
            return None
        matrix = refine(cell, query, any_orientation=self._query.by != "position", rigid=False)
        overlap = dissimilarity(moved(cell.xyz, matrix), query.xyz, VOXEL_SIZES[-1])
        return replace(hit, distance=overlap, transform=matrix)

    def hits(self, sites: np.ndarray) -> list[Hit]:
        snapshot, explainer = self._snapshot, None
        if self._query.explain:
            # Positions and learned axes have no names, so shape speaks for them.
            is_named = self._query.by in ("shape", "morphometrics")
            explainer = self.metric if is_named else Shape(snapshot, self.subject, self._query.part)
        entries = (snapshot.entries[number] for number in sites["number"].tolist())
        return [
            Hit(
                neuron=entry.name,
                distance=distance,
                metadata=entry.metadata,
                explanation=explainer.explain(Subject(snapshot, entry.name)) if explainer else [],
            )
            for entry, distance in zip(entries, sites["distance"].tolist(), strict=True)
        ]

    def predict(self, field: str) -> list[tuple[str, float]]:
        labelled = np.zeros(len(self.places), bool)
        for numbers in values_of(self._snapshot, field).values():
            labelled[numbers] = True
        self.places[~labelled] = -1
        voters = self.nearest(self.metric, VOTERS)
        if not len(voters):
            raise InvalidArgumentError(f"No other neuron has a value in {field!r} to go by.")
        values = [self._snapshot.entries[n].metadata[field] for n in voters["number"].tolist()]
        return vote(values, voters["distance"])
