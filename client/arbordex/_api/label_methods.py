"""The methods of `Index` that learn labels, for whole neurons and for nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from arbordex._api.arguments import (
    as_queries,
    as_query,
    as_text,
    takes,
)
from arbordex._api.collection_methods import CollectionMethods
from arbordex._api.example_tables import training_source
from arbordex._neurons import NeuronLike
from arbordex._results.detection import Detection, detection_from
from arbordex._results.evaluation import Evaluation, evaluation_from
from arbordex._results.hits import Hits
from arbordex_morph.errors import require_switch
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.options import (
    CellOptions,
    EvaluateOptions,
    QueryLikeness,
    SuggestOptions,
    TrainOptions,
)
from arbordex_proto.results import DetectorReport, LearnReport, Prediction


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
        ignore_position = require_switch("ignore_position", ignore_position)
        return self._service.learn(
            as_text(field), ignore_position, require_switch("replace", replace)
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
        return self._service.predict(options.as_options(CellOptions), options.field)

    @takes(BatchPredictOptions)
    def batch_predict(self, options: BatchPredictOptions) -> Iterator[tuple[str, Prediction]]:
        """Yield the name of each neuron with its `predict`. A `Path` may be a folder.

        >>> for name, found in db.batch_predict(["bipolar-002", "stellate-007"], "family"):
        ...     print(name, found[0][0])
        bipolar-002 bipolar
        stellate-007 stellate
        """
        for query in as_queries(options.sources):
            name = query.name if isinstance(query, Neuron) else query
            search = options.as_options(CellOptions, query=query)
            yield name, self._service.predict(search, options.field)

    @takes(EvaluateOptions)
    def evaluate(self, options: EvaluateOptions) -> Evaluation:
        """Cross-validate `predict`: each labelled neuron is predicted from the other folds.

        Whatever is learned from labels is fitted again in each fold. The index is not changed.

        >>> db.evaluate("family", folds=2).accuracy > 0.9
        True
        """
        search = options.as_options(CellOptions, query="")
        return evaluation_from(self._service.evaluate(search, options))

    def train_detector(
        self, name: str, examples: Any, *, extend: bool = False, replace: bool = False
    ) -> DetectorReport:
        """Teach a detector from labelled sites, and store it in the index.

        One site is enough to start. `suggest_examples` then says which to label next.

        >>> db.train_detector("compartments", "types").labels
        ['apical', 'axon', 'basal']

        Args:
            examples: A mapping from each label to sites, which are hits or (neuron, node id). Or a
                table with the columns `neuron`, `node` and `label`. Or a `Session`, whose relevant
                marks get the label `name`, and its irrelevant ones "other". Or "types", for the
                axon, basal and apical types in the index's own files. The label None, or an empty
                cell in a table, takes an example back, or passes over a suggestion.
            extend: Add to the examples of the detector of that name.
            replace: Discard that detector. Without one of the two, a name that exists is refused.
        """
        options = TrainOptions(name=as_text(name), extend=extend, replace=replace)

        def known_names() -> set[str]:
            earlier = self._service.list_examples(options.name) if options.extend else []
            return {*self.names(), *(cell.neuron for cell in earlier)}

        source = training_source(examples, known_names)
        return self._service.train_detector(options.as_options(TrainOptions, **source))

    def suggest_examples(self, name: str, k: int = 10) -> Hits:
        """Return the sites whose labels would teach a detector most, each in another cell.

        A hit's `label` is the detector's present guess, or None. Give your answers to
        `train_detector`, with `extend=True`.

        >>> _ = db.train_detector("trunk", {"trunk": [("pyramidal-003", 40)]})
        >>> [hit.label for hit in db.suggest_examples("trunk", k=3)]
        [None, None, None]
        """
        options = SuggestOptions(as_text(name), k)
        return Hits(self.get, options, self._service.suggest_examples(options))

    def detector_examples(self, name: str) -> list[dict[str, Any]]:
        """Return a detector's examples as rows, which `pandas.DataFrame` and `train_detector` take.

        >>> db.detector_examples("trunk")
        [{'neuron': 'pyramidal-003', 'node': 40, 'label': 'trunk'}]
        """
        return [
            {"neuron": cell.neuron, "node": node, "label": label}
            for cell in self._service.list_examples(as_text(name))
            for node, label in zip(cell.nodes, cell.labels, strict=True)
        ]

    def detect(self, name: str, query: NeuronLike) -> Detection:
        """Label every node of a neuron, in the index or not, with a detector.

        >>> cable = db.detect("compartments", "basket-003").cable
        >>> cable["axon"] > cable["basal"]
        True
        """
        query = as_query(query)
        (labels,) = self._service.detect(as_text(name), query)
        return detection_from(labels, self.get if isinstance(query, str) else lambda name: query)

    def batch_detect(self, name: str, sources: Any = None) -> Iterator[tuple[str, Detection]]:
        """Yield the name of each neuron with its `detect`; by default, for the whole index.

        `sources` are names, neurons or paths, and a `Path` may be a folder.

        >>> axon = {name: found.cable["axon"] for name, found in db.batch_detect("compartments")}
        >>> len(axon)
        120
        """
        if sources is None:
            for labels in self._service.detect(as_text(name), None):
                yield labels.neuron, detection_from(labels, self.get)
            return
        for query in as_queries(sources):
            detection = self.detect(name, query)
            yield detection.neuron, detection

    def remove_detector(self, name: str) -> None:
        """Remove a detector with its examples.

        >>> _ = db.train_detector("spare", "types")
        >>> db.remove_detector("spare")
        >>> "spare" in db.info().detectors
        False
        """
        self._service.remove_detector(as_text(name))
