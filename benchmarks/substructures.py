"""Finding the same shape: twins, across tracers, and tracing errors, beside Yang 2020."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

import arbordex
from arbordex_morph.descriptors.features import features_at
from arbordex_morph.model.forest import Forest, join, pack
from arbordex_morph.model.tree import working_tree
from arbordex_morph.pieces.cutting import HOPS, PATH, Reach, distances_along, piece_at
from arbordex_morph.runtime.parallel import in_parallel, slices

from benchmarks.harness import empty_index, heading, mean, row
from tests import datasets
from tests.support import forks, neuron_from, random_turn

ACCURATE = 4.0  # Voxels from the gold standard.
_TWINS, _TRIALS_PER_IMAGE, _TRIED_FORKS = 200, 8, 40


class Trial(NamedTuple):
    """A query, and the place in the indexed neuron of the same name where its match lies."""

    neuron: arbordex.Neuron
    row: int
    radius: float
    place: np.ndarray

    def is_met(self, name: str, center: Any) -> bool:
        return name == self.neuron.name and np.linalg.norm(self.place - center) <= self.radius / 2


def missed(db: arbordex.Index, trials: list[Trial], **options: Any) -> list[Trial]:
    def is_right(trial: Trial) -> bool:
        node = int(trial.neuron.ids[trial.row])
        best = db.search_substructures(trial.neuron, node=node, radius=trial.radius, **options)[0]
        return trial.is_met(best.neuron, best.center)

    return [trial for trial in trials if not is_right(trial)]


def as_printed(collection: list[arbordex.Neuron], trials: list[Trial]) -> float:
    """Yang 2020: hops on the files' own nodes, and raw features divided by their range.

    The radius in hops is the one that reaches as far in the query as the trial's radius.
    """
    trees = [working_tree(cell, 0) for cell in collection]
    forest, places = join([pack(tree) for tree in trees]), np.vstack([tree.xyz for tree in trees])
    asked: dict[int, list[tuple[Trial, np.ndarray]]] = {}
    for trial in trials:
        tree = working_tree(trial.neuron, 0)
        own, center = join([pack(tree)]), tree.owner[trial.row]
        piece = piece_at(own, center, Reach(PATH, trial.radius))
        path, depth = (distances_along(piece, in_hops=each) for each in (False, True))
        hops = int(np.median(depth[path >= 0.999 * path.max()]))
        asked.setdefault(hops, []).append((trial, raw_features(own, np.array([center]), hops)[0]))
    right = 0
    for hops, queries in asked.items():
        candidates = raw_features(forest, np.arange(len(places)), hops)
        spans = np.ptp(candidates, axis=0)
        for trial, query in queries:
            best = np.argmin(
                (((candidates - query) / np.where(spans > 0, spans, 1)) ** 2).sum(axis=1)
            )
            owner = collection[np.searchsorted(forest.starts, best, "right") - 1]
            right += trial.is_met(owner.name, places[best])
    return right / len(trials)


def raw_features(forest: Forest, centers: np.ndarray, hops: int) -> np.ndarray:
    parts = (centers[part] for part in slices(len(centers), 10_000))
    return np.vstack(
        in_parallel(partial(features_at, forest, reach=Reach(HOPS, float(hops))), parts)
    )


def twins(*, resampled: bool = True) -> tuple[list[arbordex.Neuron], list[Trial]]:
    rng, cells = np.random.default_rng(0), datasets.neurons("rat-cortex")
    turns, copies, trials = [random_turn(rng) for _ in cells], [], []
    for cell, turn in zip(cells, turns, strict=True):
        step = rng.uniform(1.5, 4)
        copy = neuron_from(working_tree(cell, step if resampled else 0), cell.name)
        xyz = copy.xyz @ turn.T + rng.normal(0, 0.2, copy.xyz.shape)
        copies.append(replace(copy, xyz=xyz, ids=rng.permutation(copy.ids)))
    for at in rng.integers(len(cells), size=_TWINS):
        fork = int(rng.choice(forks(cells[at])))
        trials.append(Trial(cells[at], fork, rng.uniform(25, 50), turns[at] @ cells[at].xyz[fork]))
    return copies, trials


def with_gold(method: str) -> Iterator[tuple[arbordex.Neuron, arbordex.Neuron]]:
    """Yield each image's tracing by a method and its gold standard, both named for the image."""
    folder = datasets.folder("gold166")
    for path in sorted(folder.glob(f"auto/*/{method}.swc")):
        image = path.parent.name
        tracing, gold = (
            arbordex.read(each, repair=True) for each in (path, folder / "gold" / f"{image}.swc")
        )
        yield replace(tracing, name=image), replace(gold, name=image)


