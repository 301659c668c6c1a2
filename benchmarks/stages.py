"""How far each stage is from the floor that the machine sets for it, on `rat-cortex`.

Each stage and its floor run on one core.
"""

import os
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import arbordex
from arbordex_indexer.codes.hamming import nearest_rows
from arbordex_indexer.codes.spaces import rungs_of
from arbordex_indexer.index import Index
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.alignment.matching import FULL, ROUGH, Thoroughness, align, template_of
from arbordex_morph.descriptors import cell_descriptors, piece_descriptors
from arbordex_morph.descriptors.piece_shape import BALL_SHAPE, probes_of
from arbordex_morph.model.forest import NODE, Forest
from arbordex_morph.pieces.cutting import PATH, Reach, piece_at
from arbordex_server.search.pieces.tuning import TUNING

from benchmarks.harness import compare, empty_index, heading, scratch, seconds
from tests import datasets
from tests.support import bytes_in

_PIECES = 10_000
_TO_POINT, _TO_EDGE = 8, 22  # Operations in a squared distance.


def least(action: Callable[[], object], tries: int = 3) -> float:
    return min(seconds(action) for _ in range(tries))


def _per_operation() -> float:
    """A large product of matrices keeps the processor's arithmetic busy."""
    square = np.ones((1_000, 1_000), np.float32)
    return least(lambda: square @ square) / 2e9


def _per_node() -> float:
    """Of copying, within the processor's cache."""
    source, copy = np.ones((2, 2_000 * NODE.itemsize), np.uint8)
    return least(lambda: [np.copyto(copy, source) for _ in range(1_000)]) / 2e6


def _write(path: Path, size: int) -> None:
    block = os.urandom(2**20)
    with path.open("wb") as file:
        for _ in range(size // len(block)):
            file.write(block)
        os.fsync(file.fileno())


def _mean_points(forest: Forest, centers: np.ndarray, reach: Reach) -> float:
    return float(np.mean([len(piece_at(forest, at, reach).x) for at in centers[::50]]))


def _describing(snapshot: Snapshot) -> None:
    forest, settings = snapshot.segments[0].forest, snapshot.settings
    for name, descriptor in piece_descriptors().items():
        rung = (rungs := rungs_of(descriptor, settings))[len(rungs) // 2]
        centers = descriptor.centers(forest.nodes, rung.gap)[:_PIECES]
        nodes = len(centers) * _mean_points(forest, centers, Reach(descriptor.kind, rung.radius))
        took = least(partial(rung.measured, forest, centers))
        title = f"`{name}` of {len(centers):,} pieces; copying their nodes"
        compare(title, took, nodes * _per_node())
    cells = [snapshot.cell(number) for number in list(snapshot.entries)[::20]]
    kinds = cell_descriptors().values()
    took = least(lambda: [d.measure(cell, settings.usual_span) for d in kinds for cell in cells])
    floor = least(lambda: [np.sort(cell.neuron.xyz, axis=0) for _ in kinds for cell in cells])
    compare(f"{len(cells)} whole cells; sorting their coordinates for each descriptor", took, floor)


def _lookup(snapshot: Snapshot, query: int) -> None:
    """The rungs take turns, so that none stays in the processor's cache."""
    segment, lookups, sets = snapshot.segments[0], [], []
    wanted = TUNING.balls.shortlist
    for rung in rungs_of(BALL_SHAPE, snapshot.settings):
        reach, space = Reach(PATH, rung.radius), rung.spaces["all"]
        probes = probes_of(
            piece_at(segment.forest, query, reach), rung.radius, reach, mirrored=False
        )
        margins = segment.coder(space).margins(probes)
        lookups.append(partial(nearest_rows, [segment.codes(space)], [None], margins, wanted))
        sets += [segment.codes(space).codes.view(np.uint64)] * len(margins)
    took, read = least(lambda: [each() for each in lookups]), least(lambda: [*map(np.max, sets)])
    title = "A shortlist; reading a rung's codes once for each pose"
    compare(title, took / len(lookups), read / len(lookups))


def _alignment(forest: Forest, reach: Reach, query: int, centers: np.ndarray) -> None:
    template = template_of(piece_at(forest, query, reach), reach.radius)
    few, many = len(template.few), len(template.many)
    edges = len(template.edges) + _mean_points(forest, centers, reach)

    def operations(how: Thoroughness) -> float:
        trials = how.starts * (how.trial_steps + 1) * few**2 * _TO_POINT
        final = (how.final_steps + 1) * many**2 * _TO_POINT + many * edges * _TO_EDGE
        return trials + final * bool(how.final_steps)

    for title, how in (("rough", ROUGH), ("full", FULL)):
        compare(
            f"{len(centers):,} {title} alignments; the arithmetic of their distances",
            least(partial(align, template, forest, centers, reach, thoroughness=how)),
            len(centers) * operations(how) * _per_operation(),
        )


def main() -> None:
    paths = datasets.files("rat-cortex")
    with empty_index() as db:
        db.add(paths[:8])
    heading("Stage; its floor", "arbordex", "Floor", "Ratio")
    with (
        scratch() as folder,
        threadpool_limits(1),
        arbordex.open(folder / "index", create=True, threads=1) as db,
        closing(Index(folder / "index")) as index,
    ):
        built = seconds(partial(db.add, paths))
        written = seconds(partial(_write, folder / "plain", bytes_in(folder / "index")))
        compare("The build; writing as many bytes", built, written)
        _describing(snapshot := index.snapshot())
        forest = snapshot.segments[0].forest
        forks = np.flatnonzero(forest.nodes["up"] > 1)
        query, *centers = np.random.default_rng(0).choice(forks, _PIECES + 1).tolist()
        _lookup(snapshot, query)
        _alignment(forest, Reach(PATH, snapshot.settings.radii[2]), query, np.sort(centers))


if __name__ == "__main__":
    main()
