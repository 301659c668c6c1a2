"""Recall of the indexed substructure search against the exact scan, in one batch and online."""

import sys
from typing import Any

import numpy as np

from benchmarks.harness import empty_index, heading, indexed, row
from tests import datasets
from tests.protocols import exact_bars, recall
from tests.support import fork_queries

SETS = ("rat-cortex", "fly-medulla", "fly-fafb")
QUERIES = 40
_BATCHES = 100


def online(name: str, queries: list[dict[str, Any]]) -> float:
    """Add 100 batches sorted by class. The first of them chooses the step, as for a real user."""
    label = datasets.labels(name)
    paths = sorted(datasets.files(name), key=lambda path: label.get(path.stem, ""))
    with empty_index() as db:
        for batch in np.array_split(np.array(paths), _BATCHES):
            db.add(list(batch), scale=datasets.scale(name))
        queries = fork_queries(db, len(queries))
        return recall(db, queries, exact_bars(db, queries))


def main() -> None:
    heading("Set", "Recall", "At stride 4", "After 100 batches")
    for name in sys.argv[1:] or SETS:
        with indexed(name) as db:
            queries = fork_queries(db, QUERIES)
            bars = exact_bars(db, queries)
            plain = recall(db, queries, bars)
        with indexed(name, stride=4) as strided:
            row(name, plain, recall(strided, queries, bars), online(name, queries))


if __name__ == "__main__":
    main()
