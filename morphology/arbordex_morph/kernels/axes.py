"""Three-vectors as tuples, and principal axes in closed form, for use inside kernels."""

import math
from typing import Any

import numpy as np

from arbordex_morph.kernels.compiled import inner_kernel
from arbordex_morph.kernels.lanes import Lanes, load, store

Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]
"""The entries xx, yy, zz, xy, xz, yz of a symmetric matrix."""


@inner_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inner_kernel
def blend(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """Return p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inner_kernel
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inner_kernel
def _unit(a: Vector) -> Vector:
    return times(1.0 / math.sqrt(dot(a, a)), a)


@inner_kernel
def add_outer(m: Symmetric, weight: float, a: Vector) -> Symmetric:
    """Return m + weight a aᵀ."""
    x, y, z = weight * a[0], weight * a[1], weight * a[2]
    return (
        m[0] + x * a[0], m[1] + y * a[1], m[2] + z * a[2],
        m[3] + x * a[1], m[4] + x * a[2], m[5] + y * a[2],
    )  # fmt: skip


@inner_kernel
def form(m: Symmetric, a: Vector, b: Vector) -> float:
    """Return aᵀ m b."""
    product = dot((m[0], m[3], m[4]), b), dot((m[3], m[1], m[5]), b), dot((m[4], m[5], m[2]), b)
    return dot(a, product)


@inner_kernel
def _normalised(m: Symmetric) -> tuple[float, float, Symmetric]:
    """Return mean, spread and n, where m = mean I + spread n. A spread of 0 leaves n undefined."""
    mean = (np.float64(m[0]) + m[1] + m[2]) / 3
    diagonal = m[0] - mean, m[1] - mean, m[2] - mean
    others = np.float64(m[3]), np.float64(m[4]), np.float64(m[5])
    spread = math.sqrt((dot(diagonal, diagonal) + 2 * dot(others, others)) / 6)
    is_round = spread <= 1e-14 * abs(mean) + 1e-150
    scale = 0.0 if is_round else 1 / spread
    xx, yy, zz = times(scale, diagonal)
    xy, xz, yz = times(scale, others)
    return mean, 0.0 if is_round else spread, (xx, yy, zz, xy, xz, yz)


@inner_kernel
def _outer_eigenvalue(n: Symmetric) -> float:
    """Return the eigenvalue of a normalised matrix that stands most apart from the other two."""
    xx, yy, zz, xy, xz, yz = n
    determinant = dot((xx, xy, xz), cross((xy, yy, yz), (xz, yz, zz)))
    size = abs(determinant)
    # The outer root of t³ − 3t = size lies in [√3, 2]. From a cubic that is within 1e-4 of it,
    # two steps of Newton's method reach full precision sooner than acos does.
    root = 1.7321 + size * (0.16538 + size * (-0.020424 + size * 0.0023646))
    for _ in range(2):
        root -= (root * (root * root - 3) - size) / (3 * root * root - 3)
    return root if determinant >= 0 else -root


@inner_kernel
def eigenvalues(m: Symmetric) -> Vector:
    """Return them from the largest down."""
    mean, spread, n = _normalised(m)
    apart = _outer_eigenvalue(n)
    half_gap = math.sqrt(max(3 - 0.75 * apart * apart, 0.0))
    upper = half_gap - apart / 2
    lower = -half_gap - apart / 2
    falling = (apart, upper, lower) if apart >= 0 else (upper, lower, apart)
    return blend(mean, (1.0, 1.0, 1.0), spread, falling)


@inner_kernel
def principal_axes(m: Symmetric) -> tuple[Vector, Vector, Vector]:
    """Return unit eigenvectors by falling eigenvalue, as a right-handed frame.

    The eigenvalue that stands most apart is found first, since only its vector is always well
    conditioned. The other two follow from a rotation in the plane that is left.
    """
    _, spread, n = _normalised(m)
    if spread == 0:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    xx, yy, zz, xy, xz, yz = n
    value = _outer_eigenvalue(n)
    rows = (xx - value, xy, xz), (xy, yy - value, yz), (xz, yz, zz - value)
    apart = cross(rows[0], rows[1])
    for other in (cross(rows[0], rows[2]), cross(rows[1], rows[2])):
        if dot(other, other) > dot(apart, apart):
            apart = other
    apart = _unit(apart)

    u = _unit(cross(apart, (1.0, 0.0, 0.0) if abs(apart[0]) < 0.6 else (0.0, 1.0, 0.0)))
    v = cross(apart, u)
    half_gap = (form(n, u, u) - form(n, v, v)) / 2
    mixed = form(n, u, v)
    reach = math.sqrt(half_gap**2 + mixed**2)
    if reach > 1e-100:
        along_u, along_v = (half_gap + reach, mixed) if half_gap > 0 else (mixed, reach - half_gap)
        u = _unit(blend(along_u, u, along_v, v))
    if value >= 0:
        return apart, u, cross(apart, u)
    return u, cross(apart, u), apart


@inner_kernel
def load_three(array: Any, first: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return three consecutive rows of lanes, as a vector."""
    return load(array, first), load(array, first + 1), load(array, first + 2)


@inner_kernel
def store_three(array: Any, first: int, rows: tuple[Lanes, Lanes, Lanes]) -> None:
    store(array, first, rows[0])
    store(array, first + 1, rows[1])
    store(array, first + 2, rows[2])
