"""Teaching a detector: `suggested`, `one_sided`, `corrections`, `clicks`, `types`, `speed`, or all.

Cells are turned at random, and keep only the soma's type. Answers are simulated from the marked
parts or the files' types. Scores are by cable, on cells that gave no example, and unknown cable
counts as missed. Calls go through gRPC.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import arbordex
from arbordex_indexer.codes.spaces import all_keys
from arbordex_morph.model.neuron import SOMA
from arbordex_morph.model.topology import edge_vectors, norms

from benchmarks.harness import empty_index, heading, mean, row, run_parts, seconds
from benchmarks.kinds import RADII, Site, labelled
from tests import datasets
from tests.support import served, with_spines

KINDS = {
    "fly-pn-2007": ("lateral_horn", "calyx"),
    "rat-cortex": ("apical", "axon"),
    "mouse-seu": ("apical", "axon"),
}
FIRST_CLICKS, PAGES, SCORED_CELLS = 8, 4, 100
CLICKED_SETS, TYPED_SETS = ("fly-pn-2007", "rat-cortex"), ("rat-cortex", "mouse-seu")
_NAME = "taught"


@contextmanager
def connected(name: str) -> Iterator[arbordex.Index]:
    """The index has the cells with known kinds, and stays in the cache."""
    cells, kinds, _ = labelled(name)
    keys = hashlib.sha256(" ".join(sorted(all_keys())).encode()).hexdigest()[:8]
    folder = datasets.CACHE / f"untyped-{name}-{keys}"
    with arbordex.open(folder, create=True) as db:
        db.add([cell for cell in cells.values() if cell.name not in db and any(kinds[cell.name])])
    with served(folder) as server, arbordex.connect(server.address) as db:
        yield db


def _cable(cell: arbordex.Neuron) -> np.ndarray:
    return norms(edge_vectors(cell.xyz, cell.parent))


def random_site(name: str, kind: str, rng: np.random.Generator, cell: str | None = None) -> Site:
    """Draw a cell that has the kind, and then a node by cable."""
    cells, kinds, _ = labelled(name)
    while cell is None or not (kinds[cell] == kind).any():
        cell = list(cells)[rng.integers(len(cells))]
    cable = _cable(cells[cell]) * (kinds[cell] == kind) + 1e-9 * (kinds[cell] == kind)
    return cell, int(rng.choice(cells[cell].ids, p=cable / cable.sum()))


def answers(name: str, kind: str, sites: list[Site]) -> dict[str | None, list[Site]]:
    by_label = defaultdict(list)
    for site in sites:
        true = labelled(name).kind_at(*site)
        by_label[None if not true else kind if true == kind else "other"].append(site)
    return by_label


def teach(db: arbordex.Index, name: str, kind: str, seed: int) -> arbordex.DetectorReport:
    first = random_site(name, kind, np.random.default_rng(seed))
    report = db.train_detector(_NAME, {kind: [first]}, replace=True)
    for _ in range(PAGES):
        sites = [(hit.neuron, hit.node) for hit in db.suggest_examples(_NAME)]
        report = db.train_detector(_NAME, answers(name, kind, sites), extend=True)
    return report


def unseen_cells(db: arbordex.Index, seed: int) -> list[str]:
    seen = {example["neuron"] for example in db.detector_examples(_NAME)}
    unseen = sorted(set(db.names()) - seen) or db.names()
    return np.random.default_rng(seed).permutation(unseen)[:SCORED_CELLS].tolist()


class Outcome(NamedTuple):
    """One row for each node of some cells."""

    true: np.ndarray
    told: np.ndarray
    cable: np.ndarray
    confidence: np.ndarray

    def precision(self, kind: str) -> float:
        is_told = self.told == kind
        return self.cable @ (is_told & (self.true == kind)) / (self.cable @ is_told)

    def counted(self, kind: str) -> float:
        return self.cable @ (self.told == kind) / (self.cable @ (self.true == kind))

    def f1(self, kind: str) -> float:
        is_true, is_told = self.true == kind, self.told == kind
        return 2 * self.cable @ (is_true & is_told) / (self.cable @ is_true + self.cable @ is_told)

    def share(self, mask: np.ndarray) -> float:
        return float(self.cable @ mask / self.cable.sum())


def outcome(db: arbordex.Index, name: str, queries: list, *, cells_alike: bool = False) -> Outcome:
    """A query that is a neuron may have more nodes, after those of its namesake."""
    cells, kinds, _ = labelled(name)
    parts = []
    for cell, detection in db.batch_detect(_NAME, queries):
        cable = _cable(cells[cell]) * (kinds[cell] != "")
        if cable.any():
            weights = cable / cable.sum() if cells_alike else cable
            nodes = slice(len(cable))
            parts.append(
                (kinds[cell], detection.labels[nodes], weights, detection.confidence[nodes])
            )
    return Outcome._make(map(np.concatenate, zip(*parts, strict=True)))


def suggested() -> None:
    titles = "F1", "Its least", "Counted over true", "Unknown", "Stated F1 less true: least; most"
    heading("Set", "Kind", *titles, "Not stated")
    for name, kinds in KINDS.items():
        with connected(name) as db:
            for kind in kinds:
                runs = []
                for seed in range(FIRST_CLICKS):
                    stated = (teach(db, name, kind, seed).f1 or {}).get(kind, np.nan)
                    result = outcome(db, name, unseen_cells(db, seed))
                    unknown = result.share(result.told == "unknown")
                    f1 = result.f1(kind)
                    runs.append((f1, result.counted(kind), unknown, stated - f1))
                f1, counted, unknown, errors = np.array(runs).T
                extremes = f"{np.nanmin(errors):+.2f}; {np.nanmax(errors):+.2f}"
                figures = f1.mean(), f1.min(), counted.mean(), unknown.mean()
                row(name, kind, *figures, extremes, np.isnan(errors).sum())


def _nearest_hits(db: arbordex.Index, name: str, kind: str, seed: int) -> dict:
    """A detector needs a second label, so the first two bad hits count, however late they come."""
    cell, node = random_site(name, kind, np.random.default_rng(seed))
    search = partial(db.search_substructures, cell, node=node, radius=RADII[name], rank="kind")
    marks = answers(name, kind, [(hit.neuron, hit.node) for hit in search(k=40)])
    for count in (400, 4_000):
        if len(marks["other"]) < 2:
            later = answers(name, kind, [(hit.neuron, hit.node) for hit in search(k=count)])
            marks["other"] = later["other"][:2]
    return marks


def _leaving_one_out(db: arbordex.Index, name: str, kind: str, seed: int) -> dict:
    """Five clicks in each of ten cells. The two other compartments are left out in turn."""
    rng = np.random.default_rng(seed)
    kinds = labelled(name).kinds
    cells = [cell for cell in db.names() if len(set(kinds[cell]) - {""}) == 3]
    kept = sorted(set(kinds[cells[0]]) - {"", kind})[seed % 2]
    clicked = [kind] * 2 + [kept] * 3
    cells = rng.permutation(cells)[:10].tolist()
    return answers(name, kind, [random_site(name, k, rng, cell) for cell in cells for k in clicked])


def one_sided() -> None:
    heading("Set", "Kind", "Taught by", "Precision", "Unknown", "F1 was stated")
    ways = {"the 40 nearest hits": _nearest_hits, "two compartments of three": _leaving_one_out}
    for name, kinds in KINDS.items():
        with connected(name) as db:
            for kind, title in ((kind, title) for kind in kinds for title in ways):
                runs = []
                for seed in range(FIRST_CLICKS):
                    report = db.train_detector(
                        _NAME, ways[title](db, name, kind, seed), replace=True
                    )
                    if len(report.labels) > 1:
                        result = outcome(db, name, unseen_cells(db, seed)[: SCORED_CELLS // 2])
                        unknown = result.share(result.told == "unknown")
                        runs.append((result.precision(kind), unknown, report.f1 is not None))
                row(name, kind, title, *np.nanmean(runs or [[np.nan] * 3], axis=0).tolist())


def corrections() -> None:
    """After the suggestions, two wrongly labelled nodes of one cell get their right labels."""
    heading(
        "Set", "Cells", "Change in the cell's share right: mean", "least", "In others' F1: least"
    )
    for name in CLICKED_SETS:
        kind = KINDS[name][0]
        cells = labelled(name).cells
        changes = []
        with connected(name) as db:
            for seed in range(FIRST_CLICKS):
                rng = np.random.default_rng(seed)
                teach(db, name, kind, seed)
                others = unseen_cells(db, seed)[: SCORED_CELLS // 2]
                for cell in others[:3]:
                    before = outcome(db, name, [cell]), outcome(db, name, others[3:])
                    wrong = _is_wrong(before[0], kind) & (before[0].cable > 0)
                    nodes = rng.permutation(cells[cell].ids[wrong])[:2].tolist()
                    if nodes:
                        sites = [(cell, node) for node in nodes]
                        db.train_detector(_NAME, answers(name, kind, sites), extend=True)
                        after = outcome(db, name, [cell]), outcome(db, name, others[3:])
                        gain = before[0].share(wrong) - after[0].share(_is_wrong(after[0], kind))
                        changes.append((gain, after[1].f1(kind) - before[1].f1(kind)))
        gains, elsewhere = np.array(changes or [[np.nan] * 2]).T
        row(name, len(changes), gains.mean(), gains.min(), elsewhere.min())


def _is_wrong(result: Outcome, kind: str) -> np.ndarray:
    return result.told != np.where(result.true == kind, kind, "other")


def _scores(result: Outcome) -> tuple[float, float, float]:
    """Return macro F1, and the labelled cable's mean confidence and share right."""
    labelled_cable = result._replace(cable=result.cable * (result.told != "unknown"))
    f1 = mean(map(result.f1, set(result.true) - {""}))
    right = labelled_cable.share(result.true == result.told)
    return f1, labelled_cable.share(result.confidence), right


