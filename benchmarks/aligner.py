"""The aligner against a far more thorough search of poses."""

from collections.abc import Iterator

import numpy as np

from arbordex_morph.alignment.matching import FULL, align, template_of
from arbordex_morph.descriptors.features import vectors_at
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest, join
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at

from benchmarks.harness import heading, indexed, row
from tests import datasets
from tests.protocols import THOROUGH
from tests.support import fork_queries

_QUERIES, _PAIRS, _SAMPLED = 30, 100, 20_000
_CLEARLY = 1.05
SETS = "rat-cortex", "fly-medulla", "fly-fafb"


def pairs(name: str) -> tuple[Forest, list[tuple[int, float, np.ndarray]]]:
    """Return queries, each with pieces of like features."""
    with indexed(name) as db:
        queries, step = fork_queries(db, _QUERIES), db.info().step
    assert step is not None
    cells = {neuron.name: Cell.of(neuron, step) for neuron in datasets.neurons(name)}
    forest, rng = join([cell.forest.nodes for cell in cells.values()]), np.random.default_rng(0)
    firsts, found = dict(zip(cells, forest.starts.tolist(), strict=False)), []
    for each in queries:
        query = firsts[each["query"]] + cells[each["query"]].row_for(each["node"])
        sample = np.r_[query, rng.integers(len(forest.nodes), size=_SAMPLED)]
        radius = each["radius"]
        vectors = vectors_at(forest, sample, Reach(PATH, radius), radius)
        nearest = np.argsort(np.linalg.norm(vectors[1:] - vectors[0], axis=1))[:_PAIRS]
        found.append((query, radius, np.sort(sample[1:][nearest])))
    return forest, found


def measured(
    forest: Forest, queries: list[tuple[int, float, np.ndarray]], kind: int
) -> Iterator[list[np.ndarray]]:
    """Yield for each query the usual distances, and the thorough ones."""
    for query, radius, centers in queries:
        reach = Reach(kind, radius)
        template = template_of(piece_at(forest, query, reach), radius)
        yield [
            align(template, forest, centers, reach, thoroughness=how)[0] for how in (FULL, THOROUGH)
        ]


def main() -> None:
    heading("Pieces", "Distance over the least", "Clearly above it")
    for name in SETS:
        forest, queries = pairs(name)
        for title, kind in (("", PATH), (", with `fragments`", SPHERE)):
            usual, thorough = np.hstack(list(measured(forest, queries, kind)))
            ratios = usual / np.minimum(usual, thorough).clip(min=1e-3)
            ratios = ratios[thorough > 1e-2]  # A query may have drawn itself.
            row(f"`{name}`{title}", ratios.mean(), np.mean(ratios > _CLEARLY))


if __name__ == "__main__":
    main()
