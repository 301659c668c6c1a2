"""Training the detectors of an index, and labelling neurons with them."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from arbordex_indexer.storage.detector_records import (
    ExampleCell,
    StoredDetector,
    keys_by_name,
    unpack_detector,
)
from arbordex_indexer.storage.records import digest_of, unpack_record
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.descriptors.kind import vectors_at
from arbordex_morph.detection.detector import UNKNOWN_LABEL, Detector, Labels
from arbordex_morph.detection.points import evenly
from arbordex_morph.detection.training import (
    SCORED_CELLS,
    SCORED_EXAMPLES,
    Rows,
    calibration_for,
    expected_f1,
    fit_models,
)
from arbordex_morph.errors import InvalidArgumentError, LimitError, NotFoundError, listing
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_proto.results import DetectorReport
from arbordex_server.analysis.cable_sample import cable_sample
from arbordex_server.analysis.examples import merge_examples
from arbordex_server.search.pieces.kinds import least_whole_path

_ONE_LABEL = (
    "The detector has examples of {} alone, and needs some of a second label, such as 'other'. "
    "Answer its questions: arbordex train with --suggest 10, or suggest_examples in Python."
)
_NO_SCORE = (
    "There is no F1 yet, since the examples do not cover the collection's cable. It needs "
    f"{SCORED_EXAMPLES} or more that do, and each label in {SCORED_CELLS} cells. Answer the "
    "detector's own suggestions."
)
_BY_LOOKS = (
    "All examples of some label lie in trees that have no soma and are not the main tree of a "
    "whole cell, so this detector goes by looks alone."
)


def key_for(snapshot: Snapshot, name: str) -> str:
    keys = keys_by_name(snapshot.models)
    if name not in keys:
        raise NotFoundError(
            f"The index has no detector named {name[:200]!r}. It has {listing(sorted(keys))}; "
            "train one first."
        )
    return keys[name]


def detectors_keeping(snapshot: Snapshot, names: Collection[str]) -> list[str]:
    """Return the detectors that hold a copy of one of these neurons, or of an earlier namesake."""
    names = set(names)
    digests = {snapshot.entries[snapshot.number_of(name)].digest for name in names}
    keeping = []
    for name in sorted(keys_by_name(snapshot.models)):
        examples = Labeller(snapshot, name).examples
        if any(cell.name in names or cell.digest in digests for cell in examples):
            keeping.append(name)
    return keeping


def vectors_of(snapshot: Snapshot, example: ExampleCell, nodes: Sequence[int]) -> np.ndarray:
    settings = snapshot.settings

    def measure() -> np.ndarray:
        cell = unpack_record(example.record, example.name).at_step(settings.step)
        order = np.argsort(cell.neuron.ids)
        rows = cell.owner[order[cell.neuron.ids.searchsorted(nodes, sorter=order)]]
        centers, places = np.unique(rows, return_inverse=True)
        return vectors_at(cell.forest, centers, settings.usual_span)[places]

    key = example.digest, tuple(nodes), settings.step, settings.usual_span
    return snapshot.lasting.get(key, measure)  # Each round fits the earlier examples again.


def fit_detector(snapshot: Snapshot, examples: list[ExampleCell]) -> tuple[Detector, Rows]:
    by_cell = [cell.clicks | cell.drawn for cell in examples]
    counts = Counter(label for by_node in by_cell for label in by_node.values())
    _require_within_limits(counts, len(examples))
    labels = sorted(counts)

    def rows_of(at: int) -> Rows:
        count = len(by_cell[at])
        return Rows(
            vectors=vectors_of(snapshot, examples[at], list(by_cell[at])),
            labels=np.array(list(map(labels.index, by_cell[at].values()))),
            cells=np.full(count, at),
            is_click=np.arange(count) < len(examples[at].clicks),
        )

    by_neuron = in_parallel(rows_of, range(len(examples)))
    rows = Rows._make(map(np.concatenate, zip(*by_neuron, strict=True)))
    least_path = snapshot.derived(least_whole_path)
    models = fit_models(rows, _population(snapshot, rows), least_path) if len(labels) > 1 else []
    settings = snapshot.settings
    detector = Detector(
        labels=labels,
        models=models,
        calibration=calibration_for(rows),
        step=settings.step,
        span=settings.usual_span,
        least_path=least_path,
    )
    return detector, rows


def _population(snapshot: Snapshot, rows: Rows) -> np.ndarray:
    """In an index without cable, the examples stand for the collection."""
    vectors = cable_sample(snapshot).share(0).vectors
    return vectors if len(vectors) else rows.vectors[evenly(len(rows.vectors), 3_000)]


def report_on(
    snapshot: Snapshot, detector: Detector, rows: Rows, passed: np.ndarray, before: Detector | None
) -> DetectorReport:
    population = _population(snapshot, rows)

    def names_given_by(labeller: Detector) -> np.ndarray:
        if not labeller.models:
            return np.full(len(population), UNKNOWN_LABEL)
        return np.array([*labeller.labels, UNKNOWN_LABEL])[labeller.label_vectors(population)[0]]

    names = names_given_by(detector)
    f1 = expected_f1(detector, rows, population, passed) if detector.models else None
    warnings = []
    if not detector.models:
        warnings.append(_ONE_LABEL.format(listing(detector.labels)))
    elif f1 is None:
        warnings.append(_NO_SCORE)
    if len(detector.models) == 1:
        warnings.append(_BY_LOOKS)
    return DetectorReport(
        labels=list(detector.labels),
        f1=dict(zip(detector.labels, f1, strict=True)) if f1 else None,
        example_count=len(rows.labels),
        neuron_count=len(np.unique(rows.cells)),
        warnings=warnings,
        unknown_share=float(np.mean(names == UNKNOWN_LABEL)),
        changed_share=float(np.mean(names != names_given_by(before))) if before else None,
    )


def _require_within_limits(counts: Counter[str], cells: int) -> None:
    if not counts:
        raise InvalidArgumentError(
            "The detector would have no example with a label. Give one, or remove the detector."
        )
    for what, count, limit in (
        ("labels", len(counts), limits.DETECTOR_LABELS),
        ("examples", counts.total(), limits.DETECTOR_EXAMPLES),
        ("neurons with examples", cells, limits.DETECTOR_NEURONS),
    ):
        if count > limit:
            raise LimitError(f"The detector would have {count:,} {what}; the limit is {limit:,}.")


class Labeller:
    """A stored detector, at work on the neurons of one snapshot or on others."""

    def __init__(self, snapshot: Snapshot, name: str) -> None:
        self._snapshot = snapshot
        self._key = key_for(snapshot, name)
        self.stored = snapshot.lasting.get(self._key, lambda: self._unpack(name))
        self.examples = self.stored.examples
        self._clicks = {cell.digest: cell.clicks for cell in self.examples if cell.clicks}

    def _unpack(self, name: str) -> StoredDetector:
        stored = unpack_detector(self._snapshot.models[self._key], name)
        return stored._replace(examples=merge_examples(stored.examples, []))

    def in_this_index(self) -> tuple[Detector, np.ndarray]:
        """Return it as fitted to the index's present settings, and its examples' vectors."""
        detector = self.stored.detector
        settings = self._snapshot.settings
        if detector and (detector.step, detector.span) == (settings.step, settings.usual_span):
            return detector, self.stored.example_vectors
        key = self._key, settings.step, settings.usual_span
        detector, rows = self._snapshot.lasting.get(
            key, lambda: fit_detector(self._snapshot, self.examples)
        )
        return detector, rows.vectors

    @cached_property
    def detector(self) -> Detector:
        detector = self.stored.detector or self.in_this_index()[0]
        if not detector.models:
            raise InvalidArgumentError(_ONE_LABEL.format(listing(detector.labels)))
        return detector

    def __call__(self, query: str | Neuron) -> tuple[Neuron, Labels]:
        snapshot = self._snapshot
        step = self.detector.step
        if isinstance(query, str):
            cell = snapshot.cell(snapshot.number_of(query))
            if snapshot.settings.step != step:
                cell = Cell.of(cell.neuron, step, cell.bridge, cell.links)
        else:
            cell = Cell.of(query, step)
        known = self._clicks.get(digest_of(cell.neuron, cell.bridge), {})
        return cell.neuron, self.detector(cell, known)
