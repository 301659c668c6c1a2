"""From a tracing to the risk at each of its places, and to a list of separate sites."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import norms, points_along_edges
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.breaks import break_evidence, gaps_in, likeliest_links
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import Model
from arbordex_morph.runtime.parallel import in_parallel, slices

APART = 6.7
"""Steps between two sites. A proofreader who looks at one sees what lies closer."""
_LEVEL_NODES = 1_000
_JOIN_PRIOR = 0.5  # The chance, before looking, that a tracing has a wrong join.
_AUTOMATIC_LINKS = 0.15  # What joins and breaks count in an automatic tracing: strays come first.
_CONFIRMING = 1.0, 2.0  # Steps within which another tracing confirms a node, well and loosely.
_LEAST_CHANCE = 1e-3  # Of a wrong join or a break that is worth keeping in mind.
_SHARED = 0.7  # The variance of the log odds that all sites of a tracing share.
_NEAR = 2.0  # What a wholly surprising verdict adds to the log odds beside it.
_NEAR_STEPS = 20.0  # The path over which that fades by 1/e.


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


def _wrong_joins(evidence: Evidence, model: Model) -> Iterator[Link]:
    """Share the chance of one wrong join among the edges."""
    joins = evidence.joins()
    tree = evidence.as_traced
    file = evidence.neuron
    parts = slices(len(joins.rows), 2_000, 20_000)
    odds = np.exp(
        np.concatenate([[], *in_parallel(lambda p: model.joins(joins.columns(p)), parts)])
    )
    chances = _JOIN_PRIOR * odds / (odds.sum() + 1)
    owners = np.c_[tree.owner, np.append(tree.owner, -1)[file.parent]]
    for at in np.flatnonzero(chances >= _LEAST_CHANCE):
        # The working tree may have turned the file's edge round, or merged its soma.
        ends = joins.rows[at], tree.parent[joins.rows[at]]
        for order in (1, -1):
            for row in np.flatnonzero((owners == ends[::order]).all(axis=1))[:1].tolist():
                a, b = (row, int(file.parent[row]))[::order]
                yield Link("detach", (a, b), float(chances[at]))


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
        links = [*_wrong_joins(evidence, model), *_breaks(evidence, model)]
        tree = evidence.even
        columns = evidence.strays
        strided = slice(None, None, -(-len(tree) // _LEVEL_NODES))
        sampled = {name: column[strided] for name, column in columns.items()}
        self.curated = float(expit(-model.automatic(sampled).mean()))
        """The chance that a person has traced or corrected it."""
        self.share = float(expit(model.level(sampled)).mean())
        """The expected share of the cable that is astray."""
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
        for site, link in self.links.items():
            self.xyz[site] = neuron.xyz[link.rows[0]]
        self.odds = logit((1 - expit(-odds) * (1 - chances)).clip(1e-6, 1 - 1e-6))

    @property
    def is_unfamiliar(self) -> bool:
        gaps = (self.model.seen - self.evidence.overall) / self.model.usual_gaps
        return bool(norms(gaps).min() > 1)

    def taught(self, marks: Mapping[int, bool]) -> np.ndarray:
        """Return the log odds given which rows are wrong. Errors come in stretches."""
        tree = self.evidence.even
        rows = list(marks)
        surprise = np.zeros((len(self.odds), 1))
        expected = expit(self.odds[rows])
        surprise[rows, 0] = np.array(list(marks.values())) - expected
        shared = surprise.sum() / (1 / _SHARED + (expected * (1 - expected)).clip(min=0.1).sum())
        near = np.add(*walks.fading_sums(tree.parent, tree.edge, surprise, _NEAR_STEPS))[:, 0]
        return np.asarray(self.odds + shared + _NEAR * np.tanh(near))

    def sites(self, odds: np.ndarray, count: int, passed: Iterable[int] = ()) -> list[int]:
        """Return the riskiest rows that keep apart from each other and from those `passed`."""
        places = KDTree(self.xyz, balanced_tree=False)
        reach = APART * self.evidence.step
        is_seen = np.zeros(len(odds), bool)
        site_rows = list[int]()
        for row in passed:
            is_seen[places.query_ball_point(self.xyz[row], reach)] = True
        for row in np.argsort(-odds.round(6), kind="stable").tolist():
            if len(site_rows) >= count:
                break
            if not is_seen[row]:
                site_rows.append(row)
                is_seen[places.query_ball_point(self.xyz[row], reach)] = True
        return site_rows

    def nodes_at(self, row: int) -> tuple[int, np.ndarray]:
        """Return the file's row that is nearest to a site, and a mask of those around it."""
        gaps = norms(self.evidence.neuron.xyz - self.xyz[row])
        file_rows = np.flatnonzero(self.evidence.even.owner == row)
        nearest = int(file_rows[gaps[file_rows].argmin()] if len(file_rows) else gaps.argmin())
        nearest = self.links[row].rows[0] if row in self.links else nearest
        return nearest, gaps <= max(APART / 2 * self.evidence.step, gaps[nearest])
