"""Fitting a metric to labels: shrinkage LDA over all the other descriptors."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.progress import monitor
from arbordex_server.analysis.voting import VOTERS, vote
from arbordex_server.options import Likeness
from arbordex_server.search.cells.descriptions import gathered, in_segment
from arbordex_server.search.cells.learned import inputs_of, project
from arbordex_server.search.cells.metric import metric_of

_FOLDS, _LEAST_PER_CLASS = 4, 4
_MOST_TRAINING, _MOST_TESTED = 20_000, 250
_COMPONENTS = 150
_SHRINKAGES = (0.1, 0.3)
_TEXTURE_WEIGHT = 0.4
_POSITION_WEIGHTS = (0.0, 0.5)
_POSITION_MUST_GAIN = 0.02  # It ties the metric to one template space, so it has to earn its place.

Setting = tuple[float, float]
"""The weight of position, and the shrinkage."""


@dataclass(frozen=True)
class Report:
    labelled_count: int
    class_count: int
    precision_before: float
    precision_after: float
    accuracy_before: float
    accuracy_after: float
    uses_position: bool


def learn(
    snapshot: Snapshot, field: str, members: Mapping[str, np.ndarray], may_use_position: bool
) -> tuple[Arrays, Report]:
    """Choose the settings by cross-validation, then fit all labelled neurons."""
    sizes = sorted(map(len, members.values()), reverse=True)
    if len(sizes) < 2 or sizes[1] < _LEAST_PER_CLASS:
        raise InvalidArgumentError(
            f"Too few labels in {field!r}: learning needs two values with at least "
            f"{_LEAST_PER_CLASS} neurons each, and the commonest have {sizes[:2]}."
        )
    position_weights = _POSITION_WEIGHTS if may_use_position else (0.0,)
    rng = np.random.default_rng(0)
    by_name = (
        sorted(members[value].tolist(), key=snapshot.entries.name) for value in sorted(members)
    )
    pairs = np.array([(number, label) for label, own in enumerate(by_name) for number in own])
    numbers, labels = pairs[np.sort(rng.permutation(len(pairs))[:_MOST_TRAINING])].T
    blocks = gathered(snapshot, numbers, lambda s, trees: inputs_of(in_segment(s, None), trees))
    inputs, shape = np.hstack([*blocks.values()], dtype=float), metric_of(snapshot, Likeness())
    kinds = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scikit-learn remarks on every class with few members.
        scores: dict[Setting | None, list[tuple[float, float]]] = defaultdict(list)
        for known, held in _folds(labels, rng):
            by_shape = shape.distances(shape.asked(shape.stored(numbers[held])), numbers[known])
            scores[None] += _judge(by_shape, labels[held], labels[known])
            for weight in position_weights:
                monitor().check()
                models = _fit(inputs[known], labels[known], kinds, weight, _SHRINKAGES)
                for shrinkage, model in zip(_SHRINKAGES, models, strict=True):
                    cosines = project(model, inputs[held]) @ project(model, inputs[known]).T
                    distances = np.sqrt((2 - 2 * cosines).clip(min=0))
                    scores[weight, shrinkage] += _judge(distances, labels[held], labels[known])
        means = {setting: np.mean(judged, axis=0).tolist() for setting, judged in scores.items()}
        weight, shrinkage = best = max(
            product(position_weights, _SHRINKAGES),
            key=lambda setting: np.mean(means[setting]) - _POSITION_MUST_GAIN * (setting[0] > 0),
        )
        (model,) = _fit(inputs, labels, kinds, weight, (shrinkage,))
    report = Report(
        labelled_count=len(pairs),
        class_count=len(members),
        precision_before=means[None][0],
        precision_after=means[best][0],
        accuracy_before=means[None][1],
        accuracy_after=means[best][1],
        uses_position=weight > 0,
    )
    return model | {"field": np.frombuffer(field.encode(), np.uint8)}, report


def _folds(labels: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows to fit, and some of the others, from large enough classes, to test."""
    from sklearn.model_selection import StratifiedKFold

    is_testable = np.bincount(labels)[labels] >= _LEAST_PER_CLASS
    for known, held in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(labels, labels):
        yield known, rng.permutation(held[is_testable[held]])[:_MOST_TESTED]


def _fit(
    inputs: np.ndarray,
    labels: np.ndarray,
    kinds: np.ndarray,
    position_weight: float,
    shrinkages: tuple[float, ...],
) -> list[Arrays]:
    """Standardise, reduce by PCA and fit LDA; the three steps multiply out to one matrix."""
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mean = np.nan_to_num(np.nanmean(inputs, axis=0))
    centered = np.nan_to_num(inputs - mean)
    deviations = np.nan_to_num(np.nanstd(inputs, axis=0))
    factors = np.where(deviations > 1e-4, 1 / deviations, 0.0)
    factors[kinds == "position"] *= position_weight
    factors[kinds == "layers"] *= 2 * position_weight  # Few columns, which say where cable lies.
    factors[kinds == "texture"] *= _TEXTURE_WEIGHT
    reduction = PCA(min(_COMPONENTS, len(inputs) - 1), random_state=0).fit(centered * factors)
    basis = factors[:, None] * reduction.components_.T
    reduced = centered @ basis
    # Identical neurons leave no scatter within classes to whiten by.
    reduced += np.random.default_rng(0).normal(0, 1e-4, reduced.shape)
    models = []
    for shrinkage in shrinkages:
        analysis = LinearDiscriminantAnalysis(solver="eigen", shrinkage=shrinkage)
        analysis.fit(reduced, labels)
        axes = analysis.scalings_[:, : len(analysis.classes_) - 1]
        models.append({"mean": mean, "projection": basis @ axes})
    return models


def _judge(
    distances: np.ndarray, truths: np.ndarray, known: np.ndarray
) -> list[tuple[float, float]]:
    """Return each held-out neuron's precision, and whether the vote names its label."""
    judged = []
    for row, truth in zip(distances, truths, strict=True):
        nearest = np.argsort(row, kind="stable")[:VOTERS]
        winner = vote(list(map(str, known[nearest])), row[nearest])[0][0]
        hits = known[nearest[: max((known == truth).sum(), 1)]]
        judged.append((float((hits == truth).mean()), float(winner == str(truth))))
    return judged
