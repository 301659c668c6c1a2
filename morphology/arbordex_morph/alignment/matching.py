"""Aligning the pieces at many centres to one query."""

from typing import NamedTuple

import numpy as np

from arbordex_morph.alignment.fitting import Bench, bench_for, improve, mean_distance, move
from arbordex_morph.alignment.starts import distance_grid, scored_starts
from arbordex_morph.cable import STICK_ROWS, edge_sticks, sample_sticks
from arbordex_morph.compiled import kernel, outer_kernel
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import Piece, Reach, Scratch, cut, scratch_for

_REFINED_STARTS, _TRIAL_STEPS, _FINAL_STEPS = 4, 1, 12


class Template(NamedTuple):
    """A query, prepared once for many alignments."""

    edges: np.ndarray
    samples: np.ndarray
    grid: np.ndarray
    radius: float


def template_of(piece: Piece, radius: float) -> Template:
    edges = np.empty((STICK_ROWS, len(piece.x) + 1), np.float32)
    count = edge_sticks(piece, len(piece.x), 1 / radius, edges)
    samples = np.empty((STICK_ROWS, min(max(count // 32 * 16, 48), 96)), np.float32)
    sample_sticks(edges, count, samples)
    return Template(edges[:, :count].copy(), samples, distance_grid(samples), float(radius))


def align(
    template: Template,
    forest: Forest,
    centres: np.ndarray,
    reach: Reach,
    *,
    size: float = 1.0,
    play: float = 1.0,
    mirror: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's mean distance from the query's cable, both ways, and its pose.

    The pieces are `size` times as large as the query, give or take a factor of `play`. Both
    results are in the query's micrometres, and a pose takes positions about the piece's centre
    to positions about the query's.
    """
    shrink, scratch = 1 / (size * template.radius), scratch_for(forest)
    centres = np.array(centres, np.int64)
    distances, poses = _align_all(template, forest, centres, reach, shrink, play, mirror, scratch)
    poses[:, :, :3] /= size
    poses[:, :, 3] *= template.radius
    return distances * template.radius, poses


@kernel
def _align_all(
    template: Template,
    forest: Forest,
    centres: np.ndarray,
    reach: Reach,
    shrink: float,
    play: float,
    mirror: bool,
    scratch: Scratch,
) -> tuple[np.ndarray, np.ndarray]:
    points = template.samples.shape[1]
    bench = bench_for(points)
    distances, poses = np.full(len(centres), np.inf), np.zeros((len(centres), 3, 4))
    for at, centre in enumerate(centres):
        rows, _ = cut(forest, centre, reach, scratch)
        edges = np.empty((STICK_ROWS, rows + 1), np.float32)
        moved_edges = np.empty_like(edges)
        count = edge_sticks(scratch.piece, rows, shrink, edges)
        sample_sticks(edges, count, bench.samples)
        for side in range(1 + mirror):
            starts, scores = scored_starts(
                template.samples, template.grid, bench.samples, 1.0 - 2 * side
            )
            pose = starts[_refine_best(template, bench, starts, scores, play)]
            move(pose, bench.samples, points, bench.moved)
            move(pose, edges, count, moved_edges)
            distance = (
                mean_distance(bench.moved, template.edges, template.edges.shape[1], bench)
                + mean_distance(template.samples, moved_edges, count, bench)
            ) / 2
            if distance < distances[at]:
                distances[at] = distance
                for entry in range(12):
                    poses[at, entry // 4, entry % 4] = pose[entry // 4, entry % 4]
    return distances, poses


@outer_kernel
def _refine_best(
    template: Template, bench: Bench, starts: np.ndarray, scores: np.ndarray, play: float
) -> int:
    """Refine the most promising starts a little and the winner to the end; return the winner."""
    winner, least = 0, 1e30
    for _ in range(_REFINED_STARTS):
        start = 0
        for other in range(len(scores)):
            if scores[other] < scores[start]:
                start = other
        scores[start] = scores[start ^ 1] = 1e30  # Its twin has the same turn.
        distance = 0.0
        for _ in range(_TRIAL_STEPS + 1):
            distance = improve(template.samples, bench, starts[start], play)
        if distance < least:
            winner, least = start, distance
    for _ in range(_FINAL_STEPS):
        distance = improve(template.samples, bench, starts[winner], play)
        if distance > 0.99 * least:
            break
        least = distance
    return winner
