"""Extra trees and a logistic regression, fitted by scikit-learn and kept as plain arrays.

From a few examples, trees do better on some collections and a linear model on others. Their mean
does well on all (`python -m benchmarks.teaching clicks`).
"""

import warnings
from typing import NamedTuple

import numpy as np

from arbordex_morph.detection.points import to_points
from arbordex_morph.kernels.compiled import kernel, unsigned
from arbordex_morph.runtime.blas import serial_blas
from arbordex_morph.runtime.progress import monitor

_TREES = 100
_MOST_LEAVES = 500
_TRIED_SHARE = 0.3  # Of the features, at each split.
_TREES_WEIGHT = 2 / 3  # The rest is the regression's.
_RIDGE = 3.0
_EXAMPLES_BETWEEN_CHECKS = 100_000  # Times trees: about a second, after which a fit can be stopped.


class Classifier(NamedTuple):
    """The nodes of all trees lie end to end."""

    roots: np.ndarray
    column: np.ndarray
    """Negative in a leaf."""
    threshold: np.ndarray
    children: np.ndarray
    """(n, 2): for a value up to the threshold, and above it. A leaf has its row in `leaves`."""
    leaves: np.ndarray
    """The share of each label."""
    slopes: np.ndarray
    intercepts: np.ndarray

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Return each label's chance, for vectors that begin with the features it was fitted to."""
        vectors = np.ascontiguousarray(vectors[:, : len(self.slopes)])
        points = to_points(vectors, slice(len(self.slopes)))
        odds = np.einsum("ij,jk->ik", points, self.slopes) + self.intercepts
        odds = np.exp(odds - odds.max(axis=1, keepdims=True))
        votes = _mean_leaves(vectors, *self[:5])
        linear = odds / odds.sum(axis=1, keepdims=True)
        return np.asarray(_TREES_WEIGHT * votes + (1 - _TREES_WEIGHT) * linear)


def fit(vectors: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Classifier:
    """`labels` counts from 0, and leaves none out. A fit is one item of a progress bar."""
    from sklearn.ensemble import ExtraTreesClassifier  # scikit-learn takes long to load.
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    forest = ExtraTreesClassifier(
        max_leaf_nodes=_MOST_LEAVES, max_features=_TRIED_SHARE, random_state=0, warm_start=True
    )
    warnings.filterwarnings("ignore", "The number of unique classes", UserWarning, "sklearn")
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn.linear_model")
    together = max(_EXAMPLES_BETWEEN_CHECKS // len(labels), 1)
    for grown in range(0, _TREES, together):
        monitor().check()
        count = min(together, _TREES - grown)
        forest.set_params(n_estimators=grown + count).fit(vectors, labels, weights)
        monitor().advance(count / _TREES)
    trees = [estimator.tree_ for estimator in forest.estimators_]
    linear = LogisticRegression(C=1 / _RIDGE, max_iter=300)
    with serial_blas():
        linear.fit(to_points(vectors, slice(vectors.shape[1])), labels, weights)
    slopes = linear.coef_.T
    intercepts = linear.intercept_
    if len(intercepts) == 1:  # Of two labels, the first has log odds of zero.
        slopes = np.c_[0 * slopes, slopes]
        intercepts = np.r_[0, intercepts]

    column, threshold, left, right, value = (
        np.concatenate([getattr(tree, name) for tree in trees])
        for name in ("feature", "threshold", "children_left", "children_right", "value")
    )
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    is_leaf = column < 0
    children = np.c_[left, right] + np.repeat(roots, sizes)[:, None]
    children[is_leaf] = np.arange(is_leaf.sum())[:, None]
    leaves = value[is_leaf, 0].astype(np.float32)
    return Classifier(
        roots,
        column.astype(np.int8),
        np.floor(threshold).astype(np.int8),
        children.astype(np.int32),
        leaves,
        slopes,
        intercepts,
    )


@kernel
def _mean_leaves(
    vectors: np.ndarray,
    roots: np.ndarray,
    column: np.ndarray,
    threshold: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
) -> np.ndarray:
    means = np.zeros((len(vectors), leaves.shape[1]))
    for root in roots:
        for row in range(len(vectors)):
            node = unsigned(root)
            while column[node] >= 0:
                is_above = vectors[row, unsigned(column[node])] > threshold[node]
                node = unsigned(children[node, unsigned(is_above)])
            for label in range(leaves.shape[1]):
                means[row, label] += leaves[children[node, 0], label] / len(roots)
    return means
