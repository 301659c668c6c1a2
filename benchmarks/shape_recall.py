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
from benchmarks.harness import fork_queries, heading, mean, row, scratch, served

Query = dict[str, Any]
Truth = list[tuple[str, float]]
"""The neuron and the distance of the best sites, nearest first."""
TRUE_SITES = 2_000
_TOLERANCE, _ROUNDING = 1.02, 1.00001


class Case(NamedTuple):
    collection: str
    every: int
    """Every how many cells of the collection are indexed."""
    forks: int
    options: dict[str, Any]


CASES = {
    "whole rat-cortex": Case("rat-cortex", 1, 50, {}),
    "rat-cortex": Case("rat-cortex", 4, 30, {}),
    "fly-medulla": Case("fly-medulla", 4, 30, {}),
    "fly-fafb": Case("fly-fafb", 4, 30, {}),
    "fragments": Case("rat-cortex", 4, 10, {"fragments": True}),
    "mirror": Case("rat-cortex", 4, 10, {"mirror": True}),
    "size_range=2": Case("rat-cortex", 4, 10, {"size_range": 2}),
}


@contextmanager
def connected(case: Case) -> Iterator[tuple[arbordex.Index, list[Query], list[Truth]]]:
    with scratch() as folder:
        with arbordex.open(folder / "index", create=True) as db:
            paths = datasets.files(case.collection)[:: case.every]
            db.add(paths, scale=datasets.scale(case.collection))
        with served(folder / "index") as server, arbordex.connect(server.address) as db:
            queries = [each | case.options for each in fork_queries(db, case.forks)]
            yield db, queries, [true_sites(db, query) for query in queries]


def true_sites(db: arbordex.Index, query: Query) -> Truth:
    sample = db.search_substructures(**query, within=db.names()[0], exact=True, k=1)
    about = json.dumps([db.names(), query, f"{sample[0].distance:.3g}"], sort_keys=True)
    key = hashlib.sha256(about.encode()).hexdigest()
    path = datasets.CACHE / "true-sites" / f"{key[:24]}.json"
    if not path.exists():
        hits = db.search_substructures(**query, exact=True, k=TRUE_SITES)
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps([(hit.neuron, hit.distance) for hit in hits]))
    return list(json.loads(path.read_text()))


def _share_within(hits: arbordex.Hits, farthest: float) -> float:
    return sum(hit.distance <= farthest for hit in hits) / 10


def strict_recall(db: arbordex.Index, query: Query, truth: Truth, **options: Any) -> float:
    """Return the share of the top 10 that is no farther than the true tenth."""
    return _share_within(db.search_substructures(**query, **options), _ROUNDING * truth[9][1])


def lenient_recall(db: arbordex.Index, query: Query, truth: Truth, **options: Any) -> float:
    """The same with one hit a neuron, counting hits within 2% of the tenth."""
    tenth = sorted(dict(reversed(truth)).values())[9]
    hits = db.search_substructures(**query, **options, per_neuron=1)
    return _share_within(hits, _TOLERANCE * tenth)


def main() -> None:
    heading("Case", "Forks", "Strict recall", "Its tenth percentile", "At `effort=4`", "Lenient")
    for title in sys.argv[1:] or CASES:
        with connected(CASES[title]) as (db, queries, truths):
            pairs = list(zip(queries, truths, strict=True))
            strict = [strict_recall(db, *pair) for pair in pairs]
            harder = mean(strict_recall(db, *pair, effort=4) for pair in pairs)
            lenient = mean(lenient_recall(db, *pair) for pair in pairs)
            row(title, len(pairs), mean(strict), float(np.quantile(strict, 0.1)), harder, lenient)


if __name__ == "__main__":
    main()
