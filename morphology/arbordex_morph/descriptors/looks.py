"""How the cable around a node looks at several scales, whatever its pose and its root.

At a scale s, cable at a path d from the node has the weight exp(-d / s). Such sums factor along a
tree, so one pass up and one pass down give them at every node.
"""

import math

import numpy as np

from arbordex_morph.kernels.axes import add_outer, blend, dot, eigenvalues
from arbordex_morph.kernels.compiled import kernel

_CABLE = 0
_FORKS = 1
_FIRST_MOMENTS = 2
_SECOND_MOMENTS = 5
_SUMS = 11


def looks_at(nodes: np.ndarray, centers: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return cable, forks, spread, width, depth and offset, by center and scale.

    None has a unit. `nodes` holds whole trees, and scales are µm.
    """
    terms = _own_terms(nodes)
    looks = np.empty((len(scales), len(centers), 6), np.float32)
    for scale, out in zip(scales.tolist(), looks, strict=True):
        sums = sums_along(nodes["up"].copy(), np.exp(nodes["edge"] / -scale), terms)
        _describe(nodes, sums, centers, scale, out)
    return looks.transpose(1, 0, 2)


@kernel
def _own_terms(nodes: np.ndarray) -> np.ndarray:
    """Return each node's cable, forks and moments. An edge gives half of itself to either end."""
    terms = np.zeros((len(nodes), _SUMS))  # Double, since the moments are about a far origin.
    for row in range(len(nodes)):
        if nodes[row].up:
            for end in (row, row - nodes[row].up):
                terms[end, _CABLE] += nodes[row].edge / 2
                terms[end, _FORKS] += 1
    for row in range(len(nodes)):
        node = nodes[row]
        cable = terms[row, _CABLE]
        point = np.float64(node.x), np.float64(node.y), np.float64(node.z)
        terms[row, _FORKS] = max(terms[row, _FORKS] - 2, 0)
        for axis in range(3):
            terms[row, _FIRST_MOMENTS + axis] = cable * point[axis]
        second = add_outer((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), cable, point)
        for at in range(6):
            terms[row, _SECOND_MOMENTS + at] = second[at]
    return terms


@kernel
def sums_along(up: np.ndarray, decay: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Sum the rows of `terms` over each node's tree, times the `decay` of every edge on the way.

    `up` counts the rows back to a node's parent, and is 0 for a root.
    """
    sums = terms.copy()
    for row in range(len(up) - 1, 0, -1):
        if up[row]:
            row_sums = sums[row]
            above = sums[row - up[row]]
            share = np.float64(decay[row])
            for column in range(len(row_sums)):
                above[column] += share * row_sums[column]
    for row in range(len(up)):
        if up[row]:
            row_sums = sums[row]
            above = sums[row - up[row]]
            share = np.float64(decay[row])
            for column in range(len(row_sums)):  # The parent's sum has this subtree in it already.
                row_sums[column] += share * (above[column] - share * row_sums[column])
    return sums


@kernel
def _describe(
    nodes: np.ndarray, sums: np.ndarray, centers: np.ndarray, scale: float, out: np.ndarray
) -> None:
    for at in range(len(centers)):
        node = nodes[centers[at]]
        center_sums = sums[centers[at]]
        cable = center_sums[_CABLE]
        first = center_sums[_FIRST_MOMENTS:]
        m = center_sums[_SECOND_MOMENTS:]
        if cable < 1e-6 * scale:
            for column in range(out.shape[1]):
                out[at, column] = 0
            continue
        mean = first[0] / cable, first[1] / cable, first[2] / cable
        scatter = add_outer((m[0], m[1], m[2], m[3], m[4], m[5]), -cable, mean)
        longest, middle, least = eigenvalues(scatter)
        total = max(longest + middle + least, 1e-6 * cable * scale**2)
        offset = blend(1.0, mean, -1.0, (node.x, node.y, node.z))
        out[at, 0] = cable / scale
        out[at, 1] = (center_sums[_FORKS] + 0.2) / (cable / scale + 0.2)
        out[at, 2] = math.sqrt(total / cable) / scale
        out[at, 3] = math.sqrt(max(middle, 0.0) / total)
        out[at, 4] = math.sqrt(max(least, 0.0) / total)
        out[at, 5] = math.sqrt(dot(offset, offset)) / scale
