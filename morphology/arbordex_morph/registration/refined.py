"""Our registration: many starts from matched covariances, then ICP (iterative closest point).

Unlike Reg-MaxS it has no lengths of its own, so it suits cells of any size.
"""

from itertools import product

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.cable import STICK_ROWS, find_nearest, sample_sticks
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.registration.affine import affine, transform_points, turns
from arbordex_morph.runtime.progress import monitor

# In each round: how many starts go on, with how many points, for at most how many steps.
_ROUNDS = ((1_000, 64, 0), (24, 96, 7), (4, 256, 15), (1, 1_024, 30))
_MOST_STICKS = 4_000
_MOST_STRETCH = 2.2
_SLIDE = 0.9


class _Cable:
    """A cell about its centroid, in units of the reference's size."""

    def __init__(self, neuron: Neuron, unit: float) -> None:
        self.centroid = neuron.xyz.mean(axis=0)
        self.nodes = (neuron.xyz - self.centroid) / unit
        along = edge_vectors(self.nodes, neuron.parent)
        lengths = norms(along)
        rows = np.c_[self.nodes - along / 2, along / lengths.clip(min=1e-12)[:, None], lengths / 2]
        self._edges = np.ascontiguousarray(
            rows[lengths > 0].T if lengths.any() else rows.T, np.float32
        )
        self._samples: dict[int, np.ndarray] = {}

    def samples(self, count: int) -> np.ndarray:
        if count not in self._samples:
            edges = self._edges
            sticks = np.empty((STICK_ROWS, count), np.float32)
            if edges[-1].any():
                sample_sticks(edges, edges.shape[1], sticks)
            else:  # Loose points, with no cable between them.
                sticks[:] = edges[:, np.arange(count) * edges.shape[1] // count]
            self._samples[count] = sticks
        return self._samples[count]

    def sticks(self, count: int) -> np.ndarray:
        """Return what points are matched to: in the last round, the true edges."""
        if count < _ROUNDS[-1][1]:
            return self.samples(2 * count)
        return self._edges if self._edges.shape[1] <= _MOST_STICKS else self.samples(_MOST_STICKS)


def require_extent(neuron: Neuron) -> None:
    if not np.ptp(neuron.xyz, axis=0).any():
        raise InvalidArgumentError(
            f"{neuron.name!r} is one node, or one point, so it has no shape to register."
        )


def refine(moving: Neuron, reference: Neuron, *, any_orientation: bool, rigid: bool) -> np.ndarray:
    """Return the map that brings the two cables nearest to each other, in the mean."""
    unit = float(np.sqrt(reference.xyz.var(axis=0).sum()))
    ours = _Cable(moving, unit)
    goal = _Cable(reference, unit)
    as_given = affine(np.eye(3), np.zeros(3), (ours.centroid - goal.centroid) / unit)
    matrices = [as_given, *_starts(ours, goal, any_orientation, rigid)]
    for kept, count, steps in _ROUNDS:
        monitor().check()
        fitted = [_fit(matrix, ours, goal, count, steps, rigid) for matrix in matrices[:kept]]
        matrices = [matrix for _, matrix in sorted(fitted, key=lambda pair: pair[0])]
    return affine(matrices[0][:3, :3], ours.centroid, goal.centroid + unit * matrices[0][:3, 3])


def _starts(ours: _Cable, goal: _Cable, any_orientation: bool, rigid: bool) -> list[np.ndarray]:
    near = turns(np.radians(list(product((0, -25, 25), repeat=3))))
    starts = []
    # Nodes are exact for a stretched copy, and cable is right where node spacing differs.
    for moving_points, other in (
        (ours.nodes, goal.nodes),
        (ours.samples(512)[:3].T, goal.samples(512)[:3].T),
    ):
        own_root, own_axes = _covariance_root(moving_points)
        other_root, other_axes = _covariance_root(other)
        rotations = (
            np.vstack([near, other_axes @ _quarter_turns() @ own_axes.T])
            if any_orientation
            else near
        )
        linear = rotations if rigid else other_root @ rotations @ np.linalg.inv(own_root)
        if not rigid:  # Thin cells whiten badly, so also keep the plain turns, at the right size.
            linear = np.vstack([linear, rotations * np.trace(other_root) / np.trace(own_root)])
        if any_orientation and not rigid:
            # Stretching turns the principal axes, but not those of the whitened fourth moments.
            own_frame = _tail_axes(moving_points, own_root)
            other_frame = _tail_axes(other, other_root)
            whitened = other_frame @ _quarter_turns() @ own_frame.T
            linear = np.vstack([linear, other_root @ whitened @ np.linalg.inv(own_root)])
        starts += list(
            affine(_bound_maps(linear, rigid), moving_points.mean(axis=0), other.mean(axis=0))
        )
    return starts


def _quarter_turns() -> np.ndarray:
    """Return turns between principal frames: 4 ways about the third axis, and 8 about the first."""
    return turns(np.array(list(product(np.arange(8) * np.pi / 4, [0], np.arange(4) * np.pi / 2))))


def _covariance_root(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance's square root, kept invertible for a flat cell, and its axes."""
    variances, axes = np.linalg.eigh(np.cov(points.T, bias=True))
    root = axes * np.sqrt(variances.clip(min=0) + 1e-5 * variances.sum() + 1e-12) @ axes.T
    return root, axes[:, ::-1] * np.linalg.det(axes[:, ::-1])


def _tail_axes(points: np.ndarray, root: np.ndarray) -> np.ndarray:
    whitened = (points - points.mean(axis=0)) @ np.linalg.inv(root)
    return _covariance_root(whitened * norms(whitened)[:, None])[1]


def _bound_maps(linear: np.ndarray, rigid: bool) -> np.ndarray:
    """Return the nearest linear maps that neither reflect nor stretch too far."""
    left, stretches, right = np.linalg.svd(linear)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    most = 1.0 if rigid else _MOST_STRETCH
    return np.asarray(left * stretches.clip(1 / most, most)[..., None, :] @ right)


def _moved_sticks(sticks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    along = matrix[:3, :3] @ sticks[3:6]
    stretch = norms(along.T).clip(min=1e-12)
    return np.vstack(
        [transform_points(sticks[:3].T, matrix).T, along / stretch, sticks[6] * stretch],
        dtype=np.float32,
    )


def _pairs(points: np.ndarray, sticks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest place on the sticks for each point, and the way it may slide there."""
    squared = np.empty(points.shape[1], np.float32)
    nearest = np.zeros(points.shape[1], np.int32)
    find_nearest(points, sticks, sticks.shape[1], squared, nearest)
    nearest_sticks = sticks[:, nearest]
    along = ((points[:3] - nearest_sticks[:3]) * nearest_sticks[3:6]).sum(axis=0)
    places = (
        nearest_sticks[:3] + along.clip(-nearest_sticks[6], nearest_sticks[6]) * nearest_sticks[3:6]
    )
    return places, nearest_sticks[3:6] * (abs(along) <= nearest_sticks[6])


def _fit(
    matrix: np.ndarray, ours: _Cable, goal: _Cable, count: int, steps: int, rigid: bool
) -> tuple[float, np.ndarray]:
    """Return the least mean distance, both ways, within some Gauss-Newton steps, and its map."""
    best = (np.inf, matrix)
    fixed = goal.samples(count)
    for step in range(steps + 1):
        points = _moved_sticks(ours.samples(count), matrix)
        onto, slides = _pairs(points, goal.sticks(count))
        back, back_slides = _pairs(fixed, _moved_sticks(ours.sticks(count), matrix))
        places = np.hstack([points[:3], back]).T.astype(float)
        errors = places - np.hstack([onto, fixed[:3]]).T
        distances = norms(errors)
        has_settled = distances.mean() > 0.998 * best[0]
        best = min(best, (distances.mean(), matrix), key=lambda pair: pair[0])
        if step == steps or has_settled:
            break
        weights = 1 / (distances + 0.5 * distances.mean() + 1e-9)
        slides = np.hstack([slides, back_slides]).T
        matrix = _step(places, errors, slides, weights / weights.sum(), rigid) @ matrix
        matrix[:3, :3] = _bound_maps(matrix[:3, :3], rigid)
    return best


def _rigid_basis() -> np.ndarray:
    """Return small turns and shifts as changes to the 12 entries of a map."""
    basis = np.zeros((6, 3, 4))
    for axis, unit in enumerate(np.eye(3)):
        basis[axis, :, :3], basis[3 + axis, axis, 3] = np.cross(np.eye(3), unit), 1
    return basis.reshape(6, 12).T


_RIGID = _rigid_basis()
_ANY = np.eye(12)


def _step(
    places: np.ndarray, errors: np.ndarray, slides: np.ndarray, weights: np.ndarray, rigid: bool
) -> np.ndarray:
    extended = np.c_[places, np.ones(len(places))]
    weighted = extended * weights[:, None]
    sliding = (slides[:, :, None] * extended[:, None]).reshape(-1, 12)
    normal = np.kron(np.eye(3), weighted.T @ extended) - _SLIDE * (sliding.T * weights) @ sliding
    basis = _RIGID if rigid else _ANY
    damped = basis.T @ normal @ basis + 1e-5 * np.eye(basis.shape[1])  # A flat cell fixes no depth.
    change = np.eye(4)
    solution = np.linalg.solve(damped, basis.T @ (errors.T @ weighted).ravel())
    change[:3] -= (basis @ solution).reshape(3, 4)
    return change
