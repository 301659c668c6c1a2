"""Labelling a cell: classify nodes along its cable, and smooth their chances along the tree."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from arbordex_morph.descriptors.kind import has_place, vectors_at
from arbordex_morph.descriptors.looks import sums_along
from arbordex_morph.detection.classifier import Classifier
from arbordex_morph.detection.novelty import Territories
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.soma import with_soma_labelled
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.pieces.centers import spaced_centers

# Lengths are shares of the usual span.
_SPACING = 1 / 80
_BRANCH_LENGTH, _STEM_LENGTH = 1 / 80, 1 / 2  # Over which votes are smoothed.
_STEM_WEIGHT = 0.1
_CLICK_VOTES = 20.0  # On its own branch, a person's label outweighs this many classified nodes.
_NOTICEABLE = 0.05  # The share of a cell's nodes from which a warning is due.

UNKNOWN_LABEL, SOMA_LABEL = "unknown", "soma"


class Model(NamedTuple):
    classifier: Classifier
    territories: Territories


class Labels(NamedTuple):
    """In the order of a neuron's file."""

    labels: np.ndarray
    """Places in the detector's labels. Unknown cable is one beyond them, and the soma two."""
    confidence: np.ndarray
    cable: np.ndarray
    """µm for each of the detector's labels, and then of unknown cable."""
    mean_confidence: float | None
    """Over the cable that has a taught label."""
    lacks_place: bool
    """Whether much of the cell was labelled by its looks alone."""


class Detector(NamedTuple):
    labels: Sequence[str]
    models: Sequence[Model]
    """By looks; and then, if there is one, by looks and place. A single label has none."""
    calibration: float
    """The power that chances are raised to."""
    step: float
    span: float
    least_path: float
    """These three are of the index that it was fitted in, so it outlasts a change of those."""

    def _votes(self, vectors: np.ndarray) -> np.ndarray:
        """Return each label's chance, and then whether each label's territory holds the vector."""
        which = np.where(has_place(vectors, self.least_path), len(self.models) - 1, 0)
        votes = np.zeros((len(vectors), 2 * len(self.labels)))
        for at, model in enumerate(self.models):
            served = vectors[which == at]
            votes[which == at] = np.c_[model.classifier(served), model.territories.contain(served)]
        return votes

    def _decide(self, votes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances, familiarity = np.hsplit(votes, 2)
        labels = chances.argmax(axis=1)
        labels[familiarity[np.arange(len(labels)), labels] < 0.5] = len(self.labels)
        raised = chances**self.calibration
        return labels, raised / raised.sum(axis=1, keepdims=True)

    def label_vectors(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a place in `labels` for each, or one beyond if unknown; and all its chances."""
        return self._decide(self._votes(vectors))

    def __call__(self, cell: Cell, known: Mapping[int, str]) -> Labels:
        """`cell` is at the detector's step. `known` has labels that a person gave to its nodes."""
        nodes = cell.forest.nodes
        count = len(self.labels)
        # Stems are smoothed apart, since an axon says nothing about the dendrite beside it.
        up = np.where(nodes["type"][np.arange(len(nodes)) - nodes["up"]] == SOMA, 0, nodes["up"])
        centers = np.union1d(spaced_centers(nodes, _SPACING * self.span), np.flatnonzero(up == 0))
        vectors = vectors_at(cell.forest, centers, self.span)
        votes = np.zeros((len(nodes), 2 * count))
        votes[centers] = self._votes(vectors)
        clicked = np.array(list(map(cell.row_for, known)), int)
        answers = np.array(list(map(self.labels.index, known.values())), int)
        with_clicks = votes.copy()
        with_clicks[clicked, answers] += _CLICK_VOTES
        with_clicks[clicked, count + answers] += _CLICK_VOTES

        def smooth(terms: np.ndarray, length: float) -> np.ndarray:
            # An edge counts as one length at most, so that every node gets some votes.
            decay = np.exp(-np.minimum(nodes["edge"] / (length * self.span), 1))
            sums = sums_along(up, decay, terms)
            return np.asarray(sums / sums[:, :count].sum(axis=1, keepdims=True))

        means = (1 - _STEM_WEIGHT) * smooth(with_clicks, _BRANCH_LENGTH)
        means += _STEM_WEIGHT * smooth(votes, _STEM_LENGTH)
        labels, chances = self._decide(means)
        confidence = np.where(labels < count, chances.max(axis=1), 0.0)
        labels[clicked] = answers
        confidence[clicked] = 1.0
        by_looks = ~has_place(vectors, self.least_path) | (len(self.models) == 1)
        return self._in_file(cell, labels, confidence, bool(by_looks.mean() >= _NOTICEABLE))

    def _in_file(
        self, cell: Cell, labels: np.ndarray, confidence: np.ndarray, lacks_place: bool
    ) -> Labels:
        neuron = with_soma_labelled(cell.neuron)
        unknown = len(self.labels)
        soma = unknown + 1
        is_soma = neuron.types == SOMA
        owner = _off_the_soma(cell, neuron)
        labels = np.where(is_soma, soma, labels[owner])
        confidence = np.where(is_soma, 1.0, confidence[owner])
        # An edge goes by its lower node, unless that is the soma.
        speaker = np.where(is_soma, neuron.parent, np.arange(len(neuron)))
        lengths = norms(edge_vectors(neuron.xyz, neuron.parent))
        cable = np.bincount(labels[speaker], lengths, soma + 1)
        sure_cable = np.bincount(labels[speaker], lengths * confidence[speaker], soma + 1)
        labelled = cable[:unknown].sum()
        mean_confidence = float(sure_cable[:unknown].sum() / labelled) if labelled else None
        return Labels(labels, confidence, cable[:soma], mean_confidence, lacks_place)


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
