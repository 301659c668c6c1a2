"""Numbers that users report: `outside` cells, and `drift`."""

import numpy as np

from benchmarks.harness import empty_index, heading, indexed, mean, row, run_parts
from tests import datasets

_WAYS = {
    "fly-flycircuit": ("shape", "position", "learned"),
    "rat-cortex": ("shape", "learned"),
    "fly-medulla": ("shape", "learned"),
}
_FOLDS = 8
_DRIFTING = 150, 100


def outside() -> None:
    """Each seeded eighth of a set is left out of the index in turn, and given as files."""
    heading("Set", "By", "Novel", "Mean confidence", "Right", "`evaluate`")
    for name, ways in _WAYS.items():
        labels, cells = datasets.labels(name), datasets.neurons(name)
        found: dict[str, list[list[float]]] = {by: [] for by in ways}
        with indexed(name) as db:
            evaluated = {by: db.evaluate("label", by=by).accuracy for by in ways}
            for fold in np.array_split(np.random.default_rng(0).permutation(len(cells)), _FOLDS):
                held = [cells[at] for at in fold if cells[at].name in labels]
                db.remove([cell.name for cell in held])
                db.learn("label")
                known = {each.get("label") for each in db.metadata().values()}
                for by in ways:
                    for cell, answer in db.batch_predict(held, "label", by=by):
                        is_novel = answer.is_novel if labels[cell] in known else np.nan
                        found[by].append([is_novel, answer[0][1], answer[0][0] == labels[cell]])
                db.add(held, metadata={cell.name: {"label": labels[cell.name]} for cell in held})
        for by in ways:
            row(name, by, *np.nanmean(found[by], axis=0).tolist(), evaluated[by])


def drift() -> None:
    """How distances among 150 cells change as 100 more are added."""
    heading("By", "Cells whose nearest neighbour changes", "Median change of that distance")
    cells, ways = datasets.neurons("fly-flycircuit"), ("shape", "position", "morphometrics")
    cells = [cells[at] for at in np.random.default_rng(0).permutation(len(cells))]
    count, added = _DRIFTING
    names = [cell.name for cell in cells[:count]]
    far = np.diag(np.full(count, np.inf))
    with empty_index() as db:
        db.add(cells[:count])
        earlier = [db.distances(names, by=by).values + far for by in ways]
        db.add(cells[count : count + added])
        for by, before in zip(ways, earlier, strict=True):
            after, nearest = db.distances(names, by=by).values + far, before.argmin(axis=1)
            change = np.abs(after[np.arange(count), nearest] / before.min(axis=1) - 1)
            row(by, mean(after.argmin(axis=1) != nearest), float(np.median(change)))


def main() -> None:
    run_parts(outside, drift)


if __name__ == "__main__":
    main()
