"""From a tracing to the risk at each of its places, and to a list of separate sites."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit
from scipy.stats import rankdata

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import norms, points_along_edges
from arbordex_morph.proofreading import walks
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import Model
from arbordex_morph.runtime.parallel import in_parallel, slices

APART = 6.7
"""Steps between two sites. A proofreader who looks at one sees what lies closer."""
_LEVEL_NODES = 1_000
_SOUND_LEVEL = -3.5  # Log odds of 3% astray. Below it lie curated cells, whose risks fall faster.
_JOIN_PRIOR = 0.5  # The chance, before looking, that a tracing has a wrong join.
_MESSY_SHARE = 0.05  # Joins were learned in sound cells. With this much astray, they count half.
_CONFIRMING = 1.0, 2.0  # Steps within which another tracing confirms a node, well and loosely.
_LIKENESS = (
    "lesser side", "fragment", "to end", "to fork", "branch", "bend near", "bend around",
    "ruled near", "thickness near", "thickness around", "other cable", "sphere 8 outer_length",
    "out of plane", "from middle", "forks around", "path", "steepness near", "depth",
)  # fmt: skip
# Variances of the log odds: shared by all sites, by those alike, and by those near along the tree.
_SHARED, _ALIKE, _NEAR = 0.7, 2.0, 0.5
_NEAR_STEPS = 40.0
_MOST_MARKS = 200


def risk_terms(contrast: np.ndarray, share: float) -> np.ndarray:
    one, level = np.ones(len(contrast)), logit(np.clip(share, 1e-3, 0.99))
    soundness = min(level - _SOUND_LEVEL, 0)
    return np.c_[one, contrast, one * level, one * share, contrast * level, one * soundness]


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
    trust, shares = count / (count + 1), near / count
    return np.c_[
        odds,
        odds * trust,
        np.ones(len(odds)),
        np.full(len(odds), trust),
        shares,
        shares * trust,
        trust * (near == 0),
    ]


def _join_odds(evidence: Evidence, model: Model) -> tuple[np.ndarray, np.ndarray]:
    joins = evidence.joins()
    parts = slices(len(joins.rows), 2_000, 20_000)
    odds = in_parallel(lambda some: model.joins(joins.columns(some)), parts)
    return joins.rows, np.exp(np.concatenate([np.zeros(0), *odds]))


class Risks:
    """The risk at each node of a tracing's even tree."""

    def __init__(self, neuron: Neuron, model: Model, references: Sequence[Neuron] = ()) -> None:
        self.evidence = evidence = Evidence(neuron)
        join_rows, join_odds = _join_odds(evidence, model)  # First, since both take much memory.
        tree, columns = evidence.even, evidence.strays
        some = slice(None, None, -(-len(tree) // _LEVEL_NODES))
        self.share = float(
            expit(model.level({name: c[some] for name, c in columns.items()})).mean()
        )
        """The expected share of the cable that is astray."""
        self.contrast = walks.smoothed(tree.parent, tree.edge, model.contrast(columns), 0.5)[:, 0]
        odds = risk_terms(self.contrast, self.share) @ model.calibration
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

        self.xyz, joins = tree.xyz * evidence.step, np.zeros(len(tree))
        rows, chances = self._joins(join_rows, join_odds)
        owners = tree.owner[evidence.file_rows[rows]]
        np.add.at(joins, owners, chances)
        self.is_join = joins > expit(odds)
        for row, owner in zip(rows.tolist(), owners.tolist(), strict=True):  # The likeliest last.
            if self.is_join[owner]:
                self.xyz[owner] = neuron.xyz[evidence.file_rows[row]]
        self.odds = logit((1 - expit(-odds) * (1 - joins)).clip(1e-6, 1 - 1e-6))

    def _joins(self, rows: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Share the chance of one wrong join among the edges, and return them, least first."""
        chances = _JOIN_PRIOR / (1 + self.share / _MESSY_SHARE) * odds / (odds.sum() + 1)
        order = np.argsort(chances, kind="stable")[(chances < 1e-3).sum() :]
        return rows[order], chances[order]

    @cached_property
    def _likeness(self) -> np.ndarray:
        """Ranks, scaled to a variance of 1."""
        table = np.nan_to_num(np.column_stack([self.evidence.strays[name] for name in _LIKENESS]))
        return np.asarray(rankdata(table.round(4), axis=0) * (12**0.5 / len(table)))

    def taught(self, marks: Mapping[int, bool]) -> np.ndarray:
        """Return the log odds given which rows are wrong, by Gaussian process classification."""
        if not marks:
            return self.odds
        tree, rows = self.evidence.even, list(marks)[-_MOST_MARKS:]
        covariance = np.empty((len(rows), len(tree)), np.float32)
        for at, row in enumerate(rows):
            path = walks.path_to_nearest(tree.parent, tree.edge, np.arange(len(tree)) == row)
            unlike = ((self._likeness - self._likeness[row]) ** 2).mean(axis=1)
            covariance[at] = (
                _SHARED + _ALIKE * np.exp(-unlike) + _NEAR * np.exp(-path / _NEAR_STEPS)
            )
        expected = expit(self.odds[rows])
        noise = 1 / (expected * (1 - expected)).clip(min=0.1)
        surprise = (np.array([marks[row] for row in rows]) - expected) * noise
        return np.asarray(
            self.odds + np.linalg.solve(covariance[:, rows] + np.diag(noise), surprise) @ covariance
        )

    def sites(self, odds: np.ndarray, count: int, passed: Iterable[int] = ()) -> list[int]:
        """Return the riskiest rows that keep apart from each other and from those `passed`."""
        places, reach = KDTree(self.xyz, balanced_tree=False), APART * self.evidence.step
        is_seen, found = np.zeros(len(odds), bool), list[int]()
        for row in passed:
            is_seen[places.query_ball_point(self.xyz[row], reach)] = True
        for row in np.argsort(-odds.round(6), kind="stable").tolist():
            if len(found) >= count:
                break
            if not is_seen[row]:
                found.append(row)
                is_seen[places.query_ball_point(self.xyz[row], reach)] = True
        return found

    def nodes_at(self, row: int) -> tuple[int, np.ndarray]:
        """Return the file's row that is nearest to a site, and a mask of those around it."""
        gaps = norms(self.evidence.neuron.xyz - self.xyz[row])
        own = np.flatnonzero(self.evidence.even.owner == row)
        nearest = int(own[gaps[own].argmin()] if len(own) else gaps.argmin())
        return nearest, gaps <= max(APART / 2 * self.evidence.step, gaps[nearest])
