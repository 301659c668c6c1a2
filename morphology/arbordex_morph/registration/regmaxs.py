"""Reg-MaxS, as in Kumaraswamy 2018; see docs/methods.md."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.registration.affine import affine, moved, turns
from arbordex_morph.registration.voxels import Target
from arbordex_morph.topology import norms

SCALE_LIMITS = np.array([[0.5] * 3, [2.0] * 3])
_MOST_SCALINGS = 20


class _Search(NamedTuple):
    """A search over three parameters, in which 0 is the identity."""

    bounds: np.ndarray
    is_clipped: bool
    finest_step: float
    step: Callable[[float], float]
    window: Callable[[float, float], tuple[float, float]]
    """From a voxel size and its step: how far below and above the winner to look next."""
    poses: Callable[[np.ndarray], np.ndarray]
    """For points about the centroid."""
    targets: Sequence[Target]


class RegMaxS:
    """Registers cells to one set of reference points."""

    def __init__(self, reference: np.ndarray, sizes: Sequence[float]) -> None:
        self._sizes, self._middle = sizes, reference.mean(axis=0)
        self._targets = [Target(reference, size) for size in sizes]
        self._centred_targets = [Target(reference - self._middle, size) for size in sizes]

    def dissimilarities(self, xyz: np.ndarray) -> list[float]:
        """Return the dissimilarity at each voxel size, from coarse to fine."""
        return [
            float(target.scores(xyz.T.copy(), np.eye(4)[None, :3])[0]) for target in self._targets
        ]

    def register(
        self,
        xyz: np.ndarray,
        *,
        match_centroids: bool = True,
        scale_limits: np.ndarray = SCALE_LIMITS,
    ) -> np.ndarray:
        """Return the best map of all that the searches pass through."""
        matrix = affine(np.eye(3), xyz.mean(axis=0), self._middle) if match_centroids else np.eye(4)
        visited = [matrix]
        for scalings in range(_MOST_SCALINGS + 1):
            while True:
                here = moved(xyz, matrix)
                found = filter(
                    None, (self._run(here, kind, scale_limits) for kind in ("shift", "turn"))
                )
                if (best := min(found, key=lambda result: result[0], default=None)) is None:
                    break
                visited.append(matrix := best[1] @ matrix)
            if scalings == _MOST_SCALINGS or not (best := self._run(here, "scale", scale_limits)):
                break
            visited.append(matrix := best[1] @ matrix)
        return visited[
            int(self._targets[-1].scores(xyz.T.copy(), np.array(visited)[:, :3]).argmin())
        ]

    def _search(
        self, kind: str, centroid: np.ndarray, reach: float, scale_limits: np.ndarray
    ) -> _Search:
        zero, both = np.zeros(3), np.array([[-1.0] * 3, [1.0] * 3])
        if kind == "shift":
            return _Search(
                30 * both, False, 1.0, lambda v: v, lambda v, step: (-v, v),
                lambda shifts: affine(np.eye(3), zero, centroid + shifts), self._targets,
            )  # fmt: skip
        if kind == "turn":
            return _Search(
                math.radians(30) * both, False, math.radians(1), lambda v: v / reach,
                lambda v, step: (-math.sqrt(2) * step, math.sqrt(2) * step),
                lambda angles: affine(turns(angles), zero, centroid), self._targets,
            )  # fmt: skip

        def window(v: float, step: float) -> tuple[float, float]:
            low = reach / (reach + v)
            return math.log(low), math.log(low * (reach + 1.5 * v) / (reach - 0.5 * v))

        return _Search(
            np.log(scale_limits), True, math.log(1.005),
            lambda v: math.log(min(2, reach / (reach - v))), window,
            lambda logs: affine(np.exp(logs)[:, None] * np.eye(3), zero, zero),
            self._centred_targets,
        )  # fmt: skip

    def _run(
        self, xyz: np.ndarray, kind: str, scale_limits: np.ndarray
    ) -> tuple[float, np.ndarray] | None:
        """Return a search's dissimilarity and map, unless it does no better than the identity."""
        centroid = xyz.mean(axis=0)
        columns = (xyz - centroid).T.copy()
        reach = max(float(norms(columns.T).max()), 1.01 * self._sizes[0])
        search = self._search(kind, centroid, reach, scale_limits)
        steps = [max(search.step(size), search.finest_step) for size in self._sizes]
        passes = list(enumerate(steps))
        if steps[-1] > search.finest_step:
            passes.append((len(steps) - 1, search.finest_step))
        winner, window = np.zeros(3), search.bounds
        for level, step in passes:
            winner = _best_on_grid(search, columns, level, winner, window, step)
            window = winner + np.array(search.window(self._sizes[level], step))[:, None]
        poses = search.poses(np.array([np.zeros(3), winner]))
        before, after = search.targets[-1].scores(columns, poses[:, :3])
        return (
            (
                after,
                affine(poses[1, :3, :3], centroid, poses[1, :3, 3] + centroid * (kind == "scale")),
            )
            if after < before
            else None
        )


def _best_on_grid(
    search: _Search,
    columns: np.ndarray,
    level: int,
    middle: np.ndarray,
    window: np.ndarray,
    step: float,
) -> np.ndarray:
    lows, highs = (
        np.floor((window[0] - middle) / step + 1e-9),
        np.ceil((window[1] - middle) / step - 1e-9),
    )
    if np.prod(highs - lows + 1) > limits.REGISTRATION_POSES:
        raise LimitError(
            f"This cell is so large beside the voxels that a search grid passes the limit of "
            f"{limits.REGISTRATION_POSES:,} poses. Check its units, or give larger voxel_sizes."
        )
    ticks = [middle[axis] + step * np.arange(lows[axis], highs[axis] + 1) for axis in range(3)]
    if search.is_clipped:
        ticks = [np.unique(each.clip(*search.bounds[:, axis])) for axis, each in enumerate(ticks)]
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 3)
    bar = search.targets[level].scores(columns, search.poses(middle[None])[:, :3])[0]
    for target in search.targets[max(level - 1, 0) : level + 1][
        ::-1
    ]:  # Ties go to the coarser size.
        scores = target.scores(columns, search.poses(grid)[:, :3], bar)
        grid, bar = grid[scores == scores.min()], 1.0
    return np.asarray(grid[norms(grid).argmin()])
