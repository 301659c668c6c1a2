"""Storing a detector in an index, and labelling its neurons with one."""

from collections.abc import Callable, Iterator

import numpy as np

from arbordex_indexer.index import Index
from arbordex_indexer.storage.detector_records import (
    NO_VECTORS,
    ExampleCell,
    StoredDetector,
    keys_by_name,
    new_key,
    pack_detector,
)
from arbordex_indexer.storage.records import unpack_record
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.detection.detector import SOMA_LABEL, UNKNOWN_LABEL
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import core_count
from arbordex_proto.options import Examples, TrainOptions
from arbordex_proto.results import DetectorReport, NodeLabels
from arbordex_server.analysis import detectors, examples
from arbordex_server.analysis.detectors import Labeller
from arbordex_server.search.contents import provenance
from arbordex_server.search.pieces.region import cell_of
from arbordex_server.search.queries import neuron_in_index_units

_NEURONS_PER_CORE = 8
_BY_LOOKS = (
    "Some cable has no soma and is not the main tree of a whole cell, so it is labelled by looks "
    "alone, which is less sure."
)

Marks = Callable[[Snapshot, str], list[tuple[str, int, bool]]]
"""Given a session's id: each marked piece's neuron and node, and whether it is relevant."""


def train(index: Index, options: TrainOptions, marks: Marks) -> DetectorReport:
    """The fit holds no lock. If it extends a detector that is changed meanwhile, it starts over."""
    name = examples.checked_label("A detector's name", options.name)

    def require_no_loss(snapshot: Snapshot) -> None:
        if name in keys_by_name(snapshot.models) and not (options.extend or options.replace):
            raise InvalidArgumentError(
                f"The index has a detector named {name!r}. Add to its examples with `extend=True`, "
                "discard them with `replace=True`, or choose another name."
            )

    def fit(snapshot: Snapshot) -> tuple[str | None, StoredDetector, DetectorReport]:
        require_no_loss(snapshot)
        earlier = Labeller(snapshot, name) if options.extend else None
        earlier_cells = earlier.examples if earlier else []
        given = list(_example_cells(snapshot, options, marks, earlier_cells))
        cells = examples.merge_examples(earlier_cells, given)
        detector, rows = detectors.fit_detector(snapshot, cells)
        newly_passed = passed = _passed_over(snapshot, given, earlier_cells)
        before = None
        round_count = 0
        if earlier:
            before = earlier.in_this_index()[0]
            round_count = earlier.stored.round_count + 1
            passed = np.vstack([earlier.stored.passed, newly_passed])
        report = detectors.report_on(snapshot, detector, rows, passed, before)
        if len(newly_passed):
            report.warnings.append(
                f"{len(newly_passed):,} site(s) have no label, and will not be suggested again."
            )
        stored = StoredDetector(cells, round_count, detector, rows.vectors, passed)
        return keys_by_name(snapshot.models).get(name), stored, report

    while True:
        extended_key, stored, report = index.read(fit)
        with index.writing() as writer:
            require_no_loss(writer.snapshot)
            keys = keys_by_name(writer.snapshot.models)
            if options.extend and keys.get(name) != extended_key:
                continue
            if len(keys.keys() | {name}) > limits.DETECTORS:
                raise LimitError(
                    f"An index holds at most {limits.DETECTORS} detectors. Remove one."
                )
            if name in keys:
                writer.models[keys[name]] = b""
            writer.models[new_key(name)] = pack_detector(stored)
            writer.publish()
        return report


def _passed_over(
    snapshot: Snapshot, cells: list[ExampleCell], earlier: list[ExampleCell]
) -> np.ndarray:
    """Return the vectors of the sites without a label, but for examples that are taken back."""
    labelled = {cell.digest: cell.clicks | cell.drawn for cell in earlier}
    vectors = [NO_VECTORS]
    for cell in cells:
        blank = (node for node, label in cell.clicks.items() if label == examples.NO_LABEL)
        if nodes := [node for node in blank if node not in labelled.get(cell.digest, ())]:
            vectors.append(detectors.vectors_of(snapshot, cell, nodes))
    return np.vstack(vectors)


def _example_cells(
    snapshot: Snapshot, options: TrainOptions, marks: Marks, earlier: list[ExampleCell]
) -> Iterator[ExampleCell]:
    if options.types:
        yield from examples.from_types(snapshot)
    by_neuron: dict[str | Neuron, list[tuple[int, str]]] = {}
    if options.session_id:
        for name, node, is_good in marks(snapshot, options.session_id):
            by_neuron.setdefault(name, []).append((node, options.name if is_good else "other"))
    for given in options.examples:
        if len(given.nodes) != len(given.labels):
            raise InvalidArgumentError("Each node of the examples needs one label.")
        query, _ = neuron_in_index_units(snapshot, given.neuron)
        by_neuron.setdefault(query, []).extend(zip(given.nodes, given.labels, strict=True))
    for query, sites in by_neuron.items():
        # An example is changed in the copy that holds it, even if its neuron has left the index.
        for copy in (cell for cell in earlier if cell.name == query):
            known = copy.clicks | copy.drawn
            if changes := [site for site in sites if site[0] in known]:
                cell = unpack_record(copy.record, copy.name).at_step(snapshot.settings.step)
                yield examples.with_clicks(cell, changes)._replace(digest=copy.digest)
                sites = [site for site in sites if site[0] not in known]
        if sites:
            yield examples.with_clicks(cell_of(snapshot, query), sites)


def list_examples(snapshot: Snapshot, name: str) -> list[Examples]:
    cells = Labeller(snapshot, name).examples
    by_node = ((cell.name, cell.clicks | cell.drawn) for cell in cells)
    return [Examples(neuron, list(labels), list(labels.values())) for neuron, labels in by_node]


def remove(index: Index, name: str) -> None:
    with index.writing() as writer:
        writer.models[detectors.key_for(writer.snapshot, name)] = b""
        writer.publish()


def detect(snapshot: Snapshot, name: str, query: str | Neuron | None) -> Iterator[NodeLabels]:
    """Label one neuron, or all. The call is checked at once, and they are labelled on demand."""
    labeller = Labeller(snapshot, name)
    label_names = [*labeller.detector.labels, UNKNOWN_LABEL, SOMA_LABEL]
    queries: list[str | Neuron] = [*snapshot.entries.names] if query is None else []
    warnings: list[str] = []
    if query is not None:
        query, warnings = neuron_in_index_units(snapshot, query)
        queries.append(query)

    def label(query: str | Neuron) -> NodeLabels:
        neuron, labels = labeller(query)
        is_stored = isinstance(query, str)
        return NodeLabels(
            neuron=neuron.name,
            labels=label_names,
            cable=labels.cable.tolist(),
            mean_confidence=labels.mean_confidence,
            metadata=snapshot.entries[snapshot.number_of(neuron.name)].metadata
            if is_stored
            else {},
            warnings=[*warnings, _BY_LOOKS] if labels.lacks_place else list(warnings),
            provenance=provenance(snapshot),
            node_ids=neuron.ids,
            node_labels=labels.labels,
            confidences=labels.confidence.astype(np.float32),  # As they are on the wire.
        )

    group_size = _NEURONS_PER_CORE * core_count()
    groups = slices(len(queries), group_size, group_size)
    return (labels for group in groups for labels in in_parallel(label, queries[group]))
