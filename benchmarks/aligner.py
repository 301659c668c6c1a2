"""The aligner against a far more thorough search of poses, and against the first release's."""

from collections.abc import Iterator

import numpy as np

from arbordex_morph.alignment.matching import FULL, Thoroughness, align, template_of
from arbordex_morph.descriptors.features import vectors_at
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.forest import Forest, join
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach, piece_at

from benchmarks import datasets, released
from benchmarks.harness import fork_queries, heading, indexed, row, seconds

THOROUGH = Thoroughness(starts=64, trial_steps=12, final_steps=30)
_QUERIES, _PAIRS, _SAMPLED = 30, 100, 20_000
_CLEARLY = 1.05
# These imports are the first release's, whose modules lie elsewhere than today's.
_ALIGN_AS_RELEASED = """
from arbordex_morph.alignment.matching import align, template_of
from arbordex_morph.forest import Forest
from arbordex_morph.pieces import Reach, piece_at
trees, reach = Forest(*forest), Reach(*extent)
template = template_of(piece_at(trees, query, reach), reach.radius)
align(template, trees, centers[:1], reach)
began = time.perf_counter()
answer = align(template, trees, centers, reach)[0], time.perf_counter() - began
"""


def pairs(name: str) -> tuple[Forest, list[tuple[int, float, np.ndarray]]]:
    """Return queries, each with pieces of like features: a choice that favours neither aligner."""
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
    release: released.Release, forest: Forest, asked: list[tuple[int, float, np.ndarray]], kind: int
) -> Iterator[np.ndarray]:
    """Yield for each pair the distance now, as released and thoroughly, and the two times."""
    release("", forest=tuple(forest))
    for query, radius, centers in asked:
        reach = Reach(kind, radius)
        template = template_of(piece_at(forest, query, reach), radius)
        now, thorough = (
            align(template, forest, centers, reach, thoroughness=how)[0] for how in (FULL, THOROUGH)
        )
        took = seconds(lambda t=template, c=centers, r=reach: align(t, forest, c, r))
        then, taken = release(_ALIGN_AS_RELEASED, query=query, extent=tuple(reach), centers=centers)
        yield np.c_[now, then, thorough, np.full((len(now), 2), (took, taken))]


def main() -> None:
    titles = "Distance over the least", "as released", "Clearly above it", "as released"
    heading("Pieces", *titles, "Time over the release's")
    with released.running() as release:
        for name in ("rat-cortex", "fly-medulla", "fly-fafb"):
            forest, asked = pairs(name)
            for title, kind in (("", PATH), (", with `fragments`", SPHERE)):
                table = np.vstack(list(measured(release, forest, asked, kind)))
                ratios = table[:, :2] / table[:, :3].min(axis=1, keepdims=True).clip(min=1e-3)
                ratios = ratios[table[:, 2] > 1e-2]  # A query may have drawn itself.
                shares, (now, then) = (ratios > _CLEARLY).mean(axis=0), table[:, 3:].sum(axis=0)
                row(f"`{name}`{title}", *ratios.mean(axis=0), *shares, now / then)


if __name__ == "__main__":
    main()
