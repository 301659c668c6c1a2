"""This checkout beside another commit: `python -m benchmarks.against COMMIT [PART ...]`.

A part is a set to search, `starting` or `load`. Both commits are warmed up, work through the public
API on all cores, and take turns query by query.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

import arbordex

from benchmarks import released
from benchmarks.harness import heading, row, scratch, seconds, timed
from benchmarks.load import heading_for_load, under_load
from benchmarks.shape_recall import (
    FORKS,
    SETS,
    TRUE_EFFORT,
    Query,
    distances_of,
    held_out_forks,
    recall_of,
    true_distances,
)
from benchmarks.starting import compare_starting
from tests import datasets
from tests.support import bytes_in

_COSTLY_OPTIONS = {"fragments": True}, {"mirror": True}, {"size_range": 2}
_COSTLY_FORKS, _COSTLY_TRUE_EFFORT = 20, 10
_SEARCH = "hits = db.search_substructures(**query)"


def _compare_searches(
    db: arbordex.Index, other: released.Release, queries: list[Query], truths: Any, title: str
) -> None:
    ours, theirs = [], []
    for query in queries[:3] + queries:
        ours.append(timed(partial(distances_of, db, query)))
        took = other.seconds(_SEARCH, query=query)
        theirs.append((other("answer = [hit.distance for hit in hits]"), took))
    (our_hits, our_times), (their_hits, their_times) = (
        zip(*runs[3:], strict=True) for runs in (ours, theirs)
    )
    # A true answer is at least as near as any that was found.
    truths = np.minimum.reduce([truths, our_hits, their_hits])
    recalls = zip(recall_of(our_hits, truths), recall_of(their_hits, truths), strict=True)
    times = 1e3 * np.mean(our_times), 1e3 * np.mean(their_times)
    pairs = [f"{ours:.3f}; {theirs:.3f}" for ours, theirs in recalls]
    row(title, "{:.0f}; {:.0f} ms".format(*times), times[0] / times[1], *pairs)


def _compare_on(name: str, other: released.Release) -> None:
    paths, scale = datasets.files(name), datasets.scale(name)
    with scratch() as folder, arbordex.open(folder / "ours", create=True) as db:
        with arbordex.open(folder / "our warm-up", create=True) as small:
            small.add(paths[:8], scale=scale)
        opening = "db = arbordex.open(folder, create=True)"
        warming = f"{opening}; db.add(paths[:8], scale=scale)"
        other(warming, folder=folder / "their warm-up", paths=paths, scale=scale)
        other(opening, folder=folder / "theirs")
        builds = seconds(partial(db.add, paths, scale=scale))
        builds = builds, other.seconds("db.add(paths, scale=scale)")
        row(f"{name}: the build", "{:.1f}; {:.1f} s".format(*builds), builds[0] / builds[1])
        sizes = bytes_in(folder / "ours") / 1e6, bytes_in(folder / "theirs") / 1e6
        row(f"{name}: the disk", "{:.0f}; {:.0f} MB".format(*sizes), sizes[0] / sizes[1])

        queries = held_out_forks(db, FORKS)
        _compare_searches(db, other, queries, true_distances(db, queries, TRUE_EFFORT), name)
        for options in _COSTLY_OPTIONS if name == SETS[0] else ():
            queries = held_out_forks(db, _COSTLY_FORKS, **options)
            truths = true_distances(db, queries, _COSTLY_TRUE_EFFORT)
            _compare_searches(db, other, queries, truths, f"{name}: {options}")


def main() -> None:
    warnings.simplefilter("ignore")
    commit, *parts = sys.argv[1:]
    heading(f"What: here; at {commit}", "Cost", "Ratio", "Within 2%", "Strict", "Over the true")
    for part in parts or (*SETS, "starting", "load"):
        if part == "starting":
            compare_starting(commit, released.environment(commit))
        elif part == "load":
            heading_for_load()
            under_load("arbordex")
            under_load(commit, released.environment(commit))
        else:
            with released.running(commit) as other:
                _compare_on(part, other)


if __name__ == "__main__":
    main()
