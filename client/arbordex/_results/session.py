"""Rounds of feedback."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from arbordex._results.hits import Hits
from arbordex_morph.errors import InvalidArgumentError, require_integer
from arbordex_morph.formats.folders import printable
from arbordex_morph.model.neuron import Neuron
from arbordex_proto import results
from arbordex_proto.results import Hit, HitKey, SearchResult

if TYPE_CHECKING:
    from arbordex_server.service.service import Service

Marked = Hit | str | int | Iterable[Hit | str | int]


class Session:
    """Pages of hits that improve as you mark them. Get one from `Index.start_session`.

    Pages are in the order of their score under the marks, and a hit's `distance` stays its
    distance from the query. The session lives in the index, so `Index.session(id)` resumes it.
    """

    def __init__(
        self, service: Callable[[], "Service"], get: Callable[[str], Neuron], state: results.Session
    ) -> None:
        self._service = service
        self._get = get
        self._state = state

    def _hits(self, state: results.Session, hits: list[Hit], source: Any) -> Hits:
        result = SearchResult(hits, source, state.warnings, state.query_patch)
        return Hits(self._get, state.search, result)

    @property
    def id(self) -> str:
        return self._state.id

    @property
    def hits(self) -> Hits:
        """The current page; at first, the results that the session started from."""
        return self._hits(self._state, self._state.hits, self._state.provenance)

    @property
    def shown_count(self) -> int:
        """How many hits all pages have shown, the current one included."""
        return len(self._state.shown)

    @property
    def marks(self) -> dict[int, bool]:
        """Whether each marked hit is relevant, by its number among all shown, counted from 1."""
        marks = dict.fromkeys(self._state.relevant, True)
        marks |= dict.fromkeys(self._state.irrelevant, False)
        shown = enumerate(self._state.shown, start=1)
        return {number: marks[key] for number, key in shown if key in marks}

    @property
    def expires(self) -> datetime:
        """When the session ends, unless more marks put that off."""
        return datetime.fromtimestamp(self._state.expire_time_s, UTC)

    def mark(self, relevant: Marked = (), irrelevant: Marked = ()) -> Hits:
        """Record marks and return the next page of unseen hits.

        Give hits of any page so far, their numbers among all shown (from 1), or the names of
        whole neurons. Marking a hit again changes its mark.

        >>> session = db.start_session(db.search_neurons("basket-003"))
        >>> page = session.mark(relevant=[1, 2], irrelevant=10)
        >>> session.marks
        {1: True, 2: True, 10: False}
        """
        self._state = self._service().mark(self.id, self._keys(relevant), self._keys(irrelevant))
        return self.hits

    def best(self, k: int = 10) -> Hits:
        """Return the hits marked relevant, then the best unmarked ones, seen or not.

        >>> session = db.start_session(db.search_neurons("basket-003"))
        >>> len(session.best(25))
        25
        """
        report = self._service().session(self.id, require_integer("k", k))
        return self._hits(report.session, report.best, report.provenance)

    def close(self) -> None:
        """Free the session now, with its marks. Otherwise it lasts until it expires.

        >>> db.start_session(db.search_neurons("basket-003")).close()
        """
        self._service().close_session(self.id)

    def _keys(self, marked: Marked | None) -> list[HitKey]:
        if marked is None:
            return []
        return [
            self._key(hit) for hit in ([marked] if isinstance(marked, Hit | str | int) else marked)
        ]

    def _key(self, hit: Hit | str | int) -> HitKey:
        if isinstance(hit, Hit):
            return hit.neuron, hit._site
        if isinstance(hit, str):
            return printable(hit), 0
        if not 1 <= require_integer("A mark that is no hit and no name", hit) <= self.shown_count:
            raise InvalidArgumentError(
                f"This session never showed hit {hit}; it has shown 1 to {self.shown_count}."
            )
        return self._state.shown[hit - 1]

    def __repr__(self) -> str:
        return f"<Session {self.id}: {self.shown_count} shown, {len(self.marks)} marked>"
