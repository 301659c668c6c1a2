"""Whole neurons: precision, fragments, feedback and learning, beside Li 2017 and NBLAST."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import navis
import navis_fastcore
import numpy as np
from sklearn.model_selection import StratifiedKFold

import arbordex
from arbordex_morph.model.topology import sum_below
from arbordex_morph.model.tree import working_tree

from benchmarks.harness import heading, indexed, mean, row, run_parts
from tests import datasets
from tests.support import neuron_from

_ROUND = 30  # Neurons that are marked in each round of Li 2017's test.


class Case(NamedTuple):
    collection: str
    options: dict[str, Any]
    spacing: float
    """Of NBLAST's points."""
    shrink: float = 1
    """What cells are shrunk by, to suit NBLAST's table. By shape they are centered too."""
    every: int = 1
    """Every how many cells take part. NBLAST is too slow for all of `mouse-seu`."""

    @property
    def cells(self) -> list[arbordex.Neuron]:
        return datasets.neurons(self.collection)[:: self.every]


_BY_POSITION = {"by": "position"}
CASES = (
    Case("rat-cortex", {}, 1.0, 10),
    Case("fly-medulla", {}, 1.0, 20),
    Case("mouse-seu", {}, 4.0, 50, every=3),
    Case("mouse-seu", _BY_POSITION, 4.0, 50, every=3),
    Case("fly-flycircuit", _BY_POSITION, 1.0),
    Case("fly-fafb", _BY_POSITION, 2.0),
    Case("fly-pn-2007", _BY_POSITION, 1.0),
    Case("fly-vnc", _BY_POSITION | {"mirror": "x", "both_sides": True}, 2.0),
)
SHAPE_SETS = "rat-cortex", "fly-medulla"
Labels = dict[str, str]


def queries_of(labels: Labels, least: int) -> dict[str, int]:
    """Return the neurons of large enough classes, with how many others share their class."""
    sizes = Counter(labels.values())
    return {name: sizes[label] - 1 for name, label in labels.items() if sizes[label] >= least}


def precision(labels: Labels, ranking: Callable[[str], Sequence[str]]) -> float:
    return mean(
        mean(labels.get(hit) == labels[name] for hit in ranking(name)[: min(10, others)])
        for name, others in queries_of(labels, 4).items()
    )


def ranking_of(db: arbordex.Index, **options: Any) -> Callable[[str], list[str]]:
    return lambda name: [hit.neuron for hit in db.search_neurons(name, **options)]


def dotprops(case: Case, mirror: np.ndarray | None = None) -> list[navis.Dotprops]:
    cells = (cell if mirror is None else arbordex.transform(cell, mirror) for cell in case.cells)
    clouds = (working_tree(cell, case.spacing * case.shrink).xyz / case.shrink for cell in cells)
    return [navis.make_dotprops(c if case.options else c - c.mean(axis=0), k=5) for c in clouds]


def nblast_scores(case: Case, mirror: np.ndarray | None = None) -> np.ndarray:
    """Return the mean of both directions, and with a mirror the better of both sides. It is slow,
    and does not depend on arbordex's distances, so it is cached."""
    key = zlib.crc32(repr((case, mirror is None or mirror.round().tolist())).encode())
    if not (path := datasets.CACHE / f"nblast-{key:x}.npy").exists():
        sides = [navis_fastcore.nblast_allbyall(clouds := dotprops(case))]
        sides += [] if mirror is None else [navis_fastcore.nblast(dotprops(case, mirror), clouds)]
        np.save(path, np.max([(each + each.T) / 2 for each in map(np.array, sides)], axis=0))
    return np.asarray(np.load(path))


def nblast_ranking(db: arbordex.Index, case: Case) -> Callable[[str], list[str]]:
    names, mirror = [cell.name for cell in case.cells], None
    if "mirror" in case.options:
        mirror = db.search_neurons(names[0], by="position", mirror="x")[0].transform
    np.fill_diagonal(scores := nblast_scores(case, mirror), -np.inf)
    return lambda query: [names[at] for at in np.argsort(-scores[names.index(query)])[:10]]


def subtree_of(cell: arbordex.Neuron, rng: np.random.Generator) -> arbordex.Neuron | None:
    """Return a random subtree with 20 to 50% of the cable."""
    tree = working_tree(cell, 0)
    shares = (sum_below(tree.parent, tree.edge) - tree.edge) / tree.edge.sum()
    if not len(rows := np.flatnonzero((shares >= 0.2) & (shares <= 0.5))):
        return None
    size = sum_below(tree.parent, np.ones(len(tree)))[top := rng.choice(rows)]
    return neuron_from(tree.take_rows(np.arange(top, top + int(size))), cell.name)


def from_outside(name: str) -> list[float]:
    """Return the precision of whole cells, and of subtrees, that are not in the index.

    An eighth of the cells is out at a time. Also return how many of each were taken for fragments.
    """
    rng, labels, cells = np.random.default_rng(0), datasets.labels(name), datasets.neurons(name)
    asked, found = queries_of(labels, 4), []
    with indexed(name) as db:
        for fold in np.array_split(rng.permutation(len(cells)), 8):
            db.remove([cells[at].name for at in fold])
            left = Counter(labels.get(each) for each in db.names())
            for cell in (cells[at] for at in fold if cells[at].name in asked):
                if (k := min(10, left[labels[cell.name]])) and (part := subtree_of(cell, rng)):
                    lists = [db.search_neurons(each, k=k) for each in (cell, part)]
                    shares = (
                        mean(labels.get(h.neuron) == labels[cell.name] for h in e) for e in lists
                    )
                    said = ("".join(each.warnings) for each in lists)
                    found.append([*shares, *("be a fragment" in each for each in said)])
            db.add([cells[at] for at in fold])
    return list(np.mean(found, axis=0).tolist())


