"""Reg-MaxS-N: registering a group to the union of its own cells; see docs/methods.md."""

from collections.abc import Sequence

import numpy as np

from arbordex_morph.registration.affine import transform_points
from arbordex_morph.registration.regmaxs import MOST_SCALINGS, SCALE_LIMITS, RegMaxS
from arbordex_morph.registration.voxels import group_dissimilarity, voxels_of
from arbordex_morph.runtime.progress import monitor

_MOST_ITERATIONS = 100
_MOST_POLISHES = 3


def register_together(
    cells: Sequence[np.ndarray], sizes: Sequence[float], starts: Sequence[np.ndarray] | None = None
) -> list[np.ndarray]:
    """Return a map for each cell into the frame of the first.

    With `starts` the cells begin there, and not from matched centroids. They are then close and
    to scale already, so a few iterations of shifts and turns, on thinned nodes, will do.
    """
    matrices = list(starts or [np.eye(4)] * len(cells))
    scale_limits = [SCALE_LIMITS] * len(cells)
    history = [] if starts is None else [list(matrices)]
    reference = cells[0]

    def posed(maps: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [transform_points(xyz, matrix) for xyz, matrix in zip(cells, maps, strict=True)]

    def in_first_frame(maps: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [np.eye(4), *(np.linalg.solve(maps[0], matrix) for matrix in maps[1:])]

    for _ in range(_MOST_ITERATIONS if starts is None else _MOST_POLISHES):
        if history:
            reference = sizes[-1] * voxels_of(np.vstack(posed(matrices)), sizes[-1])
        registrar = RegMaxS(reference, sizes, MOST_SCALINGS if starts is None else 0)
        is_settled = True
        for at, xyz in enumerate(posed(matrices)):
            searched = xyz if starts is None else _thin_points(xyz, sizes[-1] / 2)
            change = registrar.register(
                searched, match_centroids=not history, scale_limits=scale_limits[at]
            )
            if registrar.dissimilarities(transform_points(xyz, change)) < registrar.dissimilarities(
                xyz
            ):
                matrices[at] = change @ matrices[at]
                scale_limits[at] = _scale_allowance(scale_limits[at], change)
                is_settled &= np.allclose(change[:3, :3], np.eye(3), rtol=0, atol=1e-3)
            monitor().advance(1)
        history.append(list(matrices))
        if is_settled:
            break
    judged = history if starts is None else map(in_first_frame, history)
    return in_first_frame(min(judged, key=lambda maps: group_dissimilarity(posed(maps), sizes[-1])))


def _thin_points(xyz: np.ndarray, spacing: float) -> np.ndarray:
    """Keep one node in each cube of the given side."""
    return xyz[np.sort(np.unique(np.floor(xyz / spacing), axis=0, return_index=True)[1])]


def _scale_allowance(scale_limits: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return how much further a cell may be scaled after this map."""
    low, high = scale_limits / np.abs(np.diag(np.linalg.qr(matrix[:3, :3], mode="r")))
    return np.array([np.minimum(low, 1), np.maximum(high, 1)])
