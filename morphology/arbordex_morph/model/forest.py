"""Working trees packed end to end in one flat array, as the search kernels read them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbordex_morph.kernels.compiled import inner_kernel, kernel
from arbordex_morph.model.neuron import APICAL
from arbordex_morph.model.topology import sum_below
from arbordex_morph.model.tree import Tree

NODE = np.dtype(
    [
        *((name, "<f4") for name in ("x", "y", "z", "radius", "edge")),
        ("up", "<i4"),  # Rows back to the parent; 0 for a root.
        ("size", "<i4"),  # Rows at and below this node. Its first child is the next row.
        ("members", "<u2"),  # How many of the file's nodes this node stands for.
        ("type", "<u2"),  # The SWC type, or 0 for any beyond apical dendrite.
    ],
    align=True,
)
"""Links are relative, so that trees can be joined by copying. Positions are relative to the
tree's first node, so that single precision is enough far from the origin."""

BLOCK = 16
"""Consecutive nodes under one bounding box."""
GROUP = 32
"""Consecutive blocks under one outer box."""


def pack(tree: Tree) -> np.ndarray:
    """Return a tree as `NODE` rows."""
    nodes = np.empty(len(tree), NODE)
    nodes["x"], nodes["y"], nodes["z"] = (tree.xyz - tree.xyz[0]).T
    nodes["radius"], nodes["edge"] = tree.radius, tree.edge
    nodes["up"] = np.where(tree.parent < 0, 0, np.arange(len(tree)) - tree.parent)
    nodes["size"] = sum_below(tree.parent, np.ones(len(tree)))
    members = np.bincount(tree.owner + 1, minlength=len(tree) + 1)[1:]
    nodes["members"] = members.clip(max=2**16 - 1)
    nodes["type"] = np.where((tree.types >= 0) & (tree.types <= APICAL), tree.types, 0)
    return nodes


@inner_kernel
def _widen(boxes: np.ndarray, box: int, axis: int, a: float, b: float) -> None:
    boxes[box, 0, axis] = min(boxes[box, 0, axis], a, b)
    boxes[box, 1, axis] = max(boxes[box, 1, axis], a, b)


@kernel
def bounding_boxes(nodes: np.ndarray) -> np.ndarray:
    """Return (low, high) corners around the edges of each block, then those of each group."""
    blocks = -(-len(nodes) // BLOCK)
    boxes = np.empty((blocks + -(-blocks // GROUP), 2, 3), np.float32)
    for box in range(len(boxes)):
        for axis in range(3):
            boxes[box, 0, axis], boxes[box, 1, axis] = 1e30, -1e30
    for row in range(len(nodes)):
        node = nodes[row]
        above = nodes[row - nodes[row].up]
        block = row // BLOCK
        _widen(boxes, block, 0, node.x, above.x)
        _widen(boxes, block, 1, node.y, above.y)
        _widen(boxes, block, 2, node.z, above.z)
    for block in range(blocks):
        for axis in range(3):
            _widen(
                boxes, blocks + block // GROUP, axis, boxes[block, 0, axis], boxes[block, 1, axis]
            )
    return boxes


class Forest(NamedTuple):
    """Tree `i` is `nodes[starts[i]:starts[i + 1]]`."""

    nodes: np.ndarray
    starts: np.ndarray
    boxes: np.ndarray


def join(trees: Sequence[np.ndarray]) -> Forest:
    """Join packed trees.

    The arrays are read-only like mapped ones, or numba would compile each kernel twice.
    """
    nodes = np.concatenate([tree.view(np.uint8) for tree in trees]).view(NODE)
    nodes.flags.writeable = False
    forest = Forest(nodes, np.cumsum([0, *map(len, trees)]), bounding_boxes(nodes))
    forest.starts.flags.writeable = forest.boxes.flags.writeable = False
    return forest


def positions(forest: Forest, rows: np.ndarray) -> np.ndarray:
    nodes = forest.nodes
    return np.stack([nodes["x"][rows], nodes["y"][rows], nodes["z"][rows]], axis=1)


@inner_kernel
def tree_of(forest: Forest, row: int) -> int:
    """Return the tree that holds a row."""
    low, high = 0, len(forest.starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if forest.starts[middle] <= row else (low, middle)
    return low