def found_in_four_pages(db: arbordex.Index, labels: Labels, rule: str | None) -> float:
    """The labels stand in for the person: this feedback is simulated."""
    shares = []
    for name, others in queries_of(labels, 11).items():
        seen = list(page := db.search_neurons(name, k=10 if rule else 40))
        session = db.start_session(page, rule=rule) if rule else None
        for _ in range(3 if session else 0):
            good = [hit for hit in page if labels.get(hit.neuron) == labels[name]]
            seen += (page := session.mark(good, [hit for hit in page if hit not in good]))
        shares.append(sum(labels.get(hit.neuron) == labels[name] for hit in seen) / min(40, others))
    return mean(shares)


def three_rounds_of_30(db: arbordex.Index, by: str, rule: str) -> list[str]:
    """Li 2017's test with uPN as the class: precision with, and without, the marked neurons."""
    wanted = {
        name for name, kind in datasets.labels("fly-fafb", "pn_type").items() if kind == "uPN"
    }
    results = []
    for name in sorted(wanted):
        session = db.start_session(db.search_neurons(name, k=_ROUND, by=by), rule=rule)
        marked = set()
        for _ in range(3):
            page = {hit.neuron for hit in session.hits}
            marked |= page
            session.mark(page & wanted, page - wanted)
        best = [hit.neuron for hit in session.best(140)]
        lists = best, [hit for hit in best if hit not in marked]
        results.append(
            [[mean(hit in wanted for hit in each[:k]) for each in lists] for k in (20, 30, 40, 50)]
        )
    return [f"{a:.2f} / {b:.2f}" for a, b in np.mean(results, axis=0)]


def learning(db: arbordex.Index, labels: Labels) -> list[float]:
    """Return precision and accuracy, by shape and learned, for neurons whose label was hidden."""
    names, others = np.array(list(labels)), queries_of(labels, 4)
    results = []
    for _, held in StratifiedKFold(4, shuffle=True, random_state=1).split(
        names, list(labels.values())
    ):
        hidden = set(names[held].tolist())
        db.update_metadata(
            {name: {"seen": "" if name in hidden else labels[name]} for name in labels}
        )
        db.learn("seen")
        for name in hidden & others.keys():
            found = (
                ranking_of(db, by=by)(name)[: min(10, others[name])] for by in ("shape", "learned")
            )
            results.append(
                [mean(labels.get(hit) == labels[name] for hit in hits) for hits in found]
                + [
                    db.predict(name, "seen", by=by)[0][0] == labels[name]
                    for by in ("shape", "learned")
                ]
            )
    return np.mean(results, axis=0).tolist()


def precisions() -> None:
    heading("Set", "Options", "Li 2017", "NBLAST", "arbordex")
    for name, (first, *more) in groupby(CASES, lambda case: case.collection):
        labels, names = datasets.labels(name), [cell.name for cell in first.cells]
        labels = {each: labels[each] for each in names if each in labels}
        with indexed(name) as db:
            db.remove(set(db.names()) - set(names))
            for case in (first, *more):
                peers = ranking_of(db, by="morphometrics"), nblast_ranking(db, case)
                rankings = *peers, ranking_of(db, **case.options)
                row(name, case.options, *(precision(labels, each) for each in rankings))


def options() -> None:
    heading("Set", "Options", "Precision")
    for name, axis in (("rat-cortex", "y"), ("fly-medulla", "z")):
        with indexed(name) as db:
            for each in ({"upright": axis}, {"size_free": True}, {"part": "backbone"}):
                row(name, each, precision(datasets.labels(name), ranking_of(db, **each)))


def fragments() -> None:
    heading("Set", "Whole cell from outside", "Subtree", "Taken for a fragment: whole", "subtree")
    for name in SHAPE_SETS:
        row(name, *from_outside(name))


def feedback() -> None:
    heading("Set", "No feedback", "Li 2017's rule", "Default rule")
    for name in SHAPE_SETS:
        with indexed(name) as db:
            labels = datasets.labels(name)
            row(name, *(found_in_four_pages(db, labels, rule) for rule in (None, "mean", "kernel")))
    heading("By", "Rule", "At 20", "At 30", "At 40", "At 50")
    with indexed("fly-fafb") as db:
        for by, rule in (("morphometrics", "mean"), ("shape", "kernel")):
            row(by, rule, *three_rounds_of_30(db, by, rule))


def learned() -> None:
    heading("Set", "Precision by shape", "Learned", "Label right by shape", "Learned")
    for name in SHAPE_SETS:
        with indexed(name) as db:
            row(name, *learning(db, datasets.labels(name)))


def main() -> None:
    navis.set_pbars(hide=True)
    run_parts(precisions, options, fragments, feedback, learned)


if __name__ == "__main__":
    main()
