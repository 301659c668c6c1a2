"""The distance under a metric that was fitted to labels."""

from collections.abc import Callable

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.segment import Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError
from arbordex_server.search.by_form import shape_rows
from arbordex_server.search.metrics import Metric, stacked
from arbordex_server.search.subjects import Subject

MODEL = "learned"


def inputs_of(arrays: Callable[[str], Arrays], trees: np.ndarray | slice) -> np.ndarray:
    """Positions come last."""
    others = (arrays(source)["vectors"][trees] for source in ("morphometrics", "position"))
    return np.hstack([shape_rows(arrays("shape"), trees, None), *others])


def project(model: Arrays, inputs: np.ndarray) -> np.ndarray:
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
        self._point = project(model, inputs_of(subject.arrays, slice(None)))[0]

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        key, points = segment.cache.get(MODEL, (None, np.zeros(0)))
        if key != self._key:
            blocks = (slice(at, at + 5_000) for at in range(0, len(segment.numbers), 5_000))
            inputs = (inputs_of(lambda source: stacked(segment, source), block) for block in blocks)
            points = np.vstack([project(self._model, block) for block in inputs])
            segment.cache[MODEL] = self._key, points
        return np.asarray(np.linalg.norm(points[trees] - self._point, axis=1))
