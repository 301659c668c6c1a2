"""Train the proofreading model that ships: `python -m benchmarks.train_proofreading`.

Its labels come from the gold standards of BigNeuron, and from simulated joins and litter. The
risks are calibrated on images that the trees have not seen.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

import arbordex
from arbordex_morph.proofreading import model
from arbordex_morph.proofreading.evidence import Evidence
from arbordex_morph.proofreading.model import BoostedTrees, Model
from arbordex_morph.proofreading.risks import Risks, risk_terms, support_terms
from arbordex_morph.proofreading.strays import Columns

from benchmarks import datasets, errors
from benchmarks.errors import ACCURATE, JOIN_KINDS, JOIN_SETS, Automatic

FOLDS = 5
_LARGEST = 15_000  # Nodes. The few larger tracings would take half of the time.
_CONTRAST_NODES, _LEVEL_NODES, _OTHER_EDGES = 450, 60, 150
_JOINED_CELLS, _CURATED_CELLS, _CALIBRATED_SITES = 250, 100, 60
_CURATED_WEIGHT = 0.25  # Few of the tracings that get proofread are as sound as these.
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


def images() -> list[str]:
    return sorted({each.image for each in errors.automatic()}, key=int)


@cache
def curated() -> list[Automatic]:
    """Gold standards, and cells of two collections, which are dealt out among the images."""
    golds = (datasets.folder("gold166") / "gold" / f"{image}.swc" for image in images())
    found = [(path.stem, path) for path in golds]
    cells = (path for name in JOIN_SETS for path in datasets.files(name)[::4][:_CURATED_CELLS])
    found += zip(cycle(images()), cells)
    return [Automatic(image, "", arbordex.read(path, repair=True), None) for image, path in found]


def _rows(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows].astype(np.float32) for name, column in columns.items()}


@cache
def samples() -> list[Sample]:
    rng, found = np.random.default_rng(0), []
    traced = [each for each in errors.automatic() if len(each.neuron) <= _LARGEST]
    # BigNeuron's fragments are mostly true cable, which alone would teach that all are.
    for each in [*traced, *curated(), *(errors.littered(each, rng) for each in curated()[::3])]:
        evidence, contrast = Evidence(each.neuron), None
        gaps = each.gaps(evidence.even.xyz * evidence.step)
        is_wrong = gaps > ACCURATE
        if (0.02 if each.tracer else 0) < (share := is_wrong.mean()) <= 0.7:
            # Ends top most lists, so they are drawn more often. So is the rarer label.
            odds = (1 + 4 * (evidence.strays["to end"] < 1.5)) / np.sqrt(
                np.where(is_wrong, share, 1 - share) + 0.05
            )
            rows = rng.choice(len(gaps), _CONTRAST_NODES, p=odds / odds.sum())
            soft = expit((gaps - ACCURATE) / 0.8)
            contrast = _rows(evidence.strays, rows), soft[rows] - soft.mean()
        rows = rng.integers(len(gaps), size=_LEVEL_NODES * (1 if each.tracer else 2))
        found.append(
            Sample(
                each.image, each.tracer, contrast, (_rows(evidence.strays, rows), is_wrong[rows])
            )
        )
    return found


def fitted(learner: Any, parts: Iterable[tuple[Columns, np.ndarray]]) -> BoostedTrees:
    """Fit a learner of scikit-learn, and copy its trees out."""
    tables, targets = zip(*parts, strict=True)
    table = np.vstack([np.column_stack(list(each.values())) for each in tables])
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
    shape = {
        "max_iter": 100,
        "max_depth": 5,
        "max_leaf_nodes": 20,
        "min_samples_leaf": 30,
        "max_features": 0.3,
    }
    return fitted(HistGradientBoostingClassifier(learning_rate=0.12, **shape, **_TREES), parts)


def uncalibrated(seen: Sequence[Sample]) -> Model:
    shape = {"max_depth": 7, "max_leaf_nodes": 32, "min_samples_leaf": 100, "max_features": 0.15}
    contrast = HistGradientBoostingRegressor(max_iter=200, learning_rate=0.06, **shape, **_TREES)
    level = HistGradientBoostingClassifier(max_iter=100, learning_rate=0.15, **shape, **_TREES)
    return Model(
        fitted(contrast, filter(None, (each.contrast for each in seen))),
        fitted(level, (each.level for each in seen)),
        join_trees(),
        np.array([0.0, 1, 0, 0, 0, 0]),
        np.zeros(0),
    )


class Unseen(NamedTuple):
    """The sites that head the list of a tracing, by a model that has not seen its image."""

    image: str
    weight: float
    is_wrong: np.ndarray
    terms: np.ndarray
    support: np.ndarray | None
    """Its terms for a random few references, with 1 for the log odds."""


def unseen_sites(trees: Model, held_out: Sequence[str]) -> Iterable[Unseen]:
    rng, every = np.random.default_rng(0), errors.automatic()
    usual = (
        a
        for a in every
        if a.image in held_out and len(a.neuron) <= _LARGEST and 0.05 <= a.wrong_share <= 0.6
    )
    for each in [*usual, *(c for c in curated() if c.image in held_out)]:
        risks = Risks(each.neuron, trees)
        rows, support = risks.sites(risks.contrast, _CALIBRATED_SITES), None
        others = [
            a.neuron
            for a in every
            if a.image == each.image
            and a.tracer in errors.TRACERS
            and not errors.are_kin(a.tracer, each.tracer)
        ]
        if each.tracer and others:
            drawn = rng.permutation(len(others))[: rng.choice([1, 1, 2, 3, 5, 9])]
            terms = support_terms(
                np.ones(len(risks.odds)), risks.evidence, [others[at] for at in drawn]
            )
            support = terms[rows]
        yield Unseen(
            each.image,
            1.0 if each.tracer else _CURATED_WEIGHT,
            each.is_wrong(risks.evidence.even.xyz[rows] * risks.evidence.step),
            risk_terms(risks.contrast[rows], risks.share),
            support,
        )


def calibrated(trees: Model, sites: Sequence[Unseen]) -> Model:
    def weights(terms: list[np.ndarray], some: Sequence[Unseen]) -> np.ndarray:
        regression = LogisticRegression(C=10, fit_intercept=False, max_iter=1000)
        labels = np.concatenate([each.is_wrong for each in some])
        counts = np.concatenate([np.full(len(each.is_wrong), each.weight) for each in some])
        return np.asarray(regression.fit(np.vstack(terms), labels, counts).coef_[0])

    calibration = weights([each.terms for each in sites], sites)
    supported = [each for each in sites if each.support is not None]
    terms = [
        np.c_[e.support[:, :2] * (e.terms @ calibration)[:, None], e.support[:, 2:]]
        for e in supported
    ]
    return replace(trees, calibration=calibration, support=weights(terms, supported))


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
