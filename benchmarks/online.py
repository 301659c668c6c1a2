"""Li 2017's online experiment, and indexed neuron search at 100,000 neurons."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import arbordex
from arbordex_indexer.codes.coder import fit_coder
from arbordex_indexer.codes.sketch import Sketch
from arbordex_morph.descriptors.morphometrics import Morphometrics
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import subset
from arbordex_morph.model.tree import working_tree

from benchmarks.harness import empty_index, heading, mean, row, seconds
from benchmarks.neurons import precision
from tests import datasets
from tests.support import neuron_from

CODING = Morphometrics.coding
MANY = 100_000
_BATCHES = 100


def vectors_of(name: str) -> np.ndarray:
    cells = (Cell.of(neuron, 0) for neuron in datasets.neurons(name))
    return np.vstack([Morphometrics.measure(cell, 1.0)["vectors"] for cell in cells])


def online_sketch(vectors: np.ndarray, bits: int) -> Sketch:
    """Take 100 batches, with a new coder after each as in the paper."""
    first, *rest = np.array_split(vectors, _BATCHES)
    sketch = Sketch.of(first, 38)
    for batch in rest:
        sketch = sketch.merged(Sketch.of(batch, 38), 38)
        fit_coder(sketch, CODING, bits)
    return sketch


def precision_of_codes(name: str, bits: int) -> float:
    vectors, names = vectors_of(name), [cell.name for cell in datasets.neurons(name)]
    codes = fit_coder(online_sketch(vectors, bits), CODING, bits).encode(vectors)
    ties = np.random.default_rng(0).random(len(names))

    def ranking(query: str) -> list[str]:
        differing = np.bitwise_count(codes ^ codes[names.index(query)]).sum(axis=1)
        return [names[at] for at in np.argsort(differing + ties)[:11] if names[at] != query]

    return precision(datasets.labels(name), ranking)


def update_times() -> tuple[float, float]:
    """Use as many vectors as the paper had neurons: real ones, repeated with noise."""
    rng, real = np.random.default_rng(0), vectors_of("rat-cortex")
    vectors = rng.choice(real, 17_107) + rng.normal(0, 0.05, (17_107, 38))
    stops = np.cumsum([len(batch) for batch in np.array_split(vectors, _BATCHES)])
    online = seconds(lambda: online_sketch(vectors, 32))
    return online, seconds(
        lambda: [fit_coder(Sketch.of(vectors[:n], 38), CODING, 32) for n in stops]
    )


def perturbed_copies(count: int) -> Iterator[arbordex.Neuron]:
    """Yield `fly-flycircuit` cells, thinned to keep the run short, each warped and pruned."""
    rng = np.random.default_rng(0)
    cells = [
        neuron_from(working_tree(cell, 8.0), "") for cell in datasets.neurons("fly-flycircuit")
    ]
    for number in range(count):
        cell = cells[number % len(cells)]
        middle = cell.xyz.mean(axis=0)
        warp = np.eye(3) + rng.normal(0, 0.06, (3, 3))
        xyz = (
            (cell.xyz - middle) @ warp
            + middle
            + rng.normal(0, 3, 3)
            + rng.normal(0, 0.7, cell.xyz.shape)
        )
        is_kept = np.isin(np.arange(len(cell)), cell.parent) | (rng.random(len(cell)) > 0.2)
        yield subset(replace(cell, name=f"{number:06d}", xyz=xyz), is_kept)


def recall_at_scale(count: int) -> None:
    heading(f"By, on {count:,} perturbed copies", "Recall", "Indexed, ms", "Exact, ms")
    with empty_index(step=8.0, radii=[40.0]) as db:
        db.add(perturbed_copies(count))
        names = np.random.default_rng(1).choice(db.names(), 40).tolist()
        for by in ("shape", "morphometrics", "position"):
            db.search_neurons(names[0], by=by)
            found: dict[bool, list[set[str]]] = {False: [], True: []}

            def search(
                exact: bool, by: str = by, found: dict[bool, list[set[str]]] = found
            ) -> None:
                found[exact] += [
                    {h.neuron for h in db.search_neurons(n, by=by, exact=exact)} for n in names
                ]

            times = [1e3 * seconds(partial(search, exact)) / len(names) for exact in found]
            row(
                by,
                mean(len(a & b) / 10 for a, b in zip(*found.values(), strict=True)),
                *(f"{t:.0f}" for t in times),
            )


def main() -> None:
    heading("Set", "16 bits", "24 bits", "32 bits", "256 bits")
    for name in ("rat-cortex", "fly-medulla"):
        row(name, *(precision_of_codes(name, bits) for bits in (16, 24, 32, 256)))
    heading("100 online updates, s", "Refitting each time, s")
    row(*update_times())
    recall_at_scale(int(sys.argv[1]) if sys.argv[1:] else MANY)


if __name__ == "__main__":
    main()
