"""Walks along a depth-first tree, by path length. Parents come before their children."""

import numpy as np

from arbordex_morph.kernels.compiled import kernel


@kernel
def path_to_nearest(parent: np.ndarray, edge: np.ndarray, is_goal: np.ndarray) -> np.ndarray:
    """Return the path, up or down, to the nearest goal in the same fragment; else infinity."""
    path = np.where(is_goal, 0.0, np.inf)
    for row in range(len(parent) - 1, -1, -1):
        if parent[row] >= 0:
            path[parent[row]] = min(path[parent[row]], path[row] + edge[row])
    for row in range(len(parent)):
        if parent[row] >= 0:
            path[row] = min(path[row], path[parent[row]] + edge[row])
    return path


@kernel
def ahead(xyz: np.ndarray, following: np.ndarray, length: float, rows: np.ndarray) -> np.ndarray:
    """Return the vector from each row to the point that far along a chain, or to its end."""
    directions = np.zeros((len(rows), 3))
    for at, start in enumerate(rows):
        row = start
        left = length
        after = following[start]
        share = 0.0
        steps = 0
        while after >= 0 and steps < 64:  # Nodes that lie on each other must not take for ever.
            dx = xyz[after, 0] - xyz[row, 0]
            dy = xyz[after, 1] - xyz[row, 1]
            dz = xyz[after, 2] - xyz[row, 2]
            step = np.sqrt(dx * dx + dy * dy + dz * dz)
            if step > left:
                share = left / step
                break
            row = after
            left -= step
            after = following[after]
            steps += 1
        for axis in range(3):
            directions[at, axis] = (
                xyz[row, axis] - xyz[start, axis] + share * (xyz[after, axis] - xyz[row, axis])
            )
    return directions


@kernel
def fading_sums(
    parent: np.ndarray, edge: np.ndarray, values: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sum columns, fading by 1/e over `length`: at and below each node, and elsewhere."""
    fade = np.exp(-edge / length)
    below = values.copy()
    for row in range(len(parent) - 1, -1, -1):
        for column in range(values.shape[1] if parent[row] >= 0 else 0):
            below[parent[row], column] += fade[row] * below[row, column]
    elsewhere = np.zeros_like(values)
    for row, above in enumerate(parent):
        for column in range(values.shape[1] if above >= 0 else 0):
            rest = elsewhere[above, column] + below[above, column] - fade[row] * below[row, column]
            elsewhere[row, column] = fade[row] * rest
    return below, elsewhere


def smooth_along_tree(
    parent: np.ndarray, edge: np.ndarray, values: np.ndarray, length: float
) -> np.ndarray:
    """Return the mean of each column over the nodes near each node, along the tree."""
    sums = np.add(*fading_sums(parent, edge, np.c_[np.ones(len(parent)), values], length))
    return np.asarray(sums[:, 1:] / sums[:, :1])


def angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the angle between each pair of rows in radians; NaN where one has no length."""
    lengths = np.sqrt(np.einsum("ij,ij->i", a, a) * np.einsum("ij,ij->i", b, b))
    cosines = np.einsum("ij,ij->i", a, b) / np.where(lengths > 1e-12, lengths, np.nan)
    return np.asarray(np.arccos(cosines.clip(-1, 1)))


@kernel
def path_exceeds(
    parent: np.ndarray, path: np.ndarray, rows: np.ndarray, others: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Tell if the way from each row to each of its others is longer than a limit, or broken."""
    exceeds = np.zeros(others.shape, np.bool_)
    for at in range(len(rows)):
        for which in range(others.shape[1] if np.isfinite(limits[at, 0]) else 0):
            a = rows[at]
            b = others[at, which]
            limit = limits[at, which]
            whole = path[a] + path[b]
            while a != b and min(a, b) >= 0 and whole - path[a] - path[b] <= limit < np.inf:
                a, b = (parent[a], b) if a > b else (a, parent[b])
            exceeds[at, which] = a != b or whole - 2 * path[a] > limit
    return exceeds
