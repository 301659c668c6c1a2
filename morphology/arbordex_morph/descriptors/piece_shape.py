"""A learned vector for a piece's shape, whose inner products rank as the aligned distance does.

A network takes the piece's voxel density in its standard frame. The aligned distance is a minimum
over poses, so a piece is stored in one pose, and a query asks in many. The aligner taught the
networks, in `training/piece_shape.py`. Raise `_VERSION` whenever they are trained again.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from arbordex_morph.alignment.density import DENSITY_SIZE, density_of
from arbordex_morph.alignment.starts import BALL_TURNS, SPHERE_TURNS, turned_densities
from arbordex_morph.alignment.sticks import Frame, even_sticks, query_sticks, standard_frame
from arbordex_morph.descriptors.base import Coding, PieceDescriptor
from arbordex_morph.descriptors.network import Network
from arbordex_morph.kernels.axes import dot
from arbordex_morph.kernels.compiled import inner_kernel, kernel, single
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import PATH, SPHERE, Piece, Reach, Scratch, cut, scratch_for

NETWORK_FILES = {
    PATH: Path(__file__).with_name("ball_shape.npz"),
    SPHERE: Path(__file__).with_name("sphere_shape.npz"),
}
_VERSION = 1

# The network's inputs, after the density.
CENTER = DENSITY_SIZE  # Three coordinates in the frame.
LOG_CABLE = CENTER + 3
IS_QUERY = LOG_CABLE + 1
LOG_RADIUS = IS_QUERY + 1  # Of a query, over the rung's.
INPUT_SIZE = LOG_RADIUS + 1

_FEWEST_STICKS = 14
_MOST_STICKS = 96
_STICKS_PER_RADIUS = 7  # Of cable. More would hardly change a density, since a cell is wider.
_WIDEST_GAP = 1.4  # Between rungs.
_MOST_ADDED_RUNGS = 3  # In one gap: whoever sets radii far apart does not want what lies between.


@cache
def network_for(kind: int) -> Network:
    return Network.load(NETWORK_FILES[kind])


def probes_of(piece: Piece, radius: float, rung: Reach, *, mirrored: bool) -> np.ndarray:
    """Return a query's vector in each pose that a match is likely to be stored in."""
    if mirrored:
        piece = piece._replace(x=-piece.x)
    return network_for(rung.kind)(query_inputs(piece, radius, rung))


def query_inputs(piece: Piece, radius: float, rung: Reach) -> np.ndarray:
    """The piece keeps its own radius, since other cable is no part of a match."""
    sticks = query_sticks(piece, rung.radius, _MOST_STICKS)
    turns = SPHERE_TURNS if rung.kind == SPHERE else BALL_TURNS
    frames, densities = turned_densities(sticks, turns)
    axes = frames[:, :3]
    origin = frames[0, 3]
    inputs = np.empty((len(turns), INPUT_SIZE), np.float32)
    inputs[:, :DENSITY_SIZE] = densities
    inputs[:, CENTER:LOG_CABLE] = -axes @ origin
    inputs[:, LOG_CABLE] = math.log1p(piece.edge.sum() / rung.radius)
    inputs[:, IS_QUERY] = 1
    inputs[:, LOG_RADIUS] = math.log(radius / rung.radius)
    return inputs


def stored_inputs(forest: Forest, centers: np.ndarray, reach: Reach) -> np.ndarray:
    return _stored_inputs(forest, np.array(centers, np.int64), reach, scratch_for(forest))


@kernel
def _stored_inputs(
    forest: Forest, centers: np.ndarray, reach: Reach, scratch: Scratch
) -> np.ndarray:
    room = np.empty((_MOST_STICKS, 8), np.float32)
    inputs = np.empty((len(centers), INPUT_SIZE), np.float32)
    for at in range(len(centers)):
        points, _ = cut(forest, centers[at], reach, scratch)
        cable = single(0)
        for point in range(points):
            cable += scratch.piece.edge[point]
        sticks = room[: max(int(_STICKS_PER_RADIUS * cable / reach.radius), _FEWEST_STICKS)]
        even_sticks(scratch.piece, points, 1 / reach.radius, sticks)
        frame = standard_frame(sticks)
        density_of(sticks, frame, inputs[at])
        _put_extras(frame, cable / reach.radius, inputs[at])
    return inputs


@inner_kernel
def _put_extras(frame: Frame, cable: float, inputs: np.ndarray) -> None:
    u, v, w, origin = frame
    inputs[CENTER] = -dot(u, origin)
    inputs[CENTER + 1] = -dot(v, origin)
    inputs[CENTER + 2] = -dot(w, origin)
    inputs[LOG_CABLE] = math.log1p(cable)
    inputs[IS_QUERY] = 0
    inputs[LOG_RADIUS] = 0


def _measure(forest: Forest, centers: np.ndarray, reach: Reach) -> np.ndarray:
    return network_for(reach.kind)(stored_inputs(forest, centers, reach))


def _finer_ladder(radii: Sequence[float], usual_span: float) -> list[float]:
    rungs = [radii[0]]
    for low, high in pairwise(radii):
        gaps = math.ceil(math.log(high / low, _WIDEST_GAP))
        gaps = gaps if gaps <= _MOST_ADDED_RUNGS + 1 else 1
        rungs += np.geomspace(low, high, gaps + 1)[1:].tolist()
    # The smallest rungs have by far the most codes, and a network bridges the wider gap.
    if len(rungs) > 1 and rungs[1] <= _WIDEST_GAP * rungs[0]:
        rungs[:2] = [math.sqrt(rungs[0] * rungs[1])]
    return rungs


def _descriptor(name: str, kind: int, spacing: float) -> PieceDescriptor:
    return PieceDescriptor(
        name,
        _VERSION,
        kind,
        _measure,
        spacing=spacing,
        rungs=_finer_ladder,
        coding=Coding(bits=128, directions=64),
        is_scale_free=True,
    )


BALL_SHAPE = _descriptor("ball-shape", PATH, spacing=0.3)
SPHERE_SHAPE = _descriptor("sphere-shape", SPHERE, spacing=0.75)
DESCRIPTORS = [BALL_SHAPE, SPHERE_SHAPE]
