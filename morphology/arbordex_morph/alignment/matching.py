"""The aligned distance: ICP from several starts, and then the chamfer distance that is left."""

from typing import NamedTuple

import numpy as np

from arbordex_morph.alignment.density import DENSITY_SIZE, density_of
from arbordex_morph.alignment.icp import FIRST_STICK, FIT, GAP, FitBuffers, fit, fit_buffers
from arbordex_morph.alignment.starts import (
    ALL_STARTS,
    LIKELY_STARTS,
    Starts,
    frame_from,
    score_turns,
    set_pose,
    take_best_turn,
    turned_densities,
)
from arbordex_morph.alignment.sticks import (
    HALF,
    edge_sticks,
    even_sticks,
    query_sticks,
    standard_frame,
    triple,
)
from arbordex_morph.kernels.axes import Vector, blend, dot, times
from arbordex_morph.kernels.compiled import inner_kernel, kernel, outer_kernel
from arbordex_morph.kernels.lanes import (
    LANES,
    Lanes,
    columns_of,
    lane_numbers,
    maximum,
    minimum,
    spread,
    sqrt,
    total,
)
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.cutting import (
    SPHERE,
    Piece,
    Reach,
    Scratch,
    cut,
    fetch_next,
    scratch_for,
)


class Thoroughness(NamedTuple):
    starts: int
    """With none, a piece starts from a pose that is given."""
    trial_steps: int
    """Of fitting each start, with half as many sticks."""
    final_steps: int
    """Of fitting the winner. With none, the trial's own gap is the answer."""
    is_measured: bool = False
    """Whether the gap is measured to the true edges at last, and not only between sticks."""


FULL = Thoroughness(starts=8, trial_steps=3, final_steps=5, is_measured=True)
"""This defines the distance between two pieces. A change here changes every user's results."""
ROUGH = Thoroughness(starts=2, trial_steps=2, final_steps=0)
"""An estimate at a fifth of the cost, for choosing what to look at more closely."""
POLISH = Thoroughness(starts=0, trial_steps=0, final_steps=2)
"""A better estimate, from the rough pose."""
WARM = Thoroughness(starts=0, trial_steps=0, final_steps=1)
"""An estimate from the pose of a neighbour along the cable."""


class Template(NamedTuple):
    """A query, prepared once for many alignments."""

    edges: np.ndarray
    many: np.ndarray
    """The sticks at whose middles the gap is measured."""
    few: np.ndarray
    """Half as many, for trying starts."""
    frames: np.ndarray
    densities: np.ndarray
    """A row for each cell and a column for each turn."""
    similar_turns: np.ndarray
    radius: float
    hand: float
    """-1 if all of the above describe the query's mirror image."""


