"""The calls that learn and predict the labels of whole neurons."""

from collections.abc import Iterator

from arbordex_indexer.index import Index
from arbordex_indexer.storage.arrays import dump_arrays
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.errors import InvalidArgumentError
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.analysis import learning, prediction
from arbordex_server.options import USUAL_FOLDS, fold_count
from arbordex_server.search.cells.learned import MODEL, learned_field, with_field
from arbordex_server.search.queries import whole_cell_query
from arbordex_server.search.runner import Runner
from arbordex_server.service import translate
from arbordex_server.service.catalogue import in_pages, provenance


def learn(index: Index, request: pb.LearnRequest) -> pb.LearnResponse:
    field, may_use_position = request.field, not request.ignore_position

    def require_no_loss(snapshot: Snapshot) -> None:
        if learned_field(snapshot) not in ("", field) and not request.replace:
            raise InvalidArgumentError(
                f"The index holds one learned metric, and has one for {learned_field(snapshot)!r}. "
                "To discard that, give replace=True (--replace)."
            )

    def fit(snapshot: Snapshot) -> tuple[Arrays, learning.Report]:
        labelled = learning.Labelled.of(snapshot, field)
        require_no_loss(snapshot)
        return learning.learn(snapshot, labelled, may_use_position)

    model, report = index.read(fit)
    with index.writing() as writer:
        require_no_loss(writer.snapshot)
        writer.models[MODEL] = dump_arrays(with_field(model, field))
        writer.publish()
    return pb.LearnResponse(**vars(report))


def predict(snapshot: Snapshot, request: pb.PredictRequest, runner: Runner) -> pb.PredictResponse:
    is_given = request.HasField("search")
    search = request.search if is_given else pb.SearchNeuronsRequest(by=request.by)
    options = translate.cell_options(search, translate.query_from(request.query))
    fitted, said = whole_cell_query(snapshot, options)
    found = prediction.predict(snapshot, fitted, request.field, runner)
    return pb.PredictResponse(
        predictions=(pb.Prediction(value=v, confidence=c) for v, c in found.confidences),
        novelty=found.novelty,
        is_novel=found.is_novel,
        warnings=said + found.warnings,
        provenance=provenance(snapshot),
    )


def evaluate(
    snapshot: Snapshot, request: pb.EvaluateRequest, runner: Runner
) -> Iterator[pb.EvaluateResponse]:
    options = translate.cell_options(request.search, "")
    folds = fold_count("folds", request.folds) if request.HasField("folds") else USUAL_FOLDS
    asked = request.field, folds, request.groups
    tested, warnings = prediction.evaluate(snapshot, options, *asked, runner)
    messages = (
        pb.Tested(
            neuron=name,
            value=value,
            fold=fold,
            prediction=pb.Prediction(
                value=found.confidences[0][0], confidence=found.confidences[0][1]
            ),
            novelty=found.novelty,
            is_novel=found.is_novel,
        )
        for name, value, fold, found in tested
    )
    first = pb.EvaluateResponse(warnings=warnings, provenance=provenance(snapshot))
    return iter([first, *(pb.EvaluateResponse(neurons=page) for page in in_pages(messages))])
