"""The one client class, for an embedded index and for a server."""

import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from arbordex._api import requests as fields
from arbordex._api.arguments import (
    BatchOptions,
    BatchPieceOptions,
    BatchPredictOptions,
    ClusterOptions,
    MapOptions,
    MatrixOptions,
    Names,
    PairOptions,
    PredictOptions,
    WatchedPieceOptions,
)
from arbordex._api.examples import training_request
from arbordex._api.metadata import Metadata, MetadataRows
from arbordex._api.requests import Where
from arbordex._api.takes import takes
from arbordex._api.upload import Upload
from arbordex._hit import patch_from
from arbordex._neurons import NeuronLike, checked_scale
from arbordex._progress import progress_bar
from arbordex._results.clusters import Clusters, clusters_of
from arbordex._results.detection import Detection, DetectorReport, detections_from
from arbordex._results.distances import Distances, distances_from, require_few
from arbordex._results.embedding import Embedding, embedding_of
from arbordex._results.hits import Hits
from arbordex._results.pairs import Pairs, pairs_of
from arbordex._results.reports import (
    AddReport,
    Info,
    LearnReport,
    MetadataReport,
    Prediction,
    provenance_of,
)
from arbordex._results.session import Session
from arbordex._results.signatures import Signatures
from arbordex_morph.errors import (
    InvalidArgumentError,
    ReadError,
    listing,
    require_choice,
    require_positive,
    require_switch,
    require_switches,
)
from arbordex_morph.formats.sources import Sources
from arbordex_morph.model.neuron import Neuron, Scale
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.options import (
    CellOptions,
    Likeness,
    SignatureOptions,
    SuspectOptions,
    likeness_of,
)
from arbordex_server.service import wire

if TYPE_CHECKING:
    from arbordex_server.service.service import Service


