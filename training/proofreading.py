"""Train the proofreading model that ships: `python -m training.proofreading`.

Its labels come from the gold standards of BigNeuron, from curated cells, and from simulated joins,
breaks and litter. Risks and the extents of cuts are fitted on images that the trees have not seen.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

import arbordex
from arbordex_morph.model.topology import norms, reroot, roots_of
from arbordex_morph.model.tree import working_tree
from arbordex_morph.proofreading import model, walks
from arbordex_morph.proofreading.breaks import break_evidence, gaps_in
from arbordex_morph.proofreading.editor import Editor
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import BoostedTrees, Model
from arbordex_morph.proofreading.omissions import Comparison
from arbordex_morph.proofreading.risks import Risks, risk_terms, support_terms
from arbordex_morph.proofreading.strays import Columns

from tests import datasets, errors
from tests.errors import ACCURATE, JOIN_KINDS, JOIN_SETS, Automatic

FOLDS = 5
_LARGEST = 15_000  # Nodes. The few larger tracings would take half of the time.
_CONTRAST_NODES, _OTHER_EDGES = 350, 150
_LEVEL_NODES = 60, 120, 35, 60, 25
"""Of an automatic tracing, a gold standard, another curated cell, one with litter, a varied one."""
_JOINED_CELLS, _CALIBRATED_SITES = 250, 60
_CUT_SITES, _CUT_NODES = 25, 40
_CURATED_CELLS = {
    "rat-cortex": 70,
    "mouse-seu": 70,
    "fly-medulla": 70,
    "fly-fafb": 40,
    "fly-flycircuit": 15,
    "fly-pn-2007": 15,
}
"""From the even half of each collection."""
_UNFAMILIAR_SHARE = 0.01
_TREES: dict[str, Any] = {
    "max_bins": 63,
    "early_stopping": False,
    "l2_regularization": 10,
    "random_state": 0,
}


class Sample(NamedTuple):
    """Some nodes of one tracing. A curated one has no tracer, and counts as right."""

    image: str
    tracer: str
    contrast: tuple[Columns, np.ndarray] | None
    level: tuple[Columns, np.ndarray]
    overall: np.ndarray


def images() -> list[str]:
    return sorted({each.image for each in errors.automatic()}, key=int)


def golds() -> list[Path]:
    return sorted((datasets.folder("gold166") / "gold").iterdir())


@cache
def curated() -> list[Automatic]:
    """Gold standards, and cells of several collections, which are dealt out among the images."""
    found = [(path.stem, path) for path in golds() if path.stem in images()]
    others = [path for path in golds() if path.stem not in images()]
    for name, count in _CURATED_CELLS.items():
        even = datasets.files(name)[::2]
        others += even[:: len(even) // count][:count]
    found += zip(cycle(images()), others)
    return [Automatic(image, "", arbordex.read(path, repair=True), None) for image, path in found]


@cache
def varied() -> list[Automatic]:
    """Curated cells in another style of tracing, or in pieces. None of their cable is astray."""
    rng, found = np.random.default_rng(0), []
    for at, each in enumerate(curated()):
        cell = errors.restyled(each.neuron, rng) if at % 3 else each.neuron
        if at % 3 < 2:
            cell = errors.broken(cell, rng.choice([1, 1, 4]), 3 * Evidence(cell).step, rng).neuron
        found.append(replace(each, neuron=cell))
    return found


def _rows(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows].astype(np.float32) for name, column in columns.items()}


@cache
def samples() -> list[Sample]:
    rng, found = np.random.default_rng(0), []
    traced = [each for each in errors.automatic() if len(each.neuron) <= _LARGEST]
    # BigNeuron's fragments are mostly true cable, which alone would teach that all are.
    littered = (errors.littered(each, rng) for each in curated()[::4])
    every = traced, curated()[: len(golds())], curated()[len(golds()) :], littered, varied()
    for count, each in (
        (n, each) for n, own in zip(_LEVEL_NODES, every, strict=True) for each in own
    ):
        evidence, contrast = Evidence(each.neuron), None
        gaps = each.gaps(evidence.even.xyz * evidence.step)
        is_wrong = gaps > ACCURATE
        if (0.02 if each.tracer else 0) < (share := is_wrong.mean()) <= 0.7:
            # Ends top most lists, so they are drawn more often. So is the rarer label.
            odds = (1 + 4 * (evidence.strays["to end"] < 1.5)) / np.sqrt(
                np.where(is_wrong, share, 1 - share) + 0.05
            )
            rows = rng.choice(
                len(gaps), _CONTRAST_NODES // (1 if each.tracer else 3), p=odds / odds.sum()
            )
            soft = expit((gaps - ACCURATE) / 0.8)
            contrast = _rows(evidence.strays, rows), (soft[rows] - soft.mean()) / (1 - soft.mean())
        rows = rng.integers(len(gaps), size=count)
        # The place in the cell would let it tell the few images apart.
        columns = {name: c for name, c in evidence.strays.items() if not name.startswith("place")}
        level = _rows(columns, rows), is_wrong[rows]
        found.append(Sample(each.image, each.tracer, contrast, level, evidence.overall))
    return found


def fitted(learner: Any, parts: Iterable[tuple[Columns, np.ndarray]]) -> BoostedTrees:
    """Fit a learner of scikit-learn, and copy its trees out."""
    tables, targets = zip(*parts, strict=True)
    table = np.vstack([np.column_stack(list(each.values())) for each in tables], dtype=np.float32)
    learner.fit(table, np.concatenate(targets))
    trees = [each[0].nodes for each in learner._predictors]
    sizes, nodes = list(map(len, trees)), np.concatenate(trees)
    roots = np.cumsum(sizes) - sizes
    for_nan = np.where(nodes["missing_go_to_left"], nodes["left"], nodes["right"])
    children = np.c_[nodes["left"], nodes["right"], for_nan] + np.repeat(roots, sizes)[:, None]
    leaves = nodes["value"] + learner._baseline_prediction.item() / len(trees)
    thresholds = nodes["num_threshold"].astype(np.float32)
    thresholds = np.where(
        thresholds > nodes["num_threshold"],
        np.nextafter(thresholds, np.float32(-np.inf)),
        thresholds,
    )
    copy = BoostedTrees(
        np.array(list(tables[0])),
        roots.astype(np.int32),
        np.where(nodes["is_leaf"], -1, nodes["feature_idx"]).astype(np.int16),
        np.where(nodes["is_leaf"], leaves, thresholds).astype(np.float32),
        (children * (nodes["is_leaf"] == 0)[:, None]).astype(np.int32),
    )
    theirs = getattr(learner, "decision_function", learner.predict)(table[:500])
    assert np.allclose(copy(dict(zip(tables[0], table[:500].T, strict=True))), theirs, atol=1e-4)
    return copy


@cache
def join_trees() -> BoostedTrees:
    rng, parts = np.random.default_rng(0), []
    for name in JOIN_SETS:
        for kind in JOIN_KINDS:
            for joined in errors.wrong_joins(name, kind, half=0, count=_JOINED_CELLS, seed=1):
                joins = (evidence := Evidence(joined.neuron)).joins()
                rows, columns = joins.rows, joins.columns()
                is_join = rows == evidence.as_traced.owner[joined.row]
                odds = (1 + 10 * (columns["siblings"] > 0)) * ~is_join  # Forks are the hard cases.
                drawn = np.r_[
                    np.flatnonzero(is_join),
                    rng.choice(len(rows), _OTHER_EDGES, p=odds / odds.sum()),
                ]
                parts.append((_rows(columns, drawn), is_join[drawn]))
    return _small_classifier(parts)


def _small_classifier(parts: Iterable[tuple[Columns, np.ndarray]]) -> BoostedTrees:
    shape = {"max_depth": 5, "max_leaf_nodes": 20, "min_samples_leaf": 30, "max_features": 0.3}
    return fitted(HistGradientBoostingClassifier(learning_rate=0.12, **shape, **_TREES), parts)


@cache
def simulated_breaks() -> list[tuple[Columns, np.ndarray]]:
    """Half of the cells have litter, and half have fragments that are rooted anywhere."""
    rng, parts = np.random.default_rng(0), []
    for each in curated() * 2:
        widest = 6 * Evidence(each.neuron).step
        cell, edges = errors.broken(each.neuron, rng.choice([1, 1, 3, 12]), widest, rng)
        if rng.random() < 0.5:
            cell = errors.littered(replace(each, neuron=cell), rng).neuron
        if rng.random() < 0.5:
            fragment = roots_of(cell.parent)
            for row in edges[:, 0]:
                reroot(cell.parent, np.flatnonzero(fragment == row)[-1])
        evidence = Evidence(cell)
        if len(pairs := gaps_in(evidence.as_traced)):
            links = np.sort(evidence.file_rows[pairs])[:, None] == np.sort(edges)
            parts.append((break_evidence(evidence.as_traced, pairs), links.all(axis=2).any(axis=1)))
    return parts


@cache
def _real_breaks(each: Automatic) -> tuple[Columns, np.ndarray] | None:
    """A link is true if the gold standard passes both of its ends, with a short way between."""
    evidence = Evidence(each.neuron)
    if not len(pairs := gaps_in(evidence.as_traced)):
        return None
    columns = break_evidence(evidence.as_traced, pairs)
    drawn = np.random.default_rng(0).permutation(len(pairs))[:_OTHER_EDGES]
    path = datasets.folder("gold166") / "gold" / f"{each.image}.swc"
    gold = working_tree(arbordex.read(path, repair=True), 1.0)
    xyz = each.neuron.xyz[evidence.file_rows[pairs[drawn]]]
    gaps, rows = KDTree(gold.xyz).query(xyz)
    limits = 1.5 * norms(xyz[:, 0] - xyz[:, 1])[:, None] + ACCURATE
    is_far = walks.path_exceeds(
        gold.parent, gold.path, rows[:, 0].copy(), rows[:, 1:].copy(), limits
    )
    return _rows(columns, drawn), ~is_far[:, 0] & (gaps <= ACCURATE).all(axis=1)


def _automatic_trees(seen: Sequence[Sample]) -> BoostedTrees:
    return _small_classifier((e.level[0], np.full(len(e.level[1]), bool(e.tracer))) for e in seen)


@cache
def _offered_branches() -> list[tuple[str, list[np.ndarray], list[bool]]]:
    """Return each tracing's image, and the terms and truth of what a few references offer it."""
    rng, offered = np.random.default_rng(1), []
    for each in errors.automatic():
        others = errors.unrelated(each)
        if each.tracer in errors.TRACERS and others and len(each.neuron) <= _LARGEST:
            drawn = rng.permutation(len(others))[: rng.choice([1, 2, 3, 3, 3, 5])]
            branches = Comparison(each.neuron, [others[at] for at in drawn]).candidates()
            are_real = [each.is_real(branch.tree.xyz) for branch in branches]
            offered.append((each.image, [branch.terms for branch in branches], are_real))
    return offered


