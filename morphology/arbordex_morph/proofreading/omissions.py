"""What other tracings of the same image have, and this one lacks: branches to add.

Lengths are measured in the *tolerance*, the distance within which the tracings agree. So the units
of the files do not matter. docs/methods.md has the rules.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit

from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import (
    edge_vectors,
    norms,
    points_along_edges,
    roots_of,
    span,
    sum_above,
)
from arbordex_morph.model.tree import Tree, reroot_tree, tree_as_typed
from arbordex_morph.proofreading import walks

_USUAL_OFFSETS = 2.5  # In the tolerance.
_LEAST_EDGES = 0.6  # In the tolerance, since a chord misses the bend that it stands for.
_SPAN_SHARES = 1 / 2_000, 1 / 30  # The least and the most tolerance.
_MOST_POINTS = 300_000  # Along one tracing.
# These are in tolerances.
_SPACING = 0.7
_CROSSING = 4.0  # A branch that passes the tracing within twice this is still one branch.
_SHORTEST = 2.0
_LEAVING = 2.0  # A stretch that never gets this far from the tracing is the same cable, displaced.
_WIDEST_GAP = 4.0
_AGREEING = 1.5  # Another reference this near makes a point worth offering.
_SHARED_RUN = 2.0  # Two branches that run together for longer are the same cable.

_WIDEST_GAP_SHARE = 0.2  # Of its length: a long branch may start farther off.
_MOST_BRANCH_POINTS = 1_000  # More would not fit in a cell of a spreadsheet.


class Branch(NamedTuple):
    tree: Tree
    """Its row 0 hangs from the tracing."""
    anchor: int
    """The row of the file that it hangs from."""
    terms: np.ndarray
    """The evidence that it is real."""

    @property
    def length(self) -> float:
        return float(self.tree.edge.sum())


def _cable_index(neuron: Neuron, spacing: float) -> KDTree:
    cable = norms(edge_vectors(neuron.xyz, neuron.parent)).sum()
    points = points_along_edges(neuron.xyz, neuron.parent, max(spacing, cable / _MOST_POINTS))
    return KDTree(points, balanced_tree=False)


def _tolerance(neuron: Neuron, references: Sequence[Neuron]) -> float:
    edges = norms(edge_vectors(neuron.xyz, neuron.parent))
    edge = float(np.median(edges[edges > 0])) if edges.any() else 1.0
    least, most = np.multiply(_SPAN_SHARES, max(map(span, (n.xyz for n in [neuron, *references]))))
    cable = _cable_index(neuron, edge / 4)
    offsets = [
        cable.query(other.xyz[:: len(other) // 2_000 + 1], distance_upper_bound=most)[0]
        for other in references
    ]
    near = np.concatenate(offsets)
    near = near[np.isfinite(near)]
    usual = float(np.quantile(near, 0.4)) if len(near) else 0.0
    return float(max(min(_USUAL_OFFSETS * usual, most), _LEAST_EDGES * edge, least))


class Comparison:
    """A tracing beside its references."""

    def __init__(self, neuron: Neuron, references: Sequence[Neuron]) -> None:
        self._neuron = neuron
        self._references = references
        self.tolerance = _tolerance(neuron, references)
        self._cable = _cable_index(neuron, self.tolerance / 4)
        self._others = [_cable_index(other, self.tolerance / 4) for other in references]

    def dissent(self, xyz: np.ndarray, tolerances: float, without: int | None = None) -> np.ndarray:
        """Return the share of the references that do not pass each point. It is 1 for none."""
        is_far = self._gaps_to_references(xyz, without) > tolerances
        return np.asarray(is_far.mean(axis=0)) if len(is_far) else np.ones(len(xyz))

    def _gaps_to_references(self, xyz: np.ndarray, without: int | None) -> np.ndarray:
        """Return tolerances, up to 2, by reference and point."""
        others = [other for at, other in enumerate(self._others) if at != without]
        gaps = [other.query(xyz, distance_upper_bound=2 * self.tolerance)[0] for other in others]
        return np.asarray((np.reshape(gaps, (-1, len(xyz))) / self.tolerance).clip(max=2))

    def candidates(self) -> list[Branch]:
        """Several references may offer the same branch."""
        nodes = KDTree(self._neuron.xyz, balanced_tree=False)
        return [b for at in range(len(self._references)) for b in self._offered_by(at, nodes)]

    def _offered_by(self, at: int, nodes: KDTree) -> Iterator[Branch]:
        reference = self._references[at]
        tolerance = self.tolerance
        cable = norms(edge_vectors(reference.xyz, reference.parent)).sum()
        spacing = max(_SPACING * tolerance, cable / _MOST_POINTS)
        tree = tree_as_typed(reference, spacing, reference.parent)
        gaps = self._cable.query(tree.xyz, distance_upper_bound=30 * tolerance)[0] / tolerance
        gaps = gaps.clip(max=30)
        votes = 1 - self.dissent(tree.xyz, 1, without=at)
        to_witness = self._gaps_to_references(tree.xyz, without=at).min(axis=0, initial=2)
        is_alone = len(self._references) == 1
        is_agreed = (to_witness <= _AGREEING) | is_alone
        reliability = np.mean((gaps <= 1) | (votes > 0))
        overlap = np.mean(gaps <= 1)

        for rows in _stretches(tree, (gaps > 1) & is_agreed, gaps, tolerance):
            if gaps[rows].max() < _LEAVING:
                continue
            branch = _rooted_at_the_tracing(tree, rows, gaps)
            gap, anchor = nodes.query(branch.xyz[0])
            length = max(branch.edge.sum() / tolerance, _SHORTEST)
            widest = max(_WIDEST_GAP, _WIDEST_GAP_SHARE * length)
            if self._cable.query(branch.xyz[0])[0] > widest * tolerance:
                continue
            terms = (
                1,
                np.log(length),
                votes[rows].mean(),
                np.mean(votes[rows] > 0),
                is_alone,
                np.log1p(gap / tolerance),
                np.log(np.mean(gaps[rows])),
                np.count_nonzero(branch.children == 0) / length,
                reliability,
                overlap,
                np.log(to_witness[rows].mean() + 0.1),
                np.log(length) * votes[rows].mean(),
            )
            yield Branch(branch, int(anchor), np.array(terms, float))

    def branches(self, weights: np.ndarray) -> list[tuple[Branch, float]]:
        """Return branches that share no cable, each with its chance of being real, best first."""
        candidates = self.candidates()
        chances = expit([branch.terms @ weights for branch in candidates])
        lengths = np.array([branch.length for branch in candidates])
        # Of two versions of one branch, the one with more real cable is kept.
        order = np.argsort(-(chances**2) * lengths, kind="stable")
        trees = without_repeats([candidates[at].tree for at in order], self.tolerance)
        kept = [
            (candidates[at]._replace(tree=tree), float(chances[at]))
            for at, tree in zip(order, trees, strict=True)
            if tree.edge.sum() >= max(_SHORTEST * self.tolerance, lengths[at] / 2)
        ]
        kept.sort(key=lambda pair: -pair[1])
        is_distinct = mark_distinct([branch.tree for branch, _ in kept], self.tolerance)
        return list(compress(kept, is_distinct))


def _stretches(
    tree: Tree, is_lacking: np.ndarray, gaps: np.ndarray, tolerance: float
) -> Iterator[np.ndarray]:
    """Yield the rising rows of each connected stretch, with short interruptions closed."""
    if not is_lacking.any():
        return
    reach = _CROSSING * tolerance
    is_inside = walks.path_to_nearest(tree.parent, tree.edge, is_lacking) <= reach
    if not is_inside.all():
        is_inside = walks.path_to_nearest(tree.parent, tree.edge, ~is_inside) > reach
    is_inside = (is_inside & (tree.way_down[0] > 0)) | is_lacking
    top = roots_of(np.where(is_inside & is_inside[tree.parent], tree.parent, -1))
    lengths = np.bincount(top, tree.edge * is_lacking)
    by_top = np.argsort(top, kind="stable")
    bounds = top[by_top].searchsorted(np.arange(len(lengths) + 1))
    for first in np.flatnonzero(lengths >= _SHORTEST * tolerance).tolist():
        rows = by_top[bounds[first] : bounds[first + 1]]
        # It starts where it leaves the tracing, a little before it is clearly apart.
        lead: list[int] = []
        above = tree.parent[first]
        while above >= 0 and len(lead) < 4 and 0.5 < gaps[above] < gaps[(lead or [first])[0]]:
            lead.insert(0, above)
            above = tree.parent[above]
        yield np.r_[np.array(lead, np.int64), rows]


def _rooted_at_the_tracing(tree: Tree, rows: np.ndarray, gaps: np.ndarray) -> Tree:
    """Its own top end leads to the soma, so that is preferred if it touches the tracing."""
    parent = np.where(np.isin(tree.parent[rows], rows), rows.searchsorted(tree.parent[rows]), -1)
    branch = Tree(tree.xyz[rows], tree.radius[rows], tree.types[rows], parent, rows[:0])
    if gaps[rows[0]] > 1.5:
        branch = reroot_tree(branch, int(gaps[rows].argmin()))
    if len(branch) > _MOST_BRANCH_POINTS:
        nearest = np.argsort(branch.path, kind="stable")[:_MOST_BRANCH_POINTS]
        branch = branch.take_rows(np.sort(nearest))
    return branch


def without_repeats(trees: Sequence[Tree], tolerance: float) -> list[Tree]:
    """End each branch where it begins to run along an earlier one. Crossing one is allowed."""
    if not trees:
        return []
    starts = np.cumsum([0, *map(len, trees)])
    points = KDTree(np.vstack([tree.xyz for tree in trees]), balanced_tree=False)
    is_taken = np.zeros(starts[-1], bool)
    kept = []
    for tree, start in zip(trees, starts, strict=False):
        is_near = is_taken[start : start + len(tree)]
        # Branches from one node are near at first, but then part.
        run = sum_above(np.where(is_near[tree.parent], tree.parent, -1), tree.edge * is_near)
        is_repeat = is_near & ((run > _SHARED_RUN * tolerance) | (tree.children == 0))
        heads = roots_of(np.where(is_near & is_near[tree.parent], tree.parent, -1))
        is_cut = np.isin(np.arange(len(tree)), heads[is_repeat])
        rest = tree.take_rows(np.flatnonzero(sum_above(tree.parent, 1.0 * is_cut) == 0))
        if rest.edge.sum() >= tree.edge.sum() / 2:
            for near in points.query_ball_point(rest.xyz, tolerance):
                is_taken[near] = True
        kept.append(rest)
    return kept


def mark_distinct(trees: Sequence[Tree], tolerance: float) -> Iterator[bool]:
    """Tell for each branch whether it is more than an earlier one, a little displaced."""
    starts = np.cumsum([0, *map(len, trees)])
    xyz = np.vstack([np.zeros((0, 3)), *(tree.xyz for tree in trees)])
    points = KDTree(xyz, balanced_tree=False)
    is_taken = np.zeros(len(xyz), bool)
    for start, stop in pairwise(starts):
        is_distinct = bool(is_taken[start:stop].mean() <= 0.5)
        if is_distinct:
            for near in points.query_ball_point(xyz[start:stop], _AGREEING * tolerance):
                is_taken[near] = True
        yield is_distinct
