"""The distance under a metric that was fitted to labels."""

import numpy as np

from arbordex_indexer.storage.segment import Segment
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.descriptors.kinds import Arrays
from arbordex_morph.errors import InvalidArgumentError
from arbordex_server.search.cells.descriptions import Descriptions

MODEL = "learned"
_INPUTS = ("shape", "morphometrics", "position")  # Stored models depend on these and their order.
_PROJECTED_TOGETHER = 5_000


def inputs_of(cells: Descriptions, rows: slice = slice(None)) -> np.ndarray:
    return np.hstack([cell_descriptors()[n].rows(cells(n).arrays, rows, None) for n in _INPUTS])


def project(model: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return unit vectors: angles tell classes apart better than lengths do."""
    points = np.nan_to_num(inputs - model["mean"]) @ model["projection"]
    points = np.c_[points, np.ones(len(points))]  # Keeps an order even with a single axis.
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def learned_field(snapshot: Snapshot) -> str:
    model = snapshot.model(MODEL)
    return model["field"].tobytes().decode() if model else ""


class Learned:
    def __init__(self, snapshot: Snapshot, query: Descriptions) -> None:
        model = snapshot.derived(Snapshot.model, MODEL)
        if model is None:
            raise InvalidArgumentError(
                "by='learned' needs a metric, and none has been learned. Call learn(field) "
                "(`arbordex learn`) first."
            )
        self._model, self._key = model, model["projection"][:4].tobytes()
        self._point = project(model, inputs_of(query))[0]

    def distances(self, segment: Segment, trees: np.ndarray) -> np.ndarray:
        key, points = segment.cache.get(MODEL, (None, np.zeros(0)))
        if key != self._key:
            cells: Descriptions = lambda name: segment.described(cell_descriptors()[name])  # noqa: E731
            starts = range(0, len(segment.numbers), _PROJECTED_TOGETHER)
            inputs = (inputs_of(cells, slice(at, at + _PROJECTED_TOGETHER)) for at in starts)
            points = np.vstack([project(self._model, block) for block in inputs])
            segment.cache[MODEL] = self._key, points
        return np.asarray(np.linalg.norm(points[trees] - self._point, axis=1))
