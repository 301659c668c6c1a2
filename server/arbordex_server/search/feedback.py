"""Ordering candidates by a person's marks, for neurons and for pieces alike."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from arbordex_indexer.snapshot import Snapshot
from arbordex_server.search.metrics import Metric, distances_to
from arbordex_server.search.neurons import NeuronSearch
from arbordex_server.search.queries import Hit, NeuronQuery, SubstructureQuery
from arbordex_server.search.regions import region_of
from arbordex_server.search.sessions import Session, Shown
from arbordex_server.search.shards import Shards
from arbordex_server.search.subjects import Subject
from arbordex_server.search.substructures import MATCH, SubstructureSearch, as_matches
from arbordex_server.search.terrain import nearest_first

_QUERY_WEIGHT = 0.3  # λ of Li 2017.
_RIDGE = 0.1
_WIDTH = 2.0
_POOL = 300  # Z of Li 2017.
_LEADS = 6


class Arena(Protocol):
    """A session's source of candidates, which are `MATCH` rows. The anchor None is the query."""

    most_anchors: int

    def locate(self, shown: Shown) -> int | None:
        """Return the number of a shown hit's neuron, unless it has left the index."""

    def near(self, anchor: np.ndarray | None, count: int) -> np.ndarray: ...

    def measured(self, anchor: np.ndarray | None, items: np.ndarray) -> np.ndarray:
        """Return the items with their distances from the anchor."""

    def choose(self, items: np.ndarray, count: int) -> np.ndarray:
        """Return the `count` items of least distance that may be shown together, in order."""

    def hits(self, items: np.ndarray) -> list[Hit]: ...


class NeuronArena:
    most_anchors = 300

    def __init__(self, snapshot: Snapshot, query: NeuronQuery, shards: Shards) -> None:
        self._snapshot, self._search = snapshot, NeuronSearch(snapshot, query, shards)

    def locate(self, shown: Shown) -> int | None:
        return self._snapshot.numbers.get(shown.name)

    def _metric(self, anchor: np.ndarray | None) -> Metric:
        if anchor is None:
            return self._search.metric
        name = self._snapshot.entries[int(anchor["number"])].name
        return self._search.metric_from(Subject(self._snapshot, name))

    def near(self, anchor: np.ndarray | None, count: int) -> np.ndarray:
        return as_matches(self._search.nearest(self._metric(anchor), count))

    def measured(self, anchor: np.ndarray | None, items: np.ndarray) -> np.ndarray:
        items = items.copy()
        items["distance"] = distances_to(self._snapshot, self._metric(anchor), items["number"])
        return items

    def choose(self, items: np.ndarray, count: int) -> np.ndarray:
        return nearest_first([items], self._search.places, count)

    def hits(self, items: np.ndarray) -> list[Hit]:
        return self._search.hits(items)


