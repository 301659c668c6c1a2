"""Pieces that are typical of one class of neurons, and rare in the others.

Half of the neurons choose the pieces and their thresholds. The other half is counted, so that the
many pieces that were tried cannot make one of them look good by chance.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.errors import InvalidArgumentError, LimitError, listing
from arbordex_morph.model.topology import child_counts
from arbordex_morph.runtime.progress import monitor
from arbordex_proto.options import PieceOptions, SignatureOptions
from arbordex_proto.results import Signature
from arbordex_server.search.pieces.base import PieceSearch
from arbordex_server.search.pieces.region import region_of
from arbordex_server.search.pieces.shape_search import piece_search
from arbordex_server.search.runner import Runner
from arbordex_server.search.sample import first_in_sample
from arbordex_server.search.scope import allowed_by, values_of

_LEAST_CELLS = 6  # On either side. With fewer, no count could be significant.
_MOST_INSIDE, _MOST_OUTSIDE = 60, 300  # In each half.
_TRIED = 120
_TRYING_HITS = 25
_TRYING_EFFORT = 0.3
_TESTED_PER_WANTED = 2
_SIGNIFICANT = 0.01
# A significant piece must also be in this share of the class, and this much rarer outside it.
_LEAST_INSIDE = 0.2
_LEAST_RATIO = 2.0
_EXAMPLES = 3


class _Half(NamedTuple):
    inside: np.ndarray
    outside: np.ndarray


class _Candidate(NamedTuple):
    chance: float
    """First, so that candidates sort by it."""
    neuron: str
    node: int
    radius: float
    rank: str
    max_distance: float


class Signatures:
    def __init__(self, snapshot: Snapshot, options: SignatureOptions, runner: Runner) -> None:
        self._snapshot = snapshot
        self._options = options
        self._runner = runner
        members = values_of(snapshot, options.field)
        if options.value not in members:
            raise InvalidArgumentError(
                f"No neuron has {options.field} = {options.value!r}. The known values: "
                f"{listing(sorted(members), 60)}."
            )
        allowed = allowed_by(snapshot, options)
        members = {value: numbers[allowed[numbers]] for value, numbers in members.items()}
        others = [numbers for value, numbers in members.items() if value != options.value]
        inside = first_in_sample(snapshot, members[options.value], 2 * _MOST_INSIDE)
        outside = first_in_sample(
            snapshot, np.concatenate([inside[:0], *others]), 2 * _MOST_OUTSIDE
        )
        if min(len(inside), len(outside)) < _LEAST_CELLS:
            raise InvalidArgumentError(
                f"Signatures need {_LEAST_CELLS} neurons in the class and as many in others, and "
                f"{options.field} = {options.value!r} has {len(inside)} against {len(outside)}."
            )
        self._choosing, self._counted = (
            _Half(inside[first::2], outside[first::2]) for first in (1, 0)
        )

    def find(self) -> list[Signature]:
        ranks = [self._options.rank] if self._options.rank else ["shape", "kind"]
        return next(filter(None, (self._find_by(rank, len(ranks)) for rank in ranks)), [])

    def _find_by(self, rank: str, ranks: int) -> list[Signature]:
        """Each of the `ranks` that may be tried gets an equal share of the chance of an error."""
        tested: list[_Candidate] = []
        for candidate in sorted(self._candidates(rank)):
            if not any((candidate.neuron, candidate.node) == (t.neuron, t.node) for t in tested):
                tested.append(candidate)
        tested = tested[: _TESTED_PER_WANTED * self._options.k]
        confirmed = filter(None, (self._confirm(piece, ranks * len(tested)) for piece in tested))
        return sorted(confirmed, key=lambda signature: signature.p_value)[: self._options.k]

    def _search(
        self, half: _Half, name: str, node: int, radius: float, rank: str, most: float | None = None
    ) -> PieceSearch:
        snapshot = self._snapshot
        others = set(map(snapshot.entries.name, np.concatenate(half).tolist())) - {name}
        options = PieceOptions(
            name,
            node=node,
            radius=radius,
            rank=rank,
            max_distance=most,
            within=others,
            per_neuron=1,
        )
        return piece_search(snapshot, options, region_of(snapshot, options), self._runner)

    def _candidates(self, rank: str) -> Iterator[_Candidate]:
        """Try pieces around forks, each with the threshold that separates the classes best."""
        rng = np.random.default_rng(0)
        half = self._choosing
        radii = (
            [self._options.radius] if self._options.radius else self._snapshot.settings.radii[-3:]
        )
        for number in np.resize(half.inside, _TRIED).tolist():
            monitor().check()
            neuron = self._snapshot.cell(number).neuron
            radius = float(rng.choice(radii))
            is_fork = child_counts(neuron.parent) > 1
            node = int(rng.choice(neuron.ids[is_fork] if is_fork.any() else neuron.ids))
            with suppress(InvalidArgumentError, LimitError):  # The piece is too small or too large.
                search = self._search(half, neuron.name, node, radius, rank)
                sites = search.first_try(_TRYING_HITS, _TRYING_EFFORT)
                having = np.cumsum(np.isin(sites["number"], half.inside))
                lacking = np.arange(len(sites)) + 1 - having
                chances = _fisher(having, len(half.inside) - 1, lacking, len(half.outside))
                if len(sites) and chances.min() < 1:
                    at = chances.argmin()
                    threshold = sites["distance"][at : at + 2].mean()
                    yield _Candidate(chances[at], neuron.name, node, radius, rank, float(threshold))

    def _confirm(self, piece: _Candidate, tested: int) -> Signature | None:
        half = self._counted
        search = self._search(
            half, piece.neuron, piece.node, piece.radius, piece.rank, piece.max_distance
        )
        sites = search.sites()
        is_inside = np.isin(sites["number"], half.inside)
        inside = int(is_inside.sum())
        outside = len(sites) - inside
        p_value = float(tested * _fisher(inside, len(half.inside), outside, len(half.outside)))
        least_share = max(_LEAST_INSIDE, _LEAST_RATIO * outside / len(half.outside))
        if p_value > _SIGNIFICANT or inside / len(half.inside) < least_share:
            return None
        return Signature(
            neuron=piece.neuron,
            radius=piece.radius,
            max_distance=piece.max_distance,
            p_value=p_value,
            inside_having=inside,
            inside_count=len(half.inside),
            outside_having=outside,
            outside_count=len(half.outside),
            rank=piece.rank,
            patch=replace(search.region.patch(), node=piece.node),
            examples=tuple(search.hits(sites[is_inside][:_EXAMPLES])),
        )


def _fisher(inside: Any, inside_count: int, outside: Any, outside_count: int) -> np.ndarray:
    """Return the chance of at least that many inside, if the piece had no link to the class."""
    from scipy.stats import hypergeom  # SciPy takes long to load.

    cells = inside_count + outside_count
    return np.asarray(hypergeom.sf(inside - 1, cells, inside_count, inside + outside))
