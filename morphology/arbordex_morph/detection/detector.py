"""Labelling a cell: classify nodes along its cable, and smooth their chances along the tree."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from arbordex_morph.descriptors.kind import has_place, vectors_at
from arbordex_morph.descriptors.looks import sums_along
from arbordex_morph.detection.classifier import Classifier
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.soma import with_soma_labelled
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.pieces.centers import spaced_centers

# Lengths are shares of the usual span.
_SPACING = 1 / 80
_SMOOTHING = {1 / 50: 0.9, 1 / 2: 0.1}  # Two lengths and their weights: a branch's and a stem's.
_CLICK_VOTES = 100.0  # A node that a person has labelled outweighs this many classified ones.
_NOTICEABLE = 0.05  # The share of a cell's nodes from which a warning is due.


class Model(NamedTuple):
    classifier: Classifier
    power: float
    """Calibrates its chances; see `sharpened`."""


class Labels(NamedTuple):
    """In the order of a neuron's file."""

    labels: np.ndarray
    """Places in the detector's labels. The soma's is one beyond them."""
    confidence: np.ndarray
    cable: np.ndarray
    """µm for each of the detector's labels."""
    lacks_place: bool
    """Whether much of the cell was labelled by its looks alone."""


def sharpened(chances: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    raised = chances**power
    return np.asarray(raised / raised.sum(axis=1, keepdims=True))


class Detector(NamedTuple):
    labels: Sequence[str]
    models: Sequence[Model]
    """By looks; and then, if there is one, by looks and place."""
    step: float
    span: float
    least_path: float
    """These three are of the index that it was fitted in, so it outlasts a change of those."""

    def __call__(self, cell: Cell, known: Mapping[int, str]) -> Labels:
        """`cell` is at the detector's step. `known` has labels that a person gave to its nodes."""
        nodes = cell.forest.nodes
        # Stems are smoothed apart, since an axon says nothing about the dendrite beside it.
        up = np.where(nodes["type"][np.arange(len(nodes)) - nodes["up"]] == SOMA, 0, nodes["up"])
        centers = np.union1d(spaced_centers(nodes, _SPACING * self.span), np.flatnonzero(up == 0))
        vectors = vectors_at(cell.forest, centers, self.span)
        which = has_place(vectors, self.least_path) * (len(self.models) - 1)
        votes = np.zeros((len(nodes), len(self.labels) + 1))  # The last column is for the power.
        for at, model in enumerate(self.models):
            tree_centers = centers[which == at]
            votes[tree_centers, :-1], votes[tree_centers, -1] = (
                model.classifier(vectors[which == at]),
                model.power,
            )
        for node, label in known.items():
            votes[cell.row_for(node), [self.labels.index(label), -1]] += _CLICK_VOTES
        smooth = np.zeros_like(votes)
        for length, weight in _SMOOTHING.items():
            # An edge counts as one length at most, so that every node gets some votes.
            decay = np.exp(-np.minimum(nodes["edge"] / (length * self.span), 1))
            sums = sums_along(up, decay, votes)
            smooth += weight * sums / sums[:, :-1].sum(axis=1, keepdims=True)
        chances = sharpened(smooth[:, :-1], smooth[:, -1:])
        lacks_place = bool(np.mean(which == 0) >= _NOTICEABLE)
        return self._in_file(cell, chances.argmax(axis=1), chances.max(axis=1), lacks_place)

    def _in_file(
        self, cell: Cell, labels: np.ndarray, confidence: np.ndarray, lacks_place: bool
    ) -> Labels:
        neuron = with_soma_labelled(cell.neuron)
        soma = len(self.labels)
        is_soma = neuron.types == SOMA
        owner = _off_the_soma(cell, neuron)
        labels = np.where(is_soma, soma, labels[owner])
        of_edge = np.where(is_soma, labels[neuron.parent], labels)
        cable = np.bincount(of_edge, norms(edge_vectors(neuron.xyz, neuron.parent)), soma + 1)
        return Labels(labels, np.where(is_soma, 1.0, confidence[owner]), cable[:soma], lacks_place)


def _off_the_soma(cell: Cell, neuron: Neuron) -> np.ndarray:
    """Return each file row's working node. A stem's first rows take one of the stem's own."""
    owner = cell.owner.copy()
    is_stem = neuron.types != SOMA
    is_waiting = is_stem & (cell.forest.nodes["type"][owner] == SOMA)
    is_stem &= neuron.parent >= 0
    while len(rows := np.flatnonzero(is_stem & ~is_waiting & is_waiting[neuron.parent])):
        owner[neuron.parent[rows]] = owner[rows]
        is_waiting[neuron.parent[rows]] = False
    return owner
