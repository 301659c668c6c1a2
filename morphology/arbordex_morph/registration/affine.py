"""Affine maps as 4 by 4 matrices."""

import numpy as np

VOXEL_SIZES = (40.0, 20.0, 10.0)
"""At which overlap is judged, unless a person says otherwise (Kumaraswamy 2018)."""


def affine(linear: np.ndarray, source: np.ndarray, destination: np.ndarray) -> np.ndarray:
    """Return the map with a linear part that takes `source` to `destination`. It broadcasts."""
    shift = destination - linear @ source
    matrix = np.zeros((*shift.shape[:-1], 4, 4))
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = linear, shift, 1
    return matrix


def transform_points(xyz: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.asarray(xyz @ matrix[:3, :3].T + matrix[:3, 3])


def turns(angles: np.ndarray) -> np.ndarray:
    """Return Rz Ry Rx for each row of angles about x, y and z, in radians."""
    a, b, c = np.cos(angles).T
    sa, sb, sc = np.sin(angles).T
    rows = [
        [c * b, c * sb * sa - sc * a, c * sb * a + sc * sa],
        [sc * b, sc * sb * sa + c * a, sc * sb * a - c * sa],
        [-sb, b * sa, b * a],
    ]
    return np.moveaxis(np.array(rows), -1, 0)
