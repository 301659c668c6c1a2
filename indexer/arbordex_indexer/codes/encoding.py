"""Measuring the pieces of some trees, for the sketches and for the codes.

Most vectors are not stored. A search measures its shortlist from the trees, at the true radius.
"""

from collections.abc import Mapping, Set
from functools import partial
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.lists import FlatCodes
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.codes.spaces import Rung, cell_space, rungs_among
from arbordex_indexer.settings import Settings
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.base import Arrays, Coding
from arbordex_morph.model.forest import Forest
from arbordex_morph.pieces.centers import in_whole_trees, run_middles
from arbordex_morph.runtime.parallel import in_parallel, slices

_MEASURED_TOGETHER = 8_192
_MOST_SAMPLED = 2_000  # Pieces a rung. A coder needs only their mean and main directions.
_NODES_PER_SAMPLE = 8
_STRETCH = 32  # Consecutive nodes in a sample of runs.
_LONGEST_RUN = 0.6  # Of the radius.


class Vectors(NamedTuple):
    """The vectors of a descriptor that stores them."""

    values: np.ndarray
    rows: np.ndarray
    """Their centers, which rise. Every root is one."""


def _views(
    rung: Rung, forest: Forest, settings: Settings, centers: np.ndarray, measured: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return for each view the vectors that get a code, and their centers."""
    descriptor = rung.descriptor
    views = []
    longest = int(_LONGEST_RUN * rung.radius / settings.spacing)
    for space in rung.spaces.values():
        vectors = np.ascontiguousarray(measured[:, space.columns], np.float32)
        kept: np.ndarray | slice = slice(None)
        if descriptor.tolerance:
            kept = run_middles(forest.nodes, centers, vectors, descriptor.tolerance, longest)
        views.append((vectors[kept], centers[kept]))
    return views


def _sample(nodes: int, *, in_stretches: bool) -> np.ndarray:
    """Stretches show the runs, so that plain cable counts for as little as it does in the codes."""
    count = min(max(nodes // _NODES_PER_SAMPLE, min(nodes, 200)), _MOST_SAMPLED)
    if not in_stretches:
        return np.arange(count) * nodes // count
    firsts = np.arange(count // 4 + 1) * nodes // (count // 4 + 1)
    return np.unique((firsts[:, None] + np.arange(_STRETCH)).clip(max=nodes - 1))


def cell_sketches(vectors: Arrays, settings: Settings) -> dict[str, Sketch]:
    """Return a sketch of some cells' vectors, by coder. `vectors` is by descriptor."""
    every = {cell_space(d, settings).coder: d for d in map(cell_descriptors().__getitem__, vectors)}
    sketches = in_parallel(lambda d: _sketch(d.coding, vectors[d.name]), every.values())
    return dict(zip(every, sketches, strict=True))


def piece_sketches(forest: Forest, settings: Settings, keys: Set[str]) -> dict[str, Sketch]:
    """Return a sketch of a sample of some trees' pieces, by coder."""
    nodes = len(forest.nodes)
    rungs = list(rungs_among(keys, settings))
    sets: dict[str, tuple[Coding, list[np.ndarray]]] = {}

    def sampled(rung: Rung) -> list[tuple[np.ndarray, np.ndarray]]:
        centers = _sample(nodes, in_stretches=rung.descriptor.tolerance > 0)
        return _views(rung, forest, settings, centers, rung.measured(forest, centers))

    for rung, views in zip(rungs, in_parallel(sampled, rungs), strict=True):
        for space, (vectors, _) in zip(rung.spaces.values(), views, strict=True):
            sets.setdefault(space.coder, (space.coding, []))[1].append(vectors)

    def sketch_of(coder: str) -> Sketch:
        coding, by_rung = sets[coder]
        return _sketch(coding, np.concatenate(by_rung))

    sketches = in_parallel(sketch_of, sets)
    return {name: sketch.standing_for(nodes) for name, sketch in zip(sets, sketches, strict=True)}


def _sketch(coding: Coding, vectors: np.ndarray) -> Sketch:
    return Sketch.of(vectors, coding.directions or vectors.shape[1])


def encode_pieces(
    forest: Forest, settings: Settings, coders: Mapping[str, Coder], keys: Set[str]
) -> tuple[dict[str, FlatCodes], dict[str, Vectors]]:
    """Return the codes of some descriptors by space, and the vectors that they store by rung."""

    def encode(rung: Rung, centers: np.ndarray) -> tuple[np.ndarray, list[FlatCodes]]:
        measured = rung.measured(forest, centers)
        views = _views(rung, forest, settings, centers, measured)
        return measured if rung.descriptor.is_stored else np.zeros(0), [
            FlatCodes(coders[space.coder].encode(vectors), rows.astype(np.int32))
            for space, (vectors, rows) in zip(rung.spaces.values(), views, strict=True)
        ]

    codes = {}
    stored = {}
    for rung in rungs_among(keys, settings):
        centers = rung.descriptor.centers(forest.nodes, rung.gap)
        chunks = (
            in_whole_trees(forest.starts, centers)
            if rung.descriptor.is_stored
            else slices(len(centers), _MEASURED_TOGETHER, _MEASURED_TOGETHER)
        )
        encoded = in_parallel(partial(encode, rung), [centers[chunk] for chunk in chunks])
        vectors, parts = zip(*encoded, strict=True)
        for space, space_parts in zip(rung.spaces.values(), zip(*parts, strict=True), strict=True):
            codes[space.name] = FlatCodes._make(map(np.concatenate, zip(*space_parts, strict=True)))
        if rung.descriptor.is_stored:
            stored[rung.name] = Vectors(np.concatenate(vectors), centers.astype(np.int32))
    return codes, stored