def addition_weights(seen_images: Collection[str]) -> np.ndarray:
    """A tracing that is offered hundreds of branches counts no more than one with thirty."""
    seen = [(terms, real) for image, terms, real in _offered_branches() if image in seen_images]
    regression = LogisticRegression(fit_intercept=False, max_iter=1000).fit(
        [row for terms, _ in seen for row in terms],
        [truth for _, real in seen for truth in real],
        [min(1, 30 / len(real)) for _, real in seen for _ in real],
    )
    return np.asarray(regression.coef_[0])


def uncalibrated(seen: Sequence[Sample]) -> Model:
    shape = {"max_depth": 7, "max_leaf_nodes": 32, "min_samples_leaf": 100, "max_features": 0.15}
    contrast = HistGradientBoostingRegressor(max_iter=160, learning_rate=0.07, **shape, **_TREES)
    level = HistGradientBoostingClassifier(max_iter=100, learning_rate=0.15, **shape, **_TREES)
    known = {(each.image, each.tracer) for each in seen}
    real = (_real_breaks(a) for a in errors.automatic() if (a.image, a.tracer) in known)
    breaks = _small_classifier([*simulated_breaks(), *filter(None, real)])
    overall, sources = np.array([e.overall for e in seen]), np.array([e.image for e in seen])
    gaps = cdist(*[overall / overall.std(axis=0)] * 2) + 1e9 * (sources == sources[:, None])
    return Model(
        contrast=fitted(contrast, filter(None, (each.contrast for each in seen))),
        level=fitted(level, (each.level for each in seen)),
        automatic=_automatic_trees(seen),
        joins=join_trees(),
        breaks=breaks,
        extent=breaks,  # Until it is calibrated.
        seen=overall.astype(np.float16),
        usual_gaps=overall.std(axis=0) * np.quantile(gaps.min(axis=1), 1 - _UNFAMILIAR_SHARE),
        calibration=np.eye(7)[1],
        support=np.zeros(0),
        additions=addition_weights({each.image for each in seen}),
    )


