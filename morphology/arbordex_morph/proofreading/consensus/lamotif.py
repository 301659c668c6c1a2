"""Lamotif, as in He 2021; see docs/methods.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.gaps import shortest_links
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.model.topology import norms
from arbordex_morph.model.tree import Tree, cleaned_tree, reroot_tree, resample
from arbordex_morph.proofreading.consensus.blastneuron import node_pairs
from arbordex_morph.runtime.parallel import in_parallel


@dataclass(frozen=True)
class Lamotif:
    """The paper's settings, with its defaults."""

    step: float = 3.0
    spread: float = 1.5
    """Deviations from the mean node count beyond which a reference is dropped (k)."""
    prune: float = 20.0
    distance: float = 3.0
    """How near a representative must be to support a node (d)."""
    min_votes: int = 4
    """One more than the paper's c."""
    link: float = 10.0
    min_nodes: int = 4

    def prepared(self, neuron: Neuron) -> Tree:
        """Resample a tracing, and join it into one tree."""
        tree = resample(cleaned_tree(neuron, neuron.parent), self.step, neuron.name, even=False)
        as_neuron = Neuron(
            neuron.name, np.arange(len(tree)), tree.types, tree.xyz, tree.radius, tree.parent
        )
        links = shortest_links(as_neuron)
        return reroot_tree(Tree(tree.xyz, tree.radius, tree.types, links, tree.owner), 0)

    def run(self, target: Tree, references: Sequence[Tree]) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each row of the target's file, its votes and whether it lies in a motif."""
        counts = np.array([len(tree) for tree in (target, *references)])
        kept = [t for t in references if abs(len(t) - counts.mean()) <= self.spread * counts.std()]
        if len(kept) < self.min_votes:
            raise InvalidArgumentError(
                f"Too few references: {len(kept)} of {len(references)} pass the filter on node "
                f"counts, and a node needs {self.min_votes} votes. Give more, or lower min_votes."
            )
        votes = np.zeros(len(target), int)
        represents = np.zeros(len(target), bool)
        for rows in in_parallel(lambda reference: self._representatives(target, reference), kept):
            represents[rows] = True
            if len(rows):
                votes += KDTree(target.xyz[rows]).query(target.xyz)[0] <= self.distance * (1 + 1e-9)
        in_motif = self._connected(target.xyz, represents & (votes >= self.min_votes))
        return votes[target.owner], in_motif[target.owner]

    def _representatives(self, target: Tree, reference: Tree) -> np.ndarray:
        reference = reroot_tree(reference, int(norms(reference.xyz - target.xyz[0]).argmin()))
        rows, other_rows = node_pairs(target, reference).T
        return np.unique(rows[norms(target.xyz[rows] - reference.xyz[other_rows]) < self.prune])

    def _connected(self, xyz: np.ndarray, selected: np.ndarray) -> np.ndarray:
        """The trees of a minimum spanning forest are the components of the graph of short links."""
        count = int(selected.sum())
        if count:
            links = KDTree(xyz[selected]).query_pairs(self.link, output_type="ndarray")
            graph = coo_array((np.ones(len(links)), links.T), shape=(count, count))
            tree_of = connected_components(graph, directed=False)[1]
            selected[selected] = np.bincount(tree_of)[tree_of] >= self.min_nodes
        return selected
