"""A flat map of a collection."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from arbordex._neurons import FilePath
from arbordex._results.distance_matrix import Colouring, Distances, colouring
from arbordex._results.rows import with_metadata
from arbordex._text import data_frame
from arbordex_morph.runtime.blas import serial_blas
from arbordex_proto.results import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PERPLEXITY = 30


@dataclass(frozen=True, eq=False)
class Embedding:
    """Neurons that lie close are similar. Gaps between groups, and the axes, mean nothing."""

    names: list[str] = field(repr=False)
    xy: np.ndarray
    metadata: dict[str, dict[str, str]] = field(repr=False)
    warnings: list[str]
    provenance: Provenance = field(repr=False)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with `neuron`, `x`, `y` and the metadata.

        >>> list(db.embedding().to_pandas())[:3]
        ['neuron', 'x', 'y']
        """
        return data_frame(map_rows(self))

    def plot(self, path: FilePath | None = None, *, color: Colouring = None) -> "Figure":
        """Draw the map, coloured by a metadata column or by a value for each name.

        >>> figure = db.embedding().plot("map.png", color="family")
        """
        from arbordex._plots.collection_plots import scatter_map

        title, values = colouring(color, lambda: self.metadata) or ("", {})
        return scatter_map(self.xy, [values.get(name, "") for name in self.names], title, path)


def map_rows(embedding: Embedding) -> list[dict[str, Any]]:
    return [
        with_metadata({"neuron": name, "x": x, "y": y}, embedding.metadata[name])
        for name, (x, y) in zip(embedding.names, embedding.xy.tolist(), strict=True)
    ]


def embedding_of(matrix: Distances, metadata: Callable[[], dict[str, dict[str, str]]]) -> Embedding:
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    # OpenMP's threads spin like those of BLAS.
    with serial_blas(), threadpool_limits(1, user_api="openmp"):
        xy = _by_landmarks(matrix.values)
        if len(xy) > 4 and xy.any():
            perplexity = min(_PERPLEXITY, (len(xy) - 1) / 4)
            start = 1e-4 * xy / xy.std()
            model = TSNE(perplexity=perplexity, metric="precomputed", init=start, random_state=0)
            xy = model.fit_transform(matrix.values).astype(float)
    known = metadata()
    cell_metadata = {name: known.get(name, {}) for name in matrix.rows}
    return Embedding(matrix.rows, xy, cell_metadata, matrix.warnings, matrix.provenance)


def _by_landmarks(values: np.ndarray) -> np.ndarray:
    """Return a rough layout, by scaling the distances to a few hundred of the cells."""
    xy = np.zeros((len(values), 2))
    if len(values) > 1:
        squares = values[:, :: -(-len(values) // 300)].astype(float) ** 2
        squares -= squares.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
        xy = axes[:, :2] * np.sqrt(sizes[:2] / 2)
        xy *= np.where((xy**3).sum(axis=0) < 0, -1, 1)  # The signs of axes are arbitrary.
    return xy
