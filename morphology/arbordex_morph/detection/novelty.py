"""Novelty detection: telling cable that is like a label's examples from cable that is like none.

A label reaches about as far as its examples lie from each other, so tightly grouped ones vouch for
little. docs/methods.md has the rule, and `python -m benchmarks.teaching one_sided` measures it.
"""

from typing import NamedTuple

import numpy as np

from arbordex_morph.detection.points import evenly, squared_distances, to_points

_ANCHORS = 300  # Of one label.
_COMPARED = 600  # Points of the collection.
_PRIOR_EXAMPLES = 3  # Imagined ones that vary as the collection does.
_LEAST_CELLS = 3  # With fewer, a label's examples say nothing about its spread.
# Cable is remote if this share of the collection is more like it than any example is.
_REMOTE = 0.16
_REMOTE_SHARES = 0.06, 0.2  # From the first to the second, a label's reach narrows.
_WIDE_SPACINGS = 1.5
# These are shares of the median distance between two points of the collection.
_WIDE_BETWEEN = 0.7, 0.9
_NARROW_AT_MOST = 0.6


def remoteness(population: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """Return for each point the share of the population that is nearer to it than any example."""
    others = population[evenly(len(population), _COMPARED)]
    to_example = squared_distances(population, examples).min(axis=1, keepdims=True)
    return np.asarray((squared_distances(population, others) < to_example).mean(axis=1))


class Territories(NamedTuple):
    """Each label's territory is the union of balls around some of its examples."""

    anchors: np.ndarray
    labels: np.ndarray
    """One for each anchor."""
    scales: np.ndarray
    """By label and feature. A feature counts more where the label's examples agree in it."""
    radii: np.ndarray

    def contain(self, vectors: np.ndarray) -> np.ndarray:
        """Return a mask, by vector and label."""
        points = to_points(vectors, slice(self.anchors.shape[1]))
        inside = np.empty((len(points), len(self.radii)), bool)
        for label, (scales, radius) in enumerate(zip(self.scales, self.radii, strict=True)):
            gaps = squared_distances(points * scales, self.anchors[self.labels == label] * scales)
            inside[:, label] = gaps.min(axis=1) <= radius**2
        return inside


def fit_territories(
    examples: np.ndarray, labels: np.ndarray, cells: np.ndarray, population: np.ndarray
) -> Territories:
    """`examples` and `population` are points. `labels` counts from 0, and leaves none out."""
    by_label = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    by_label = [rows[evenly(len(rows), _ANCHORS)] for rows in by_label]
    anchors = np.concatenate(by_label)
    remote_share = np.mean(remoteness(population, examples[anchors]) > _REMOTE)
    compared = population[evenly(len(population), _COMPARED)]
    usual_variance = compared.var(axis=0) + 1e-3
    scales = []
    radii = []
    for rows in by_label:
        variance = len(rows) * examples[rows].var(axis=0) + _PRIOR_EXAMPLES * usual_variance
        scale = (variance / (len(rows) + _PRIOR_EXAMPLES) / usual_variance + 0.02) ** -0.5
        usual = np.sqrt(np.median(squared_distances(compared * scale, compared * scale)))
        spacing = _spacing(examples[rows] * scale, cells[rows]) or usual / 2
        wide = np.clip(_WIDE_SPACINGS * spacing, *np.multiply(_WIDE_BETWEEN, usual))
        narrow = min(spacing, _NARROW_AT_MOST * usual)
        scales.append(scale)
        radii.append(np.interp(remote_share, _REMOTE_SHARES, [wide, narrow]))
    return Territories(examples[anchors], labels[anchors], np.array(scales), np.array(radii))


def _spacing(examples: np.ndarray, cells: np.ndarray) -> float | None:
    """Return the distance within which nine in ten examples have one from another cell."""
    if len(np.unique(cells)) < _LEAST_CELLS:
        return None
    gaps = np.where(cells[:, None] == cells, np.inf, squared_distances(examples, examples))
    return float(np.quantile(np.sqrt(gaps.min(axis=1)), 0.9))
