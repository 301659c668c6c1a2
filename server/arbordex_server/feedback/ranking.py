"""Ordering candidates by a person's marks, for neurons and for pieces alike."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from arbordex_indexer.storage.root import moved_key
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.model.topology import norms
from arbordex_proto.options import USUAL_HITS, CellOptions, PieceOptions
from arbordex_proto.results import Hit
from arbordex_server.analysis.suspect_search import Suspects
from arbordex_server.feedback.sessions import Shown, StoredSession
from arbordex_server.search.cells.cell_search import CellSearch
from arbordex_server.search.pieces.base import PieceSearch
from arbordex_server.search.pieces.kinds import KindSearch
from arbordex_server.search.pieces.region import region_of
from arbordex_server.search.pieces.shape_search import piece_search
from arbordex_server.search.runner import Runner
from arbordex_server.search.sites import SITE, merge_sites

_QUERY_WEIGHT = 0.3  # λ of Li 2017.
_RIDGE = 0.1
_WIDTH = 2.0
_KIND_SHARES = 0.5, 0.9  # Of a distance by shape or features, if that explains the marks better.
_POOL = 300  # Z of Li 2017.
_LEADS = 6  # The latest relevant hits, around which more candidates are sought.
_LEAD_EFFORT = 0.3  # Those searches only widen the pool, so they may miss more.
_MOST_EFFORT = 30


class CellCandidates:
    most_anchors = 300

    def __init__(self, snapshot: Snapshot, options: CellOptions, runner: Runner) -> None:
        self._snapshot = snapshot
        self._search = CellSearch(snapshot, options, runner)
        self.page = options.k
        self.first_page = self._search.run
        self.hits = self._search.page_of
        self._from_stored = cache(self._search.from_stored)

    def locate(self, shown: Shown) -> int | None:
        return self._snapshot.entries.number_of(shown.name)

    def _from(self, anchor: np.ndarray | None) -> CellSearch:
        return self._search if anchor is None else self._from_stored(int(anchor["number"]))

    def near(self, anchor: np.ndarray | None, count: int, effort: float) -> np.ndarray:
        return self._from(anchor).nearest(count)

    def measured(self, anchor: np.ndarray | None, items: np.ndarray) -> np.ndarray:
        items = items.copy()
        items["distance"] = self._from(anchor).distances_to(items["number"])
        return items

    def choose(self, items: np.ndarray, count: int) -> np.ndarray:
        return merge_sites([items], self._snapshot.entries, count)

    def metrics(
        self, to_anchors: np.ndarray, items: np.ndarray, anchors: list[int], is_good: np.ndarray
    ) -> list[np.ndarray]:
        return [to_anchors]


def locate_piece(snapshot: Snapshot, shown: Shown) -> int | None:
    sizes = snapshot.entries.field("tree_size")
    is_there = 0 <= shown.number < len(sizes) and 0 <= shown.row < sizes[shown.number]
    return shown.number if is_there else None


def relocate(snapshot: Snapshot, shown: Iterable[Shown]) -> None:
    """Find pieces again where a migration, a rebuild or a replacement has renumbered them."""
    cell_of = lru_cache(8)(snapshot.cell)
    for hit in shown:
        number = snapshot.entries.number_of(hit.name)
        if number in (None, hit.number):
            continue
        move = snapshot.model(moved_key(hit.number))
        if move and move["number"][0] == number and 0 <= hit.row < len(move["rows"]):
            hit.number = number
            hit.moved_to = int(move["rows"][hit.row])
            continue
        if hit.center is None:
            continue
        nodes = cell_of(number).forest.nodes
        origin = cell_of(number).origin
        gaps = norms(np.c_[nodes["x"], nodes["y"], nodes["z"]] + origin - hit.center)
        is_same = 0 <= hit.site < len(gaps) and gaps[hit.site] <= gaps.min() + 1e-3
        row = hit.site if is_same else int(gaps.argmin())
        longest = nodes["edge"][np.arange(len(nodes)) - nodes["up"] == row].max(initial=0)
        if gaps[row] <= max(snapshot.settings.spacing, nodes["edge"][row], longest):
            hit.number = number
            hit.moved_to = row


class PieceCandidates:
    most_anchors = 40  # Each costs an alignment of every candidate.

    def __init__(self, snapshot: Snapshot, options: PieceOptions, runner: Runner) -> None:
        self._snapshot = snapshot
        self.region = region_of(snapshot, options)
        self.page = options.k or USUAL_HITS
        self._rank = options.rank
        options = replace(options, max_distance=None, k=self.page)
        self.first_page = piece_search(snapshot, options, self.region, runner).run
        # Aligning at every node is too slow to repeat for each page and each relevant hit.
        later = replace(options, exact=options.exact and options.rank != "shape")
        self._search = piece_search(snapshot, later, self.region, runner)
        self.choose = self._search.choose_sites
        self.hits = self._search.hits
        self._by_kind = partial(KindSearch, snapshot, options, self.region, runner)

    def locate(self, shown: Shown) -> int | None:
        return locate_piece(self._snapshot, shown)

    def _from(self, anchor: np.ndarray | None) -> PieceSearch:
        return self._search if anchor is None else self._search.from_site(anchor)

    def near(self, anchor: np.ndarray | None, count: int, effort: float) -> np.ndarray:
        is_by_shape = self._rank == "shape"
        return self._from(anchor).best(count // 4, effort if is_by_shape else min(effort, 1))

    def measured(self, anchor: np.ndarray | None, items: np.ndarray) -> np.ndarray:
        return self._from(anchor).compare_sites(items)

    def metrics(
        self, to_anchors: np.ndarray, items: np.ndarray, anchors: list[int], is_good: np.ndarray
    ) -> list[np.ndarray]:
        if isinstance(self._search, KindSearch):
            return [self._search.taught_distances(items, anchors, is_good)]
        if is_good.all():
            return [to_anchors]
        by_kind = self._by_kind().taught_distances(items, anchors, is_good)
        by_kind *= _typical_distance(to_anchors) / _typical_distance(by_kind)
        return [to_anchors, *((1 - share) * to_anchors + share * by_kind for share in _KIND_SHARES)]


Candidates = CellCandidates | PieceCandidates
"""A session's source of sites.

