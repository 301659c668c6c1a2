"""Whole neurons: precision, feedback and learning, beside Li 2017 and NBLAST."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence

import navis
import navis_fastcore
import numpy as np
from sklearn.model_selection import StratifiedKFold

import arbordex
from arbordex_morph.tree import working_tree

from benchmarks import datasets
from benchmarks.harness import heading, indexed, mean, row

# The descriptor; and, for NBLAST, what centered cells are shrunk by and the spacing of points.
SETS = {
    "rat-cortex": ("shape", 10, 1.0),
    "fly-medulla": ("shape", 20, 1.0),
    "fly-flycircuit": ("position", None, 1.0),
    "fly-fafb": ("position", None, 2.0),
    "fly-vnc": ("position", None, 2.0),
}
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


def ranking_of(db: arbordex.Index, by: str) -> Callable[[str], list[str]]:
    return lambda name: [hit.neuron for hit in db.search_neurons(name, by=by)]


def dotprops(name: str) -> list[navis.Dotprops]:
    _, shrink, spacing = SETS[name]
    clouds = [working_tree(cell, spacing * (shrink or 1)).xyz for cell in datasets.neurons(name)]
    return [
        navis.make_dotprops((xyz - xyz.mean(axis=0)) / shrink if shrink else xyz, k=5)
        for xyz in clouds
    ]


def nblast_ranking(name: str) -> Callable[[str], list[str]]:
    names = [cell.name for cell in datasets.neurons(name)]
    scores = np.array(navis_fastcore.nblast_allbyall(dotprops(name)))
    scores += scores.T.copy()
    np.fill_diagonal(scores, -np.inf)
    return lambda query: [names[at] for at in np.argsort(-scores[names.index(query)])[:10]]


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
        session, marked = db.start_session(db.search_neurons(name, k=30, by=by), rule=rule), set()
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
                ranking_of(db, by)(name)[: min(10, others[name])] for by in ("shape", "learned")
            )
            results.append(
                [mean(labels.get(hit) == labels[name] for hit in hits) for hits in found]
                + [
                    db.predict(name, "seen", by=by)[0][0] == labels[name]
                    for by in ("shape", "learned")
                ]
            )
    return np.mean(results, axis=0).tolist()


def main() -> None:
    navis.set_pbars(hide=True)
    feedback, learned, paper = [], [], []
    heading("Set", "By", "Li 2017", "NBLAST", "arbordex")
    for name in sys.argv[1:] or SETS:
        by, labels = SETS[name][0], datasets.labels(name)
        with indexed(name) as db:
            rankings = ranking_of(db, "morphometrics"), nblast_ranking(name), ranking_of(db, by)
            row(name, by, *(precision(labels, ranking) for ranking in rankings))
            if by == "shape":
                shares = (
                    found_in_four_pages(db, labels, rule) for rule in (None, "mean", "kernel")
                )
                feedback.append((name, *shares))
                learned.append((name, *learning(db, labels)))
            if name == "fly-fafb":
                paper += [
                    (b, rule, *three_rounds_of_30(db, b, rule))
                    for b, rule in (("morphometrics", "mean"), ("shape", "kernel"))
                ]
    for titles, rows in (
        (("Set", "No feedback", "Li 2017's rule", "Default rule"), feedback),
        (("By", "Rule", "At 20", "At 30", "At 40", "At 50"), paper),
        (("Set", "Precision by shape", "Learned", "Label right by shape", "Learned"), learned),
    ):
        heading(*titles)
        for cells in rows:
            row(*cells)


if __name__ == "__main__":
    main()