class Unseen(NamedTuple):
    """The sites that head the list of a tracing, by a model that has not seen its image."""

    image: str
    is_wrong: np.ndarray
    terms: np.ndarray
    support: np.ndarray | None
    """Its terms for a random few references, with 1 for the log odds."""
    around: list[tuple[Columns, np.ndarray]]
    """Some nodes near each of its first wrong sites, and whether they are wrong too."""


def unseen_sites(trees: Model, held_out: Sequence[str]) -> Iterable[Unseen]:
    rng, every = np.random.default_rng(0), errors.automatic()
    usual = (
        a
        for a in every
        if a.image in held_out and len(a.neuron) <= _LARGEST and 0.05 <= a.wrong_share <= 0.6
    )
    for each in [*usual, *(c for c in (*curated()[::2], *varied()[::3]) if c.image in held_out)]:
        risks = Risks(each.neuron, trees)
        rows, support = list(islice(risks.sites(risks.contrast), _CALIBRATED_SITES)), None
        others = errors.unrelated(each)
        if each.tracer and others:
            drawn = rng.permutation(len(others))[: rng.choice([1, 1, 2, 3, 5, 9])]
            terms = support_terms(
                np.ones(len(risks.odds)), risks.evidence, [others[at] for at in drawn]
            )
            support = terms[rows]
        editor, around = Editor(risks), []
        is_wrong = each.is_wrong(risks.evidence.even.xyz * risks.evidence.step)
        for site in (site for site in rows[:_CUT_SITES] if is_wrong[site]):
            near, _, columns = editor.surroundings(site)
            odds = 1 / (1 + np.bincount(path := columns["path"].astype(int))[path] * (3 + path))
            drawn = rng.choice(len(near), _CUT_NODES, p=odds / odds.sum())
            around.append((_rows(columns, drawn), is_wrong[near[drawn]]))
        yield Unseen(
            each.image,
            is_wrong[rows],
            risk_terms(risks.contrast[rows], risks.share, risks.curated),
            support,
            around,
        )


