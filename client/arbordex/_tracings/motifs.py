"""The parts of a tracing that other tracings confirm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from arbordex._neurons import FilePath, NeuronLike, as_neuron, as_neurons
from arbordex_morph.errors import (
    InvalidArgumentError,
    require_choice,
    require_count,
    require_positive,
)
from arbordex_morph.model.neuron import Neuron, original_text, subset
from arbordex_morph.runtime.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ACCURATE = 4.0
_SHORTEST_SITE = 5.0
_SITE_RADII = (10.0, 40.0)


@dataclass(frozen=True)
class Site:
    """An unconfirmed piece of a tracing. Its `node` and `radius` make a substructure query."""

    node: int
    radius: float
    center: tuple[float, float, float]
    node_ids: tuple[int, ...] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Motifs:
    """What other tracings confirm of `target`."""

    target: Neuron
    node_ids: np.ndarray
    """The target's nodes that lie in motifs."""
    votes: np.ndarray
    """For each of the target's nodes, how many references confirm it."""

    @property
    def _confirmed(self) -> np.ndarray:
        return np.isin(self.target.ids, self.node_ids)

    @property
    def neuron(self) -> Neuron | None:
        """The motifs, with the target's ids. None if there are none, the sign of a poor tracing."""
        return subset(self.target, self._confirmed) if len(self.node_ids) else None

    @property
    def confirmed_share(self) -> float:
        """The share of the target's nodes in motifs: a score that needs no gold standard."""
        return len(self.node_ids) / len(self.target)

    @property
    def unconfirmed(self) -> list[Site]:
        """The pieces outside the motifs that hold at least 5 µm of cable, longest first."""
        from arbordex_morph.proofreading.consensus.unconfirmed import doubtful_pieces

        ids = self.target.ids
        xyz = self.target.xyz
        return [
            Site(
                int(ids[row]),
                round(float(np.clip(1.2 * reach, *_SITE_RADII)), 1),
                tuple(xyz[row].tolist()),
                tuple(ids[rows].tolist()),
            )
            for row, reach, rows in doubtful_pieces(self.target, self._confirmed, _SHORTEST_SITE)
        ]

    def precision(
        self, gold: NeuronLike, *, within: float = _ACCURATE
    ) -> tuple[float, float | None]:
        """Return the share of nodes near the gold's cable: of the target, and of its motifs.

        >>> cell = db.get("bipolar-000")
        >>> arbordex.motifs(cell, [cell, cell]).precision(gold=cell)
        (1.0, 1.0)
        """
        from scipy.spatial import KDTree

        from arbordex_morph.model.topology import points_along_edges

        standard = as_neuron(gold)
        within = require_positive("within", within)
        cable = points_along_edges(standard.xyz, standard.parent, within / 4)
        is_accurate = KDTree(cable).query(self.target.xyz)[0] <= within
        of_motifs = float(is_accurate[self._confirmed].mean()) if len(self.node_ids) else None
        return float(is_accurate.mean()), of_motifs

    def write(self, path: FilePath) -> None:
        """Write the motifs as SWC in the target's own ids and units, with votes as column 8.

        >>> cell = db.get("bipolar-000")
        >>> arbordex.motifs(cell, [cell, cell]).write("confirmed.swc")
        """
        from arbordex_morph.model.loadable import with_sections_like

        text = "# No part of this tracing is confirmed.\n"
        if self.neuron is not None:
            motifs = with_sections_like(self.target, self.neuron)
            text = original_text(motifs, votes=self.votes[self._confirmed])
        write_text(path, text)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the confirmed and the unconfirmed cable. Save as PNG, SVG or PDF if given a path.

        >>> cell = db.get("bipolar-000")
        >>> figure = arbordex.motifs(cell, [cell, cell]).plot("confirmed.png")
        """
        from arbordex._plots.overlays import plot_motifs

        return plot_motifs([(self.target, self._confirmed)], path)

    def __repr__(self) -> str:
        return f"<Motifs of {self.target.name!r}: {self.confirmed_share:.0%} of its nodes>"


def coverages(results: Sequence[Motifs], distance: float) -> list[float]:
    """Return the share of the consensus that each tracing passes close to.

    The consensus is all confirmed cable, counted once however many tracings have it.
    """
    from scipy.spatial import KDTree

    from arbordex_morph.model.topology import points_along_edges

    motifs = filter(None, (result.neuron for result in results))
    points = np.vstack(
        [np.zeros((0, 3)), *(points_along_edges(m.xyz, m.parent, distance) for m in motifs)]
    )
    points = points[np.unique(np.floor(points / (2 * distance)), axis=0, return_index=True)[1]]
    cables = (
        KDTree(points_along_edges(r.target.xyz, r.target.parent, distance / 2)) for r in results
    )
    gaps = (cable.query(points, distance_upper_bound=1.5 * distance)[0] for cable in cables)
    return [float(np.isfinite(node_gaps).sum() / max(len(node_gaps), 1)) for node_gaps in gaps]


class NoReferenceNearError(InvalidArgumentError):
    """A tracing has nothing to be compared with. Among many, that stops none of the others."""


class MotifFinder:
    """Finds the motifs in tracings of one image, preparing each of them only once."""

    def __init__(self, method: str, options: dict[str, Any]) -> None:
        from arbordex_morph.proofreading.consensus.lamotif import Lamotif
        from arbordex_morph.proofreading.consensus.vote import Vote

        kind = {"vote": Vote, "lamotif": Lamotif}[
            require_choice("method", method, ("vote", "lamotif"))
        ]
        options = {name: value for name, value in options.items() if value is not None}
        for name, value in options.items():
            if not hasattr(kind, name):
                raise InvalidArgumentError(f"{name} is not an option of method={method!r}.")
            (require_count if name.startswith("min_") else require_positive)(name, value)
        if options.get("agreement", 0) > 1:
            raise InvalidArgumentError("agreement is a share of the references, at most 1.")
        self._method = kind(**options)
        self.distance: float = self._method.distance
        self._prepared: dict[Neuron, Any] = {}

    def _prepare(self, neuron: Neuron) -> Any:
        if neuron not in self._prepared:
            self._prepared[neuron] = self._method.prepared(neuron)
        return self._prepared[neuron]

    def find(self, target: Neuron, references: Sequence[Neuron]) -> Motifs:
        from scipy.spatial import KDTree

        from arbordex_morph.proofreading.consensus.vote import Vote

        if len(target) == 1:
            raise NoReferenceNearError(
                f"{target.name!r} has one node, so there is no cable to confirm."
            )
        prepared_target = target if isinstance(self._method, Vote) else self._prepare(target)
        votes, confirmed = self._method.run(
            prepared_target, [self._prepare(reference) for reference in references]
        )
        if not votes.any():
            gap = (
                KDTree(target.xyz)
                .query(np.vstack([reference.xyz for reference in references]))[0]
                .min()
            )
            if gap > self._method.distance:
                raise NoReferenceNearError(
                    f"No reference comes near {target.name!r}: the nearest is {gap:,.1f} µm away. "
                    "They must be tracings of one image, in the same units."
                )
        return Motifs(target, target.ids[confirmed], votes)


def motifs(
    target: NeuronLike,
    references: FilePath | Iterable[NeuronLike],
    *,
    method: str = "vote",
    distance: float | None = None,
    min_votes: int | None = None,
    agreement: float | None = None,
    step: float | None = None,
    spread: float | None = None,
    prune: float | None = None,
    link: float | None = None,
    min_nodes: int | None = None,
) -> Motifs:
    """Find the parts of one tracing that other tracings of the same image confirm.

    "vote" keeps a node if the share `agreement` (0.45) of the references, and at least two, pass
    within `distance` (3) of it; or if `min_votes` do.

    "lamotif" is He 2021, with its defaults: resample at `step` (3); drop references over `spread`
    (1.5) deviations from the mean node count; align; drop pairs `prune` (20) apart; keep nodes
    with `min_votes` (4) within `distance` (3); and keep trees of `min_nodes` (4) under links of
    at most `link` (10).

    >>> cell = db.get("bipolar-000")
    >>> found = arbordex.motifs(cell, references=[cell, cell, db.get("bipolar-001")])
    >>> found.confirmed_share
    1.0
    """
    options = {
        "distance": distance, "min_votes": min_votes, "agreement": agreement, "step": step,
        "spread": spread, "prune": prune, "link": link, "min_nodes": min_nodes,
    }  # fmt: skip
    return MotifFinder(method, options).find(as_neuron(target), as_neurons(references))
