"""How far each stage is from the floor that the machine sets for it, on `rat-cortex`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import arbordex
from arbordex_indexer.codes.hamming import nearest
from arbordex_indexer.codes.spaces import all_rungs, rungs_of
from arbordex_indexer.index import Index
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.alignment.matching import FULL, GLANCE, ROUGH, align, template_of
from arbordex_morph.descriptors.density import BALL_DENSITY, probes_of
from arbordex_morph.descriptors.features import vectors_at
from arbordex_morph.model.forest import NODE, Forest
from arbordex_morph.pieces.centers import spaced_centers
from arbordex_morph.pieces.cutting import PATH, Reach, piece_at
from arbordex_morph.runtime.parallel import in_parallel, slices

from benchmarks import datasets
from benchmarks.harness import bytes_in, compare, empty_index, heading, row, scratch, seconds


def least(action: Callable[[], object], tries: int = 5) -> float:
    return min(seconds(action) for _ in range(tries))


def _write(path: Path, size: int) -> None:
    block = os.urandom(2**20)
    with path.open("wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        os.fsync(file.fileno())


def _measure_every_candidate(snapshot: Snapshot) -> None:
    forest = snapshot.segments[0].forest
    for descriptor, radius, gap, _ in all_rungs(snapshot.settings):
        centers = spaced_centers(forest.nodes, gap)
        blocks = (centers[part] for part in slices(len(centers), 1, 8_192))
        reach = Reach(descriptor.kind, radius)
        in_parallel(lambda some, d=descriptor, r=reach: len(d.measure(forest, some, r)), blocks)


def _exact_scan(forest: Forest, reach: Reach) -> None:
    centers = np.arange(200_000)
    points = np.mean([len(piece_at(forest, at, reach).x) for at in centers[::100]]) * len(centers)
    source, copy = np.ones((2, 2_000 * NODE.itemsize), np.uint8)
    per_node = least(lambda: [np.copyto(copy, source) for _ in range(1_000)]) / 2e6
    took = least(partial(vectors_at, forest, centers, reach, reach.radius), 3)
    compare(
        "Measuring 200,000 pieces; copying their nodes within the cache", took, points * per_node
    )


def _lookup(snapshot: Snapshot, query: int) -> None:
    """The rungs take turns, so that none stays in the processor's cache."""
    segment, lookups, sets = snapshot.segments[0], [], []
    for rung in rungs_of(BALL_DENSITY, snapshot.settings):
        reach, space = Reach(PATH, rung.radius), rung.spaces["all"]
        probes = probes_of(piece_at(segment.forest, query, reach), reach, mirrored=False)
        margins = segment.coder(space).margins(probes)
        lookups.append(partial(nearest, [segment.codes(space)], [None], margins, 11_000))
        sets += [segment.codes(space).codes.view(np.uint64)] * len(margins)
    took = least(lambda: [lookup() for lookup in lookups])
    read = least(partial(in_parallel, np.max, sets))
    title = "Shortlist by shape; reading a rung's codes once for each pose"
    compare(title, took / len(lookups), read / len(lookups))


def _alignment(forest: Forest, reach: Reach, query: int, centers: np.ndarray) -> None:
    template = template_of(piece_at(forest, query, reach), reach.radius)
    aligned = partial(align, template, forest, centers, reach)
    heading("A glance, µs", "An estimate, µs", "A full alignment, µs")
    times = (least(partial(aligned, thoroughness=how)) for how in (GLANCE, ROUGH, FULL))
    row(*(f"{1e6 * each / len(centers):.1f}" for each in times))


def main() -> None:
    paths = datasets.files("rat-cortex")
    with empty_index() as db:
        db.add(paths[:8])
    heading("Stage; its floor", "arbordex", "Floor", "Ratio")
    with scratch() as folder:
        with arbordex.open(folder / "index", create=True) as db:
            built = seconds(partial(db.add, paths))
        size = bytes_in(folder)
        index = Index(folder / "index")
        snapshot = index.snapshot()
        written = seconds(partial(_write, folder / "plain", size))
        compare("Build; writing as many bytes", built, written)
        measured = seconds(partial(_measure_every_candidate, snapshot))
        compare("Build; measuring its candidates alone", built, measured)
        forest, reach = snapshot.segments[0].forest, Reach(PATH, snapshot.settings.radii[2])
        _exact_scan(forest, reach)
        forks = np.flatnonzero(forest.nodes["up"] > 1)
        query, *centers = np.random.default_rng(0).choice(forks, 1_001).tolist()
        _lookup(snapshot, query)
        _alignment(forest, reach, query, np.sort(centers))
        index.close()


if __name__ == "__main__":
    main()
