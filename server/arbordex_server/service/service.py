"""The one implementation of every operation. A server exposes it; an embedded index calls it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from arbordex_indexer.index import Index, SingleNeuron
from arbordex_indexer.ingest import annotating
from arbordex_indexer.ingest.adding import add_stream
from arbordex_indexer.ingest.interface import AddOptions, AddReport, Metadata
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import (
    AccessError,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    listing,
)
from arbordex_morph.formats.sources import Source
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.parts import LacksPartError
from arbordex_morph.pieces.cutting import SPHERE
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.runtime.parallel import in_parallel, slices
from arbordex_morph.runtime.resources import core_count
from arbordex_proto import results
from arbordex_proto.options import (
    CellOptions,
    EvaluateOptions,
    Examples,
    PieceComparison,
    PieceOptions,
    Search,
    SignatureOptions,
    SuggestOptions,
    SuspectOptions,
    TrainOptions,
    Where,
)
from arbordex_proto.results import HitKey, SearchResult
from arbordex_server.analysis import detecting, learning, prediction
from arbordex_server.analysis.all_pairs import Matrix
from arbordex_server.analysis.detectors import detectors_keeping
from arbordex_server.analysis.signatures import Signatures
from arbordex_server.analysis.suggestions import suggest
from arbordex_server.analysis.suspect_search import Suspects, mend
from arbordex_server.cluster import Cluster
from arbordex_server.feedback.rounds import Rounds, default_folder
from arbordex_server.feedback.sessions import LIFE_DAYS
from arbordex_server.search import contents
from arbordex_server.search.cells.cell_search import CellSearch
from arbordex_server.search.contents import provenance
from arbordex_server.search.pieces.region import Region, cell_of, region_of
from arbordex_server.search.pieces.shape_search import piece_search
from arbordex_server.search.queries import in_index_units, whole_cell_query
from arbordex_server.search.runner import Runner, in_this_process

_SEARCHES_PER_CORE = 4


class Service:
    """Its methods take plain options, and return plain results. They are thread-safe."""

    def __init__(
        self,
        index: Index | SingleNeuron,
        *,
        read_only: bool = False,
        sessions: Path | None = None,
        session_days: float = LIFE_DAYS,
        scheduler: str | None = None,
    ) -> None:
        self._index = index
        self._read = index.read
        self._read_only = read_only
        self.held = ExitStack()
        """What `close` gives back."""
        self.cluster = Cluster(scheduler, read_only=read_only) if scheduler else None
        if self.cluster:
            self.held.callback(self.cluster.close)
        self._runner: Runner = self.cluster or in_this_process
        folder = sessions or default_folder(index.folder if isinstance(index, Index) else None)
        self._rounds = self.held.enter_context(closing(Rounds(folder, session_days, self._runner)))

    def close(self) -> None:
        self.held.close()

    def _writable_index(self) -> Index:
        if self._read_only or isinstance(self._index, SingleNeuron):
            raise AccessError("This index is read-only here. Searches and feedback still work.")
        return self._index

    def add(
        self, sources: Iterable[Source | None], options: AddOptions, metadata: Metadata
    ) -> AddReport:
        writing = partial(self._writable_index().writing, self.cluster)
        return add_stream(writing, sources, options, metadata)

    def remove(self, names: Sequence[str]) -> list[str]:
        with self._writable_index().writing() as writer:
            for name in dict.fromkeys(names):
                writer.snapshot.number_of(name)
                writer.remove(name)
            detectors = detectors_keeping(writer.snapshot, names)
            writer.publish()
        return detectors

    def update_metadata(
        self,
        metadata: Metadata,
        *,
        ignore_unknown: bool = False,
        after_add: AddReport | None = None,
    ) -> results.MetadataReport:
        """With `after_add`, the rows are applied as if they had been given to that call."""
        with self._writable_index().writing() as writer:
            if after_add is not None:
                unknown, warnings = annotating.after_adding(writer, metadata, after_add, {})
                writer.publish()
                return results.MetadataReport(unknown=unknown, warnings=warnings)
            old_columns = writer.catalogue().headings
            unknown, changed_count = annotating.update(writer, metadata)
            if unknown and not ignore_unknown:
                raise NotFoundError(
                    f"{len(unknown):,} metadata row(s) match no neuron, so nothing was changed: "
                    f"{listing(unknown, 10)}. Mend them, or give `ignore_unknown=True`."
                )
            new_columns = [name for name in writer.catalogue().headings if name not in old_columns]
            writer.publish()
        report = results.MetadataReport(changed_count, new_columns, unknown)
        if unknown:
            report.warnings.append(
                f"{len(unknown):,} metadata row(s) match no neuron: {listing(unknown, 5)}."
            )
        return report

    def info(self) -> results.Info:
        info = self._read(contents.info)
        return replace(info, read_only=self._read_only, format_version=self._index.format_version)

    def get(self, name: str) -> Neuron:
        return self._read(lambda snapshot: cell_of(snapshot, name).neuron)

    def list_neurons(
        self, where: Where | None = None, names: Sequence[str] | None = None, after: str = ""
    ) -> Iterator[results.NeuronSummary]:
        return contents.summaries(self._index.catalogue(), where or {}, names, after)

    def search_substructures(self, options: PieceOptions) -> SearchResult:
        def search(snapshot: Snapshot) -> SearchResult:
            if not snapshot.entries and not isinstance(options.query, str):
                return SearchResult([], provenance(snapshot), exact=True)
            scaled, warnings = in_index_units(snapshot, options)
            return self._search_region(snapshot, scaled, region_of(snapshot, scaled), warnings)

        return self._read(search)

    def _search_region(
        self, snapshot: Snapshot, options: PieceOptions, region: Region, warnings: list[str]
    ) -> SearchResult:
        search = piece_search(snapshot, options, region, self._runner)
        return SearchResult(
            hits=search.run(),
            provenance=provenance(snapshot),
            warnings=warnings + search.warnings(),
            query_patch=region.patch(),
            exact=search.is_exact,
            fragments=region.reach.kind == SPHERE,
        )

    def batch_search_substructures(
        self, options: PieceOptions, nodes: Sequence[int]
    ) -> Iterator[tuple[int, SearchResult]]:
        """A core takes whole searches, which is quicker than sharing each."""

        @lru_cache(1)
        def prepare(snapshot: Snapshot) -> tuple[PieceOptions, list[str], Cell]:
            scaled, warnings = in_index_units(snapshot, options)
            return scaled, warnings, cell_of(snapshot, scaled.query)

        def search_group(group: slice, snapshot: Snapshot) -> list[tuple[int, SearchResult]]:
            scaled, warnings, cell = prepare(snapshot)
            if group.start == 0:  # An unknown node fails the call before any work is done.
                cell.row_for(nodes[int(np.isin(nodes, cell.neuron.ids).argmin())])

            def search_at(node: int) -> tuple[int, SearchResult]:
                at_node = replace(scaled, node=node)
                try:
                    region = region_of(snapshot, at_node, cell)
                except (InvalidArgumentError, LimitError) as error:  # Too small, or too large.
                    return node, SearchResult([], provenance(snapshot), [str(error)])
                return node, self._search_region(snapshot, at_node, region, warnings)

            return in_parallel(search_at, nodes[group])

        group_size = 1 if options.exact else _SEARCHES_PER_CORE * core_count()
        for group in slices(len(nodes), group_size, group_size):
            yield from self._read(partial(search_group, group))

    def search_neurons(self, options: CellOptions) -> SearchResult:
        def search(snapshot: Snapshot) -> SearchResult:
            if not snapshot.entries and not isinstance(options.query, str):
                return SearchResult([], provenance(snapshot))
            scaled, warnings = whole_cell_query(snapshot, options)
            cells = CellSearch(snapshot, scaled, self._runner)
            return SearchResult(cells.run(), provenance(snapshot), warnings + cells.warnings)

        return self._read(search)

    def batch_search_neurons(
        self, options: CellOptions, names: Sequence[str] | None
    ) -> Iterator[tuple[str, SearchResult]]:
        snapshot = self._read(lambda latest: latest)
        names = snapshot.entries.names if names is None else names
        for name in [*names, *(options.within or ())]:
            snapshot.number_of(name)  # An unknown name fails the call before any work is done.
        for name in names:
            result = SearchResult([], provenance(snapshot))
            with suppress(LacksPartError, NotFoundError):  # The latter: it has been removed since.
                result = self.search_neurons(replace(options, query=name))
            yield name, result

    def suspects(self, options: SuspectOptions) -> SearchResult:
        def search(snapshot: Snapshot) -> SearchResult:
            suspects = Suspects(snapshot, options)
            hits = suspects.first_page()
            return SearchResult(
                hits,
                provenance(snapshot),
                suspects.warnings,
                error_share=suspects.error_share,
                missing_share=suspects.missing_share,
            )

        return self._read(search)

    def mend(self, options: SuspectOptions) -> tuple[Neuron, list[Edit]]:
        return self._read(lambda snapshot: mend(snapshot, options))

    def learn(self, field: str, ignore_position: bool, replace: bool) -> results.LearnReport:
        return learning.learn_and_store(self._writable_index(), field, ignore_position, replace)

    def predict(self, options: CellOptions, field: str) -> results.Prediction:
        return self._read(
            lambda snapshot: prediction.predict(snapshot, options, field, self._runner)
        )

    def evaluate(self, search: CellOptions, options: EvaluateOptions) -> results.CrossValidation:
        return self._read(
            lambda snapshot: prediction.evaluate(snapshot, search, options, self._runner)
        )

    def cable(self, options: PieceComparison) -> results.CableTable:
        return self._read(lambda snapshot: contents.cable_table(snapshot, options))

    def distances(
        self, options: CellOptions, rows: Sequence[str] | None, columns: Sequence[str] | None
    ) -> results.MatrixBlocks:
        return self._read(lambda snapshot: Matrix(snapshot, options, rows, columns).in_blocks())

    def signatures(self, options: SignatureOptions) -> results.SignatureList:
        def search(snapshot: Snapshot) -> results.SignatureList:
            signatures = Signatures(snapshot, options, self._runner).find()
            return results.SignatureList(signatures, provenance(snapshot))

        return self._read(search)

    def train_detector(self, options: TrainOptions) -> results.DetectorReport:
        return detecting.train(self._writable_index(), options, self._rounds.marked_nodes)

    def suggest_examples(self, options: SuggestOptions) -> SearchResult:
        return self._read(lambda snapshot: suggest(snapshot, options))

    def list_examples(self, name: str) -> list[Examples]:
        return self._read(lambda snapshot: detecting.list_examples(snapshot, name))

    def detect(self, name: str, query: str | Neuron | None) -> Iterator[results.NodeLabels]:
        return self._read(lambda snapshot: detecting.detect(snapshot, name, query))

    def remove_detector(self, name: str) -> None:
        detecting.remove(self._writable_index(), name)

    def start_session(
        self, search: Search, hits: Sequence[results.Hit] = (), rule: str = "kernel"
    ) -> results.Session:
        return self._read(lambda snapshot: self._rounds.start(snapshot, search, hits, rule))

    def session(self, id: str, best_count: int | None = None) -> results.SessionReport:
        return self._read(lambda snapshot: self._rounds.report(snapshot, id, best_count))

    def mark(self, id: str, relevant: list[HitKey], irrelevant: list[HitKey]) -> results.Session:
        return self._read(lambda snapshot: self._rounds.mark(snapshot, id, relevant, irrelevant))

    def close_session(self, id: str) -> None:
        self._rounds.end(id)