def clicks() -> None:
    heading("10 random nodes a kind", "Macro F1", "Mean confidence", "Share right")
    for name in CLICKED_SETS:
        cells, kinds, _ = labelled(name)
        names = np.concatenate([[n] * len(cell) for n, cell in cells.items()])
        ids = np.concatenate([cell.ids for cell in cells.values()])
        every = np.concatenate(list(kinds.values()))
        scores = []
        with connected(name) as db:
            for seed in range(FIRST_CLICKS):
                rng = np.random.default_rng(seed)
                examples = {}
                for kind in sorted(set(every) - {""}):
                    rows = rng.choice(np.flatnonzero(every == kind), 10)
                    examples[kind] = list(zip(names[rows], ids[rows], strict=True))
                db.train_detector(_NAME, examples, replace=True)
                scores.append(_scores(outcome(db, name, unseen_cells(db, seed), cells_alike=True)))
        row(name, *np.mean(scores, axis=0).tolist())


def types() -> None:
    """Half of the cells teach. The others are also given spines, or lose the soma's type."""
    titles = (
        "Share right of all cable",
        "With spines",
        "With an untyped soma",
        "Stated F1 less true",
    )
    heading("Set", "Macro F1", "Mean confidence", "Share right", *titles, "Training over build")
    for name in TYPED_SETS:
        cells, kinds, _ = labelled(name)
        rng = np.random.default_rng(0)
        order = rng.permutation(sorted(cells)).tolist()
        typed = {cell.name: cell.types for cell in datasets.neurons(name)}
        plain = [cells[n] for n in order[1::2][: 2 * SCORED_CELLS]]
        spiny = [with_spines(c, np.isin(kinds[c.name], ["basal", "apical"]), rng) for c in plain]
        untyped = [replace(c, types=0 * c.types, radius=_thick_soma(c)) for c in plain]
        with empty_index() as db:
            build = seconds(
                partial(db.add, [replace(cells[n], types=typed[n]) for n in order[::2]])
            )
            training = seconds(partial(db.train_detector, _NAME, "types"))
            stated = db.train_detector(_NAME, {}, extend=True).f1 or {}
            results = [
                outcome(db, name, each, cells_alike=True) for each in (plain, spiny, untyped)
            ]
            by_cable = outcome(db, name, plain)
        rights = [result.share(result.true == result.told) for result in results]
        excess = max((f1 - by_cable.f1(kind) for kind, f1 in stated.items()), default=np.nan)
        row(name, *_scores(results[0]), *rights, excess, training / build)


def _thick_soma(cell: arbordex.Neuron) -> np.ndarray:
    return np.where(cell.types == SOMA, cell.radius.clip(min=6), cell.radius)


def speed() -> None:
    name = "rat-cortex"
    heading("On `rat-cortex`", "Time over the build's")
    with empty_index() as db:
        build = seconds(partial(db.add, labelled(name).cells.values()))
        first = seconds(partial(teach, db, name, "apical", 0))
        later = seconds(partial(teach, db, name, "apical", 1))
        row("A round, in a new process", first / PAGES / build)
        row("A later round", later / PAGES / build)
        row("Labelling every cell", seconds(lambda: list(db.batch_detect(_NAME))) / build)


def main() -> None:
    run_parts(suggested, one_sided, corrections, clicks, types, speed)


if __name__ == "__main__":
    main()
