"""The calls on feedback sessions."""

import os
import threading
from collections.abc import Iterable
from pathlib import Path

from arbordex_indexer.storage.folders import user_cache
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, listing
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.analysis.suspects import Suspects
from arbordex_server.feedback import ranking
from arbordex_server.feedback.sessions import Session, SessionStore, Shown
from arbordex_server.options import LARGEST_SIZE_RANGE, hit_count
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.queries import in_index_units, whole_cell_query
from arbordex_server.search.runner import Runner
from arbordex_server.service import catalogue, translate, wire


def default_folder(index: Path | None) -> Path:
    """Sessions live in the index's folder, or in the user's cache where that is read-only."""
    return index / "sessions" if index and os.access(index, os.W_OK) else user_cache(index)


class Rounds:
    """A session's `view` is a `Session` message with the search and the current page."""

    def __init__(self, folder: Path, life_days: float, runner: Runner) -> None:
        self._folder, self._life_days, self._runner = folder, life_days, runner
        self._opened: SessionStore | None = None
        self._opening = threading.Lock()
        self._turns = [threading.Lock() for _ in range(64)]

    @property
    def _store(self) -> SessionStore:
        with self._opening:  # Only feedback makes the folder.
            self._opened = self._opened or SessionStore(self._folder, self._life_days)
            return self._opened

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def _candidates(self, snapshot: Snapshot, search: pb.Search) -> ranking.Candidates | Suspects:
        if search.HasField("suspects"):
            return Suspects(snapshot, translate.suspect_options(search.suspects))
        if search.HasField("neurons"):
            cells, _ = whole_cell_query(snapshot, translate.cell_options(search.neurons))
            return ranking.CellCandidates(snapshot, cells, self._runner)
        if not search.HasField("substructures"):
            raise InvalidArgumentError("A session needs a search.")
        options, _ = in_index_units(snapshot, translate.piece_options(search.substructures))
        return ranking.PieceCandidates(snapshot, options, self._runner)

    def _resumed(self, snapshot: Snapshot, search: pb.Search) -> ranking.Candidates | Suspects:
        """A session that version 0.3 stored without `fragments` was begun without them."""
        if search.HasField("substructures") and not search.substructures.HasField("fragments"):
            search.substructures.fragments = False
        return self._candidates(snapshot, search)

    def start(self, snapshot: Snapshot, request: pb.StartSessionRequest) -> pb.Session:
        source, view = self._candidates(snapshot, request.search), pb.Session(search=request.search)
        if isinstance(source, ranking.PieceCandidates):
            view.query_patch.CopyFrom(translate.patch_message(source.region.patch()))
            # Later pages must compare as the first does, whatever is added meanwhile.
            view.search.substructures.fragments = source.region.reach.kind == SPHERE
        session = Session(wire.enum_name(pb.Rule.DESCRIPTOR, request.rule), b"", [])
        hits = list(request.hits) or map(translate.hit_message, source.first_page())
        return self._show(snapshot, session, view, hits, are_fresh=not request.hits)

    def _load(self, snapshot: Snapshot, session_id: str) -> Session:
        session = self._store.load(session_id)
        if pb.Session.FromString(session.view).search.HasField("substructures"):
            ranking.relocate(snapshot, session.shown)
        return session

    def end(self, session_id: str) -> None:
        with self._turns[hash(session_id) % len(self._turns)]:
            self._store.delete(session_id)

    def get(self, snapshot: Snapshot, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        session = self._load(snapshot, request.id)
        response = pb.GetSessionResponse(session=_message(session))
        if request.HasField("best_count"):
            count = hit_count("k", request.best_count)
            source = self._resumed(snapshot, response.session.search)
            best = ranking.best_so_far(source, session, count)
            response.session.warnings[:] = _warnings(source, session)
            response.best.extend(map(translate.hit_message, best))
            response.provenance.CopyFrom(catalogue.provenance(snapshot))
        return response

    def mark(self, snapshot: Snapshot, request: pb.MarkHitsRequest) -> pb.Session:
        with self._turns[hash(request.id) % len(self._turns)]:
            session = self._load(snapshot, request.id)
            good, bad = (
                [(key.neuron, key.site) for key in keys]
                for keys in (request.relevant, request.irrelevant)
            )
            session.mark(good, bad)
            view = pb.Session.FromString(session.view)
            source = self._resumed(snapshot, view.search)
            hits = map(translate.hit_message, ranking.next_page(source, session))
            view.warnings[:] = _warnings(source, session)
            return self._show(snapshot, session, view, hits)

    def marked_nodes(self, snapshot: Snapshot, session_id: str) -> list[tuple[str, int, bool]]:
        """Return each marked piece's neuron and node, and whether it is relevant."""
        session = self._load(snapshot, session_id)
        if not pb.Session.FromString(session.view).search.HasField("substructures"):
            raise InvalidArgumentError(
                "This session is not on pieces. Start one on the hits of a substructure search."
            )
        found = []
        for each in (each for each in session.shown if each.mark):
            if ranking.locate_piece(snapshot, each) is not None:
                region = Region(snapshot.cell(each.number), each.row, Reach(PATH, 1.0))
                found.append((each.name, region.node, each.mark > 0))
        return found

    def _show(
        self,
        snapshot: Snapshot,
        session: Session,
        view: pb.Session,
        hits: Iterable[pb.Hit],
        are_fresh: bool = True,
    ) -> pb.Session:
        """Hits that a client brings may be older than the snapshot, so they are sought anew."""
        view.provenance.CopyFrom(catalogue.provenance(snapshot))
        del view.hits[:]
        view.hits.extend(hits)
        for hit in view.hits:
            size = hit.size or 1.0
            if not 1 / LARGEST_SIZE_RANGE <= size <= LARGEST_SIZE_RANGE:
                raise InvalidArgumentError(f"No search gives a hit of size {size:g}.")
            number = snapshot.entries.number_of(hit.neuron)
            center = wire.triple(hit.patch.center_um) if hit.HasField("patch") else None
            number = -1 if number is None or (center and not are_fresh) else number
            session.shown.append(Shown(hit.neuron, number, hit.site, size, center=center))
        session.view = view.SerializeToString()
        self._store.save(session)
        return _message(session)


def _warnings(source: ranking.Candidates | Suspects, session: Session) -> list[str]:
    lost = [
        each.name for each in session.shown if each.mark and not ranking.is_present(source, each)
    ]
    said = (
        f"{len(lost):,} mark(s) no longer count, since their neurons were removed or changed: "
        f"{listing(dict.fromkeys(lost), 5)}."
    )
    return [said] * bool(lost)


def _message(session: Session) -> pb.Session:
    message = pb.Session.FromString(session.view)
    message.id, message.expire_time_s = session.id, int(session.expires)
    for each in session.shown:
        key = message.shown.add(neuron=each.name, site=each.site)
        if each.mark:
            (message.relevant if each.mark > 0 else message.irrelevant).append(key)
    return message
