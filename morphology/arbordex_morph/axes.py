"""Three-vectors as tuples, and principal axes in closed form, for use inside kernels."""

import math

from arbordex_morph.compiled import inner_kernel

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
def _unit(a: Vector) -> Vector:
    factor = 1.0 / math.sqrt(dot(a, a))
    return a[0] * factor, a[1] * factor, a[2] * factor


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
def principal_axes(m: Symmetric) -> tuple[Vector, Vector, Vector]:
    """Return unit eigenvectors by falling eigenvalue, as a right-handed frame.

    The eigenvalue that stands most apart is found first, since only its vector is always well
    conditioned. The other two follow from a rotation in the plane that is left.
    """
    mean = (m[0] + m[1] + m[2]) / 3
    xx, yy, zz = m[0] - mean, m[1] - mean, m[2] - mean
    spread = math.sqrt((xx**2 + yy**2 + zz**2 + 2 * (m[3] ** 2 + m[4] ** 2 + m[5] ** 2)) / 6)
    if spread <= 1e-14 * abs(mean) + 1e-150:
        return (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    scale = 1 / spread
    xx, yy, zz = xx * scale, yy * scale, zz * scale
    xy, xz, yz = m[3] * scale, m[4] * scale, m[5] * scale
    determinant = dot((xx, xy, xz), cross((xy, yy, yz), (xz, yz, zz)))
    # The outer root of t³ − 3t = |determinant| lies in [√3, 2]; Newton's method beats acos.
    root = 1.7320508 + 0.1339746 * abs(determinant)
    for _ in range(3):
        root -= (root * (root * root - 3) - abs(determinant)) / (3 * root * root - 3)
    value = root if determinant >= 0 else -root
    rows = (xx - value, xy, xz), (xy, yy - value, yz), (xz, yz, zz - value)
    apart = cross(rows[0], rows[1])
    for other in (cross(rows[0], rows[2]), cross(rows[1], rows[2])):
        if dot(other, other) > dot(apart, apart):
            apart = other
    apart = _unit(apart)

    u = _unit(cross(apart, (1.0, 0.0, 0.0) if abs(apart[0]) < 0.6 else (0.0, 1.0, 0.0)))
    v = cross(apart, u)
    shifted = xx, yy, zz, xy, xz, yz
    half_gap, mixed = (form(shifted, u, u) - form(shifted, v, v)) / 2, form(shifted, u, v)
    reach = math.sqrt(half_gap**2 + mixed**2)
    if reach > 1e-100:
        along_u, along_v = (half_gap + reach, mixed) if half_gap > 0 else (mixed, reach - half_gap)
        u = _unit(blend(along_u, u, along_v, v))
    if determinant >= 0:
        return apart, u, cross(apart, u)
    return u, cross(apart, u), apart
