"""The calls on detectors."""

from collections.abc import Callable, Iterator
from functools import partial

from arbordex_indexer.index import Index
from arbordex_indexer.storage.detectors import ExampleCell, keys_by_name, new_key, pack_detector
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import core_count
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.analysis import detectors, examples
from arbordex_server.analysis.detectors import SOMA_LABEL, Labeller
from arbordex_server.search.pieces.region import cell_of
from arbordex_server.search.queries import neuron_in_index_units
from arbordex_server.service import translate, wire
from arbordex_server.service.catalogue import provenance

_NEURONS_PER_CORE = 8
_BY_LOOKS = (
    "Some cable has no soma and is not the main tree of a whole cell, so it is labelled by looks "
    "alone, which is less sure."
)
Marks = Callable[[Snapshot, str], list[tuple[str, int, bool]]]
"""Given a session's id: each marked piece's neuron and node, and whether it is relevant."""


def train(index: Index, request: pb.TrainDetectorRequest, marks: Marks) -> pb.TrainDetectorResponse:
    """The fit holds no lock. If it extends a detector that is changed meanwhile, it starts over."""
    name = examples.checked_label("A detector's name", request.name)
    if request.extend and request.replace:
        raise InvalidArgumentError("Give extend or replace, not both.")

    def require_no_loss(snapshot: Snapshot) -> None:
        if name in keys_by_name(snapshot.models) and not (request.extend or request.replace):
            raise InvalidArgumentError(
                f"The index has a detector named {name!r}. Add to its examples with extend=True "
                "(--extend), discard them with replace=True (--replace), or choose another name."
            )

    def fitted(snapshot: Snapshot) -> tuple[str | None, list[ExampleCell], detectors.Trained]:
        require_no_loss(snapshot)
        earlier = Labeller(snapshot, name).examples if request.extend else []
        every = list(examples.merged([*earlier, *_examples(snapshot, request, marks)]))
        return keys_by_name(snapshot.models).get(name), every, detectors.train(snapshot, every)

    while True:
        extended, every, found = index.read(fitted)
        with index.writing() as writer:
            require_no_loss(writer.snapshot)
            keys = keys_by_name(writer.snapshot.models)
            if request.extend and keys.get(name) != extended:
                continue
            if len(keys.keys() | {name}) > limits.DETECTORS:
                raise LimitError(
                    f"An index holds at most {limits.DETECTORS} detectors. Remove one."
                )
            writer.models |= {keys[name]: b""} if name in keys else {}
            writer.models[new_key(name)] = pack_detector(every, found.detector)
            writer.publish()
        return pb.TrainDetectorResponse(
            labels=found.detector.labels,
            f1=found.f1,
            example_count=found.example_count,
            neuron_count=len(every),
            warnings=found.warnings,
        )


def _examples(
    snapshot: Snapshot, request: pb.TrainDetectorRequest, marks: Marks
) -> Iterator[ExampleCell]:
    if request.types:
        yield from examples.from_types(snapshot)
    by_neuron: dict[str | Neuron, list[tuple[int, str]]] = {}
    for name, node, is_good in marks(snapshot, request.session_id) if request.session_id else ():
        by_neuron.setdefault(name, []).append((node, request.name if is_good else "other"))
    for each in request.examples:
        if len(each.nodes) != len(each.labels):
            raise InvalidArgumentError("Each node of the examples needs one label.")
        query, _ = neuron_in_index_units(snapshot, translate.query_from(each.neuron))
        by_neuron.setdefault(query, []).extend(zip(each.nodes, each.labels, strict=True))
    for query, sites in by_neuron.items():
        yield examples.clicked(cell_of(snapshot, query), sites)


def remove(index: Index, name: str) -> None:
    with index.writing() as writer:
        writer.models[detectors.key_for(writer.snapshot, name)] = b""
        writer.publish()


def detect(snapshot: Snapshot, request: pb.DetectRequest) -> Iterator[pb.DetectResponse]:
    """The call is checked at once, and the neurons are labelled as the answers are taken."""
    labeller, said = Labeller(snapshot, request.name), list[str]()
    queries: list[str | Neuron] = []
    if request.HasField("query"):
        query, said = neuron_in_index_units(snapshot, translate.query_from(request.query))
        queries.append(query)
    else:
        queries += snapshot.entries.names
    answer = partial(_answer, snapshot, labeller, [*labeller.detector.labels, SOMA_LABEL], said)
    together = _NEURONS_PER_CORE * core_count()
    groups = (
        in_parallel(answer, queries[some]) for some in slices(len(queries), together, together)
    )
    return (page for group in groups for pages in group for page in pages)


def _answer(
    snapshot: Snapshot, labeller: Labeller, labels: list[str], said: list[str], query: str | Neuron
) -> list[pb.DetectResponse]:
    neuron, found = labeller(query)
    pages = [
        pb.DetectResponse(
            node_ids=neuron.ids[some].tolist(),
            node_labels=found.labels[some].tolist(),
            confidences=found.confidence[some].tolist(),
            continued=some.stop < len(neuron),
        )
        for some in slices(len(neuron), wire.PAGE_NODES, wire.PAGE_NODES)
    ]
    about = pb.DetectResponse(
        neuron=neuron.name,
        labels=labels,
        cable_um=found.cable.tolist(),
        metadata=snapshot.entries[snapshot.number_of(query)].metadata
        if isinstance(query, str)
        else {},
        warnings=said + [_BY_LOOKS] * found.lacks_place,
        provenance=provenance(snapshot),
    )
    pages[0].MergeFrom(about)
    return pages
