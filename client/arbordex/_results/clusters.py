"""Groups of similar neurons."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from arbordex._neurons import FilePath
from arbordex._results.distance_matrix import Colouring, Distances, colouring
from arbordex._text import data_frame
from arbordex_morph.errors import InvalidArgumentError
from arbordex_proto.results import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRIED = 60
_MOST_SCORED = 2_000


@dataclass(frozen=True, eq=False)
class Clusters:
    """Neurons in groups, which are numbered from 1 along the dendrogram."""

    labels: dict[str, int] = field(repr=False)
    """In the order of the leaves of `linkage`."""
    linkage: np.ndarray = field(repr=False)
    """As `scipy.cluster.hierarchy` has it."""
    count: int
    method: str
    """How the groups, and their number, were chosen."""
    distances: Distances = field(repr=False)

    @property
    def provenance(self) -> Provenance:
        """That of its distances."""
        return self.distances.provenance

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns `neuron` and `cluster`.

        >>> db.clusters(count=4).to_pandas().cluster.nunique()
        4
        """
        return data_frame(list(self.labels.items()), columns=["neuron", "cluster"])

    def plot(self, path: FilePath | None = None, *, color: Colouring = None) -> "Figure":
        """Draw the dendrogram over a heat map. A path saves PNG, SVG or PDF.

        `color` is a metadata column, or a value for each name. It adds strips.

        >>> figure = db.clusters().plot("clusters.png", color="family")
        """
        from arbordex._plots.matrices import clustered_heat_map

        strips = colouring(color, self.distances._metadata)
        return clustered_heat_map(self.distances.values, self.labels, self.linkage, strips, path)


def clusters_of(matrix: Distances, count: int | None) -> Clusters:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if (cells := len(matrix.rows)) < max(count or 0, 2):
        raise InvalidArgumentError(f"{cells} neuron(s) are too few for {count or 2} clusters.")
    # Unlike Ward's method, this does not split large classes to make the groups even.
    merges = linkage(squareform(matrix.values, checks=False).astype(float) ** 2, "average")
    merges[:, 2] = np.sqrt(merges[:, 2])
    method = "average linkage of squared distances"
    if count is None:
        tried = range(2, max(min(cells // 2, _MOST_TRIED), 2) + 1)
        width, count = max((_silhouette(matrix.values, _cut(merges, n)), n) for n in tried)
        method += f", at the count from 2 to {tried[-1]} with the best mean silhouette, {width:.2f}"
    labels = dict(zip(matrix.rows, _cut(merges, count).tolist(), strict=True))
    return Clusters(labels, merges, count, method + ".", matrix)


def _cut(merges: np.ndarray, count: int) -> np.ndarray:
    """Cut by the order of the merges, which gives that many groups even where heights tie."""
    from scipy.cluster.hierarchy import fcluster

    by_order = np.c_[merges[:, :2], np.arange(len(merges)) + 1, merges[:, 3]]
    return np.asarray(fcluster(by_order, len(merges) + 1.5 - count, "distance"))


def _silhouette(values: np.ndarray, labels: np.ndarray) -> float:
    from sklearn.metrics import silhouette_score

    sample = np.arange(0, len(labels), math.ceil(len(labels) / _MOST_SCORED))
    rows = np.union1d(sample, np.unique(labels, return_index=True)[1])  # No group is left out.
    if len(rows) == labels.max():  # Each cell is a group.
        return 0.0
    return float(silhouette_score(values[np.ix_(rows, rows)], labels[rows], metric="precomputed"))
