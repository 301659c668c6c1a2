"""Fitting a detector to labelled nodes, and cross-validating it by cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arbordex_morph.descriptors.kind import EVERY, LOOKS, has_place
from arbordex_morph.detection.classifier import fit
from arbordex_morph.detection.detector import Model, sharpened
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_morph.runtime.progress import monitor

FOLDS = 4
"""A label that fewer cells have cannot be scored."""
# A mean over trees is too unsure of itself, so its chances are raised to a power. Few examples
# say little about that power, and it then stays near its usual value.
_POWERS = np.geomspace(0.5, 6, 60)
_USUAL_POWER, _POWER_DEVIATION = 2.4, 0.2  # The deviation is of its logarithm.
_CLICKS_SHARE = 0.2  # The least weight of all clicks, beside that of the nodes drawn from types.
_HEAVIEST_CLICK = 30.0


class Rows(NamedTuple):
    """One row for each example."""

    vectors: np.ndarray
    labels: np.ndarray
    """Counted from 0."""
    cells: np.ndarray
    shares: np.ndarray
    """The share of its cell's cable that a node drawn from types stands for; 0 for a click."""

    def taken(self, mask: np.ndarray) -> "Rows":
        return Rows._make(column[mask] for column in self)

    @property
    def counts(self) -> np.ndarray:
        """How much each counts in a score."""
        return np.where(self.shares > 0, self.shares, 1.0)


def trained(rows: Rows, least_path: float) -> tuple[Sequence[Model], list[float] | None]:
    """Return the models, and each label's F1 on cells left out.

    The first model goes by looks. A second goes by place too, if every label has examples with one.
    """
    count = rows.labels.max() + 1
    placed = has_place(rows.vectors, least_path)
    goes_by_place = len(np.unique(rows.labels[placed])) == count
    fit_count = 1 + len(_folds(rows))
    if goes_by_place:
        fit_count += 1 + len(_folds(rows.taken(placed)))
    monitor().expect(fit_count)
    by_looks, chances = _model(rows, LOOKS)
    models = [by_looks]
    if goes_by_place:
        by_place, placed_chances = _model(rows.taken(placed), EVERY)
        models.append(by_place)
        if chances is not None and placed_chances is not None:
            chances[placed] = placed_chances
    if chances is None:
        return models, None
    true, told = (
        assigned[:, None] == np.arange(count) for assigned in (rows.labels, chances.argmax(1))
    )
    return models, (2 * rows.counts @ (true & told) / (rows.counts @ (1 * true + told))).tolist()


def _model(rows: Rows, columns: slice) -> tuple[Model, np.ndarray | None]:
    """Also return the examples' chances from folds without their cells, if there are enough."""
    weights = _weights(rows)
    folds = _folds(rows)
    kept = [np.ones(len(weights), bool), *(~fold for fold in folds)]
    whole, *partial = in_parallel(
        lambda training: fit(
            rows.vectors[training, columns], rows.labels[training], weights[training]
        ),
        kept,
    )
    if not folds:
        return Model(whole, _USUAL_POWER), None
    chances = np.empty((len(weights), rows.labels.max() + 1))
    for fold, classifier in zip(folds, partial, strict=True):
        chances[fold] = classifier(rows.vectors[fold])
    is_right = chances.argmax(axis=1) == rows.labels

    def cost(power: float) -> float:
        """Return the negative log posterior, by whether the likeliest label is right."""
        sure = sharpened(chances, power).max(axis=1).clip(max=0.999)
        prior = (np.log(power / _USUAL_POWER) / _POWER_DEVIATION) ** 2 / 2
        return float(prior - rows.counts @ np.log(np.where(is_right, sure, 1 - sure)))

    return Model(whole, min(_POWERS.tolist(), key=cost)), chances


def _weights(rows: Rows) -> np.ndarray:
    """Each label's clicks count alike in all, since a person clicks what they happen to see."""
    is_click = rows.shares == 0
    weights = np.ones(len(rows.labels))
    if is_click.any():
        _, which, counts = np.unique(rows.labels[is_click], return_inverse=True, return_counts=True)
        heavier = np.clip(_CLICKS_SHARE * (~is_click).sum() / counts.sum(), 1, _HEAVIEST_CLICK)
        weights[is_click] = heavier * counts.mean() / counts[which]
    return weights


def _folds(rows: Rows) -> list[np.ndarray]:
    """Deal out the cells, those with the rarest labels first. Return masks of rows, or none."""
    has = np.zeros((rows.cells.max() + 1, rows.labels.max() + 1), bool)
    has[rows.cells, rows.labels] = True
    order = np.lexsort(has[:, np.argsort(-has.sum(axis=0))].T)
    fold_of = np.argsort(order) % FOLDS
    is_enough = has.sum(axis=0).min() >= FOLDS and all(
        has[fold_of != fold].any(axis=0).all() for fold in range(FOLDS)
    )
    return [fold_of[rows.cells] == fold for fold in range(FOLDS)] if is_enough else []
