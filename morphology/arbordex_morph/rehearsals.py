"""Tiny calls of the kernels that take longest to compile, for a helper process to make."""

import sys

import numpy as np

from arbordex_morph.alignment.matching import Template, align
from arbordex_morph.descriptors.density import BALL_DENSITY
from arbordex_morph.descriptors.features import vectors_at
from arbordex_morph.descriptors.moments import moments_at
from arbordex_morph.model.forest import BLOCK, NODE, Forest
from arbordex_morph.pieces.cutting import PATH, Reach, scratch_for
from arbordex_morph.pieces.overlap import apart, neighbours

_CENTERS, _REACH = np.arange(2), Reach(PATH, 2.0)


def _straight_cable() -> Forest:
    """Made by hand, since `join` would wait for a kernel of its own."""
    nodes, rows = np.zeros(BLOCK, NODE), np.arange(BLOCK)
    nodes["x"], nodes["up"], nodes["edge"], nodes["size"] = rows, rows > 0, rows > 0, BLOCK - rows
    forest = Forest(nodes, np.array([0, BLOCK]), np.zeros((2, 2, 3), np.float32))
    for array in forest:
        array.flags.writeable = False
    return forest


def rehearse(name: str) -> None:
    forest = _straight_cable()
    if name == "features":
        vectors_at(forest, _CENTERS, _REACH)
    elif name == "spheres":
        moments_at(forest, _CENTERS, _REACH)
        BALL_DENSITY.measure(forest, _CENTERS, _REACH)
    elif name == "alignment":
        rows = np.zeros((0, 0), np.float32)  # A real template would wait for four other kernels.
        align(Template(rows, rows, rows, rows[None], rows, 1.0, 1.0), forest, _CENTERS[:0], _REACH)
    elif name == "overlap":
        apart(forest, _CENTERS, _REACH, True, 1, -1, scratch_for(forest))
        neighbours(forest, _CENTERS, 1, scratch_for(forest))


if __name__ == "__main__":
    for each in sys.argv[1:]:
        rehearse(each)