def across_tracers(method: str) -> tuple[list[arbordex.Neuron], list[Trial]]:
    rng, tracings, trials = np.random.default_rng(0), [], []
    for tracing, gold in with_gold(method):
        turn, rows = random_turn(rng), forks(gold)
        tracings.append(replace(tracing, xyz=tracing.xyz @ turn.T))
        rows = rows[KDTree(tracing.xyz).query(gold.xyz[rows])[0] <= ACCURATE]
        trials += [
            Trial(gold, int(at), 40.0, turn @ gold.xyz[at])
            for at in rng.permutation(rows)[:_TRIALS_PER_IMAGE]
        ]
    return tracings, trials


def tracing_errors(method: str, radius: float = 20.0) -> list[float]:
    """Return the share of wrong sites: of all, the top 5, and the next 5 without and with marks."""
    rng, shares = np.random.default_rng(0), []
    for tracing, gold in with_gold(method):
        astray = set(tracing.ids[KDTree(gold.xyz).query(tracing.xyz)[0] > ACCURATE].tolist())

        def is_wrong(site: Any, astray: set[int] = astray) -> bool:
            return mean(node in astray for node in site.node_ids) > 0.5

        with arbordex.open_file(tracing) as db:
            search = partial(db.search_substructures, tracing.name, radius=radius)
            anywhere = rng.choice(tracing.ids, 60).tolist()
            base = mean(
                is_wrong(search(node=n, rank="features", k=1).query_patch) for n in anywhere
            )
            results = (
                search(node=n)
                for n in rng.permutation(tracing.ids[forks(tracing)])[:_TRIED_FORKS].tolist()
            )
            for hits in islice((h for h in results if is_wrong(h.query_patch) and len(h) == 10), 6):
                good = list(filter(is_wrong, hits[:5]))
                page = db.start_session(hits[:5]).mark(good, [h for h in hits[:5] if h not in good])
                by_features = search(node=hits.query_patch.node, rank="features", k=5)
                pages = by_features, hits[:5], hits[5:], page[:5]
                shares.append([base, *(mean(map(is_wrong, some)) for some in pages)])
    return np.nanmean(shares, axis=0).tolist()


def compare_methods(
    title: str, collection: list[arbordex.Neuron], trials: list[Trial], **options: Any
) -> None:
    with empty_index() as db:
        db.add(collection)
        misses = [missed(db, trials, rank=rank, **options) for rank in ("features", "shape")]
        if "exact" in sys.argv:
            misses.append(missed(db, misses[-1], exact=True, **options))
    shares = (1 - len(each) / len(trials) for each in misses)
    row(title, len(trials), as_printed(collection, trials), *shares)


def main() -> None:
    """The arguments choose the tests. With "exact", each miss is asked again at every node."""
    wanted = sys.argv[1:] or ["twins", "tracers", "errors"]
    heading(
        "Test",
        "Queries",
        "Yang 2020",
        "By features",
        "By shape",
        "With `exact=True` for the misses",
    )
    if "twins" in wanted:
        compare_methods("twins", *twins())
        compare_methods("twins, not resampled", *twins(resampled=False))
    for method in ("neutube_updated", "app2") if "tracers" in wanted else ():
        compare_methods(method, *across_tracers(method))
        compare_methods(f"{method}, with `fragments`", *across_tracers(method), fragments=True)
    if "errors" in wanted:
        tops = "Top 5 by features", "Top 5", "Next 5", "Next 5 with simulated feedback"
        heading("Tracer", "Base rate", *tops)
        for method in ("app2", "MOST"):
            row(method, *tracing_errors(method))


if __name__ == "__main__":
    main()
