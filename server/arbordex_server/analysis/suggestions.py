"""The sites that a detector asks about next."""

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.kind import EVERY
from arbordex_morph.detection.points import evenly, squared_distances, to_points
from arbordex_morph.detection.questions import Questions
from arbordex_morph.pieces.cutting import PATH, Reach
from arbordex_proto.options import SuggestOptions
from arbordex_proto.results import Hit, SearchResult
from arbordex_server.analysis.cable_sample import cable_sample
from arbordex_server.analysis.detectors import Labeller
from arbordex_server.search.contents import provenance
from arbordex_server.search.pieces.region import Region

_RADIUS = 1 / 25  # Of the usual span: the piece that is shown around a site.
_MOST_REMEMBERED = 5_000  # Examples. Only a detector from types has more.
_EXHAUSTED = "There is little left to ask about in this index. Add cells for more questions."


def suggest(snapshot: Snapshot, options: SuggestOptions) -> SearchResult:
    labeller = Labeller(snapshot, options.name)
    detector, example_vectors = labeller.in_this_index()
    sample = cable_sample(snapshot).share(labeller.stored.round_count)
    examples = to_points(example_vectors[evenly(len(example_vectors), _MOST_REMEMBERED)], EVERY)
    passed = to_points(labeller.stored.passed, EVERY)
    points = to_points(sample.vectors, EVERY)
    clicked = {cell.name for cell in labeller.examples if cell.clicks}
    used = [n for n in np.unique(sample.numbers).tolist() if snapshot.entries.name(n) in clicked]
    questions = Questions(points, sample.numbers, np.isin(sample.numbers, used), examples, passed)

    unknown = len(detector.labels)
    labels = np.full(len(points), unknown)
    doubts = np.ones(len(points))
    if detector.models and len(points):
        labels, chances = detector.label_vectors(sample.vectors)
        second, first = np.sort(chances, axis=1)[:, -2:].T
        doubts = 1 - (first - second)
        questions.settle_doubts(options.k, doubts, float(np.mean(labels == unknown)))
    else:
        questions.find_a_second_label(options.k)

    def hit_at(at: int) -> Hit:
        number = int(sample.numbers[at])
        reach = Reach(PATH, _RADIUS * detector.span)
        region = Region(snapshot.cell(number), int(sample.rows[at]), reach, number)
        is_known = labels[at] != unknown
        return Hit(
            neuron=snapshot.entries.name(number),
            distance=float(np.sqrt(squared_distances(points[[at]], examples).min())),
            metadata=snapshot.entries[number].metadata,
            _site=region.center,
            part=region.part,
            path_distance=region.path_distance,
            label=detector.labels[labels[at]] if is_known else None,
            doubt=float(doubts[at]) if is_known else 1.0,
            **vars(region.patch()),
        )

    hits = list(map(hit_at, questions.chosen))
    return SearchResult(hits, provenance(snapshot), [_EXHAUSTED] if len(hits) < options.k else [])
