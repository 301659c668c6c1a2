"""Recall by shape: the default search, over gRPC, against aligning at every node.

The true answers take about half an hour, so they are cached. The key holds the query's exact
distance from the first neuron, so a real change to the trees or the aligner expires them.
"""

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

import arbordex

from benchmarks import datasets
from benchmarks.harness import fork_queries, heading, row, scratch, served

PROTOCOL: dict[str, Any] = {"per_neuron": 1, "k": 10}
_TOLERANCE = 1.02


class Case(NamedTuple):
    collection: str
    every: int
    """Every how many cells of the collection are indexed."""
    forks: int
    options: dict[str, Any]


CASES = {
    "rat-cortex": Case("rat-cortex", 4, 30, {}),
    "fly-medulla": Case("fly-medulla", 4, 30, {}),
    "fly-fafb": Case("fly-fafb", 4, 30, {}),
    "whole rat-cortex": Case("rat-cortex", 1, 10, {}),
    "fragments": Case("rat-cortex", 4, 10, {"fragments": True}),
    "mirror": Case("rat-cortex", 4, 10, {"mirror": True}),
    "size_range=2": Case("rat-cortex", 4, 10, {"size_range": 2}),
}


@contextmanager
def connected(case: Case) -> Iterator[arbordex.Index]:
    with scratch() as folder:
        with arbordex.open(folder / "index", create=True) as db:
            paths = datasets.files(case.collection)[:: case.every]
            db.add(paths, scale=datasets.scale(case.collection))
        with served(folder / "index") as server, arbordex.connect(server.address) as db:
            yield db


def true_distances(db: arbordex.Index, query: dict[str, Any]) -> list[float]:
    sample = db.search_substructures(**query, within=db.names()[0], exact=True)
    about = json.dumps(
        [db.names(), query, [f"{hit.distance:.3g}" for hit in sample]], sort_keys=True
    )
    key = hashlib.sha256(about.encode()).hexdigest()
    path = datasets.CACHE / "true-answers" / f"{key[:24]}.json"
    if not path.exists():
        hits = db.search_substructures(**query, exact=True)
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps([hit.distance for hit in hits]))
    return list(json.loads(path.read_text()))


def scores(
    db: arbordex.Index, queries: list[dict[str, Any]], truths: list[list[float]], **options: Any
) -> list[float]:
    """Return the recall, and the mean distance of the hits over that of the true ones."""
    each = []
    for query, true in zip(queries, truths, strict=True):
        found = np.array([hit.distance for hit in db.search_substructures(**query, **options)])
        each.append(
            [(found <= _TOLERANCE * true[-1]).sum() / len(true), found.mean() / np.mean(true)]
        )
    return list(np.mean(each, axis=0).tolist())


def main() -> None:
    heading("Case", "Forks", "Recall", "Farther", "Recall at `effort=4`", "Farther at `effort=4`")
    for title in sys.argv[1:] or CASES:
        case = CASES[title]
        with connected(case) as db:
            queries = [each | PROTOCOL | case.options for each in fork_queries(db, case.forks)]
            truths = [true_distances(db, query) for query in queries]
            row(
                title,
                case.forks,
                *scores(db, queries, truths),
                *scores(db, queries, truths, effort=4),
            )


if __name__ == "__main__":
    main()
