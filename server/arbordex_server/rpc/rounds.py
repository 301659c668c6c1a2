"""The three session calls."""

import hashlib
import os
import threading
from collections.abc import Iterable
from pathlib import Path

from arbordex_indexer.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError, require_count
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import translate, wire
from arbordex_server.search import feedback
from arbordex_server.search.queries import LARGEST_SIZE_RANGE
from arbordex_server.search.sessions import Session, SessionStore, Shown
from arbordex_server.search.shards import Shards


def default_folder(index: Path | None) -> Path:
    """Sessions live in the index's folder, or in the user's cache where that is read-only."""
    if index and os.access(index, os.W_OK):
        return index / "sessions"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "arbordex" / hashlib.sha256(os.fsencode(index or "")).hexdigest()[:16]


class Rounds:
    """A session's `view` is a `Session` message with the search and the current page."""

    def __init__(self, folder: Path, life_days: float, shards: Shards) -> None:
        self._folder, self._life_days, self._shards = folder, life_days, shards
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

    def _arena(self, snapshot: Snapshot, search: pb.Search) -> tuple[feedback.Arena, int]:
        """Also return the size of a page."""
        if search.HasField("neurons"):
            cell = translate.neuron_query(search.neurons)
            return feedback.NeuronArena(snapshot, cell, self._shards), cell.k
        if not search.HasField("substructures"):
            raise InvalidArgumentError("A session needs a search.")
        piece = translate.substructure_query(search.substructures)
        page = piece.k if search.substructures.HasField("k") else 10
        return feedback.SubstructureArena(snapshot, piece, self._shards), page

    def start(self, snapshot: Snapshot, request: pb.StartSessionRequest) -> pb.Session:
        arena, page = self._arena(snapshot, request.search)
        view = pb.Session(search=request.search)
        if isinstance(arena, feedback.SubstructureArena):
            view.query_patch.CopyFrom(translate.patch_message(arena.region.patch()))
        session = Session(wire.enum_name(wire.RULES, request.rule), b"", [])
        hits = list(request.hits) or map(
            translate.hit_message, feedback.next_page(arena, session, page)
        )
        return self._show(snapshot, session, view, hits)

    def get(self, snapshot: Snapshot, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        session = self._store.load(request.id)
        response = pb.GetSessionResponse(session=_message(session))
        if request.HasField("best_count"):
            if require_count("k", request.best_count) > limits.HITS:
                raise LimitError(f"k is {request.best_count:,}; the limit is {limits.HITS:,}.")
            arena, _ = self._arena(snapshot, response.session.search)
            best = feedback.best_so_far(arena, session, request.best_count)
            response.best.extend(map(translate.hit_message, best))
        return response

    def mark(self, snapshot: Snapshot, request: pb.MarkHitsRequest) -> pb.Session:
        with self._turns[hash(request.id) % len(self._turns)]:
            session = self._store.load(request.id)
            good, bad = (
                [(key.neuron, key.site) for key in keys]
                for keys in (request.relevant, request.irrelevant)
            )
            session.mark(good, bad)
            view = pb.Session.FromString(session.view)
            arena, page = self._arena(snapshot, view.search)
            hits = map(translate.hit_message, feedback.next_page(arena, session, page))
            return self._show(snapshot, session, view, hits)

    def _show(
        self, snapshot: Snapshot, session: Session, view: pb.Session, hits: Iterable[pb.Hit]
    ) -> pb.Session:
        del view.hits[:]
        view.hits.extend(hits)
        for hit in view.hits:
            size = hit.size or 1.0
            if not 1 / LARGEST_SIZE_RANGE <= size <= LARGEST_SIZE_RANGE:
                raise InvalidArgumentError(f"No search gives a hit of size {size:g}.")
            session.shown.append(
                Shown(hit.neuron, snapshot.numbers.get(hit.neuron, -1), hit.site, size)
            )
        session.view = view.SerializeToString()
        self._store.save(session)
        return _message(session)


def _message(session: Session) -> pb.Session:
    message = pb.Session.FromString(session.view)
    message.id, message.expire_time_s = session.id, int(session.expires)
    for each in session.shown:
        key = message.shown.add(neuron=each.name, site=each.site)
        if each.mark:
            (message.relevant if each.mark > 0 else message.irrelevant).append(key)
    return message