`locate` returns the number of a shown hit's neuron, unless it has left the index. `near` finds
sites near an anchor, and `measured` gives their distances from it; the anchor None is the query.
`choose` returns the nearest sites that may be shown together. `metrics` takes the distances from
the query and from each anchor, and returns those that the marks choose among.
"""


def is_present(source: Candidates | Suspects, shown: Shown) -> bool:
    if isinstance(source, Suspects):
        return source.has(shown.number, shown.site, shown.center)
    return source.locate(shown) is not None


def next_page(source: Candidates | Suspects, session: StoredSession) -> list[Hit]:
    """Return the best hits that the session has not shown, and that overlap none that it has."""
    if isinstance(source, Suspects):
        shown = [hit.site for hit in session.shown if is_present(source, hit)]
        return source.ranked(_verdicts(source, session), shown, source.page)
    return source.hits(_rank_candidates(source, session, session.shown, source.page))


def best_so_far(source: Candidates | Suspects, session: StoredSession, count: int) -> list[Hit]:
    """Return those marked relevant, then the unmarked by their score."""
    if isinstance(source, Suspects):
        return source.best(_verdicts(source, session), count)
    good = source.measured(None, _items(source, [hit for hit in session.shown if hit.mark > 0]))
    good = good[np.argsort(good["distance"], kind="stable")][:count]
    marked = [hit for hit in session.shown if hit.mark]
    return source.hits(
        np.concatenate([good, _rank_candidates(source, session, marked, count - len(good))])
    )


def _verdicts(source: Suspects, session: StoredSession) -> dict[int, bool]:
    marked = (hit for hit in session.shown if hit.mark and is_present(source, hit))
    return {hit.site: hit.mark > 0 for hit in marked}


def _items(source: Candidates, shown: list[Shown]) -> np.ndarray:
    present = [(n, hit.row, hit.size) for hit in shown if (n := source.locate(hit)) is not None]
    items = np.zeros(len(present), SITE)
    items[["number", "row", "size"]] = present or 0
    return items


def _rank_candidates(
    source: Candidates, session: StoredSession, passed: list[Shown], count: int
) -> np.ndarray:
    marked = [hit for hit in session.shown if hit.mark and source.locate(hit) is not None]
    if session.rule == "mean":
        marked = [hit for hit in marked if hit.mark > 0]
    marked = marked[-source.most_anchors :]
    anchors = _items(source, marked)
    is_good = np.array([hit.mark > 0 for hit in marked], bool)

    # Searching around the latest good hits lets the marks lead away from the query.
    wanted = max(_POOL, 4 * (len(passed) + count))
    # Each page looks further down the shortlist, or a hit that the first missed would never come.
    effort = min(1 + len(session.shown) / source.page, _MOST_EFFORT)
    leads = anchors[is_good][-_LEADS:]
    pool = [
        _items(source, session.shown),
        source.near(None, wanted, effort),
        *(source.near(lead, wanted // 2, _LEAD_EFFORT) for lead in leads),
    ]
    items = np.concatenate(pool)
    items = source.measured(None, items[np.unique(items[["number", "row"]], return_index=True)[1]])
    to_anchors = np.array(
        [items["distance"], *(source.measured(a, items)["distance"] for a in anchors)]
    )
    place = {key: at for at, key in enumerate(items[["number", "row"]].tolist())}

    def places(wanted: np.ndarray) -> list[int]:
        return [place[key] for key in wanted[["number", "row"]].tolist()]

    scored = items.copy()
    if session.rule == "mean":
        scored["distance"] = _mean_rule(to_anchors)
    else:
        metrics = source.metrics(to_anchors, items, places(anchors), is_good)
        fits = [_kernel_rule(metric, places(anchors), is_good) for metric in metrics]
        scored["distance"] = min(fits, key=lambda fit: fit[1])[0]
    # What must be passed over goes first, so that it shuts out what overlaps it.
    blocked = places(_items(source, passed))
    scored["distance"][blocked] = -0.5
    chosen = source.choose(scored, count + len(blocked))
    return items[places(chosen[chosen["distance"] >= 0][:count])]


def _mean_rule(to_anchors: np.ndarray) -> np.ndarray:
    """Equation 6 of Li 2017. Row 0 holds the distances to the query."""
    if len(to_anchors) == 1:
        return np.asarray(to_anchors[0])
    return np.asarray(
        _QUERY_WEIGHT * to_anchors[0] + (1 - _QUERY_WEIGHT) * to_anchors[1:].mean(axis=0)
    )


def _typical_distance(to_anchors: np.ndarray) -> float:
    return float(np.median(to_anchors[0][np.isfinite(to_anchors[0])])) or 1.0


def _kernel_rule(
    to_anchors: np.ndarray, anchors: list[int], is_good: np.ndarray
) -> tuple[np.ndarray, float]:
    """Kernel ridge regression with the query and good hits at 1, bad hits at 0, and 0 far away.

    Return the scores, least for the best, and the squared error of the marks left out in turn.
    """
    likeness = np.exp(-to_anchors / (_WIDTH * _typical_distance(to_anchors)))
    among = np.c_[np.r_[1.0, likeness[0, anchors]], likeness[:, anchors]]
    inverse = np.linalg.pinv((among + among.T) / 2 + _RIDGE * np.eye(len(among)))
    factors = inverse @ np.r_[1.0, is_good]
    relevance = factors @ likeness
    return relevance.max() - relevance, float(((factors / inverse.diagonal())[1:] ** 2).sum())