class SubstructureArena:
    most_anchors = 40  # Each costs an alignment of every candidate.

    def __init__(self, snapshot: Snapshot, query: SubstructureQuery, shards: Shards) -> None:
        self._snapshot, self.region = snapshot, region_of(snapshot, query)
        query = replace(query, max_distance=None)
        self._search = SubstructureSearch(snapshot, query, self.region, shards)

    def locate(self, shown: Shown) -> int | None:
        entry = self._snapshot.entries.get(shown.number)
        return shown.number if entry and 0 <= shown.site < entry.tree_size else None

    def _from(self, anchor: np.ndarray | None) -> SubstructureSearch:
        return self._search if anchor is None else self._search.from_match(anchor)

    def near(self, anchor: np.ndarray | None, count: int) -> np.ndarray:
        return self._from(anchor).best(count // 4)

    def measured(self, anchor: np.ndarray | None, items: np.ndarray) -> np.ndarray:
        return self._from(anchor).compare(items)

    def choose(self, items: np.ndarray, count: int) -> np.ndarray:
        return self._search.choose(items, count)

    def hits(self, items: np.ndarray) -> list[Hit]:
        return list(self._search.hits(items))


def next_page(arena: Arena, session: Session, count: int) -> list[Hit]:
    """Return the best hits that the session has not shown, and that overlap none that it has."""
    return arena.hits(_ranked(arena, session, session.shown, count))


def best_so_far(arena: Arena, session: Session, count: int) -> list[Hit]:
    """Return those marked relevant, then the unmarked by their score."""
    good = arena.measured(None, _items(arena, [each for each in session.shown if each.mark > 0]))
    good = good[np.argsort(good["distance"], kind="stable")][:count]
    marked = [each for each in session.shown if each.mark]
    return arena.hits(np.concatenate([good, _ranked(arena, session, marked, count - len(good))]))


def _items(arena: Arena, shown: list[Shown]) -> np.ndarray:
    present = [(n, each.site, each.size) for each in shown if (n := arena.locate(each)) is not None]
    items = np.zeros(len(present), MATCH)
    items[["number", "row", "size"]] = present or 0
    return items


def _ranked(arena: Arena, session: Session, passed: list[Shown], count: int) -> np.ndarray:
    marked = [each for each in session.shown if each.mark and arena.locate(each) is not None]
    if session.rule == "mean":
        marked = [each for each in marked if each.mark > 0]
    marked = marked[-arena.most_anchors :]
    anchors, is_good = _items(arena, marked), np.array([each.mark > 0 for each in marked], bool)

    # Searching around the latest good hits lets the marks lead away from the query.
    wanted = max(_POOL, 4 * (len(passed) + count))
    leads = anchors[is_good][-_LEADS:]
    pool = [
        _items(arena, session.shown),
        arena.near(None, wanted),
        *(arena.near(a, wanted // 2) for a in leads),
    ]
    items = np.concatenate(pool)
    items = arena.measured(None, items[np.unique(items[["number", "row"]], return_index=True)[1]])
    to_anchors = np.array(
        [items["distance"], *(arena.measured(a, items)["distance"] for a in anchors)]
    )
    place = {key: at for at, key in enumerate(items[["number", "row"]].tolist())}

    def places(some: np.ndarray) -> list[int]:
        return [place[key] for key in some[["number", "row"]].tolist()]

    scored = items.copy()
    if session.rule == "mean":
        scored["distance"] = _mean_rule(to_anchors)
    else:
        scored["distance"] = _kernel_rule(to_anchors, places(anchors), is_good)
    # What must be passed over goes first, so that it shuts out what overlaps it.
    blocked = places(_items(arena, passed))
    scored["distance"][blocked] = -0.5
    chosen = arena.choose(scored, count + len(blocked))
    return items[places(chosen[chosen["distance"] >= 0][:count])]


def _mean_rule(to_anchors: np.ndarray) -> np.ndarray:
    """Equation 6 of Li 2017. Row 0 holds the distances to the query."""
    if len(to_anchors) == 1:
        return np.asarray(to_anchors[0])
    return np.asarray(
        _QUERY_WEIGHT * to_anchors[0] + (1 - _QUERY_WEIGHT) * to_anchors[1:].mean(axis=0)
    )


def _kernel_rule(to_anchors: np.ndarray, anchors: list[int], is_good: np.ndarray) -> np.ndarray:
    """Kernel ridge regression with the query and good hits at 1, bad hits at 0, and 0 far away."""
    width = _WIDTH * np.median(to_anchors[0][np.isfinite(to_anchors[0])]) or 1.0
    likeness = np.exp(-to_anchors / width)
    among = np.c_[np.r_[1.0, likeness[0, anchors]], likeness[:, anchors]]
    among = (among + among.T) / 2 + _RIDGE * np.eye(len(among))
    relevance = np.linalg.lstsq(among, np.r_[1.0, is_good], rcond=None)[0] @ likeness
    return np.asarray(relevance.max() - relevance)
