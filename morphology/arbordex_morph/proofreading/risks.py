"""From a tracing to the risk at each of its places, and to a list of separate sites."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import SOMA, Neuron, has_real_radii
from arbordex_morph.model.soma import separate_somata
from arbordex_morph.model.topology import (
    edge_vectors,
    norms,
    points_along_edges,
    roots_of,
    sum_below,
)
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.breaks import break_evidence, gaps_in, likeliest_links
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import Model
from arbordex_morph.proofreading.omissions import Branch, Comparison
from arbordex_morph.runtime.parallel import in_parallel, slices

APART = 6.7
"""Steps between two sites. A proofreader who looks at one sees what lies closer."""
_LEVEL_NODES = 1_000
_JOIN_PRIOR = 0.5  # The chance, before looking, that a tracing has a wrong join.
_AUTOMATIC_LINKS = 0.15  # What joins and breaks count in an automatic tracing: strays come first.
_CONFIRMING = 1.0, 2.0  # Steps within which another tracing confirms a node, well and loosely.
_LEAST_CHANCE = 1e-3  # Of a wrong join or a break that is worth keeping in mind.
_TWO_CELLS = 0.95  # The chance that the cable between two somata is wrong somewhere.
_SOMA_RADII = 2  # Of the usual radius, in a soma of one point.
_UNCONFIRMED = 1.5  # Tolerances from a reference, beyond which it does not confirm a node.


class Link(NamedTuple):
    """An edge that should not be there, or one that is missing."""

    action: str
    rows: tuple[int, int]
    """Of the file. The first is where the site lies."""
    chance: float


def risk_terms(contrast: np.ndarray, share: float, curated: float) -> np.ndarray:
    one = np.ones(len(contrast))
    level = logit(np.clip(share, 1e-3, 0.99))
    return np.c_[
        one, contrast, contrast * level, np.outer(one, (level, share, curated, curated**4))
    ]


def support_terms(odds: np.ndarray, evidence: Evidence, references: Sequence[Neuron]) -> np.ndarray:
    """Return terms for each node: its log odds, and how many of the references pass by."""
    near = np.zeros((len(odds), len(_CONFIRMING)))
    for other in references:
        cable = KDTree(
            points_along_edges(other.xyz / evidence.step, other.parent, 0.5), balanced_tree=False
        )
        gaps = cable.query(evidence.even.xyz, distance_upper_bound=_CONFIRMING[-1])[0]
        near += gaps[:, None] <= _CONFIRMING
    count = len(references)
    trust = count / (count + 1)
    shares = near / count
    return np.c_[
        odds,
        odds * trust,
        np.ones(len(odds)),
        np.full(len(odds), trust),
        shares,
        shares * trust,
        trust * (near == 0),
    ]


def _wrong_joins(evidence: Evidence, model: Model) -> tuple[list[Link], list[Link]]:
    """Share the chance of one wrong join among the edges. Also return those between somata."""
    joins = evidence.joins()
    tree = evidence.as_traced
    parts = slices(len(joins.rows), 2_000, 20_000)
    odds = np.exp(
        np.concatenate([[], *in_parallel(lambda p: model.joins(joins.columns(p)), parts)])
    )
    chances = _JOIN_PRIOR * odds / (odds.sum() + 1)
    by_row = np.zeros(len(tree))
    by_row[joins.rows] = chances
    likely = np.flatnonzero(by_row >= _LEAST_CHANCE).tolist()
    parting = {int(rows[by_row[rows].argmax()]) for rows in _ways_between_somata(evidence)}
    return (
        [link for row in likely for link in _detaching(evidence, row, float(by_row[row]))],
        [link for row in sorted(parting) for link in _detaching(evidence, row, _TWO_CELLS)],
    )


def _detaching(evidence: Evidence, row: int, chance: float) -> Iterator[Link]:
    """The working tree may have turned the file's edge round, or merged its soma."""
    tree = evidence.as_traced
    parent = evidence.neuron.parent
    above = np.append(tree.owner, -1)[parent]
    for child in np.flatnonzero((tree.owner == row) & (above == tree.parent[row]))[:1].tolist():
        yield Link("detach", (child, int(parent[child])), chance)
    for child in np.flatnonzero((above == row) & (tree.owner == tree.parent[row]))[:1].tolist():
        yield Link("detach", (int(parent[child]), child), chance)


def _ways_between_somata(evidence: Evidence) -> Iterator[np.ndarray]:
    """Yield the rows of `as_traced` whose edges lead from the largest soma to another."""
    tree = evidence.as_traced
    neuron = evidence.neuron
    # Some tracers give type 1 to the start of every fragment, however thin.
    least_radius = _SOMA_RADII * np.median(neuron.radius)
    somata = [
        tree.owner[rows[0]]
        for rows in separate_somata(neuron)
        if not has_real_radii(neuron) or len(rows) > 2 or neuron.radius[rows].max() >= least_radius
    ]
    is_soma = tree.types == SOMA
    root = roots_of(tree.parent)
    for other in somata[1:]:
        if root[other] == root[somata[0]]:
            ends = np.isin(np.arange(len(tree)), [somata[0], other])
            is_between = sum_below(tree.parent, 1.0 * ends) == 1
            yield np.flatnonzero(is_between & ~(is_soma & is_soma[tree.parent]))


