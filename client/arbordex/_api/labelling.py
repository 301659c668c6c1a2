"""The methods of `Index` that learn labels, for whole neurons and for nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from arbordex._api import requests as fields
from arbordex._api.collection import CollectionMethods
from arbordex._api.examples import training_request
from arbordex._api.takes import takes
from arbordex._neurons import NeuronLike
from arbordex._results.detection import Detection, DetectorReport, detections_from
from arbordex._results.evaluation import Evaluation, evaluation_from
from arbordex._results.reports import LearnReport, Prediction, provenance_of
from arbordex_morph.errors import require_switch
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.options import EvaluateOptions, Likeness, QueryLikeness
from arbordex_server.service import wire


@dataclass(frozen=True)
class PredictOptions(QueryLikeness):
    query: Any
    field: str


@dataclass(frozen=True)
class BatchPredictOptions(QueryLikeness):
    sources: Any
    field: str


class LabelMethods(CollectionMethods):
    def learn(
        self, field: str, *, ignore_position: bool = False, replace: bool = False
    ) -> LearnReport:
        """Fit the metric of `by="learned"` to a metadata column, ignoring empty cells.

        The metric uses where cells lie if that predicts the labels better. With `ignore_position`
        it never does, so it also suits queries from another space. An index holds one metric, so
        one that was learned from another column is discarded only with `replace`.

        >>> db.learn("family").class_count
        4
        """
        request = pb.LearnRequest(
            field=fields.text(field),
            ignore_position=require_switch("ignore_position", ignore_position),
            replace=require_switch("replace", replace),
        )
        response = self._service.Learn(request)
        return LearnReport(
            **{name: getattr(response, name) for name in LearnReport.__annotations__}
        )

    @takes(PredictOptions)
    def predict(self, options: PredictOptions) -> Prediction:
        """Return likely values of a metadata column with their confidences, best first.

        The ten nearest labelled neurons vote, and a stored neuron never votes for itself.
        The result also tells whether the query is unlike every labelled neuron.

        >>> value, confidence = db.predict("basket-003", "family")[0]
        >>> value
        'basket'
        """
        return self._predicted(options.query, options.field, options)

    @takes(BatchPredictOptions)
    def batch_predict(self, options: BatchPredictOptions) -> Iterator[tuple[str, Prediction]]:
        """Yield the name of each neuron with its `predict`. A `Path` may be a folder.

        >>> for name, found in db.batch_predict(["bipolar-002", "stellate-007"], "family"):
        ...     print(name, found[0][0])
        bipolar-002 bipolar
        stellate-007 stellate
        """
        for query in fields.queries(options.sources):
            name = query.name if isinstance(query, Neuron) else query
            yield name, self._predicted(query, options.field, options)

    def _predicted(self, query: NeuronLike, field: str, options: Likeness) -> Prediction:
        search = fields.likeness(options)
        request = pb.PredictRequest(
            query=fields.query_neuron(query), field=fields.text(field), by=search.by, search=search
        )
        found = self._service.Predict(request)
        values = ((each.value, each.confidence) for each in found.predictions)
        return Prediction(
            values, found.novelty, found.is_novel, found.warnings, provenance_of(found)
        )

    @takes(EvaluateOptions)
    def evaluate(self, options: EvaluateOptions) -> Evaluation:
        """Cross-validate `predict`: each labelled neuron is predicted from the other folds.

        Whatever is learned from labels is fitted again in each fold. The index is not changed.

        >>> db.evaluate("family", folds=2).accuracy > 0.9
        True
        """
        request = pb.EvaluateRequest(
            field=fields.text(options.field),
            search=fields.likeness(options),
            folds=options.folds,
            groups=fields.text(options.groups),
        )
        return evaluation_from(self._service.Evaluate(request))

    def train_detector(
        self, name: str, examples: Any, *, extend: bool = False, replace: bool = False
    ) -> DetectorReport:
        """Teach a detector from labelled sites, and store it in the index.

        >>> db.train_detector("compartments", "types").labels
        ['apical', 'axon', 'basal']

        Args:
            examples: A mapping from each label to sites, which are hits or (neuron, node id). Or a
                table with the columns `neuron`, `node` and `label`. Or a `Session`, whose relevant
                marks get the label `name`, and its irrelevant ones "other". Or "types", for the
                axon, basal and apical types in the index's own files.
            extend: Add to the examples of the detector of that name.
            replace: Discard that detector. Without one of the two, a name that exists is refused.
        """
        request = training_request(examples, self.names)
        request.name, request.extend = fields.text(name), require_switch("extend", extend)
        request.replace = require_switch("replace", replace)
        found = self._service.TrainDetector(request)
        f1 = dict(sorted(found.f1.items())) or None
        counts = found.example_count, found.neuron_count
        return DetectorReport(list(found.labels), f1, *counts, list(found.warnings))

    def detect(self, name: str, query: NeuronLike) -> Detection:
        """Label every node of a neuron, in the index or not, with a detector.

        >>> cable = db.detect("compartments", "basket-003").cable
        >>> cable["axon"] > cable["basal"]
        True
        """
        message = fields.query_neuron(query)
        pages = self._service.Detect(pb.DetectRequest(name=fields.text(name), query=message))
        is_stored = message.HasField("name")
        (found,) = detections_from(
            pages, self.get if is_stored else lambda name: wire.neuron_from([message.neuron])
        )
        return found

    def batch_detect(self, name: str, sources: Any = None) -> Iterator[tuple[str, Detection]]:
        """Yield the name of each neuron with its `detect`; by default, for the whole index.

        `sources` are names, neurons or paths, and a `Path` may be a folder.

        >>> axon = {name: found.cable["axon"] for name, found in db.batch_detect("compartments")}
        >>> len(axon)
        120
        """
        if sources is None:
            pages = self._service.Detect(pb.DetectRequest(name=fields.text(name)))
            every = detections_from(pages, self.get)
        else:
            every = (self.detect(name, query) for query in fields.queries(sources))
        yield from ((each.neuron, each) for each in every)

    def remove_detector(self, name: str) -> None:
        """Remove a detector with its examples.

        >>> _ = db.train_detector("spare", "types")
        >>> db.remove_detector("spare")
        >>> "spare" in db.info().detectors
        False
        """
        self._service.RemoveDetector(pb.RemoveDetectorRequest(name=fields.text(name)))
