"""A metric fitted to labels: shrinkage LDA over all the other descriptors."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.oversight import overseer
from arbordex_server.search.by_form import Shape, shape_rows
from arbordex_server.search.metrics import Metric, distances_to, stacked
from arbordex_server.search.subjects import Subject

MODEL = "learned"
VOTERS = 10
_FOLDS, _LEAST_PER_CLASS = 4, 4
_MOST_TRAINING, _MOST_TESTED = 20_000, 250
_COMPONENTS = 150
_SHRINKAGES = (0.03, 0.1, 0.3)
_POSITION_WEIGHTS = (0.0, 0.5)
_POSITION_MUST_GAIN = 0.02  # It ties the metric to one template space, so it has to earn its place.


@dataclass(frozen=True)
class Lesson:
    labelled_count: int
    class_count: int
    precision_before: float
    precision_after: float
    accuracy_before: float
    accuracy_after: float
    uses_position: bool


def _inputs(arrays: Callable[[str], Arrays], trees: np.ndarray | slice) -> np.ndarray:
    """Positions come last."""
    others = (arrays(source)["vectors"][trees] for source in ("morphometrics", "position"))
    return np.hstack([shape_rows(arrays("shape"), trees, None), *others])


def _project(model: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return unit vectors: angles tell classes apart better than lengths do."""
    points = np.nan_to_num(inputs - model["mean"]) @ model["projection"]
    points = np.c_[points, np.ones(len(points))]  # Keeps an order even with a single axis.
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def learned_field(snapshot: Snapshot) -> str:
    model = snapshot.model(MODEL)
    return model["field"].tobytes().decode() if model else ""


class Learned(Metric):
    def __init__(self, snapshot: Snapshot, subject: Subject) -> None:
        model = snapshot.derived(Snapshot.model, MODEL)
        if model is None:
            raise InvalidArgumentError(
                "by='learned' needs a metric, and none has been learned. Call learn(field) "
                "(`arbordex learn`) first."
            )
        self._model, self._key = model, model["projection"][:4].tobytes()
        self._point = _project(model, _inputs(subject.arrays, slice(None)))[0]

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        key, points = segment.cache.get(MODEL, (None, np.zeros(0)))
        if key != self._key:
            blocks = (slice(at, at + 5_000) for at in range(0, len(segment.numbers), 5_000))
            inputs = (_inputs(lambda source: stacked(segment, source), block) for block in blocks)
            points = np.vstack([_project(self._model, block) for block in inputs])
            segment.cache[MODEL] = self._key, points
        return np.asarray(np.linalg.norm(points[trees] - self._point, axis=1))


def vote(values: list[str], distances: np.ndarray) -> list[tuple[str, float]]:
    """Share the votes of the nearest labelled neurons, which weigh less as they lie farther."""
    weights = np.exp(-3 * (distances - distances[0]) / max(np.ptp(distances), 1e-9))
    shares: dict[str, float] = {}
    for value, weight in zip(values, (weights / weights.sum()).tolist(), strict=True):
        shares[value] = shares.get(value, 0.0) + weight
    return sorted(
        ((value, min(share, 1.0)) for value, share in shares.items()), key=lambda pair: -pair[1]
    )


def learn(
    snapshot: Snapshot, field: str, members: Mapping[str, list[int]]
) -> tuple[Arrays, Lesson]:
    """Choose the settings by cross-validation, then fit all labelled neurons."""
    from sklearn.model_selection import StratifiedKFold

    sizes = sorted(map(len, members.values()), reverse=True)
    if len(sizes) < 2 or sizes[1] < _LEAST_PER_CLASS:
        raise InvalidArgumentError(
            f"Too few labels in {field!r}: learning needs two values with at least "
            f"{_LEAST_PER_CLASS} neurons each, and the commonest have {sizes[:2]}."
        )
    rng = np.random.default_rng(0)
    pairs = np.array([(n, at) for at, value in enumerate(sorted(members)) for n in members[value]])
    numbers, labels = pairs[np.sort(rng.permutation(len(pairs))[:_MOST_TRAINING])].T
    subjects = [Subject(snapshot, snapshot.entries[number].name) for number in numbers.tolist()]
    inputs = np.vstack([_inputs(subject.arrays, slice(None)) for subject in subjects]).astype(float)
    positions = subjects[0].arrays("position")["vectors"].shape[1]

    scores: dict[tuple[float, float] | None, list[tuple[float, float]]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scikit-learn remarks on every class with few members.
        for known, held in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(
            inputs, labels
        ):
            held = rng.permutation(held[np.bincount(labels)[labels[held]] >= _LEAST_PER_CLASS])[
                :_MOST_TESTED
            ]
            by_shape = [
                distances_to(snapshot, Shape(snapshot, subjects[at], None), numbers[known])
                for at in held
            ]
            scores.setdefault(None, []).extend(
                _judge(np.array(by_shape), labels[held], labels[known])
            )
            for weight in _POSITION_WEIGHTS:
                overseer().check()
                models = _fit(inputs[known], labels[known], positions, weight, _SHRINKAGES)
                for shrinkage, model in zip(_SHRINKAGES, models, strict=True):
                    cosines = _project(model, inputs[held]) @ _project(model, inputs[known]).T
                    judged = _judge(
                        np.sqrt((2 - 2 * cosines).clip(min=0)), labels[held], labels[known]
                    )
                    scores.setdefault((weight, shrinkage), []).extend(judged)
        means = {setting: np.mean(judged, axis=0) for setting, judged in scores.items()}
        weight, shrinkage = best = max(
            product(_POSITION_WEIGHTS, _SHRINKAGES),
            key=lambda setting: means[setting].mean() - _POSITION_MUST_GAIN * (setting[0] > 0),
        )
        (model,) = _fit(inputs, labels, positions, weight, (shrinkage,))
    (precisions, accuracies) = np.array([means[None], means[best]]).T.tolist()
    lesson = Lesson(
        len(pairs),
        len(members),
        precisions[0],
        precisions[1],
        accuracies[0],
        accuracies[1],
        weight > 0,
    )
    return model | {"field": np.frombuffer(field.encode(), np.uint8)}, lesson


def _fit(
    inputs: np.ndarray,
    labels: np.ndarray,
    positions: int,
    position_weight: float,
    shrinkages: tuple[float, ...],
) -> list[Arrays]:
    """Standardise, reduce by PCA and fit LDA; the three steps multiply out to one matrix."""
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mean = np.nan_to_num(np.nanmean(inputs, axis=0))
    centred = np.nan_to_num(inputs - mean)
    deviations = np.nan_to_num(np.nanstd(inputs, axis=0))
    factors = np.where(deviations > 1e-4, 1 / deviations, 0.0)
    factors[-positions:] *= position_weight
    reduction = PCA(min(_COMPONENTS, len(inputs) - 1), random_state=0).fit(centred * factors)
    basis = factors[:, None] * reduction.components_.T
    reduced = centred @ basis
    # Identical neurons leave no scatter within classes to whiten by.
    reduced += np.random.default_rng(0).normal(0, 1e-4, reduced.shape)
    models = []
    for shrinkage in shrinkages:
        analysis = LinearDiscriminantAnalysis(solver="eigen", shrinkage=shrinkage).fit(
            reduced, labels
        )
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
