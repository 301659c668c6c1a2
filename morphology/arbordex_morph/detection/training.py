"""Fitting a detector's models to labelled nodes, and estimating their F1 on a collection."""

from typing import NamedTuple

import numpy as np

from arbordex_morph.descriptors.kind import EVERY, LOOKS, has_place
from arbordex_morph.detection.classifier import fit
from arbordex_morph.detection.detector import Detector, Model
from arbordex_morph.detection.novelty import fit_territories, remoteness
from arbordex_morph.detection.points import to_points
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_morph.runtime.progress import monitor

SCORED_EXAMPLES, SCORED_CELLS = 25, 4
"""A score needs so many examples in all, and each label's in so many cells."""
_CLICKS_SHARE = 0.2  # The least weight of all clicks, beside that of the nodes drawn from types.
_HEAVIEST_CLICK = 30.0
_WORTH_THREADS = 2_000  # Examples. A smaller fit mostly holds the GIL.
# Of n examples that are spread fairly, one lies among the nearest 3.3 / n of nearly any cable.
_FAIR_NEIGHBOURHOOD, _NEIGHBOURHOOD_SHARES = 3.3, (0.05, 0.1)
_MOST_UNCOVERED = 0.12  # Of a label's cable, that may lack such an example.


class Rows(NamedTuple):
    """One row for each example."""

    vectors: np.ndarray
    labels: np.ndarray
    """Counted from 0."""
    cells: np.ndarray
    is_click: np.ndarray
    """False for a node that was drawn from a file's types."""

    def select(self, mask: np.ndarray) -> "Rows":
        return Rows._make(column[mask] for column in self)


def fit_models(rows: Rows, population: np.ndarray, least_path: float) -> list[Model]:
    """Return a model by looks, and one by place too if every label has examples with a place.

    `population` has vectors that are spread evenly over the collection's cable.
    """
    placed = rows.select(has_place(rows.vectors, least_path))
    jobs = [(rows, population, LOOKS)]
    if len(np.unique(placed.labels)) == rows.labels.max() + 1:
        placed_population = population[has_place(population, least_path)]
        jobs.append(
            (placed, placed_population if len(placed_population) else placed.vectors, EVERY)
        )
    monitor().expect(len(jobs))
    if len(rows.labels) < _WORTH_THREADS:
        return [_fit_model(*job) for job in jobs]
    return in_parallel(lambda job: _fit_model(*job), jobs)


def calibration_for(rows: Rows) -> float:
    """A mean over trees is too unsure of itself, and the more so the fewer examples they had."""
    return float(np.interp(np.log(len(rows.labels)), np.log([100, 3_000]), [2.4, 1.3]))


def _fit_model(rows: Rows, population: np.ndarray, columns: slice) -> Model:
    classifier = fit(rows.vectors[:, columns], rows.labels, _weights(rows))
    examples = to_points(rows.vectors, columns)
    territories = fit_territories(examples, rows.labels, rows.cells, to_points(population, columns))
    return Model(classifier, territories)


def _weights(rows: Rows) -> np.ndarray:
    """Each label's clicks count alike in all, since a person clicks what they happen to see."""
    is_click = rows.is_click
    weights = np.ones(len(rows.labels))
    if is_click.any():
        _, which, counts = np.unique(rows.labels[is_click], return_inverse=True, return_counts=True)
        heavier = np.clip(_CLICKS_SHARE * (~is_click).sum() / counts.sum(), 1, _HEAVIEST_CLICK)
        weights[is_click] = heavier * counts.mean() / counts[which]
    return weights


def expected_f1(
    detector: Detector, rows: Rows, population: np.ndarray, passed: np.ndarray
) -> list[float] | None:
    """Return each label's F1 on a population if the detector's chances are true.

    They are only if the examples cover it, apart from what a person has `passed` over as beyond
    judging. Otherwise return None. Unknown cable counts as missed.
    """
    count = len(detector.labels)
    cell_counts = [len(np.unique(rows.cells[rows.labels == label])) for label in range(count)]
    if len(rows.labels) < SCORED_EXAMPLES or min(cell_counts) < SCORED_CELLS:
        return None
    anchors = detector.models[-1].territories.anchors
    columns = slice(anchors.shape[1])
    asked = np.vstack([anchors, to_points(passed, columns)])
    shares = remoteness(to_points(population, columns), asked)
    fair_share = np.clip(_FAIR_NEIGHBOURHOOD / len(anchors), *_NEIGHBOURHOOD_SHARES)
    labels, chances = detector.label_vectors(population)
    # What was left out is mostly taken for one label, so each label's cable is checked alone.
    likeliest = chances.argmax(axis=1)
    uncovered = np.bincount(likeliest, shares > fair_share, count)
    if (uncovered > _MOST_UNCOVERED * np.bincount(likeliest, minlength=count)).any():
        return None
    is_told = labels[:, None] == np.arange(count)
    right = (chances * is_told).sum(axis=0)
    return list(map(float, 2 * right / (is_told + chances).sum(axis=0).clip(min=1e-9)))
