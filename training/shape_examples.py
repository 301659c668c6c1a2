"""Examples for the networks of shape: queries, their near candidates, and the aligner's verdicts.

No cell of `fly-vnc` is used, and of the other sets only every second one, in the order of their
names, starting with the second. The benchmarks ask from the cells that are left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

import arbordex
from arbordex_indexer.settings import DEFAULTS, choose_settings, extent_of
from arbordex_morph.alignment.matching import ROUGH, align, for_estimates, template_of
from arbordex_morph.alignment.starts import ALL_STARTS
from arbordex_morph.descriptors.base import PieceDescriptor
from arbordex_morph.descriptors.piece_shape import query_inputs, stored_inputs
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest, join
from arbordex_morph.pieces.centers import fork_mask, spaced_centers
from arbordex_morph.pieces.cutting import Reach, piece_at

from tests import datasets

_NODE_BUDGETS = {
    ("rat-cortex", "swc"): 700_000,
    ("mouse-seu", "swc"): 400_000,
    ("fly-medulla", "swc"): 300_000,
    ("fly-fafb", "swc"): 500_000,
    ("fly-pn-2007", "swc"): 60_000,
    ("fly-flycircuit", "swc"): 40_000,
    ("gold166", "gold"): 80_000,
    ("gold166", "auto"): 150_000,
}
CANDIDATES = 40
_LOG_RUNGS = np.log([4.5, 55])  # In steps: a little beyond an index's usual ladder.
_POOL = 40_000  # Centers among which candidates are sought.
_DEEPEST_RANK = 2_000
_ASKED_TOGETHER = 25
_FORK_SHARE = 0.85  # Of the queries. People mostly mark forks.
_OWN_ROWS = 400  # A candidate this few rows from its query may be the same cable.
_RADIUS_SPREAD = 0.14  # The deviation of the logarithm of a query's radius, about its rung's.

Embed = Callable[[np.ndarray], torch.Tensor]


class Examples(NamedTuple):
    queries: np.ndarray
    """The network's inputs, by example and pose."""
    candidates: np.ndarray
    """The same, by example and candidate."""
    distances: np.ndarray
    """Of the candidates, over the query's radius."""


def training_forest(rng: np.random.Generator) -> Forest:
    """Resample cells at steps around their set's usual one, and scale each to a step of 1."""
    trees = []
    for (name, folder), budget in _NODE_BUDGETS.items():
        paths = sorted((datasets.folder(name) / folder).rglob("*.swc"), key=lambda p: (p.stem, p))
        paths = [paths[at] for at in rng.permutation(np.arange(1, len(paths), 2))]
        extents = [extent_of(arbordex.read(path)) for path in paths[:20]]
        usual_step = choose_settings(DEFAULTS, extents).step
        while budget > 0 and paths:
            step = usual_step * np.exp(rng.uniform(-0.5, 0.25))
            nodes = Cell.of(arbordex.read(paths.pop()), step).forest.nodes.copy()
            for column in ("x", "y", "z", "edge"):
                nodes[column] /= step
            trees.append(nodes)
            budget -= len(nodes)
    return join(trees)


def mine_examples(
    forest: Forest, descriptor: PieceDescriptor, embed: Embed, count: int, rng: np.random.Generator
) -> Examples:
    """Hard-negative mining at one random rung: label what the network now ranks high."""
    rung = Reach(descriptor.kind, float(np.exp(rng.uniform(*_LOG_RUNGS))))
    gap = descriptor.spacing * rung.radius
    centers = np.sort(rng.permutation(spaced_centers(forest.nodes, gap))[:_POOL])
    pool = stored_inputs(forest, centers, rung)
    pool_vectors = embed(pool)

    forks = np.flatnonzero(fork_mask(forest.nodes))
    anywhere = rng.integers(len(forest.nodes), size=count)
    rows = np.where(rng.random(count) < _FORK_SHARE, rng.choice(forks, count), anywhere)
    radii = rung.radius * np.exp(rng.normal(0, _RADIUS_SPREAD, count))
    reaches = [Reach(rung.kind, float(radius)) for radius in radii]
    pieces = [piece_at(forest, row, reach) for row, reach in zip(rows, reaches, strict=True)]
    queries = np.array([query_inputs(*pair, rung) for pair in zip(pieces, radii, strict=True)])

    chosen = np.empty((count, CANDIDATES), int)
    distances = np.empty((count, CANDIDATES), np.float32)
    for at, ranking in enumerate(_rankings(embed(queries[:, :4]), pool_vectors)):
        ranking = ranking[np.abs(centers[ranking] - rows[at]) > _OWN_ROWS]
        chances = 1 / (np.arange(len(ranking)) + 8)
        chosen[at] = rng.choice(ranking, CANDIDATES, replace=False, p=chances / chances.sum())
        template = for_estimates(template_of(pieces[at], radii[at]), rung.kind, ALL_STARTS)
        # A code stands for a stretch of cable, so its label is the least distance along that.
        stretches = _stretches(forest.nodes, centers[chosen[at]], max(1, round(gap / 3)))
        gaps, _ = align(template, forest, stretches.ravel(), reaches[at], thoroughness=ROUGH)
        distances[at] = gaps.reshape(stretches.shape).min(axis=1) / radii[at]
    return Examples(queries.astype(np.float16), pool[chosen].astype(np.float16), distances)


def _rankings(queries: torch.Tensor, pool: torch.Tensor) -> list[np.ndarray]:
    """Return for each query the pool's best places, in whichever of its poses suits each."""
    rankings: list[np.ndarray] = []
    for batch in queries.split(_ASKED_TOGETHER):
        for scores in (batch @ pool.T).amax(dim=1).numpy():
            best = np.argpartition(-scores, _DEEPEST_RANK)[:_DEEPEST_RANK]
            rankings.append(best[np.argsort(-scores[best])])
    return rankings


def _stretches(nodes: np.ndarray, centers: np.ndarray, hops: int) -> np.ndarray:
    """Return each center with the nodes that lie `hops` above and below it."""
    above, below = centers.copy(), centers.copy()
    for _ in range(hops):
        above -= nodes["up"][above]
        below += nodes["size"][below] > 1
    return np.c_[centers, above, below]
