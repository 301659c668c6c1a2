"""Fitting a metric to labels: shrinkage LDA over all the other descriptors."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple

import numpy as np

from arbordex_indexer.index import Index
from arbordex_indexer.storage.arrays import dump_arrays
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.blas import serial_blas
from arbordex_morph.runtime.progress import monitor
from arbordex_proto.options import Likeness
from arbordex_proto.results import LearnReport
from arbordex_server.analysis.voting import VOTERS, Vote, folds_of
from arbordex_server.search.cells.descriptions import gather_arrays, in_segment
from arbordex_server.search.cells.learned import (
    MODEL,
    inputs_of,
    learned_field,
    project,
    with_field,
)
from arbordex_server.search.cells.metric import metric_of
from arbordex_server.search.scope import values_of

_FOLDS = 4
_LEAST_PER_CLASS = 4
_MOST_TRAINING = 20_000
_MOST_TESTED = 250
_COMPONENTS = 150
_SHRINKAGES = (0.1, 0.3)
_TEXTURE_WEIGHT = 0.4
_POSITION_WEIGHTS = (0.0, 0.5)
_POSITION_MUST_GAIN = 0.02  # It ties the metric to one template space, so it has to earn its place.


class Labelled(NamedTuple):
    """Some neurons, in the order of their names, with their values in one column."""

    numbers: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, snapshot: Snapshot, field: str) -> "Labelled":
        def listed() -> "Labelled":
            members = values_of(snapshot, field).items()
            rows = sorted(
                (snapshot.entries.name(n), n, v)
                for v, class_numbers in members
                for n in class_numbers.tolist()
            )
            return cls(np.array([r[1] for r in rows], int), np.array([r[2] for r in rows], object))

        return snapshot.cache.get(("labelled", field), listed)

    def select(self, kept: np.ndarray) -> "Labelled":
        return Labelled(self.numbers[kept], self.values[kept])

    def digest(self, snapshot: Snapshot) -> np.ndarray:
        hashes = snapshot.entries.field("name_hash")[self.numbers].tobytes()
        return np.frombuffer(
            hashlib.sha256(hashes + "\0".join(self.values).encode()).digest(), "u1"
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """scikit-learn remarks on every class with few members."""
    with warnings.catch_warnings(action="ignore"):
        yield


def learn(
    snapshot: Snapshot, cells: Labelled, may_use_position: bool, voted: np.ndarray | None = None
) -> tuple[Arrays, LearnReport]:
    """Choose the settings by cross-validation, then fit all the neurons.

    The model's `outcomes` are those of votes for neurons that were left out. They are on the
    neurons' own values, or else on `voted`.
    """
    classes, labels, sizes = np.unique(cells.values, return_inverse=True, return_counts=True)
    commonest = sorted(sizes.tolist(), reverse=True)[:2]
    if len(commonest) < 2 or commonest[1] < _LEAST_PER_CLASS:
        raise InvalidArgumentError(
            f"Too few labels: learning needs two values with at least {_LEAST_PER_CLASS} neurons "
            f"each, and the commonest have {commonest}."
        )
    rng = np.random.default_rng(0)
    weights = _POSITION_WEIGHTS if may_use_position else _POSITION_WEIGHTS[:1]
    sampled = np.sort(rng.permutation(len(labels))[:_MOST_TRAINING])
    numbers = cells.numbers[sampled]
    labels = labels[sampled]
    voted = (cells.values if voted is None else voted)[sampled]
    inputs, kinds = _inputs(snapshot, numbers)
    shape = metric_of(snapshot, Likeness())

    judged: dict[tuple[float, float] | None, list[list[float]]] = defaultdict(list)
    outcomes: dict[tuple[float, float], list[tuple[float, float, bool]]] = defaultdict(list)
    for is_held in folds_of(labels, _FOLDS):
        known = ~is_held
        held = rng.permutation(np.flatnonzero(is_held))[:_MOST_TESTED]
        is_scored = sizes[labels[held]] >= _LEAST_PER_CLASS
        by_shape = shape.distances(shape.asked(shape.stored(numbers[held])), numbers[known])
        judged[None] += _judge(by_shape[is_scored], labels[held][is_scored], labels[known])
        for weight in weights:
            monitor().check()
            models = _fit(inputs[known], labels[known], kinds, weight, _SHRINKAGES)
            for setting, model in zip(product([weight], _SHRINKAGES), models, strict=True):
                held_distances = _distances(
                    project(model, inputs[held]), project(model, inputs[known])
                )
                judged[setting] += _judge(
                    held_distances[is_scored], labels[held][is_scored], labels[known]
                )
                votes = zip(_votes(held_distances, voted[known]), voted[held], strict=False)
                outcomes[setting] += [vote.outcome(truth) for vote, truth in votes if truth]
    means = {setting: np.mean(scores, axis=0).tolist() for setting, scores in judged.items()}
    weight, shrinkage = best = max(
        product(weights, _SHRINKAGES),
        key=lambda setting: np.mean(means[setting]) - _POSITION_MUST_GAIN * (setting[0] > 0),
    )
    (model,) = _fit(inputs, labels, kinds, weight, (shrinkage,))
    model |= {
        "outcomes": np.array(outcomes[best], float),
        "trained": snapshot.entries.field("name_hash")[numbers],
        "labels": cells.digest(snapshot),
        "may use position": np.array([may_use_position]),
    }
    precision_before, accuracy_before = means[None]
    precision_after, accuracy_after = means[best]
    return model, LearnReport(
        labelled_count=len(cells.numbers),
        class_count=len(classes),
        precision_before=precision_before,
        precision_after=precision_after,
        accuracy_before=accuracy_before,
        accuracy_after=accuracy_after,
        uses_position=weight > 0,
    )


def learn_and_store(index: Index, field: str, ignore_position: bool, replace: bool) -> LearnReport:
    def require_no_loss(snapshot: Snapshot) -> None:
        if learned_field(snapshot) not in ("", field) and not replace:
            raise InvalidArgumentError(
                f"The index holds one learned metric, and has one for {learned_field(snapshot)!r}. "
                "To discard that, give `replace=True`."
            )

    def fit(snapshot: Snapshot) -> tuple[Arrays, LearnReport]:
        cells = Labelled.of(snapshot, field)
        require_no_loss(snapshot)
        return learn(snapshot, cells, may_use_position=not ignore_position)

    model, report = index.read(fit)
    with index.writing() as writer:
        require_no_loss(writer.snapshot)
        writer.models[MODEL] = dump_arrays(with_field(model, field))
        writer.publish()
    return report


def learned_votes(
    snapshot: Snapshot, model: Arrays, asked: np.ndarray, known: Labelled
) -> Iterator[Vote]:
    def points(numbers: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(numbers), _MOST_TESTED):
            monitor().check()
            yield project(model, _inputs(snapshot, numbers[first : first + _MOST_TESTED])[0])

    voters = np.vstack([*points(known.numbers)])
    for chunk in points(asked):
        yield from _votes(_distances(chunk, voters), known.values)


def _inputs(snapshot: Snapshot, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each neuron, and the descriptor that each column is from."""
    blocks = gather_arrays(
        snapshot, numbers, lambda s, trees: inputs_of(in_segment(s, None), trees)
    )
    kinds = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])
    return np.hstack([*blocks.values()], dtype=float), kinds


def _distances(queries: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt((2 - 2 * queries @ others.T).clip(min=0)))


def _votes(distances: np.ndarray, values: np.ndarray) -> Iterator[Vote]:
    """A neuron with an empty value has no vote."""
    voters = np.flatnonzero(values != "")
    for row in distances if len(voters) else ():
        nearest = voters[np.argsort(row[voters], kind="stable")[:VOTERS]]
        yield Vote.of(values[nearest], row[nearest])


def _judge(distances: np.ndarray, truths: np.ndarray, known: np.ndarray) -> list[list[float]]:
    """Return each held-out neuron's precision, and whether the vote names its label."""
    judged = []
    for row, truth, vote in zip(
        distances, truths, _votes(distances, known.astype(str)), strict=True
    ):
        hits = known[np.argsort(row, kind="stable")[: np.clip((known == truth).sum(), 1, VOTERS)]]
        judged.append([float((hits == truth).mean()), float(vote.winner == str(truth))])
    return judged


@_quiet()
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
    with serial_blas():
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
