"""The rounds of a feedback session: its start, each page of marks, and its best hits."""

import os
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from arbordex_indexer.storage.locations import user_cache
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, listing
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach
from arbordex_proto.options import (
    LARGEST_SIZE_RANGE,
    CellOptions,
    PieceOptions,
    Search,
    SuspectOptions,
    hit_count,
)
from arbordex_proto.results import Hit, HitKey, Session, SessionReport
from arbordex_server.analysis.suspect_search import Suspects
from arbordex_server.feedback import ranking
from arbordex_server.feedback.sessions import SessionStore, Shown, StoredSession
from arbordex_server.search.contents import provenance
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.queries import in_index_units, whole_cell_query
from arbordex_server.search.runner import Runner


def default_folder(index: Path | None) -> Path:
    """Sessions live in the index's folder, or in the user's cache where that is read-only."""
    return index / "sessions" if index and os.access(index, os.W_OK) else user_cache(index)


class Rounds:
    def __init__(self, folder: Path, life_days: float, runner: Runner) -> None:
        self._folder = folder
        self._life_days = life_days
        self._runner = runner
        self._opened: SessionStore | None = None
        self._opening = threading.Lock()
        self._locks = [threading.Lock() for _ in range(64)]

    @property
    def _store(self) -> SessionStore:
        with self._opening:  # Only feedback makes the folder.
            self._opened = self._opened or SessionStore(self._folder, self._life_days)
            return self._opened

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def _lock_for(self, session_id: str) -> threading.Lock:
        return self._locks[hash(session_id) % len(self._locks)]

    def _candidates(self, snapshot: Snapshot, search: Search) -> ranking.Candidates | Suspects:
        if isinstance(search, SuspectOptions):
            return Suspects(snapshot, search)
        if isinstance(search, CellOptions):
            cells, _ = whole_cell_query(snapshot, search)
            return ranking.CellCandidates(snapshot, cells, self._runner)
        pieces, _ = in_index_units(snapshot, search)
        return ranking.PieceCandidates(snapshot, pieces, self._runner)

    def start(self, snapshot: Snapshot, search: Search, hits: Sequence[Hit], rule: str) -> Session:
        """Without `hits`, the search is run for the first page."""
        source = self._candidates(snapshot, search)
        view = Session(search, list(hits or source.first_page()))
        if isinstance(source, ranking.PieceCandidates) and isinstance(search, PieceOptions):
            # Later pages must compare as the first does, whatever is added meanwhile.
            search = replace(search, fragments=source.region.reach.kind == SPHERE)
            view = replace(view, search=search, query_patch=source.region.patch())
        return self._show(snapshot, StoredSession(rule, view, []), are_fresh=not hits)

    def _load(self, snapshot: Snapshot, session_id: str) -> StoredSession:
        session = self._store.load(session_id)
        search = session.view.search
        if isinstance(search, PieceOptions):
            ranking.relocate(snapshot, session.shown)
            # One that version 0.3 stored without `fragments` was begun without them.
            search = replace(search, fragments=bool(search.fragments))
            session.view = replace(session.view, search=search)
        return session

    def end(self, session_id: str) -> None:
        with self._lock_for(session_id):
            self._store.delete(session_id)

    def report(self, snapshot: Snapshot, session_id: str, best_count: int | None) -> SessionReport:
        session = self._load(snapshot, session_id)
        best = []
        if best_count is not None:
            source = self._candidates(snapshot, session.view.search)
            best = ranking.best_so_far(source, session, hit_count("k", best_count))
            session.view = replace(session.view, warnings=_lost_marks(source, session))
        return SessionReport(session.with_marks(), best, provenance(snapshot))

    def mark(
        self, snapshot: Snapshot, session_id: str, relevant: list[HitKey], irrelevant: list[HitKey]
    ) -> Session:
        with self._lock_for(session_id):
            session = self._load(snapshot, session_id)
            session.mark(relevant, irrelevant)
            source = self._candidates(snapshot, session.view.search)
            hits = ranking.next_page(source, session)
            session.view = replace(session.view, hits=hits, warnings=_lost_marks(source, session))
            return self._show(snapshot, session, are_fresh=True)

    def marked_nodes(self, snapshot: Snapshot, session_id: str) -> list[tuple[str, int, bool]]:
        """Return each marked piece's neuron and node, and whether it is relevant."""
        session = self._load(snapshot, session_id)
        if not isinstance(session.view.search, PieceOptions):
            raise InvalidArgumentError(
                "This session is not on pieces. Start one on the hits of a substructure search."
            )
        nodes = []
        for shown in session.shown:
            if shown.mark and ranking.locate_piece(snapshot, shown) is not None:
                region = Region(snapshot.cell(shown.number), shown.row, Reach(PATH, 1.0))
                nodes.append((shown.name, region.node, shown.mark > 0))
        return nodes

    def _show(self, snapshot: Snapshot, session: StoredSession, *, are_fresh: bool) -> Session:
        """Note the current page as shown, and store the session.

        Hits that a client brings may be older than the snapshot, so they are sought anew.
        """
        session.view = replace(session.view, provenance=provenance(snapshot))
        for hit in session.view.hits:
            if not 1 / LARGEST_SIZE_RANGE <= hit.size <= LARGEST_SIZE_RANGE:
                raise InvalidArgumentError(f"No search gives a hit of size {hit.size:g}.")
            number = snapshot.entries.number_of(hit.neuron)
            if number is None or (hit.center and not are_fresh):
                number = -1
            session.shown.append(Shown(hit.neuron, number, hit._site, hit.size, center=hit.center))
        self._store.save(session)
        return session.with_marks()


def _lost_marks(source: ranking.Candidates | Suspects, session: StoredSession) -> list[str]:
    """Return a warning if some marks no longer count."""
    marked = (shown for shown in session.shown if shown.mark)
    lost = [shown.name for shown in marked if not ranking.is_present(source, shown)]
    if not lost:
        return []
    return [
        f"{len(lost):,} mark(s) no longer count, since their neurons were removed or changed: "
        f"{listing(dict.fromkeys(lost), 5)}."
    ]
