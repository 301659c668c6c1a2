"""Rounds of feedback."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from arbordex._hit import Hit, patch_from
from arbordex._results.hits import Hits
from arbordex._results.reports import provenance_of
from arbordex_morph.errors import InvalidArgumentError, require_integer
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.v1 import arbordex_pb2 as pb

if TYPE_CHECKING:
    from arbordex_server.service.service import Service

Marked = Hit | str | int | Iterable[Hit | str | int]


class Session:
    """Pages of hits that improve as you mark them. Get one from `Index.start_session`.

    Pages are in the order of their score under the marks, and a hit's `distance` stays its
    distance from the query. The session lives in the index, so `Index.session(id)` resumes it.
    """

    def __init__(
        self, service: Callable[[], "Service"], get: Callable[[str], Neuron], message: pb.Session
    ) -> None:
        self._service, self._get, self._message = service, get, message

    def _hits(self, messages: Iterable[pb.Hit], message: pb.Session, response: object) -> Hits:
        patch = patch_from(message.query_patch) if message.HasField("query_patch") else None
        return Hits(
            self._get,
            message.search,
            list(messages),
            patch,
            message.warnings,
            provenance=provenance_of(response),
        )

    @property
    def id(self) -> str:
        return self._message.id

    @property
    def hits(self) -> Hits:
        """The current page; at first, the results that the session started from."""
        return self._hits(self._message.hits, self._message, self._message)

    @property
    def shown_count(self) -> int:
        """How many hits all pages have shown, the current one included."""
        return len(self._message.shown)

    @property
    def marks(self) -> dict[int, bool]:
        """Whether each marked hit is relevant, by its number among all shown, counted from 1."""
        sides = ((True, self._message.relevant), (False, self._message.irrelevant))
        marks = {(key.neuron, key.site): side for side, keys in sides for key in keys}
        shown = enumerate(((key.neuron, key.site) for key in self._message.shown), start=1)
        return {number: marks[key] for number, key in shown if key in marks}

    @property
    def expires(self) -> datetime:
        """When the session ends, unless more marks put that off."""
        return datetime.fromtimestamp(self._message.expire_time_s, UTC)

    def mark(self, relevant: Marked = (), irrelevant: Marked = ()) -> Hits:
        """Record marks and return the next page of unseen hits.

        Give hits of any page so far, their numbers among all shown (from 1), or the names of
        whole neurons. Marking a hit again changes its mark.

        >>> session = db.start_session(db.search_neurons("basket-003"))
        >>> page = session.mark(relevant=[1, 2], irrelevant=10)
        >>> session.marks
        {1: True, 2: True, 10: False}
        """
        request = pb.MarkHitsRequest(
            id=self.id, relevant=self._keys(relevant), irrelevant=self._keys(irrelevant)
        )
        self._message = self._service().MarkHits(request).session
        return self.hits

    def best(self, k: int = 10) -> Hits:
        """Return the hits marked relevant, then the best unmarked ones, seen or not.

        >>> session = db.start_session(db.search_neurons("basket-003"))
        >>> len(session.best(25))
        25
        """
        request = pb.GetSessionRequest(id=self.id, best_count=require_integer("k", k))
        response = self._service().GetSession(request)
        return self._hits(response.best, response.session, response)

    def close(self) -> None:
        """Free the session now, with its marks. Otherwise it lasts until it expires.

        >>> db.start_session(db.search_neurons("basket-003")).close()
        """
        self._service().CloseSession(pb.CloseSessionRequest(id=self.id))

    def _keys(self, marked: Marked | None) -> list[pb.HitKey]:
        if marked is None:
            return []
        return [
            self._key(each)
            for each in ([marked] if isinstance(marked, Hit | str | int) else marked)
        ]

    def _key(self, hit: Hit | str | int) -> pb.HitKey:
        if isinstance(hit, Hit):
            return pb.HitKey(neuron=hit.neuron, site=hit._site)
        if isinstance(hit, str):
            return pb.HitKey(neuron=hit)
        if not 1 <= require_integer("A mark that is no hit and no name", hit) <= self.shown_count:
            raise InvalidArgumentError(
                f"This session never showed hit {hit}; it has shown 1 to {self.shown_count}."
            )
        return self._message.shown[hit - 1]

    def __repr__(self) -> str:
        return f"<Session {self.id}: {self.shown_count} shown, {len(self.marks)} marked>"
