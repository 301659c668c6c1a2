"""Reg-MaxS, as in Kumaraswamy 2018; see docs/methods.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.model.topology import norms
from arbordex_morph.registration.affine import affine, transform_points, turns
from arbordex_morph.registration.voxels import Target

SCALE_LIMITS = np.array([[0.5] * 3, [2.0] * 3])
MOST_SCALINGS = 20
_ORIGIN = np.zeros(3)
_BOTH_WAYS = np.array([[-1.0] * 3, [1.0] * 3])


class _Search(ABC):
    """A grid search over three parameters about a cell's centroid, in which 0 is the identity."""

    bounds: np.ndarray
    finest_step: float
    is_centric = False
    """Whether the two cells are scored with their centroids matched."""

    def __init__(self, reach: float) -> None:
        self._reach = reach

    @abstractmethod
    def step(self, voxel: float) -> float:
        """Return the change of a parameter that moves the farthest node by one voxel."""

    @abstractmethod
    def window(self, voxel: float, step: float) -> tuple[float, float]:
        """Return how far below and above a pass's winner the next pass looks."""

    @abstractmethod
    def maps(self, parameters: np.ndarray) -> np.ndarray:
        """Return a 4 by 4 map for each row."""

    def allowed(self, ticks: np.ndarray, axis: int) -> np.ndarray:
        return ticks


class _Shift(_Search):
    bounds = 30 * _BOTH_WAYS
    finest_step = 1.0

    def step(self, voxel: float) -> float:
        return voxel

    def window(self, voxel: float, step: float) -> tuple[float, float]:
        return -voxel, voxel

    def maps(self, parameters: np.ndarray) -> np.ndarray:
        return affine(np.eye(3), _ORIGIN, parameters)


class _Turn(_Search):
    bounds = math.radians(30) * _BOTH_WAYS
    finest_step = math.radians(1)

    def step(self, voxel: float) -> float:
        return voxel / self._reach

    def window(self, voxel: float, step: float) -> tuple[float, float]:
        return -math.sqrt(2) * step, math.sqrt(2) * step

    def maps(self, parameters: np.ndarray) -> np.ndarray:
        return affine(turns(parameters), _ORIGIN, _ORIGIN)


class _Scale(_Search):
    """Its parameters are logarithms."""

    finest_step = math.log(1.005)
    is_centric = True

    def __init__(self, reach: float, scale_limits: np.ndarray) -> None:
        super().__init__(reach)
        self.bounds = np.log(scale_limits)

    def step(self, voxel: float) -> float:
        return math.log(min(2, self._reach / (self._reach - voxel)))

    def window(self, voxel: float, step: float) -> tuple[float, float]:
        reach = self._reach
        low = reach / (reach + voxel)
        return math.log(low), math.log(low * (reach + 1.5 * voxel) / (reach - 0.5 * voxel))

    def maps(self, parameters: np.ndarray) -> np.ndarray:
        return affine(np.exp(parameters)[:, None] * np.eye(3), _ORIGIN, _ORIGIN)

    def allowed(self, ticks: np.ndarray, axis: int) -> np.ndarray:
        return np.unique(ticks.clip(*self.bounds[:, axis]))


class _Move(NamedTuple):
    dissimilarity: float
    matrix: np.ndarray


class RegMaxS:
    """Registers cells to one set of reference points."""

    def __init__(
        self, reference: np.ndarray, sizes: Sequence[float], most_scalings: int = MOST_SCALINGS
    ) -> None:
        self._most_scalings = most_scalings
        self._sizes = sizes
        self._middle = reference.mean(axis=0)
        self._targets = [Target(reference, size) for size in sizes]
        self._centered_targets = [Target(reference - self._middle, size) for size in sizes]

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
        scale = partial(_Scale, scale_limits=scale_limits)
        for scalings in range(self._most_scalings + 1):
            while moves := self._moves(transform_points(xyz, visited[-1]), _Shift, _Turn):
                visited.append(min(moves, key=lambda move: move.dissimilarity).matrix @ visited[-1])
            if scalings == self._most_scalings or not (
                moves := self._moves(transform_points(xyz, visited[-1]), scale)
            ):
                break
            visited.append(moves[0].matrix @ visited[-1])
        scores = self._targets[-1].scores(xyz.T.copy(), np.array(visited)[:, :3])
        return visited[int(scores.argmin())]

    def _moves(self, xyz: np.ndarray, *kinds: Callable[[float], _Search]) -> list[_Move]:
        """Run searches; return the winner of each that does better than the identity."""
        centroid = xyz.mean(axis=0)
        columns = (xyz - centroid).T.copy()
        reach = max(float(norms(columns.T).max()), 1.01 * self._sizes[0])
        moves = []
        for search in (kind(reach) for kind in kinds):
            score = partial(self._scores, search, columns, centroid)
            steps = [max(search.step(size), search.finest_step) for size in self._sizes]
            passes = list(enumerate(steps))
            if steps[-1] > search.finest_step:
                passes.append((len(steps) - 1, search.finest_step))
            winner = _ORIGIN
            window = search.bounds
            for level, step in passes:
                grid = _grid(search, winner, window, step)
                scores = score(grid, level, bar=score(winner[None], level)[0])
                grid = grid[scores == scores.min()]
                if level:  # Ties go by the coarser size, and then to the smallest move.
                    scores = score(grid, level - 1)
                    grid = grid[scores == scores.min()]
                winner = grid[norms(grid).argmin()]
                window = winner + np.array(search.window(self._sizes[level], step))[:, None]
            before, after = score(np.array([_ORIGIN, winner]), -1)
            if after < before:
                (winning_map,) = search.maps(winner[None])
                moves.append(
                    _Move(
                        after, affine(winning_map[:3, :3], centroid, centroid + winning_map[:3, 3])
                    )
                )
        return moves

    def _scores(
        self,
        search: _Search,
        columns: np.ndarray,
        centroid: np.ndarray,
        grid: np.ndarray,
        level: int,
        bar: float = 1.0,
    ) -> np.ndarray:
        poses = search.maps(grid)[:, :3]
        if search.is_centric:
            return self._centered_targets[level].scores(columns, poses, bar)
        poses[:, :, 3] += centroid
        return self._targets[level].scores(columns, poses, bar)


def _grid(search: _Search, middle: np.ndarray, window: np.ndarray, step: float) -> np.ndarray:
    """Return the whole steps from `middle` that cover the window, rounded outward."""
    lows = np.floor((window[0] - middle) / step + 1e-9)
    highs = np.ceil((window[1] - middle) / step - 1e-9)
    if np.prod(highs - lows + 1) > limits.REGISTRATION_POSES:
        raise LimitError(
            f"This cell is so large beside the voxels that a search grid passes the limit of "
            f"{limits.REGISTRATION_POSES:,} poses. Check its units, or give larger voxel_sizes."
        )
    ticks = (
        search.allowed(middle[axis] + step * np.arange(lows[axis], highs[axis] + 1), axis)
        for axis in range(3)
    )
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, 3)
