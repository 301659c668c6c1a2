"""A piece's density in its standard frame, which predicts its distance after alignment.

That distance is a minimum over poses. So a piece is stored in one pose, and a query asks in many.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from arbordex_morph.alignment.density import DENSITY_SIZE, density_of
from arbordex_morph.alignment.starts import LIKELY_TURNS, PLANE_TURNS, turned_densities
from arbordex_morph.alignment.sticks import even_sticks, query_sticks, standard_frame
from arbordex_morph.descriptors.base import Coding, PieceDescriptor
from arbordex_morph.kernels.compiled import kernel, single
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import PATH, SPHERE, Piece, Reach, Scratch, cut, scratch_for

_STICKS, _FEWEST_STICKS = 40, 14
_STICKS_PER_RADIUS = 7  # Of cable. More would hardly change a density, since a cell is wider.
_WIDEST_GAP = 1.4  # Between rungs. Codes of a radius 1.15 times off are as good as the right ones.
_MOST_ADDED_RUNGS = 3  # In one gap: whoever sets radii far apart does not want what lies between.


def probes_of(piece: Piece, reach: Reach, *, mirrored: bool) -> np.ndarray:
    """Return a query's density in each pose that a match is likely to be stored in.

    `reach` is the rung's. The piece keeps its own radius, since other cable is no part of a match.
    """
    piece = piece._replace(x=-piece.x) if mirrored else piece
    turns = PLANE_TURNS if reach.kind == SPHERE else LIKELY_TURNS
    return turned_densities(query_sticks(piece, reach.radius, _STICKS), turns)[1]


def _measure(forest: Forest, centers: np.ndarray, reach: Reach) -> np.ndarray:
    return _densities(forest, np.array(centers, np.int64), reach, scratch_for(forest))


@kernel
def _densities(forest: Forest, centers: np.ndarray, reach: Reach, scratch: Scratch) -> np.ndarray:
    room = np.empty((_STICKS, 8), np.float32)
    out = np.empty((len(centers), DENSITY_SIZE), np.float32)
    for at in range(len(centers)):
        points, _ = cut(forest, centers[at], reach, scratch)
        cable = single(0)
        for point in range(points):
            cable += scratch.piece.edge[point]
        sticks = room[: max(int(_STICKS_PER_RADIUS * cable / reach.radius), _FEWEST_STICKS)]
        even_sticks(scratch.piece, points, 1 / reach.radius, sticks)
        density_of(sticks, standard_frame(sticks), out[at])
    return out


def _finer_ladder(radii: Sequence[float], usual_span: float) -> list[float]:
    rungs = [radii[0]]
    for low, high in pairwise(radii):
        gaps = math.ceil(math.log(high / low, _WIDEST_GAP))
        gaps = gaps if gaps <= _MOST_ADDED_RUNGS + 1 else 1
        rungs += np.geomspace(low, high, gaps + 1)[1:].tolist()
    return rungs


def _descriptor(name: str, kind: int, spacing: float) -> PieceDescriptor:
    coding = Coding(bits=128, directions=64)
    return PieceDescriptor(
        name,
        1,
        kind,
        _measure,
        spacing=spacing,
        rungs=_finer_ladder,
        coding=coding,
        is_scale_free=True,
    )


BALL_DENSITY = _descriptor("ball-density", PATH, spacing=0.3)
SPHERE_DENSITY = _descriptor("sphere-density", SPHERE, spacing=0.75)
DESCRIPTORS = [BALL_DENSITY, SPHERE_DENSITY]
