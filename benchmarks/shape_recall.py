"""Recall by shape, over gRPC: `python -m benchmarks.shape_recall [curve] [exact] [lists] [own]`.

Aligning at every node takes half a minute of a core for each query. So a search with many times the
usual effort stands in for it, and `exact` measures how well. Both kinds of answer are cached.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import arbordex
from arbordex_indexer.codes.spaces import all_keys

from benchmarks.harness import heading, mean, row, run_parts, timed
from tests import datasets
from tests.support import fork_queries, random_turn, served

Query = dict[str, Any]
SETS = "rat-cortex", "fly-fafb", "fly-vnc"
FORKS, TRUE_EFFORT = 60, 40
PICTURE = datasets.ROOT / "docs" / "pictures" / "effort.png"
_EFFORTS = 0.1, 0.3, 1, 3, 10
_EXACT_FORKS = {"rat-cortex": 8, "fly-fafb": 3, "fly-vnc": 3}
_LIST_SIZES = 10, 100, 500, 2_000
_OWN_SITES = 150
_TOLERANCE, _ROUNDING = 1.02, 1.00001


class Recall(NamedTuple):
    within_2_percent: float
    strict: float
    distance_over_true: float


def recall_of(distances: Any, true_distances: Any) -> Recall:
    """Each has a row of ten for each query."""
    distances, true_distances = np.array(distances), np.array(true_distances)
    tenths = true_distances[:, -1:]
    return Recall(
        float(np.mean(distances <= _TOLERANCE * tenths)),
        float(np.mean(distances <= _ROUNDING * tenths)),
        mean(distances.mean(axis=1) / true_distances.mean(axis=1)),
    )


@contextmanager
def connected(name: str) -> Iterator[arbordex.Index]:
    """The index stays in the cache until a descriptor changes."""
    keys = hashlib.sha256(" ".join(sorted(all_keys())).encode()).hexdigest()[:8]
    folder = datasets.CACHE / f"index-{name}-{keys}"
    with arbordex.open(folder, create=True) as db:
        db.add(datasets.files(name), scale=datasets.scale(name))
    with served(folder) as server, arbordex.connect(server.address) as db:
        yield db


def held_out_forks(db: arbordex.Index, count: int, **options: Any) -> list[Query]:
    """They lie in cells that the networks never saw, and their seed chose no constant."""
    queries = fork_queries(db, count, names=sorted(db.names())[::2], seed=1)
    return [query | {"fragments": False} | options for query in queries]


def distances_of(db: arbordex.Index, query: Query, **options: Any) -> list[float]:
    return [hit.distance for hit in db.search_substructures(**query, **options)]


def cached_search(db: arbordex.Index, query: Query, **options: Any) -> tuple[list[float], float]:
    """Return a slow search's distances, and its seconds.

    The key holds the query's exact distance from the first neuron, so a real change to the trees
    or to the aligner expires the answer.
    """
    (sample,) = distances_of(db, query, within=db.names()[0], exact=True, k=1)
    key = json.dumps([db.names(), query, options, f"{sample:.3g}"], sort_keys=True)
    path = datasets.CACHE / "true-sites" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(timed(partial(distances_of, db, query, **options))))
    distances, took = json.loads(path.read_text())
    return distances, took


def true_distances(
    db: arbordex.Index, queries: list[Query], effort: float = TRUE_EFFORT
) -> list[list[float]]:
    return [cached_search(db, query, effort=effort)[0] for query in queries]


def measure(
    db: arbordex.Index, queries: list[Query], truths: list[list[float]], **options: Any
) -> tuple[Recall, float]:
    """Return the recall, and the mean seconds of a search."""
    runs = [timed(partial(distances_of, db, query, **options)) for query in queries]
    distances, times = zip(*runs, strict=True)
    return recall_of(distances, truths), mean(times)


def _exact_answers(db: arbordex.Index, name: str) -> list[tuple[list[float], float]]:
    queries = held_out_forks(db, _EXACT_FORKS[name])
    return [cached_search(db, query, exact=True, k=max(_LIST_SIZES)) for query in queries]


def curve() -> None:
    """Recall against time for a range of `effort`. This draws the manual's picture."""
    heading("Set", "Effort", "Within 2%", "Strict", "Distance over the true", "ms")
    figure = Figure(figsize=(7, 4), dpi=130, layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(SETS, "os^", strict=True):
        points = []
        with connected(name) as db:
            queries = held_out_forks(db, FORKS)
            truths = true_distances(db, queries)
            db.search_substructures(**queries[0])
            for effort in _EFFORTS:
                recall, took = measure(db, queries, truths, effort=effort)
                row(name, effort, *recall, round(1e3 * took))
                points.append((1e3 * took, recall.within_2_percent))
            points.append((1e3 * mean(took for _, took in _exact_answers(db, name)), 1.0))
        axes.plot(*zip(*points, strict=True), marker=marker, label=name)
        if name == SETS[0]:
            labels = [f"effort={_EFFORTS[0]}", *map(str, _EFFORTS[1:]), "exact"]
            for label, point in zip(labels, points, strict=True):
                axes.annotate(label, point, (4, -14), textcoords="offset points")
    axes.set(xscale="log", xlabel="Time of a search (ms)", ylabel="Recall within 2%")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(PICTURE)


def exact() -> None:
    """The stand-in for the true answer, against aligning at every node."""
    heading("Set", "Forks", "Within 2%", "Strict", "Distance over the true")
    for name, count in _EXACT_FORKS.items():
        with connected(name) as db:
            exact_distances = [distances[:10] for distances, _ in _exact_answers(db, name)]
            stand_ins = true_distances(db, held_out_forks(db, count))
            row(name, count, *recall_of(stand_ins, exact_distances))


def lists() -> None:
    """The share that is listed of the sites within the distance of the true site of some rank."""
    heading("True sites", "Forks", "Share listed", "The least", "Seconds")
    with connected(SETS[0]) as db:
        truths = [distances for distances, _ in _exact_answers(db, SETS[0])]
        queries = held_out_forks(db, len(truths))
        for size in _LIST_SIZES:
            runs = [
                timed(partial(distances_of, db, query, max_distance=truth[size - 1] * _ROUNDING))
                for query, truth in zip(queries, truths, strict=True)
            ]
            shares = [min(len(distances) / size, 1.0) for distances, _ in runs]
            row(size, len(runs), mean(shares), min(shares), mean(took for _, took in runs))


def own() -> None:
    """A stored cell comes from outside, turned, and asks at any node."""
    rng, is_first = np.random.default_rng(0), []
    with connected(SETS[0]) as db:
        for name in rng.choice(db.names(), _OWN_SITES).tolist():
            cell = db.get(name)
            turned = replace(cell, xyz=cell.xyz @ random_turn(rng))
            node, radius = int(rng.choice(cell.ids)), float(rng.choice(db.info().radii))
            hit = db.search_substructures(turned, node=node, radius=radius)[0]
            is_first.append(hit.neuron == name and hit.distance < 0.01)
    heading("Queries", "Its own site is first")
    row(len(is_first), mean(is_first))


def main() -> None:
    run_parts(curve, exact, lists, own)


if __name__ == "__main__":
    main()
