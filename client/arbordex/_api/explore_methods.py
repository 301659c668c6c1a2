"""The methods of `Index` that survey a whole collection."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from arbordex._api.arguments import (
    Names,
    as_texts,
    takes,
)
from arbordex._api.search_methods import SearchMethods
from arbordex._results.clusters import Clusters, clusters_of
from arbordex._results.distance_matrix import Distances, distances_from, require_few
from arbordex._results.embedding import Embedding, embedding_of
from arbordex._results.hits import Hits
from arbordex._results.pairs import Pairs, pairs_of
from arbordex._results.signature_tables import Signatures
from arbordex_morph.errors import InvalidArgumentError, listing, require_count
from arbordex_proto.options import CellOptions, Likeness, Pairing, SignatureOptions, option, switch


@dataclass(frozen=True)
class MatrixOptions(Likeness):
    rows: Names | None = None
    columns: Names | None = None
    _: KW_ONLY
    progress: bool = switch("Show a bar on standard error.")


@dataclass(frozen=True)
class MapOptions(Likeness):
    names: Names | None = None


@dataclass(frozen=True)
class ClusterOptions(MapOptions):
    _: KW_ONLY
    count: int | None = option(None, "How many clusters. Default: it is chosen.", require_count)


@dataclass(frozen=True)
class PairOptions(Pairing):
    left: Names
    right: Names


class SurveyMethods(SearchMethods):
    @takes(MatrixOptions)
    def distances(self, options: MatrixOptions) -> Distances:
        """Return the distances from some named neurons, by default all, to others.

        Without `columns` the matrix is symmetric, with a zero diagonal. One of over a gigabyte is
        kept in a temporary file, and not in memory.

        >>> db.distances(["basket-000", "basket-001"], db.names()).values.shape
        (2, 120)
        """
        return self._matrix(options.rows, options.columns, options, options.progress)

    def _matrix(
        self, rows: Any, columns: Any, options: Likeness, progress: bool = False
    ) -> Distances:
        blocks = self._service.distances(options.as_options(CellOptions, query=""), rows, columns)
        return distances_from(blocks, columns is None, progress, self.metadata)

    def _square(self, options: MapOptions) -> Distances:
        names = None if options.names is None else list(dict.fromkeys(as_texts(options.names)))
        require_few(len(self) if names is None else len(names))
        return self._matrix(names, None, options)

    @takes(ClusterOptions)
    def clusters(self, options: ClusterOptions) -> Clusters:
        """Group some named neurons, by default all, by average linkage.

        >>> labels = db.clusters(count=4).labels
        >>> labels["basket-000"] == labels["basket-001"]
        True
        """
        return clusters_of(self._square(options), options.count)

    @takes(MapOptions)
    def embedding(self, options: MapOptions) -> Embedding:
        """Place some named neurons, by default all, on a flat map by t-SNE. It is seeded.

        >>> db.embedding().xy.shape
        (120, 2)
        """
        return embedding_of(self._square(options), self.metadata)

    @takes(PairOptions)
    def pairs(self, options: PairOptions) -> Pairs:
        """Match two lists of names one to one. With `mirror`, the left ones are reflected.

        >>> found = db.pairs(["basket-000", "bipolar-000"], ["basket-001"], by="shape")
        >>> found[0][:2], found.unpaired
        (('basket-000', 'basket-001'), ['bipolar-000'])
        """
        left, right = (
            list(dict.fromkeys(as_texts(side))) for side in (options.left, options.right)
        )
        require_few(max(len(left), len(right)))
        if both := set(left) & set(right):
            raise InvalidArgumentError(f"{listing(sorted(both), 5)} cannot be both left and right.")

        def placed(name: str, partner: str) -> Hits:
            return self.search_neurons(name, within=partner, **vars(options.as_options(Likeness)))

        return pairs_of(self._matrix(left, right, options), options.max_distance, placed)

    @takes(SignatureOptions)
    def signatures(self, options: SignatureOptions) -> Signatures:
        """Find pieces that are typical of the neurons with one value, and rare in the rest.

        Half of the neurons choose the pieces, and the other half are counted. A piece that chance
        could explain is left out, so there may be none.

        >>> typical = db.signatures("family", "basket", radius=60.0, k=1)
        >>> all(each.inside > each.outside for each in typical)
        True
        """
        return Signatures(self.get, self._service.signatures(options))
