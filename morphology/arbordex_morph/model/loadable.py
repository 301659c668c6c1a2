"""Changes that strict readers of SWC need. None moves a node or changes a link."""

from dataclasses import replace

import numpy as np

from arbordex_morph.model.neuron import SOMA, Neuron, parents_first
from arbordex_morph.model.topology import child_counts, edge_vectors, norms, roots_of


def with_one_type_a_section(neuron: Neuron) -> Neuron:
    """Give each unbranched run of cable the type of most of its length, as MorphIO requires."""
    parent = neuron.parent
    is_soma = neuron.types == SOMA
    goes_on = (parent >= 0) & (child_counts(parent)[parent] == 1) & ~is_soma & ~is_soma[parent]
    section = roots_of(np.where(goes_on, parent, -1))
    pairs, pair_of = np.unique(np.c_[section, neuron.types], axis=0, return_inverse=True)
    lengths = np.bincount(pair_of.ravel(), norms(edge_vectors(neuron.xyz, parent)))
    pairs = pairs[np.lexsort((-lengths, pairs[:, 0]))]
    return replace(neuron, types=pairs[np.searchsorted(pairs[:, 0], section), 1])


def has_rising_ids(neuron: Neuron) -> bool:
    """Tell whether each parent's id is below its child's, as NEURON requires."""
    return bool(((neuron.parent < 0) | (neuron.ids[neuron.parent] < neuron.ids)).all())


def with_rising_ids(neuron: Neuron) -> Neuron:
    ids = np.empty(len(neuron), np.int64)
    ids[parents_first(neuron.parent)] = np.arange(1, len(neuron) + 1)
    return replace(neuron, ids=ids)


def with_sections_like(original: Neuron, edited: Neuron) -> Neuron:
    """Keep one type a section if the original did. A cut or a join can make two sections one."""
    if np.array_equal(with_one_type_a_section(original).types, original.types):
        return with_one_type_a_section(edited)
    return edited
