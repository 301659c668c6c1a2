"""The one client class, for an embedded index and for a server."""

import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from arbordex import _requests as fields
from arbordex._batches import Batch, Metadata, metadata_rows
from arbordex._hits import Hits, patch_from
from arbordex._neurons import NeuronLike
from arbordex._progress import progress_bar
from arbordex._reports import AddReport, Info, LearnReport
from arbordex._requests import Names, Where
from arbordex._session import Session
from arbordex_morph.errors import (
    InvalidArgumentError,
    require_choice,
    require_positive,
)
from arbordex_morph.neuron import Neuron, Scale, axis_scales
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire

if TYPE_CHECKING:
    from arbordex_server.rpc.service import Service


class Index:
    """A collection of neurons. Get one from `arbordex.open` or `arbordex.connect`.

    A query neuron is a `str` (a name in the index), a `Path` (a file, read here) or a neuron.
    Lengths are micrometres, and node ids are those of the neuron's own file. Threads may share
    an index.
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
        """Give back the files or the connection."""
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
        return name in self.names()

    def add(
        self,
        sources: Any,
        *,
        metadata: Metadata | None = None,
        scale: Scale = 1.0,
        replace: bool = False,
        repair: bool = False,
        names: str = "file",
        bridge: float = 0.0,
        force: bool = False,
        progress: bool = False,
    ) -> AddReport:
        """Add files, folders, archives or neurons: one, or any iterable of them.

        A bad file is reported and never stops the others.

        Args:
            metadata: A CSV file with a `name` column, or `{name: {column: value}}`.
            scale: Turns the sources' units into micrometres: one number, or one per axis.
            replace: Overwrite a different neuron of the same name, keeping its metadata.
            repair: Mend parent loops and repeated ids.
            names: "file" names a neuron by its file, "path" by its path below the source.
            bridge: Join fragments across gaps up to this long. The stored original is unchanged.
            force: Add even a neuron that seems to be in other units than the index.
            progress: Show a bar on standard error.
        """
        options = pb.AddOptions(
            scale=wire.vector(axis_scales(scale)),
            replace=bool(replace),
            repair=bool(repair),
            bridge_um=require_positive("bridge", bridge, or_zero=True),
            force=bool(force),
        )
        by_path = require_choice("names", names, ("file", "path")) == "path"
        batch = Batch(sources, options, metadata, by_path)
        with progress_bar("Adding", batch.count, progress) as advance:
            # Only an embedded index can tell when a neuron is done, and not merely sent.
            requests = batch.requests(advance if self._is_remote else lambda steps: None)
            return batch.report(self._service.AddNeurons(requests))

    def remove(self, names: Names) -> None:
        """Remove all of the named neurons, or none if one is unknown."""
        self._service.RemoveNeurons(pb.RemoveNeuronsRequest(names=fields.texts(names)))

    def get(self, name: str) -> Neuron:
        """Return a neuron as it was added."""
        request, pages = pb.GetNeuronRequest(name=fields.text(name)), []
        while True:
            response = self._service.GetNeuron(request)
            pages.append(response.neuron)
            if not response.next_page_token:
                return wire.neuron_from(pages)
            request.page_token = response.next_page_token

    def _catalogue(self, where: Where | None) -> Iterator[pb.NeuronSummary]:
        request = pb.ListNeuronsRequest(where=fields.conditions(where))
        while True:
            response = self._service.ListNeurons(request)
            yield from response.neurons
            if not response.next_page_token:
                return
            request.page_token = response.next_page_token

    def names(self, *, where: Where | None = None) -> list[str]:
        """Return the neurons' names, sorted."""
        return [line.name for line in self._catalogue(where)]

    def metadata(self, *, where: Where | None = None) -> dict[str, dict[str, str]]:
        """Return each neuron's metadata, by name."""
        return {line.name: dict(sorted(line.metadata.items())) for line in self._catalogue(where)}

    def update_metadata(self, metadata: Metadata, *, ignore_unknown: bool = False) -> list[str]:
        """Set metadata without indexing again; an empty cell clears. Return any warnings.

        A row that matches no neuron is an error, and nothing changes, unless `ignore_unknown`.
        """
        rows, warnings = metadata_rows(metadata)
        request = pb.UpdateMetadataRequest(rows=rows, ignore_unknown=bool(ignore_unknown))
        if unknown := self._service.UpdateMetadata(request).unknown:
            warnings.append(f"{len(unknown):,} row(s) match no neuron, such as {unknown[0]!r}.")
        return warnings

    def info(self) -> Info:
        """Return the size and settings of the index."""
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
        )

    def search_substructures(
        self,
        query: NeuronLike,
        *,
        node: int | None = None,
        marks: Any = None,
        radius: float | None = None,
        hops: int | None = None,
        below: int | None = None,
        k: int | None = None,
        exact: bool = False,
        rank: str = "shape",
        per_neuron: int | None = None,
        within: Names | None = None,
        where: Where | None = None,
        part: str | None = None,
        fragments: bool = False,
        mirror: bool = False,
        thickness: bool | None = None,
        weights: Mapping[str, float] | None = None,
        size_range: float = 1.0,
        max_distance: float | None = None,
        explain: bool = False,
    ) -> Hits:
        """Find the pieces most like a region of `query`. No two hits mostly overlap.

        The region is `node` with `radius` (a length along the tree) or `hops`; or `marks`, an
        (n, 3) array or a marker file; or everything `below` a node; or, with none of these, the
        whole of a small neuron from outside. A query given by name leaves its own site out.

        Args:
            k: How many hits. Default: 10, or all within `max_distance`.
            exact: Measure a candidate at every node and use no codes.
            rank: "shape" is the mean distance between the two cables once aligned, in
                micrometres. "features" orders by the 19 features alone.
            per_neuron: The most hits in one neuron.
            within: Search only these neurons.
            where: Search only neurons whose metadata has one of the given values in each column.
            part: Only pieces centred on "axon" or "dendrite".
            fragments: Compare all cable in a sphere, however many pieces it has.
            mirror: Also allow mirror images.
            thickness: Whether radii count among the features. By default they do for
                rank="features", if the query and nine in ten neurons have measured radii.
            weights: Factors on features, by name. This takes the exact scan.
            size_range: Also find the shape up to this many times larger or smaller, at most 4.
            max_distance: Only hits this near or nearer.
            explain: Fill in each hit's `explanation`.
        """
        request = pb.SearchSubstructuresRequest(
            query=fields.query_neuron(query),
            node=fields.integer("node", node),
            marks=fields.marked_points(marks),
            radius_um=fields.number("radius", radius),
            hops=fields.integer("hops", hops),
            below=fields.integer("below", below),
            k=fields.integer("k", k),
            exact=bool(exact),
            rank=fields.choice("rank", rank, wire.RANKS),
            per_neuron=fields.integer("per_neuron", per_neuron),
            filter=fields.search_filter(within, where, part),
            fragments=bool(fragments),
            mirror=bool(mirror),
            thickness=None if thickness is None else bool(thickness),
            weights={
                fields.text(name): require_positive(f"The weight of {name}", weight, or_zero=True)
                for name, weight in (weights or {}).items()
            },
            size_range=fields.number("size_range", size_range),
            max_distance=fields.number("max_distance", max_distance),
            explain=bool(explain),
        )
        response = self._service.SearchSubstructures(request)
        search = pb.Search(substructures=request)
        return Hits(self, search, response.hits, patch_from(response.query_patch))

    def search_neurons(
        self,
        query: NeuronLike,
        *,
        k: int = 10,
        by: str = "shape",
        exact: bool = False,
        within: Names | None = None,
        where: Where | None = None,
        part: str | None = None,
        mirror: tuple[str | Sequence[float], float] | None = None,
        one_sided: bool = False,
        register: bool = False,
        explain: bool = False,
    ) -> Hits:
        """Find the neurons most like `query`. One given by name is left out of its own results.

        Args:
            by: "shape" ignores pose and node spacing. "morphometrics" is Li 2017. "position" is
                for neurons in one template space. "learned" needs `learn` first.
            exact: Compare with every neuron and use no codes.
            within: Search only these neurons.
            where: Search only neurons whose metadata has one of the given values in each column.
            part: Compare only the "axon" or the "dendrite".
            mirror: By position, reflect the query in a plane first: `("x", 250.0)` is x = 250,
                and `(normal, offset)` is any other.
            one_sided: By position, ask only how well a hit covers the query, which finds the cell
                that a fragment belongs to.
            register: Register the best hits to the query and order them by their dissimilarity,
                which becomes their `distance`. Each has its `transform`.
            explain: Fill in each hit's `explanation`.
        """
        request = fields.neuron_search(
            k, by, exact, fields.search_filter(within, where, part), mirror
        )
        request.query.CopyFrom(fields.query_neuron(query))
        request.one_sided, request.register, request.explain = map(
            bool, (one_sided, register, explain)
        )
        return Hits(
            self, pb.Search(neurons=request), self._service.SearchNeurons(request).hits, None
        )

    def batch_search_neurons(
        self,
        names: Names | None = None,
        *,
        k: int = 10,
        by: str = "shape",
        exact: bool = False,
        within: Names | None = None,
        where: Where | None = None,
        part: str | None = None,
        mirror: tuple[str | Sequence[float], float] | None = None,
        one_sided: bool = False,
    ) -> Iterator[tuple[str, Hits]]:
        """Yield each named neuron, or every neuron, with its hits as they are found.

        The options are those of `search_neurons`. A neuron that lacks `part` has no hits.
        """
        search = fields.neuron_search(
            k, by, exact, fields.search_filter(within, where, part), mirror
        )
        search.one_sided = bool(one_sided)
        queries = None if names is None else pb.Strings(values=fields.texts(names))
        for response in self._service.BatchSearchNeurons(
            pb.BatchSearchNeuronsRequest(names=queries, search=search)
        ):
            search.query.name = response.query
            yield response.query, Hits(self, pb.Search(neurons=search), response.hits, None)

    def learn(self, field: str) -> LearnReport:
        """Fit the metric of `by="learned"` to a metadata column, ignoring empty cells."""
        response = self._service.Learn(pb.LearnRequest(field=fields.text(field)))
        return LearnReport(
            **{name: getattr(response, name) for name in LearnReport.__annotations__}
        )

    def predict(
        self, query: NeuronLike, field: str, *, by: str = "shape"
    ) -> list[tuple[str, float]]:
        """Return likely values of a metadata column with their share of the votes, best first.

        The ten nearest labelled neurons vote. A query given by name does not vote for itself.
        """
        request = pb.PredictRequest(
            query=fields.query_neuron(query),
            field=fields.text(field),
            by=fields.choice("by", by, wire.SIMILARITIES),
        )
        return [
            (each.value, each.confidence) for each in self._service.Predict(request).predictions
        ]

    def start_session(self, results: Hits, *, rule: str = "kernel") -> Session:
        """Start rounds of feedback on the results of either kind of search.

        The "kernel" rule learns from relevant and irrelevant marks. "mean" is Li 2017's.
        """
        if not isinstance(results, Hits):
            raise InvalidArgumentError(
                "start_session takes the results of a search, or a slice of them."
            )
        request = pb.StartSessionRequest(
            search=results._search,
            hits=results._messages,
            rule=fields.choice("rule", rule, wire.RULES),
        )
        return Session(self, self._service.StartSession(request).session)

    def session(self, id: str) -> Session:
        """Resume a session."""
        return Session(
            self, self._service.GetSession(pb.GetSessionRequest(id=fields.text(id))).session
        )
