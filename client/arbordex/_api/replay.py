"""The pages of one search, replayed from the marks that led to each. So any mark can be undone."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from arbordex._api.index import Index
from arbordex._results.hits import Hits
from arbordex._results.session import Session
from arbordex_proto.options import Scope
from arbordex_proto.results import Hit

Site = tuple[str, str | None]
"""A neuron, and for a piece the id of its node."""

Round = list[tuple[str, str | None, bool | None]]
"""What has changed since the round before: each site with its mark, or None for none."""


def hit_numbers(pages: list[Hits]) -> dict[Site, int]:
    """Number the sites as a session does."""
    shown = enumerate((hit for page in pages for hit in page), start=1)
    return {(hit.neuron, None if hit.node is None else str(hit.node)): at for at, hit in shown}


class Replay:
    """The pages of a search under marks that were made anywhere, also under other options.

    The page's "Copy as Python" uses it where a `Session` would not do.
    """

    def __init__(self, db: Index, first_page: Hits) -> None:
        self._db = db
        self._first_page = first_page
        self._later_pages: dict[str, Hits] = {}
        self._lock = threading.Lock()

    def pages(self, rounds: list[Round]) -> list[Hits]:
        """Return the first page, and one more for each round of (neuron, node, is good) marks.

        >>> replay = arbordex.Replay(db, db.search_neurons("basket-003"))
        >>> len(replay.pages([[("basket-020", None, True)]]))
        2
        """
        pages = [self._first_page]
        with self._lock:
            for count in range(1, len(rounds) + 1):
                key = json.dumps(rounds[:count])
                if key not in self._later_pages:
                    with self._marked_session(pages, rounds[:count]) as session:
                        self._later_pages[key] = session.hits
                pages.append(self._later_pages[key])
        return pages

    def best(self, pages: list[Hits], rounds: list[Round]) -> Hits:
        """Return the best so far. Marks that the filters leave out steer it, but are not listed.

        >>> replay = arbordex.Replay(db, db.search_neurons("basket-003"))
        >>> replay.best(replay.pages([]), [[("basket-020", None, True)]])[0].neuron
        'basket-020'
        """
        with self._marked_session(pages, rounds) as session:
            best = session.best(max(len(self._first_page), 1) + sum(session.marks.values()))
        search = self._first_page._search
        if not isinstance(search, Scope) or not (search.where or search.within):
            return best
        allowed = set(self._db.names(where=search.where)).intersection(
            search.within or self._db.names()
        )
        listed = [hit for hit in best if hit.neuron in allowed]
        return Hits(best._get, best._search, replace(best._result, hits=listed))

    @contextmanager
    def _marked_session(self, pages: list[Hits], rounds: list[Round]) -> Iterator[Session]:
        marks = {(name, node): mark for changes in rounds for name, node, mark in changes}
        shown = [hit for page in pages for hit in page]
        numbers = hit_numbers(pages)
        by_mark: dict[bool, list[int]] = {True: [], False: []}
        for site, mark in marks.items():
            if mark is None:
                continue
            if site not in numbers and (hit := self._stand_in(site, -len(shown) - 1)):
                shown.append(hit)
                numbers[site] = len(shown)
            if site in numbers:
                by_mark[mark].append(numbers[site])
        first = self._first_page
        session = self._db.start_session(
            Hits(first._get, first._search, replace(first._result, hits=shown))
        )
        try:
            session.mark(by_mark[True], by_mark[False])
            yield session
        finally:
            session.close()

    def _stand_in(self, site: Site, key: int) -> Hit | None:
        """Return a hit for a site that was marked under other options, unless it is gone."""
        name, node = site
        if name not in self._db:
            return None
        if node is None:
            return Hit(name, 0.0, {})
        neuron = self._db.get(name)
        centers = neuron.xyz[neuron.ids == int(node)].tolist()  # A session finds a piece by that.
        return Hit(name, 0.0, {}, center=tuple(centers[0]), _site=key) if centers else None