class Index:
    """A collection of neurons. Get one from `arbordex.open` or `arbordex.connect`.

    A query neuron is a `str` or an `int` (a name in the index), a `Path` (a file, read here) or a
    neuron. Lengths are micrometres, and node ids are those of the neuron's own file. Threads may
    share an index.

    >>> db = arbordex.open("arbordex-demo/demo.adx")
    >>> "basket-003" in db
    True
    """

    def __init__(self, service: "Service", *, is_remote: bool = False) -> None:
        self._open_service, self._is_remote = service, is_remote
        self._closer = weakref.finalize(self, service.close)
        self._closer.atexit = False

    @property
    def _service(self) -> "Service":
        if not self._closer.alive:
            raise InvalidArgumentError("This index has been closed. Open it again.")
        return self._open_service

    def close(self) -> None:
        """Give back the files or the connection.

        >>> arbordex.open("arbordex-demo/demo.adx").close()
        """
        self._closer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self.info().neuron_count

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str | Integral):
            return False
        # A server of the first release lists all its neurons, whichever are asked for.
        return any(line.name == str(name) for line in self._catalogue(None, str(name)))

    def add(
        self,
        sources: Any,
        *,
        metadata: Metadata | None = None,
        key: str | None = None,
        scale: Scale | None = None,
        replace: bool = False,
        repair: bool = False,
        names: str = "file",
        bridge: float = 0.0,
        force: bool = False,
        progress: bool = False,
    ) -> AddReport:
        """Add files, folders, archives or neurons: one, or any iterable of them.

        A bad file is reported and never stops the others. A neuron that is in the index already
        keeps its metadata, and gains only the values that it lacks.

        >>> db.add("arbordex-demo/swc", metadata="arbordex-demo/swc/metadata.csv").summary
        '0 added, 120 skipped, 0 failed'

        Args:
            metadata: A CSV or .xlsx file, a `DataFrame`, or `{name: {column: value}}`.
            key: The column of metadata that names the neurons. By default it is found.
            scale: Turns the sources' units into micrometres: one number, or one per axis. By
                default they are those that a file declares, or else micrometres.
            replace: Overwrite a different neuron of the same name, keeping its metadata.
            repair: Mend parent loops and repeated ids.
            names: "file" names a neuron by its file, "path" by its path below the source.
            bridge: Join fragments across gaps up to this long. The stored original is unchanged.
            force: Add even a neuron that seems to be in other units than the index.
            progress: Show a bar on standard error.
        """
        require_switches(replace=replace, repair=repair, force=force, progress=progress)
        factors, table = checked_scale(scale), MetadataRows(metadata, key)
        options = pb.AddOptions(
            scale=factors and wire.vector(factors),
            replace=bool(replace),
            repair=bool(repair),
            bridge_um=require_positive("bridge", bridge, or_zero=True),
            force=bool(force),
        )
        by_path = require_choice("names", names, ("file", "path")) == "path"
        stream = Sources(sources, factors, repair=bool(repair), by_path=by_path)
        stream.require_any()
        rows = table.matching(stream.likely_names, self.names)
        upload = Upload(stream, options, rows or [])
        with progress_bar(
            "Sending" if self._is_remote else "Adding", stream.count, progress
        ) as bar:
            # Only an embedded index can tell when a neuron is done, and not merely sent.
            requests = upload.requests(bar.advance if self._is_remote else lambda count: None)
            report = upload.report(self._service.AddNeurons(requests))
        if rows is None:  # Only now are the names inside archives and streams known.
            met = pb.AddNeuronsResponse(
                added=report.added, skipped=report.skipped, failed=report.failed
            )
            try:
                rows = table.required(lambda: [*self.names(), *report.failed])
            except ReadError as error:
                remedy = f"{error.remedy} The neurons are in the index, without this metadata."
                raise ReadError(error.path, error.cause, remedy, error.line) from None
            request = pb.UpdateMetadataRequest(rows=rows, ignore_unknown=True, after_add=met)
            report.warnings.extend(self._service.UpdateMetadata(request).warnings)
        report.warnings[:0] = table.warnings
        return report

    def remove(self, names: Names) -> None:
        """Remove all of the named neurons, or none if one is unknown.

        >>> db.remove(db.add("arbordex-demo/tracing.swc").added)
        >>> "tracing" in db
        False
        """
        self._service.RemoveNeurons(pb.RemoveNeuronsRequest(names=fields.texts(names)))

    def get(self, name: str | int) -> Neuron:
        """Return a neuron as it was added.

        >>> db.get("basket-003").xyz.shape[1]
        3
        """
        request, pages = pb.GetNeuronRequest(name=fields.text(name)), []
        while True:
            response = self._service.GetNeuron(request)
            pages.append(response.neuron)
            if not response.next_page_token:
                return wire.neuron_from(pages)
            request.page_token = response.next_page_token

    def _catalogue(
        self, where: Where | None, name: str | None = None
    ) -> Iterator[pb.NeuronSummary]:
        request = pb.ListNeuronsRequest(where=fields.conditions(where), names=fields.strings(name))
        while True:
            response = self._service.ListNeurons(request)
            yield from response.neurons
            if not response.next_page_token:
                return
            request.page_token = response.next_page_token

    def names(self, *, where: Where | None = None) -> list[str]:
        """Return the neurons' names, sorted.

        >>> db.names(where={"family": "stellate"})[:2]
        ['stellate-000', 'stellate-001']
        """
        return [line.name for line in self._catalogue(where)]

    def metadata(self, *, where: Where | None = None) -> dict[str, dict[str, str]]:
        """Return each neuron's metadata, by name.

        >>> db.metadata()["basket-003"]
        {'family': 'basket'}
        """
        return {line.name: dict(sorted(line.metadata.items())) for line in self._catalogue(where)}

    def update_metadata(
        self, metadata: Metadata, *, key: str | None = None, ignore_unknown: bool = False
    ) -> MetadataReport:
        """Set metadata without indexing again; an empty cell clears. Return any warnings.

        `metadata` and `key` are as in `add`. A row that matches no neuron is an error, and nothing
        changes, unless `ignore_unknown`.

        >>> db.update_metadata({"basket-002": {"stain": "Golgi"}}).new_columns
        ['stain']
        """
        table, ignores = (
            MetadataRows(metadata, key),
            require_switch("ignore_unknown", ignore_unknown),
        )
        request = pb.UpdateMetadataRequest(rows=table.required(self.names), ignore_unknown=ignores)
        found = self._service.UpdateMetadata(request)
        said = (
            f"{len(found.unknown):,} metadata row(s) match no neuron: {listing(found.unknown, 5)}."
        )
        warnings = table.warnings + [said] * bool(found.unknown)
        return MetadataReport(warnings, found.changed_count, found.new_columns)

    def info(self) -> Info:
        """Return the size and settings of the index.

        >>> db.info().neuron_count
        120
        """
        info = self._service.GetInfo(pb.GetInfoRequest())
        return Info(
            neuron_count=info.neuron_count,
            node_count=info.node_count,
            candidate_count=info.candidate_count,
            step=info.step_um if info.HasField("step_um") else None,
            radii=tuple(info.radii_um),
            stride=info.stride,
            bits=info.bits,
            format_version=info.format_version,
            metadata_columns=tuple(info.metadata_columns),
            learned_field=info.learned_field or None,
            read_only=info.read_only,
            generation=info.generation,
            detectors=tuple(info.detectors),
        )

    @takes(WatchedPieceOptions)
    def search_substructures(self, options: WatchedPieceOptions) -> Hits:
        """Find the pieces most like a region of `query`. No two hits mostly overlap.

        The region is `node` with `radius` or `hops`; or `marks`; or everything `below` a node; or,
        with none of these, the whole of a small neuron from outside. A query given by name leaves
        its own site out. With `rank="kind"`, hits are of the same kind and need not overlay.

        >>> hits = db.search_substructures("basket-003", node=400, radius=30.0, per_neuron=1)
        >>> len({hit.neuron for hit in hits})
        10
        """
        request = fields.search_request(pb.SearchSubstructuresRequest, options)
        is_watched = options.progress and options.exact
        found = self._watched(request) if is_watched else self._service.SearchSubstructures(request)
        return self._pieces(request, found)

    def _pieces(
        self, request: pb.SearchSubstructuresRequest, found: pb.SearchSubstructuresResponse
    ) -> Hits:
        patch = patch_from(found.query_patch) if found.HasField("query_patch") else None
        search = pb.Search(substructures=request)
        about = patch, found.warnings, found.exact
        return Hits(self.get, search, found.hits, *about, provenance=provenance_of(found))

    @takes(BatchPieceOptions)
    def batch_search_substructures(self, options: BatchPieceOptions) -> Iterator[tuple[int, Hits]]:
        """Yield each of some `nodes` of `query`, with the hits for the region around it.

        They are those of `search_substructures`. A region that is too small or too large to
        search with has no hits, and a warning that says so.

        >>> for node, hits in db.batch_search_substructures("basket-003", [80, 400], radius=30.0):
        ...     print(node, len(hits))
        80 10
        400 10
        """
        search = fields.search_request(pb.SearchSubstructuresRequest, options)
        request = pb.BatchSearchSubstructuresRequest(search=search, nodes=options.nodes)
        for response in self._service.BatchSearchSubstructures(request):
            search.node = response.node
            yield response.node, self._pieces(search, response.result)

    def _watched(self, search: pb.SearchSubstructuresRequest) -> pb.SearchSubstructuresResponse:
        request = pb.WatchSubstructureSearchRequest(search=search)
        with ExitStack() as stack:
            reports = stack.enter_context(closing(self._service.WatchSubstructureSearch(request)))
            bar = None
            for report in reports:
                # A search that is over at once gets no bar.
                if report.total_count and (bar or not report.HasField("result")):
                    bar = bar or stack.enter_context(progress_bar("Comparing"))
                    bar.expect(report.total_count)
                    bar.advance(report.done_count)
            return report.result

    @takes(CellOptions)
    def search_neurons(self, options: CellOptions) -> Hits:
        """Find the neurons most like `query`. One given by name is left out of its own results.

        >>> db.search_neurons("basket-003", part="axon")[0].metadata["family"]
        'basket'
        """
        request = fields.search_request(pb.SearchNeuronsRequest, options)
        found = self._service.SearchNeurons(request)
        search, source = pb.Search(neurons=request), provenance_of(found)
        return Hits(self.get, search, found.hits, warnings=found.warnings, provenance=source)

    @takes(BatchOptions)
    def batch_search_neurons(self, options: BatchOptions) -> Iterator[tuple[str, Hits]]:
        """Yield each named neuron, or every neuron, with its hits as they are found.

        A neuron that lacks `part` has no hits.

        >>> nearest = {name: hits[0].neuron for name, hits in db.batch_search_neurons(k=1)}
        >>> len(nearest)
        120
        """
        search = fields.search_request(pb.SearchNeuronsRequest, options)
        request = pb.BatchSearchNeuronsRequest(names=fields.strings(options.names), search=search)
        for response in self._service.BatchSearchNeurons(request):
            search.query.name = response.query
            asked, source = pb.Search(neurons=search), provenance_of(response)
            yield response.query, Hits(self.get, asked, response.hits, provenance=source)

    @takes(SuspectOptions)
    def suspects(self, options: SuspectOptions) -> Hits:
        """List the sites of a tracing that are likeliest to be wrong, at separate places.

        Each hit has a `risk` and a `reason`. The units of the tracing do not matter. In a session
        on these hits, relevant means wrong.

        >>> sites = db.suspects(Path("arbordex-demo/tracing.swc"), k=3)
        >>> sites[0].risk >= sites[1].risk
        True
        """
        others = [] if options.references is None else options.references
        request = pb.FindSuspectsRequest(
            query=fields.query_neuron(options.query),
            k=options.k,
            references=map(fields.query_neuron, fields.queries(others)),
            wrong=options.wrong,
            fine=options.fine,
        )
        found = self._service.FindSuspects(request)
        search, source = pb.Search(suspects=request), provenance_of(found)
        return Hits(self.get, search, found.hits, error_share=found.error_share, provenance=source)

    def learn(self, field: str, *, ignore_position: bool = False) -> LearnReport:
        """Fit the metric of `by="learned"` to a metadata column, ignoring empty cells.

        The metric uses where cells lie if that predicts the labels better. With `ignore_position`
        it never does, so it also suits queries from another space.

        >>> db.learn("family").class_count
        4
        """
        request = pb.LearnRequest(
            field=fields.text(field),
            ignore_position=require_switch("ignore_position", ignore_position),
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

    @takes(MatrixOptions)
    def distances(self, options: MatrixOptions) -> Distances:
        """Return the distances from some named neurons, by default all, to others.

        Without `columns` the matrix is symmetric, with a zero diagonal. One of over a gigabyte is
        kept in a temporary file, and not in memory.

        >>> db.distances(["basket-000", "basket-001"], db.names()).values.shape
        (2, 120)
        """
        return self._matrix(options.rows, options.columns, options, options.progress)

    def _matrix(
        self, rows: Names | None, columns: Names | None, options: Likeness, progress: bool = False
    ) -> Distances:
        request = pb.GetDistancesRequest(
            rows=fields.strings(rows),
            columns=fields.strings(columns),
            search=fields.likeness(options),
        )
        return distances_from(self._service.GetDistances(request), columns is None, progress)

    def _square(self, options: MapOptions) -> Distances:
        names = None if options.names is None else list(dict.fromkeys(fields.texts(options.names)))
        require_few(len(self) if names is None else len(names))
        return self._matrix(names, None, options)

    @takes(ClusterOptions)
    def clusters(self, options: ClusterOptions) -> Clusters:
        """Group some named neurons, by default all, by average linkage.

        >>> labels = db.clusters(count=4).labels
        >>> labels["basket-000"] == labels["basket-001"]
        True
        """
        return clusters_of(self._square(options), options.count)

    @takes(MapOptions)
    def embedding(self, options: MapOptions) -> Embedding:
        """Place some named neurons, by default all, on a flat map by t-SNE. It is seeded.

        >>> db.embedding().xy.shape
        (120, 2)
        """
        return embedding_of(self._square(options), self.metadata)

    @takes(PairOptions)
    def pairs(self, options: PairOptions) -> Pairs:
        """Match two lists of names one to one. With `mirror`, the left ones are reflected.

        >>> found = db.pairs(["basket-000", "bipolar-000"], ["basket-001"], by="shape")
        >>> found[0][:2], found.unpaired
        (('basket-000', 'basket-001'), ['bipolar-000'])
        """
        left, right = (
            list(dict.fromkeys(fields.texts(each))) for each in (options.left, options.right)
        )
        require_few(max(len(left), len(right)))
        if both := set(left) & set(right):
            raise InvalidArgumentError(f"{listing(sorted(both), 5)} cannot be both left and right.")

        def placed(name: str, partner: str) -> Hits:
            return self.search_neurons(name, within=partner, **likeness_of(options))

        return pairs_of(self._matrix(left, right, options), options.max_distance, placed)

    @takes(SignatureOptions)
    def signatures(self, options: SignatureOptions) -> Signatures:
        """Find pieces that are typical of the neurons with one value, and rare in the rest.

        Half of the neurons choose the pieces, and the other half are counted. A piece that chance
        could explain is left out, so there may be none.

        >>> typical = db.signatures("family", "basket", radius=60.0, k=1)
        >>> all(each.inside > each.outside for each in typical)
        True
        """
        request = pb.FindSignaturesRequest(
            field=fields.text(options.field),
            value=fields.text(options.value),
            radius_um=options.radius,
            k=options.k,
            rank=options.rank and fields.choice("rank", options.rank, pb.Rank.DESCRIPTOR),
        )
        return Signatures(self.get, self._service.FindSignatures(request))

    def train_detector(self, name: str, examples: Any, *, extend: bool = False) -> DetectorReport:
        """Teach a detector from labelled sites, and store it in the index.

        >>> db.train_detector("compartments", "types").labels
        ['apical', 'axon', 'basal']

        Args:
            examples: A mapping from each label to sites, which are hits or (neuron, node id). Or a
                table with the columns `neuron`, `node` and `label`. Or a `Session`, whose relevant
                marks get the label `name`, and its irrelevant ones "other". Or "types", for the
                axon, basal and apical types in the index's own files.
            extend: Add to the examples of the detector of that name, which is otherwise replaced.
        """
        request = training_request(examples, self.names)
        request.name, request.extend = fields.text(name), require_switch("extend", extend)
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

    def start_session(self, results: Hits, *, rule: str = "kernel") -> Session:
        """Start rounds of feedback on the results of either kind of search, or on suspects.

        The "kernel" rule learns from relevant and irrelevant marks. "mean" is Li 2017's.

        >>> hits = db.search_neurons("basket-003")
        >>> page = db.start_session(hits).mark(relevant=hits[:2], irrelevant=hits[8:])
        >>> set(page) & set(hits)
        set()
        """
        if not isinstance(results, Hits):
            raise InvalidArgumentError(
                "start_session takes the results of a search, or a slice of them."
            )
        request = pb.StartSessionRequest(
            search=results._search,
            hits=results._messages,
            rule=fields.choice("rule", rule, pb.Rule.DESCRIPTOR),
        )
        return self._session(self._service.StartSession(request).session)

    def session(self, id: str) -> Session:
        """Resume a session.

        >>> kept = db.start_session(db.search_neurons("basket-003")).id
        >>> db.session(kept).shown_count
        10
        """
        return self._session(
            self._service.GetSession(pb.GetSessionRequest(id=fields.text(id))).session
        )

    def _session(self, message: pb.Session) -> Session:
        return Session(lambda: self._service, self.get, message)
