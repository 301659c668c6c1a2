"""Published benchmarks of cell types, by their own splits. Test cells are asked from outside."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

import arbordex

from benchmarks.harness import empty_index, heading, indexed, mean, row, run_parts
from tests import datasets

_VOTERS = 20


def accuracy(
    db: arbordex.Index, cells: Iterable[arbordex.Neuron], labels: dict[str, str], **options: Any
) -> float:
    def winner(cell: arbordex.Neuron) -> str:
        votes: Counter[str] = Counter()
        for rank, hit in enumerate(db.search_neurons(cell, k=_VOTERS, **options), start=1):
            votes[labels[hit.neuron]] += 1 / rank
        return votes.most_common(1)[0][0]

    return mean(winner(cell) == labels[cell.name] for cell in cells)


def _split(name: str) -> tuple[dict[str, str], list[arbordex.Neuron], list[arbordex.Neuron]]:
    labels, sides = (datasets.labels("mouse-seu", f"{name}_{each}") for each in ("label", "split"))
    cells = datasets.neurons("mouse-seu")
    train, test = ([c for c in cells if sides.get(c.name) == each] for each in ("train", "test"))
    return labels, train, test


def mouse() -> None:
    heading("Benchmark", "Training cells", "Test cells", "Accuracy")
    labels, train, test = _split("treemoco")
    with empty_index() as db:
        db.add(train)
        row("BIL-6", len(train), len(test), accuracy(db, test, labels, part="dendrite"))
    labels, train, test = _split("dsm")
    with empty_index() as db:
        db.add(train, metadata={cell.name: {"class": labels[cell.name]} for cell in train})
        db.learn("class")
        row("DSM's 12 classes", len(train), len(test), accuracy(db, test, labels, by="learned"))


def partners() -> None:
    pair, side = (datasets.labels("fly-vnc-pairs", column) for column in ("pair", "side"))
    left, right = (
        [name for name in side if side[name] == each] for each in sorted({*side.values()})
    )
    with indexed("fly-vnc-pairs") as db:
        firsts = [
            pair.get(db.search_neurons(name, by="position", within=others)[0].neuron) == pair[name]
            for own, others in ((left, right), (right, left))
            for name in own
            if name in pair
        ]
        found = db.pairs(left, right)
    are_right = [a in pair and pair[a] == pair.get(b) for a, b, _ in found]
    heading(
        "Partner first",
        "True pairs found by `pairs`",
        "Its pairs that are true",
        "Unpaired rightly",
    )
    alone = np.isin([name for name in side if name not in pair], found.unpaired)
    row(mean(firsts), 2 * sum(are_right) / len(pair), mean(are_right), mean(alone))


def main() -> None:
    run_parts(mouse, partners)


if __name__ == "__main__":
    main()
