"""The 19 features of a tree or a piece of one. docs/methods.md defines them."""

import math

import numpy as np

from arbordex_morph.axes import add_outer, dot, principal_axes
from arbordex_morph.compiled import inner_kernel
from arbordex_morph.tree import Tree

FEATURE_NAMES = (
    "nodes", "soma_surface", "stems", "bifurcations", "branches", "tips",
    "width", "height", "depth", "length", "surface", "volume", "max_branch_order",
    "max_euclidean_distance", "max_path_distance", "contraction", "diameter", "fragmentation",
    "parent_daughter_ratio",
)  # fmt: skip
FEATURE_COUNT = len(FEATURE_NAMES)

PIECE = np.dtype(
    [
        *((name, "f8") for name in ("x", "y", "z", "radius", "edge", "path")),
        *((name, "i4") for name in ("parent", "children", "node", "level")),
    ],
    align=True,
)
"""A node of a piece. Pieces are in depth-first order, with row 0 at the origin.

`node` is the row in the tree that the piece was cut from, or -1 where an edge was cut short.
`level` is scratch: hops while cutting, branch order while measuring.
"""


@inner_kernel
def measure_piece(piece: np.ndarray, count: int, out: np.ndarray) -> None:
    """Write the 19 features of `piece[:count]` to `out`."""
    length = surface = volume = radii = farthest = longest = 0.0
    contraction = ratio = branch_length = sum_x = sum_y = sum_z = 0.0
    roots = forks = tips = top_order = contractions = ratios = start = 0
    scatter = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    starts_branch = True
    for row in range(count):
        node = piece[row]
        position = node.x, node.y, node.z
        sum_x, sum_y, sum_z = sum_x + node.x, sum_y + node.y, sum_z + node.z
        scatter = add_outer(scatter, 1.0, position)
        farthest = max(farthest, dot(position, position))
        if node.parent < 0:
            roots += 1
            node.level = 0
            continue
        if starts_branch:
            start, branch_length = node.parent, 0.0
            if piece[start].radius > 0:
                ratio += node.radius / piece[start].radius
                ratios += 1
        branch_length += node.edge
        surface += node.radius * node.edge
        volume += node.radius * node.radius * node.edge
        radii += node.radius
        starts_branch = node.children != 1
        if starts_branch:
            origin = piece[start]
            forks += node.children > 1
            tips += node.children == 0
            node.level = origin.level + 1
            top_order = max(top_order, origin.level)
            longest = max(longest, node.path)
            length += branch_length
            if branch_length > 0:
                chord = node.x - origin.x, node.y - origin.y, node.z - origin.z
                contraction += math.sqrt(dot(chord, chord)) / branch_length
                contractions += 1

    u, v, w = principal_axes(add_outer(scatter, -1.0 / count, (sum_x, sum_y, sum_z)))
    low_u = high_u = low_v = high_v = low_w = high_w = 0.0
    for row in range(1, count):
        position = piece[row].x, piece[row].y, piece[row].z
        on_u, on_v, on_w = dot(position, u), dot(position, v), dot(position, w)
        low_u, low_v, low_w = min(low_u, on_u), min(low_v, on_v), min(low_w, on_w)
        high_u, high_v, high_w = max(high_u, on_u), max(high_v, on_v), max(high_w, on_w)

    edges, branches = count - roots, forks + tips
    out[0] = count
    out[1] = 4 * math.pi * piece[0].radius ** 2
    out[2] = piece[0].children
    out[3], out[4], out[5] = forks, branches, tips
    out[6], out[7], out[8] = high_u - low_u, high_v - low_v, high_w - low_w
    out[9], out[10], out[11] = length, 2 * math.pi * surface, math.pi * volume
    out[12], out[13], out[14] = top_order, math.sqrt(farthest), longest
    out[15] = contraction / contractions if contractions else 1.0
    out[16] = 2 * (radii / edges if edges else piece[0].radius)
    out[17] = edges / branches if branches else 0.0
    out[18] = ratio / ratios if ratios else 1.0


def tree_features(tree: Tree) -> dict[str, float]:
    """Return the 19 features of a whole tree."""
    piece = np.zeros(len(tree), PIECE)
    piece["x"], piece["y"], piece["z"] = (tree.xyz - tree.xyz[0]).T
    for column in ("radius", "edge", "path", "parent", "children"):
        piece[column] = getattr(tree, column)
    values = np.empty(FEATURE_COUNT)
    measure_piece(piece, len(piece), values)
    return dict(zip(FEATURE_NAMES, values.tolist(), strict=True))
