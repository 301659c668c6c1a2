"""The part that each node belongs to, where a file's types say something else."""

import numpy as np

from arbordex_morph.model.neuron import SOMA, Neuron
from arbordex_morph.model.topology import child_counts, roots_of

_FORK = 5
_END = 6
_LEAST_FITTING = 0.9  # Editing leaves a few marks on nodes that are no longer forks or ends.


def part_types(neuron: Neuron) -> np.ndarray:
    """Return the SWC types, with forks typed 5 and ends typed 6 in the part that they lie in.

    NeuronStudio and navis write them so. Other files use those numbers for whole stretches.
    """
    types = neuron.types
    parent = neuron.parent
    is_mark = (types == _FORK) | (types == _END)
    if not is_mark.any():
        return types
    neighbours = child_counts(parent) + (parent >= 0)
    fits = np.where(types == _FORK, neighbours + (parent < 0) > 2, neighbours <= 1)
    if fits[is_mark].mean() < _LEAST_FITTING:
        return types
    # Marks that follow each other share a type: that of the node above, or else of one below.
    first = roots_of(np.where(is_mark & is_mark[parent], parent, -1))
    is_part = ~is_mark & (types != SOMA)
    has_parent = parent >= 0
    inherited = np.zeros_like(types)
    below = np.flatnonzero(is_part & has_parent & is_mark[parent])
    np.maximum.at(inherited, first[parent[below]], types[below])
    is_led_to = is_mark & has_parent & is_part[parent]
    inherited[is_led_to] = types[parent[is_led_to]]
    return np.where(is_mark, inherited[first], types)
