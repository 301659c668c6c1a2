"""The poses that ICP starts from: those in which a piece's density is most like the query's."""

from typing import NamedTuple

import numpy as np

from arbordex_morph.alignment.density import DENSITY_SIZE, density_of
from arbordex_morph.alignment.sticks import Frame, standard_frame, triple
from arbordex_morph.kernels.axes import blend, dot, load_three, store_three
from arbordex_morph.kernels.compiled import inner_kernel, kernel, outer_kernel, single, unsigned
from arbordex_morph.kernels.lanes import (
    LANES,
    lane_numbers,
    least,
    load,
    minimum,
    spread,
    store,
    tag_low_bits,
    tag_of,
)

_SAME_START_DEGREES = 35  # Turns this close would mostly be fitted to the same pose.


def _about(axis: int, degrees: float) -> np.ndarray:
    cosine = np.cos(np.radians(degrees))
    sine = np.sin(np.radians(degrees))
    return np.roll([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]], axis, (0, 1))


def _turns() -> np.ndarray:
    """Point the first axis in 22 directions, 12 of them in the main plane, and spin about it.

    A turn takes a piece's standard frame onto the query's.
    """
    pointings = [
        *(_about(2, heading) for heading in range(0, 360, 30)),
        *(_about(2, heading) @ _about(1, up) for heading in range(0, 360, 90) for up in (45, -45)),
        *(_about(1, up) for up in (90, -90)),
    ]
    return np.array(
        [pointing @ _about(0, spin) for pointing in pointings for spin in range(0, 360, 30)]
    )


_FLIPS = [_about(2, heading) @ _about(0, spin) for heading in (0, 180) for spin in (0, 180)]


def _flipped_turns(*tilts_and_spins: tuple[float, float]) -> np.ndarray:
    """A tilt is within the main plane, and a spin about the first axis. Each comes in 4 flips."""
    turns = [_about(2, tilt) @ _about(0, spin) for tilt, spin in tilts_and_spins]
    return np.array([flip @ turn for turn in turns for flip in _FLIPS], np.float32)


BALL_TURNS = _flipped_turns((0, 0), (16, 0), (-16, 0), (0, 35), (0, -35), (90, 0))
"""The 24 in which an index of balls is asked. A match's axes are mostly near the query's."""
SPHERE_TURNS = _flipped_turns((0, 0), (30, 0), (-30, 0), (60, 0), (-60, 0), (90, 0))
"""The same for spheres, whose axes are less well defined."""


class Starts(NamedTuple):
    """The turns among which an alignment chooses its starts. They come in multiples of 24."""

    turns: np.ndarray
    similar: np.ndarray
    """For each pair of turns: a huge score if they make the same start, and else 0."""

    @classmethod
    def among(cls, turns: np.ndarray) -> "Starts":
        cosines = (np.einsum("aij,bij->ab", turns, turns) - 1) / 2
        is_similar = cosines > np.cos(np.radians(_SAME_START_DEGREES))
        return cls(turns, np.float32(1e9) * is_similar)


ALL_STARTS = Starts.among(_turns().astype(np.float32))
LIKELY_STARTS = Starts.among(
    _flipped_turns(
        *((tilt, 0) for tilt in (0, 15, -15, 30, -30, 60, -60, 90)),
        *((0, spin) for spin in (35, -35, 65, -65)),
    )
)
"""These 48 serve a rough alignment as well as all 264 do."""


@kernel
def turned_densities(sticks: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each turn the frame in which a match would lie, and the query's density in it."""
    u, v, w, origin = standard_frame(sticks)
    frames = np.empty((len(turns), 4, 3), np.float32)
    densities = np.empty((len(turns), DENSITY_SIZE), np.float32)
    for at in range(len(turns)):
        turn = turns[at]
        frame = frames[at]
        for axis in range(3):
            turned = blend(single(1), blend(turn[0, axis], u, turn[1, axis], v), turn[2, axis], w)
            frame[axis, 0], frame[axis, 1], frame[axis, 2] = turned
        frame[3, 0], frame[3, 1], frame[3, 2] = origin
        density_of(sticks, frame_from(frame), densities[at])
    return frames, densities


@inner_kernel
def frame_from(rows: np.ndarray) -> Frame:
    return triple(rows, 0, 0), triple(rows, 1, 0), triple(rows, 2, 0), triple(rows, 3, 0)


@outer_kernel
def score_turns(
    by_cell: np.ndarray, density: np.ndarray, filled: np.ndarray, scores: np.ndarray
) -> None:
    """Write 2 less the dot product of a piece's density and the query's, for each turn.

    `by_cell` has a row for each cell and a column for each turn. `filled` is room for the cells
    that the piece reaches, which are a quarter or so.
    """
    count = 0
    for cell in range(DENSITY_SIZE):
        filled[count] = cell
        count += density[cell] > 0
    turn_rows = len(scores) // LANES
    for row in range(0, turn_rows, 3):
        sums = spread(2), spread(2), spread(2)
        for at in range(count):
            turned = load_three(by_cell, filled[at] * turn_rows + row)
            sums = blend(1, sums, -density[unsigned(filled[at])], turned)
        store_three(scores, row, sums)


@outer_kernel
def take_best_turn(scores: np.ndarray, similar: np.ndarray) -> int:
    """Return the turn of least score, and rule out those like it."""
    best = spread(1e30)
    turn_rows = len(scores) // LANES
    for row in range(turn_rows):
        best = minimum(best, tag_low_bits(load(scores, row), lane_numbers() + row * LANES))
    turn = tag_of(least(best))
    for row in range(turn_rows):
        store(scores, row, load(scores, row) + load(similar, turn * turn_rows + row))
    return turn


@inner_kernel
def set_pose(pose: np.ndarray, start: Frame, goal: Frame) -> None:
    """Write, row by row, the 3 by 4 matrix that takes one frame onto another."""
    for axis in range(3):
        partly = blend(goal[0][axis], start[0], goal[1][axis], start[1])
        row = blend(single(1), partly, goal[2][axis], start[2])
        pose[4 * axis], pose[4 * axis + 1], pose[4 * axis + 2] = row
        pose[4 * axis + 3] = goal[3][axis] - dot(row, start[3])