def _breaks(evidence: Evidence, model: Model) -> Iterator[Link]:
    tree = evidence.as_traced
    pairs = gaps_in(tree)
    if len(pairs):
        chances = expit(model.breaks(break_evidence(tree, pairs)))
        pairs = pairs[chances >= _LEAST_CHANCE]
        chances = chances[chances >= _LEAST_CHANCE]
        is_broken = np.bincount(pairs[:, 0], chances).clip(max=0.98)  # Whichever its partner is.
        for at in likeliest_links(tree, pairs, chances):
            a, b = evidence.file_rows[pairs[at]].tolist()
            yield Link("join", (a, b), float(is_broken[pairs[at, 0]]))


class Risks:
    """The risk at each node of a tracing's even tree."""

    def __init__(self, neuron: Neuron, model: Model, references: Sequence[Neuron] = ()) -> None:
        self.evidence = evidence = Evidence(neuron)
        self.model = model
        # First, since these and the other evidence each take much memory.
        links, soma_links = _wrong_joins(evidence, model)
        links += _breaks(evidence, model)
        tree = evidence.even
        columns = evidence.strays
        strided = slice(None, None, -(-len(tree) // _LEVEL_NODES))
        sampled = {name: column[strided] for name, column in columns.items()}
        self.curated = float(expit(-model.automatic(sampled).mean()))
        """The chance that a person has traced or corrected it."""
        self.share = float(expit(model.level(sampled)).mean())
        """The expected share of the cable that is astray, from the tracing alone."""
        self.contrast = walks.smooth_along_tree(
            tree.parent, tree.edge, model.contrast(columns), 0.5
        )[:, 0]
        alone = odds = risk_terms(self.contrast, self.share, self.curated) @ model.calibration
        self.is_unconfirmed = np.zeros(len(tree), bool)
        if references:
            terms = support_terms(odds, evidence, references)
            self.is_unconfirmed = terms[:, -1] > 0
            if self.is_unconfirmed.all():
                raise InvalidArgumentError(
                    f"No reference comes near {neuron.name!r}. They must be tracings of one image, "
                    "in the same units."
                )
            odds = terms @ model.support
        self.support = odds - alone
        """What the references add to the log odds."""

        self.xyz = tree.xyz * evidence.step
        chances = np.zeros(len(tree))
        likeliest = {}
        for link in sorted(links, key=lambda link: link.chance):
            site = int(tree.owner[link.rows[0]])
            likeliest[site] = link
            chances[site] += (1 - chances[site]) * link.chance
        chances *= self.curated + _AUTOMATIC_LINKS * (1 - self.curated)
        self.links = {s: link for s, link in likeliest.items() if chances[s] > expit(odds[s])}
        """By site, where a wrong or a missing edge is likelier than stray cable."""
        self.soma_links = {int(tree.owner[link.rows[0]]): link for link in soma_links}
        self.links |= self.soma_links
        chances[list(self.soma_links)] = _TWO_CELLS
        for site, link in self.links.items():
            self.xyz[site] = neuron.xyz[link.rows[0]]
        self.odds = logit((1 - expit(-odds) * (1 - chances)).clip(1e-6, 1 - 1e-6))

        self.error_share = self.share
        self.missing_share: float | None = None
        self.branches: list[tuple[Branch, float]] = []
        """Those to add, each with its chance of being real, best first."""
        self.is_confirmed = np.zeros(len(tree), bool)
        """Where most references pass."""
        if references:
            self._compare_with(Comparison(neuron, references))

    def _compare_with(self, comparison: Comparison) -> None:
        self.branches = comparison.branches(self.model.additions)
        dissent = comparison.dissent(self.xyz, _UNCONFIRMED)
        self.is_confirmed = dissent < 0.5
        unconfirmed = float(np.mean(dissent**3))
        weight = (1 - self.curated) / 2  # Alone, the model cannot judge tracings by people.
        self.error_share = self.share**weight * unconfirmed ** (1 - weight)
        neuron = self.evidence.neuron
        right = (1 - self.error_share) * norms(edge_vectors(neuron.xyz, neuron.parent)).sum()
        missing = sum(chance * branch.length for branch, chance in self.branches)
        self.missing_share = float(missing / (missing + right)) if missing else 0.0

    @property
    def is_unfamiliar(self) -> bool:
        gaps = (self.model.seen - self.evidence.overall) / self.model.usual_gaps
        return bool(norms(gaps).min() > 1)

    def sites(self, odds: np.ndarray, passed: Iterable[int] = ()) -> Iterator[int]:
        """Yield the riskiest rows that keep apart from each other and from those `passed`."""
        places = KDTree(self.xyz, balanced_tree=False)
        reach = APART * self.evidence.step
        is_seen = np.zeros(len(odds), bool)
        for row in passed:
            is_seen[places.query_ball_point(self.xyz[row], reach)] = True
        for row in np.argsort(-odds.round(6), kind="stable").tolist():
            if not is_seen[row]:
                yield row
                is_seen[places.query_ball_point(self.xyz[row], reach)] = True

    def nodes_at(self, row: int) -> tuple[int, np.ndarray]:
        """Return the file's row that is nearest to a site, and a mask of those around it."""
        xyz = self.evidence.neuron.xyz
        rows = np.flatnonzero(self.evidence.even.owner == row)
        rows = rows if len(rows) else np.arange(len(xyz))
        nearest = int(rows[norms(xyz[rows] - self.xyz[row]).argmin()])
        nearest = self.links[row].rows[0] if row in self.links else nearest
        return nearest, self.nodes_around(self.xyz[row], nearest)

    def nodes_around(self, center: np.ndarray, nearest: int) -> np.ndarray:
        gaps = norms(self.evidence.neuron.xyz - center)
        return np.asarray(gaps <= max(APART / 2 * self.evidence.step, gaps[nearest]))
