"""How far each stage is from the floor that the machine sets for it, on `rat-cortex`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import arbordex
from arbordex_indexer.index import Index
from arbordex_indexer.lookup import Lookup, look_up
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.alignment.matching import align, template_of
from arbordex_morph.cable import find_nearest
from arbordex_morph.forest import NODE, Forest
from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.parallel import in_parallel, slices
from arbordex_morph.pieces import PATH, SPHERE, Reach, piece_at
from arbordex_morph.vectors import vectors_at

from benchmarks import datasets
from benchmarks.harness import compare, empty_index, heading, scratch, seconds

_LEAST_SEARCHES = 20  # Two for each of 8 trial steps, one final step and the distance itself.


def least(action: Callable[[], object], tries: int = 5) -> float:
    return min(seconds(action) for _ in range(tries))


def _write(path: Path, size: int) -> None:
    block = os.urandom(2**20)
    with path.open("wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        os.fsync(file.fileno())


def _measure_every_candidate(snapshot: Snapshot) -> None:
    settings, forest = snapshot.settings, snapshot.segments[0].forest
    for radius in settings.radii:
        for kind, stride in ((PATH, 1), (SPHERE, settings.sphere_stride(radius))):
            centres = np.arange(0, len(forest.nodes), stride)
            measure = partial(vectors_at, forest, reach=Reach(kind, radius), unit=radius)
            in_parallel(measure, (centres[part] for part in slices(len(centres), 1, 20_000)))


def _exact_scan(forest: Forest, reach: Reach) -> None:
    centres = np.arange(200_000)
    points = np.mean([len(piece_at(forest, row, reach).x) for row in centres[::100]]) * len(centres)
    source, copy = np.ones((2, 2_000 * NODE.itemsize), np.uint8)
    per_node = least(lambda: [np.copyto(copy, source) for _ in range(1_000)]) / 2e6
    took = least(partial(vectors_at, forest, centres, reach, reach.radius), 3)
    compare(
        "Measuring 200,000 pieces; copying their nodes within the cache", took, points * per_node
    )


def _hamming_scan(snapshot: Snapshot) -> None:
    """The ten sets of codes take turns, so that none stays in the processor's cache."""
    segment = snapshot.segments[0]
    sets = [codes for name, codes in segment.codes.items() if name.startswith(("ball", "geometry"))]
    code = np.random.default_rng(0).integers(256, size=snapshot.settings.bits // 8, dtype=np.uint8)
    plain = np.ones((len(sets), len(segment.forest.nodes) * len(code) // 8), np.uint64)
    took = least(partial(look_up, [Lookup([codes], code, 3_000) for codes in sets]))
    read = least(partial(in_parallel, np.max, plain))
    compare("Hamming scan of a rung; reading as many bytes", took / len(sets), read / len(sets))


@kernel
def _search_repeatedly(sticks: np.ndarray, times: int) -> None:
    count = sticks.shape[1]
    squared, nearest = np.empty(count, np.float32), np.zeros(count, np.int32)
    for _ in range(times):
        find_nearest(sticks, sticks, count, squared, nearest)


def _alignment(forest: Forest, reach: Reach) -> None:
    forks = np.flatnonzero(forest.nodes["up"] > 1)
    query, *centres = np.random.default_rng(0).choice(forks, 301).tolist()
    template = template_of(piece_at(forest, query, reach), reach.radius)
    took = least(partial(align, template, forest, np.sort(centres), reach))
    floor = least(partial(_search_repeatedly, template.samples, _LEAST_SEARCHES * len(centres)))
    compare("Aligning 300 pieces; their fewest nearest-point searches", took, floor)


def main() -> None:
    paths = datasets.files("rat-cortex")
    with empty_index() as db:
        db.add(paths[:8])
    heading("Stage; its floor", "arbordex", "Floor", "Ratio")
    with scratch() as folder:
        with arbordex.open(folder / "index", create=True) as db:
            built = seconds(partial(db.add, paths))
        size = sum(path.stat().st_size for path in folder.rglob("*"))
        index = Index(folder / "index")
        snapshot = index.snapshot()
        written = seconds(partial(_write, folder / "plain", size))
        compare("Build; writing as many bytes", built, written)
        measured = seconds(partial(_measure_every_candidate, snapshot))
        compare("Build; measuring its candidates alone", built, measured)
        forest, reach = snapshot.segments[0].forest, Reach(PATH, snapshot.settings.radii[2])
        _exact_scan(forest, reach)
        _hamming_scan(snapshot)
        _alignment(forest, reach)
        index.close()


if __name__ == "__main__":
    main()