def template_of(piece: Piece, radius: float, *, mirrored: bool = False) -> Template:
    piece = piece._replace(x=-piece.x) if mirrored else piece
    edges = np.empty((len(piece.x) + 1, LANES), np.float32)
    count = edge_sticks(piece, len(piece.x), 1 / radius, edges)
    sticks = min(max(count // 32 * 16, 48), 96)
    many = query_sticks(piece, radius, sticks)
    few = query_sticks(piece, radius, sticks // 2)
    frames, densities = turned_densities(few, ALL_STARTS.turns)
    hand = -1.0 if mirrored else 1.0
    return Template(
        edges[:count],
        many,
        few,
        frames,
        densities.T.copy(),
        ALL_STARTS.similar,
        float(radius),
        hand,
    )


def for_estimates(template: Template, kind: int, starts: Starts = LIKELY_STARTS) -> Template:
    """Return a template for rough alignments of pieces that were cut by some kind of `Reach`."""
    # Few sticks would catch the dense cable of a sphere only by luck.
    few = template.many if kind == SPHERE else template.few
    frames, densities = turned_densities(few, starts.turns)
    return template._replace(
        few=few, frames=frames, densities=densities.T.copy(), similar_turns=starts.similar
    )


def align(
    template: Template,
    forest: Forest,
    centers: np.ndarray,
    reach: Reach,
    size: float = 1.0,
    scale_tolerance: float = 1.0,
    thoroughness: Thoroughness = FULL,
    poses: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's mean distance from the query's cable, both ways, and its pose.

    The pieces are `size` times as large as the query, within a factor of `scale_tolerance`. Both
    results are in the query's micrometres, and a pose takes positions about the piece's center
    to positions about the query's. A piece's result does not depend on the other pieces.
    `poses` are where to start from, if `thoroughness` has no starts of its own.
    """
    pieces = _Pieces(forest, reach, 1 / (size * template.radius), scratch_for(forest))
    units = np.outer([template.hand, 1, 1], [1 / size, 1 / size, 1 / size, template.radius])
    fits = np.zeros((len(centers) + LANES, FIT), np.float32)  # The last batch may have idle lanes.
    if poses is not None:
        fits[: len(centers), :12] = (poses / units).reshape(-1, 12)
    centers = np.array(centers, np.int64)
    _align_all(template, pieces, centers, float(scale_tolerance), thoroughness, fits)
    fits = fits[: len(centers)]
    return fits[:, GAP].astype(float) * template.radius, fits[:, :12].reshape(-1, 3, 4) * units


class _Pieces(NamedTuple):
    forest: Forest
    reach: Reach
    shrink: float
    scratch: Scratch


class _Buffers(NamedTuple):
    """Room for the eight pieces that are aligned together."""

    few: np.ndarray
    many: np.ndarray
    trials: np.ndarray
    fitting: FitBuffers
    edges: np.ndarray
    density: np.ndarray
    filled: np.ndarray
    scores: np.ndarray


@kernel
def _align_all(
    template: Template,
    pieces: _Pieces,
    centers: np.ndarray,
    scale_tolerance: float,
    how: Thoroughness,
    fits: np.ndarray,
) -> None:
    buffers = _Buffers(
        np.zeros((LANES * len(template.few), LANES), np.float32),
        np.zeros((LANES * len(template.many), LANES), np.float32),
        np.zeros((LANES * how.starts, FIT), np.float32),
        fit_buffers(len(template.many)),
        np.empty((len(pieces.scratch.ways), LANES), np.float32),
        np.empty(DENSITY_SIZE, np.float32),
        np.empty(DENSITY_SIZE, np.int64),
        np.empty(len(template.frames), np.float32),
    )
    for first in range(0, len(centers), LANES):
        group = slice(first, first + LANES)
        count = _cut_sticks(template, pieces, centers[first:], how, buffers, fits[group])
        if how.starts:
            _try_starts(template, count, scale_tolerance, how, buffers, fits[group])
        if how.final_steps:
            fit(
                template.many,
                buffers.many,
                fits[group],
                how.final_steps,
                scale_tolerance,
                buffers.fitting,
            )
        if how.is_measured:
            _measure(template, pieces, centers[group], buffers, fits[group])


@outer_kernel
def _cut_sticks(
    template: Template,
    pieces: _Pieces,
    centers: np.ndarray,
    how: Thoroughness,
    buffers: _Buffers,
    fits: np.ndarray,
) -> int:
    """Turn the first eight pieces into sticks, and return how many there are."""
    few = len(template.few)
    many = len(template.many)
    count = min(len(centers), LANES)
    points = len(template.edges)
    piece = pieces.scratch.piece
    for at in range(count):
        fetch_next(pieces.forest.nodes, centers, at, points)
        points, _ = cut(pieces.forest, centers[at], pieces.reach, pieces.scratch)
        if how.starts:
            even_sticks(piece, points, pieces.shrink, buffers.few[at * few : (at + 1) * few])
        if how.final_steps:
            even_sticks(piece, points, pieces.shrink, buffers.many[at * many : (at + 1) * many])
        fits[at, FIRST_STICK] = at * many
    return count


@outer_kernel
def _try_starts(
    template: Template,
    count: int,
    scale_tolerance: float,
    how: Thoroughness,
    buffers: _Buffers,
    winners: np.ndarray,
) -> None:
    """Fit each piece a little from its best starts, and keep the best of those fits."""
    few = len(template.few)
    trials = buffers.trials
    for at in range(count):
        sticks = buffers.few[at * few : (at + 1) * few]
        frame = standard_frame(sticks)
        density_of(sticks, frame, buffers.density)
        score_turns(template.densities, buffers.density, buffers.filled, buffers.scores)
        for row in range(at * how.starts, (at + 1) * how.starts):
            turn = take_best_turn(buffers.scores, template.similar_turns)
            set_pose(trials[row], frame, frame_from(template.frames[turn]))
            trials[row, FIRST_STICK] = at * few
    for row in range(0, count * how.starts, LANES):
        group = trials[row : row + LANES]
        fit(template.few, buffers.few, group, how.trial_steps, scale_tolerance, buffers.fitting)
    for at in range(count):
        best = at * how.starts
        for row in range(best + 1, best + how.starts):
            best = row if trials[row, GAP] < trials[best, GAP] else best
        for entry in range(12):
            winners[at, entry] = trials[best, entry]
        winners[at, GAP] = trials[best, GAP]


@outer_kernel
def _measure(
    template: Template, pieces: _Pieces, centers: np.ndarray, buffers: _Buffers, fits: np.ndarray
) -> None:
    """Write the mean gap from each side's sticks to the other's true edges."""
    many = len(template.many)
    for at in range(len(centers)):
        points, _ = cut(pieces.forest, centers[at], pieces.reach, pieces.scratch)
        count = edge_sticks(pieces.scratch.piece, points, pieces.shrink, buffers.edges)
        x, y, z = triple(fits, at, 0), triple(fits, at, 4), triple(fits, at, 8)
        shift = (fits[at, 3], fits[at, 7], fits[at, 11])
        squared_size = dot(x, x)
        there = back = spread(0)
        for first in range(0, many, LANES):
            a = columns_of(buffers.many, lane_numbers() + (at * many + first))[:3]
            there += _gaps(blend(1, (dot(x, a), dot(y, a), dot(z, a)), 1, shift), template.edges)
            b = columns_of(template.many, lane_numbers() + first)[:3]
            b = times(1 / squared_size, blend(1, b, -1, shift))
            back += _gaps(blend(1, blend(b[0], x, b[1], y), b[2], z), buffers.edges[:count])
        fits[at, GAP] = (total(there) + np.sqrt(squared_size) * total(back)) / (2 * many)


@inner_kernel
def _gaps(points: Vector, sticks: np.ndarray) -> Lanes:
    nearest = spread(1e30)
    for row in range(len(sticks)):
        offset = blend(1, points, -1, triple(sticks, row, 0))
        direction = triple(sticks, row, 3)
        along = minimum(maximum(dot(offset, direction), -sticks[row, HALF]), sticks[row, HALF])
        error = blend(1, offset, 0 - along, direction)
        nearest = minimum(nearest, dot(error, error))
    return sqrt(nearest)
