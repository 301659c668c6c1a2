"""The distance under a metric that was fitted to labels."""

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import Arrays, CellDescriptor, Descriptions, View
from arbordex_morph.errors import InvalidArgumentError

MODEL = "learned"


def inputs_of(cells: Descriptions, trees: np.ndarray) -> Arrays:
    """Stored models depend on these and their order. An older model takes only the first few."""
    shape = cells("shape").arrays
    return {
        "outline": shape["outline"][trees, 0],
        "morphometrics": cells("morphometrics").arrays["vectors"][trees],
        "position": cells("position").arrays["vectors"][trees],
        "texture": shape["texture"][trees, 0],
        "layers": shape["layers"][trees].reshape(-1, shape["layers"][0].size),
    }


def project(model: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Return unit vectors: angles tell classes apart better than lengths do."""
    points = np.nan_to_num(inputs[:, : len(model["mean"])] - model["mean"]) @ model["projection"]
    points = np.c_[points, np.ones(len(points))]  # Keeps an order even with a single axis.
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def with_field(model: Arrays, field: str) -> Arrays:
    return model | {"field": np.frombuffer(field.encode(), np.uint8)}


def learned_field(snapshot: Snapshot) -> str:
    model = snapshot.model(MODEL)
    return model["field"].tobytes().decode() if model else ""


class Learned(CellDescriptor):
    name = MODEL

    def __init__(self, snapshot: Snapshot) -> None:
        if (model := snapshot.model(MODEL)) is None:
            raise InvalidArgumentError(
                "`by='learned'` needs a metric, and none has been learned. Learn one from a column "
                "of labels first."
            )
        self.view = View()
        self._model = model

    @property
    def has_codes(self) -> bool:
        return False

    def prepare(self, cells: Descriptions, trees: np.ndarray) -> Arrays:
        points = project(self._model, np.hstack([*inputs_of(cells, trees).values()]))
        return {"points": points.astype(np.float32), "present": np.ones(len(trees), bool)}

    def distances(self, queries: Arrays, others: Arrays) -> np.ndarray:
        return np.array(
            [np.linalg.norm(others["points"] - point, axis=1) for point in queries["points"]]
        )
