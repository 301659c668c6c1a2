"""Speed at the usual size, each row beside its baseline in the same run."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import morphio
import navis_fastcore
import neurom
import numpy as np

import arbordex

from benchmarks.harness import compare, empty_index, heading, indexed, row, rung_size, seconds
from benchmarks.neurons import Case, dotprops
from tests import datasets
from tests.support import fork_queries, forks

_SETS, _WARM_UP = ("rat-cortex", "fly-fafb"), 5
_NEUROM_FEATURES = (
    "total_length", "total_area", "total_volume", "number_of_sections", "number_of_bifurcations",
    "number_of_leaves", "number_of_neurites", "max_radial_distance", "section_path_distances",
    "section_branch_orders", "section_tortuosity", "soma_surface_area",
)  # fmt: skip
_QUERIES, _BATCHES = 60, 100


def in_turn(
    tasks: Sequence[Callable[[], object]], baseline: Callable[[], object]
) -> tuple[float, float]:
    """Return the mean time of the tasks and of the baseline, after a warm-up.

    They take turns in blocks: FAISS's threads spin for a while after a search, and would slow
    down whatever came right after each one.
    """
    for task in (*tasks[:_WARM_UP], baseline):
        task()
    ours, theirs = [], []
    for start in range(0, len(tasks), 20):
        time.sleep(0.2)
        ours += map(seconds, tasks[start : start + 20])
        theirs += (seconds(baseline) for _ in tasks[start : start + 20])
    return float(np.mean(ours)), float(np.mean(theirs))


def flat_search(count: int) -> Callable[[], object]:
    """Return one bare search over `count` vectors of 19 numbers."""
    vectors = np.random.default_rng(0).standard_normal((count, 19), np.float32)
    index = faiss.IndexFlatL2(19)
    index.add(vectors)
    return partial(index.search, vectors[:1].copy(), 10)


def searches(
    db: arbordex.Index, queries: list[dict[str, Any]], **options: Any
) -> list[Callable[[], object]]:
    return [partial(db.search_substructures, **query, **options) for query in queries]


def _with_neurom(paths: list[Path]) -> None:
    for path in paths:
        with suppress(Exception):  # It refuses a few of the files, which only saves it time.
            cell = neurom.load_morphology(path)
            for feature in _NEUROM_FEATURES:
                neurom.get(feature, cell)


def _with_morphio(paths: list[Path]) -> None:
    for path in paths:
        with suppress(morphio.MorphioError):
            morphio.Morphology(str(path))


def _reading_and_building(paths: list[Path]) -> None:
    def read_all() -> None:
        for path in paths:
            arbordex.read(path)

    compare("Read SWC; MorphIO", *in_turn([read_all] * 5, partial(_with_morphio, paths)))
    with empty_index() as db:
        db.add(paths[:8])
    with empty_index() as db:
        built = seconds(partial(db.add, paths))
    compare("Build; NeuroM's 12 features", built, seconds(partial(_with_neurom, paths)))


def _queries(name: str) -> None:
    with indexed(name) as db:
        if name == "rat-cortex":
            scans = searches(db, fork_queries(db, 6, (20, 60)), rank="features", exact=True)
            paths = datasets.files(name)
            times = in_turn(scans, lambda: [np.loadtxt(path, encoding="latin1") for path in paths])
            compare("Exact scan; `numpy.loadtxt`", *times)
            _many_sites(db)
            one = fork_queries(db, 1, (40.0,))
            times = (seconds(searches(db, one, exact=each)[0]) for each in (False, True))
            compare("Default query at one fork; `exact=True`", *times)
        flat, queries = flat_search(rung_size(db)), fork_queries(db, _QUERIES)
        top = fork_queries(db, _QUERIES // 3, db.info().radii[-1:])
        for title, tasks in (
            ("By features", searches(db, queries, rank="features")),
            ("Default query", searches(db, queries)),
            ("Default query, top rung", searches(db, top)),
            ("With fragments", searches(db, queries[:20], fragments=True)),
            ("By kind", searches(db, queries, rank="kind")),
        ):
            compare(f"{title}, `{name}`; `IndexFlatL2`", *in_turn(tasks, flat))


def _by_position() -> None:
    clouds = dotprops(Case("fly-flycircuit", {"by": "position"}, 1.0))
    with indexed("fly-flycircuit") as db:
        names = db.names()
        times = in_turn(
            [lambda: [db.search_neurons(name, by="position") for name in names]],
            partial(navis_fastcore.nblast_allbyall, clouds),
        )
    compare("By position, a query; NBLAST", *(each / len(names) for each in times))


def _batches() -> None:
    neurons = datasets.neurons("rat-cortex")
    order = np.random.default_rng(0).permutation(len(neurons))
    batches = [[neurons[at] for at in part] for part in np.array_split(order, _BATCHES)]
    with empty_index() as db:
        times = np.array([seconds(partial(db.add, batch)) for batch in batches])
    nodes = np.array([sum(map(len, batch)) for batch in batches])
    late, early = (
        1e4 * times[part].sum() / nodes[part].sum()
        for part in (slice(_BATCHES // 2, None), slice(_BATCHES // 20, max(_BATCHES // 5, 1)))
    )
    compare("Batches 51 to 100; 6 to 20, per 10,000 nodes", late, early)


def _inside_one_file() -> None:
    large = datasets.files("mouse-large")[0]
    with arbordex.open_file(large) as db:
        query = fork_queries(db, 1, (40.0,))[0]

    def inside() -> None:
        with arbordex.open_file(large) as db:
            db.search_substructures(**query)

    heading("Wall time", "Seconds")
    row("Read `mouse-large` and search inside it", min(seconds(inside) for _ in range(3)))


def _many_sites(db: arbordex.Index) -> None:
    cell = db.get(db.names()[0])
    nodes, search = cell.ids[forks(cell)[:16]].tolist(), {"query": cell.name, "radius": 56.0}
    times = in_turn(
        [lambda: list(db.batch_search_substructures(nodes=nodes, **search))],
        lambda: [db.search_substructures(node=node, **search) for node in nodes],
    )
    compare("A site in a batch; in a call of its own", *np.divide(times, len(nodes)))


def main() -> None:
    warnings.simplefilter("ignore")
    morphio.set_maximum_warnings(0)
    heading("What; baseline", "arbordex", "Baseline", "Ratio")
    _reading_and_building(datasets.files("rat-cortex"))
    for name in _SETS:
        _queries(name)
    _by_position()
    _batches()
    _inside_one_file()


if __name__ == "__main__":
    main()
