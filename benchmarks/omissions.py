"""Proofreading with three references: `automatic`, `by_people`, `two_cells`, or all.

Verdicts are simulated from the true tracing. The weights that rank branches are fitted in folds by
image. `benchmarks.proofreading` measures the rest of the list.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

import arbordex
from arbordex_morph.model.neuron import SOMA, as_forest, subset
from arbordex_morph.model.topology import points_along_edges, reroot, roots_of, sum_above, sum_below
from arbordex_morph.model.tree import Tree, working_tree
from arbordex_morph.proofreading import model

from benchmarks.harness import heading, mean, row, run_parts
from benchmarks.proofreading import opened
from tests import datasets, errors
from tests.support import neuron_from, random_turn
from training import proofreading as training

CELLS = 30
_ASKED = 150


class Scores(NamedTuple):
    real_of_five: float
    recovered: float
    repeated_rows: int
    stated_missing: float
    true_missing: float


def _lacking(true: Tree, neuron: arbordex.Neuron, accurate: float) -> float:
    cable = KDTree(points_along_edges(neuron.xyz, neuron.parent, accurate / 4))
    gaps = cable.query(true.xyz, distance_upper_bound=2 * accurate)[0]
    return float(true.edge @ (gaps > accurate) / true.edge.sum())


def _repeated_rows(hits: arbordex.Hits, accurate: float) -> int:
    cut, added, count = set(), np.full((1, 3), 1e30), 0
    for edit in (hit.edit for hit in hits[:20]):
        if edit.action == "cut":
            count += len(cut.intersection(edit.node_ids)) > len(edit.node_ids) / 2
            cut.update(edit.node_ids)
        elif edit.action == "add":
            count += np.mean(KDTree(added).query(edit.xyz)[0] <= accurate / 2) > 0.5
            added = np.vstack([added, edit.xyz])
    return int(count)


def _scores(db: arbordex.Index, hits: arbordex.Hits, true: Tree, accurate: float) -> Scores:
    tracing, cable = hits.query_neuron(), KDTree(true.xyz)
    branches = [hit for hit in hits if hit.edit.action == "add"][:20]
    is_real = [np.mean(cable.query(hit.edit.xyz)[0] <= accurate) >= 0.7 for hit in branches]
    mended = db.mend(tracing, wrong=[h for h, real in zip(branches, is_real, strict=True) if real])
    before, after = (_lacking(true, neuron, accurate) for neuron in (tracing, mended.neuron))
    real_of_five = mean(is_real[:5]) if is_real else np.nan
    repeats = _repeated_rows(hits, accurate)
    return Scores(real_of_five, 1 - after / before, repeats, hits.missing_share, before)


def _report(scores: list[Scores]) -> None:
    titles = (
        "Real, of the first five",
        "Recovered by 20",
        "Repeated rows",
        "Missing: stated",
        "true",
    )
    heading("Tracings", *titles)
    row(len(scores), *np.nanmean(scores, axis=0).tolist())


@cache
def _model_without(fold: int) -> model.Model:
    seen = [image for at, image in enumerate(training.images()) if at % training.FOLDS != fold]
    return replace(model.shipped(), additions=training.addition_weights(seen))


def automatic() -> None:
    """Those of `gold166` that lack 5 to 60% of the gold standard."""
    rng, scores = np.random.default_rng(2), []
    for at, image in enumerate(training.images()):
        path = datasets.folder("gold166") / "gold" / f"{image}.swc"
        gold = working_tree(arbordex.read(path, repair=True), 1.0)
        for each in errors.automatic():
            if each.image != image or each.tracer not in errors.TRACERS:
                continue
            others = errors.unrelated(each)
            if len(others) >= 3 and 0.05 <= _lacking(gold, each.neuron, errors.ACCURATE) <= 0.6:
                references = [others[n] for n in rng.permutation(len(others))[:3]]
                with opened(each.neuron, _model_without(at % training.FOLDS)) as db:
                    hits = db.suspects(each.neuron, k=_ASKED, references=references)
                    scores.append(_scores(db, hits, gold, errors.ACCURATE))
    _report(scores)


def _traced_by_hand(
    cell: arbordex.Neuron, rng: np.random.Generator
) -> tuple[arbordex.Neuron, float]:
    """Simulate a person, who misses branches and adds false ones. Also return the false share."""
    tree = working_tree(cell, rng.uniform(4, 20))
    below = sum_below(tree.parent, tree.edge) / tree.edge.sum()
    starts = np.flatnonzero((tree.parent > 0) & (tree.children[tree.parent] > 1) & (below < 0.02))
    starts = rng.permutation(starts)
    is_missed = np.isin(np.arange(len(tree)), starts[np.cumsum(below[starts]) <= 0.05])
    is_strayed = np.isin(np.arange(len(tree)), starts[::-1][: rng.integers(6)])
    is_kept = sum_above(tree.parent, 1.0 * is_missed) == 0
    is_false = sum_above(tree.parent, 1.0 * is_strayed) > 0
    xyz = tree.xyz + rng.normal(0, 1.2, tree.xyz.shape) + is_false[:, None] * rng.normal(0, 40, 3)
    tracing = subset(neuron_from(replace(tree, xyz=xyz), cell.name), is_kept)
    return tracing, float(tree.edge @ (is_false & is_kept) / (tree.edge @ is_kept))


def by_people() -> None:
    """Four simulated tracings of each of some whole-brain cells. They chose no constant."""
    rng, scores, shares = np.random.default_rng(0), [], []
    for path in rng.permutation(np.array(datasets.files("mouse-seu")[1::2]))[:CELLS]:
        cell = arbordex.read(path)
        (tracing, astray), *others = (_traced_by_hand(cell, rng) for _ in range(4))
        with arbordex.open_file(tracing) as db:
            hits = db.suspects(tracing, k=_ASKED, references=[other for other, _ in others])
            true = working_tree(cell, 2.0)
            if _lacking(true, tracing, 10.0):
                scores.append(_scores(db, hits, true, 10.0))
        shares.append((hits.error_share, astray))
    _report(scores)
    heading("Rank correlation of `error_share` with the true share")
    row(float(spearmanr(shares).statistic))


def two_cells() -> None:
    """A tip of one cell is joined to a node of another."""
    heading("Set", "Pairs", "A `detach` among the first five parts the somata")
    for name in errors.JOIN_SETS:
        rng, are_parted = np.random.default_rng(0), []
        paths = np.array(datasets.files(name)[1::2])
        for _ in range(CELLS):
            a, b = (
                neuron_from(working_tree(arbordex.read(p), 0), "") for p in rng.choice(paths, 2)
            )
            if a.types[0] == b.types[0] == SOMA:
                are_parted.append(_is_parted(a, b, rng))
        row(name, len(are_parted), mean(are_parted))


def _is_parted(a: arbordex.Neuron, b: arbordex.Neuron, rng: np.random.Generator) -> bool:
    onto, tip = rng.integers(1, len(a)), rng.choice(np.setdiff1d(np.arange(len(b)), b.parent))
    b = replace(b, xyz=(b.xyz - b.xyz[tip]) @ random_turn(rng) + a.xyz[onto] + 1)
    both = as_forest([a, b], "both")
    reroot(both.parent, len(a) + tip)
    both.parent[len(a) + tip] = onto
    with arbordex.open_file(both) as db:
        detaching = (hit for hit in db.suspects(both, k=5) if hit.edit.action == "detach")
        roots = (roots_of(db.mend(both, wrong=hit).neuron.parent) for hit in detaching)
        return any(root[0] != root[len(a)] for root in roots)


def main() -> None:
    run_parts(automatic, by_people, two_cells)


if __name__ == "__main__":
    main()
