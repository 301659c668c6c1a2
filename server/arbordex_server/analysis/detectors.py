"""Training the detectors of an index, and labelling neurons with them."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property

import numpy as np

from arbordex_indexer.storage.detector_records import ExampleCell, keys_by_name, unpack_detector
from arbordex_indexer.storage.records import digest_of, unpack_record
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.descriptors.kind import vectors_at
from arbordex_morph.detection.detector import Detector, Labels
from arbordex_morph.detection.training import FOLDS, Rows, trained
from arbordex_morph.errors import InvalidArgumentError, LimitError, NotFoundError, listing
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_proto.results import DetectorReport
from arbordex_server.search.pieces.kinds import least_whole_path

SOMA_LABEL = "soma"
_LEAST_EXAMPLES = 2  # Of each label.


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


def train(snapshot: Snapshot, examples: list[ExampleCell]) -> tuple[Detector, DetectorReport]:
    by_cell = [
        cell.drawn | {n: (label, 0.0) for n, label in cell.clicks.items()} for cell in examples
    ]
    counts = Counter(label for by_node in by_cell for label, _ in by_node.values())
    _require_enough(counts, len(examples))
    labels = sorted(counts)
    settings = snapshot.settings

    def rows_of(at: int) -> Rows:
        cell = unpack_record(examples[at].record, examples[at].name).at_step(settings.step)
        neuron = cell.neuron
        order = np.argsort(cell.neuron.ids)
        rows = cell.owner[order[neuron.ids.searchsorted(list(by_cell[at]), sorter=order)]]
        centers, places = np.unique(rows, return_inverse=True)
        vectors = vectors_at(cell.forest, centers, settings.usual_span)[places]
        names, shares = zip(*by_cell[at].values(), strict=True)
        return Rows(
            vectors,
            np.array(list(map(labels.index, names))),
            np.full(len(rows), at),
            np.array(shares),
        )

    by_neuron = in_parallel(rows_of, range(len(examples)))
    rows = Rows._make(map(np.concatenate, zip(*by_neuron, strict=True)))
    least_path = snapshot.derived(least_whole_path)
    models, f1 = trained(rows, least_path)
    warnings = []
    if f1 is None:
        warnings.append(f"To be scored, each label needs examples in {FOLDS} cells.")
    if len(models) == 1:
        warnings.append(
            "All examples of some label lie in trees that have no soma and are not the main tree "
            "of a whole cell, so this detector goes by looks alone."
        )
    detector = Detector(labels, models, settings.step, settings.usual_span, least_path)
    return detector, DetectorReport(
        labels=list(labels),
        f1=dict(zip(labels, map(float, f1), strict=True)) if f1 else None,
        example_count=counts.total(),
        neuron_count=len(examples),
        warnings=warnings,
    )


def _require_enough(counts: Counter[str], cells: int) -> None:
    for what, count, limit in (
        ("labels", len(counts), limits.DETECTOR_LABELS),
        ("examples", counts.total(), limits.DETECTOR_EXAMPLES),
        ("neurons with examples", cells, limits.DETECTOR_NEURONS),
    ):
        if count > limit:
            raise LimitError(f"The detector would have {count:,} {what}; the limit is {limit:,}.")
    if SOMA_LABEL in counts:
        raise InvalidArgumentError(
            f"The label {SOMA_LABEL!r} is kept for the nodes that a file types as soma. Leave its "
            "examples out, or call it otherwise."
        )
    if len(counts) < 2:
        raise InvalidArgumentError(
            f"A detector needs examples of two labels or more, and these have {listing(counts)}. "
            "Add examples of what it should not find; in a session, mark some hits irrelevant."
        )
    if rare := [label for label, count in counts.items() if count < _LEAST_EXAMPLES]:
        raise InvalidArgumentError(
            f"There are too few examples of {listing(rare)}. Each label needs {_LEAST_EXAMPLES} "
            "or more, and about ten do well."
        )


class Labeller:
    """A stored detector, at work on the neurons of one snapshot or on others."""

    def __init__(self, snapshot: Snapshot, name: str) -> None:
        self._snapshot = snapshot
        self._key = key_for(snapshot, name)
        self._stored = snapshot.lasting.get(
            self._key, lambda: unpack_detector(snapshot.models[self._key], name)
        )
        self.examples = self._stored.examples
        self._clicks = {cell.digest: cell.clicks for cell in self.examples if cell.clicks}

    @cached_property
    def detector(self) -> Detector:
        return self._stored.detector or self._snapshot.lasting.get(
            (self._key, train), lambda: train(self._snapshot, self.examples)[0]
        )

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
