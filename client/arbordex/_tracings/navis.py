"""Neurons and hits as objects of navis."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from arbordex._results.rows import neuron_of
from arbordex_morph.errors import UnavailableError
from arbordex_morph.formats.sources import as_neuron
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.results import Hit


def to_navis(neurons: Neuron | Hit | Iterable[Neuron | Hit]) -> Any:
    """Return a neuron or a hit as a navis neuron in micrometres, and several as a `NeuronList`.

    A hit of a piece gives that piece, where it lies in its cell. A hit's neuron is fetched from
    its index, which must still be open, and has the attribute `distance`. The `id` is the
    neuron's name, or NAME:NODE for a piece.

    >>> len(arbordex.to_navis(db.search_neurons("basket-003", k=3)))
    3
    """
    try:
        import navis
        import pandas
    except ImportError:
        raise UnavailableError("to_navis needs navis. Run: pip install navis") from None
    if isinstance(neurons, Iterable) and not isinstance(neurons, str):
        return navis.NeuronList([to_navis(item) for item in neurons])
    if isinstance(neurons, Hit):
        neuron = neuron_of(neurons)
        node = neurons.node
        attributes = {"distance": neurons.distance}
    else:
        neuron = as_neuron(neurons)
        node = None
        attributes = {}
    table = pandas.DataFrame({"node_id": neuron.ids, "label": neuron.types})
    table[["x", "y", "z"]], table["radius"] = neuron.xyz, neuron.radius
    table["parent_id"] = np.where(neuron.parent < 0, -1, neuron.ids[neuron.parent])
    kind = getattr(navis, "Skeleton", None) or navis.TreeNeuron  # navis 2 has renamed it.
    id = neuron.name if node is None else f"{neuron.name}:{node}"
    return kind(table, name=neuron.name, id=id, units="um", **attributes)
