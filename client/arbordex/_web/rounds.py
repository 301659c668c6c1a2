"""The pages of one search, as rounds of marks lead to them."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import arbordex
from arbordex._web.state import AppState
from arbordex_proto.results import Hit, SearchResult

Round = list[tuple[str, str | None, bool | None]]
"""What has changed since the round before: a hit's neuron and node, and its mark or None."""
Site = tuple[str, str | None]


def _marks_after(rounds: list[Round]) -> dict[Site, bool]:
    marks = {(name, node): mark for changes in rounds for name, node, mark in changes}
    return {site: mark for site, mark in marks.items() if mark is not None}


def _numbers(pages: list[arbordex.Hits]) -> dict[Site, int]:
    shown = enumerate((hit for page in pages for hit in page), start=1)
    return {(hit.neuron, None if hit.node is None else str(hit.node)): n for n, hit in shown}


class Pages:
    """Each page gets a session of its own, so any mark may count, or be taken off."""

    def __init__(self, state: AppState, first: arbordex.Hits) -> None:
        self._state, self._first = state, first
        self._later, self._turn = dict[str, arbordex.Hits](), threading.Lock()

    def up_to(self, rounds: list[Round]) -> list[arbordex.Hits]:
        pages = [self._first]
        with self._turn:
            for earlier in (rounds[: at + 1] for at in range(len(rounds))):
                if (key := json.dumps(earlier)) not in self._later:
                    with self._taught(pages, earlier) as session:
                        self._later[key] = session.hits
                pages.append(self._later[key])
        return pages

    def best(self, pages: list[arbordex.Hits], rounds: list[Round]) -> arbordex.Hits:
        with self._taught(pages, rounds) as session:
            return session.best(max(len(self._first), 1) + sum(session.marks.values()))

    @contextmanager
    def _taught(
        self, pages: list[arbordex.Hits], rounds: list[Round]
    ) -> Iterator[arbordex.Session]:
        shown, numbers = [hit for page in pages for hit in page], _numbers(pages)
        marks = _marks_after(rounds)
        for site in (site for site in marks if site not in numbers):
            if message := self._as_hit(site, -len(shown) - 1):
                shown.append(message)
                numbers[site] = len(shown)
        hits = arbordex.Hits(
            self._first._get, self._first._search, SearchResult(shown, self._first.provenance)
        )
        session = self._state.db.start_session(hits)
        try:
            known = sorted((numbers[site], mark) for site, mark in marks.items() if site in numbers)
            session.mark(*([n for n, mark in known if mark == side] for side in (True, False)))
            yield session
        finally:
            session.close()

    def _as_hit(self, site: Site, key: int) -> Hit | None:
        """It was marked under other options. A session finds a piece by its center."""
        name, node = site
        if name not in self._state.db:
            return None
        if node is None:
            return Hit(name, 0.0, {})
        neuron = self._state.stored(name)
        for center in neuron.xyz[neuron.ids == int(node)]:
            return Hit(name, 0.0, {}, center=tuple(center.tolist()), _site=key)
        return None


def in_python(pages: list[arbordex.Hits], rounds: list[Round]) -> tuple[list[str], bool]:
    """Return the lines of a session, and whether they hold every change of a mark."""
    lines, is_whole = ["session = db.start_session(found)"], True
    for at, changes in enumerate(rounds):
        numbers = _numbers(pages[: at + 1])
        known = [(numbers.get((name, node)), mark) for name, node, mark in changes]
        good, bad = ([n for n, mark in known if n and mark is side] for side in (True, False))
        is_whole &= len(good) + len(bad) == len(changes)
        lines.append(f"found = session.mark(relevant={good}, irrelevant={bad})")
    return lines, is_whole