def calibrated(trees: Model, sites: Sequence[Unseen]) -> Model:
    def weights(terms: list[np.ndarray], some: Sequence[Unseen]) -> np.ndarray:
        regression = LogisticRegression(C=10, fit_intercept=False, max_iter=1000)
        labels = np.concatenate([each.is_wrong for each in some])
        return np.asarray(regression.fit(np.vstack(terms), labels).coef_[0])

    calibration = weights([each.terms for each in sites], sites)
    supported = [each for each in sites if each.support is not None]
    terms = [
        np.c_[e.support[:, :2] * (e.terms @ calibration)[:, None], e.support[:, 2:]]
        for e in supported
    ]
    extent = _small_classifier(part for each in sites for part in each.around)
    return replace(trees, extent=extent, calibration=calibration, support=weights(terms, supported))


@cache
def folds() -> list[tuple[list[str], Model, list[Unseen]]]:
    """Return each fold's images, the trees that have not seen them, and their sites."""
    found = []
    for held_out in (images()[at::FOLDS] for at in range(FOLDS)):
        trees = uncalibrated([each for each in samples() if each.image not in held_out])
        found.append((held_out, trees, list(unseen_sites(trees, held_out))))
    return found


def main() -> None:
    sites = [each for _, _, own in folds() for each in own]
    calibrated(uncalibrated(samples()), sites).save(model.PATH)
    print(f"Wrote {model.PATH.name}: {model.PATH.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main()
