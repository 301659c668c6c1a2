"""Reading and measuring single neurons."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from arbordex_morph.errors import UnavailableError
from arbordex_morph.formats import marks
from arbordex_morph.formats.sources import Sources, as_neuron, read_neuron
from arbordex_morph.neuron import Neuron, Scale, axis_scales, scaled

FilePath: TypeAlias = str | PathLike[str]
NeuronLike: TypeAlias = Neuron | FilePath | Any
"""A `Neuron`, a file, or another library's neuron."""


def read(path: FilePath, *, scale: Scale = 1.0, repair: bool = False) -> Neuron:
    """Read a neuron, faithful to its file.

    `scale`, one number or one per axis, turns the file's units into micrometres. A parent loop
    or a repeated id raises `ReadError`, unless `repair` mends it with a warning.
    """
    return scaled(read_neuron(Path(path), repair), scale)


def read_marks(path: FilePath, *, scale: Scale = 1.0) -> np.ndarray:
    """Read (n, 3) points from a .marker, .apo, .swc or CSV file, for `marks=`."""
    return np.asarray(marks.read_marks(Path(path)) * axis_scales(scale))


def features(neuron: NeuronLike) -> dict[str, float]:
    """Return the 19 features of Yang 2020 for a whole neuron, by name."""
    from arbordex_morph.descriptors.features import tree_features
    from arbordex_morph.tree import measured_tree

    return tree_features(measured_tree(as_neuron(neuron)))


def morphometrics(neuron: NeuronLike) -> dict[str, float]:
    """Return the 38 features of Li 2017, by name."""
    from arbordex_morph.descriptors.morphometrics import tree_morphometrics
    from arbordex_morph.tree import measured_tree

    return tree_morphometrics(measured_tree(as_neuron(neuron)))


def as_neurons(neurons: FilePath | Iterable[NeuronLike]) -> list[Neuron]:
    """Take several neurons, or a folder of files."""
    return [neuron for source in Sources(neurons) for neuron in source.neurons(repair=False)]


def to_navis(neuron: Neuron) -> Any:
    """Return a neuron as a navis `TreeNeuron`, in micrometres."""
    try:
        import navis
        import pandas
    except ImportError:
        raise UnavailableError("to_navis needs navis. Run: pip install navis") from None
    table = pandas.DataFrame({"node_id": neuron.ids, "label": neuron.types})
    table[["x", "y", "z"]], table["radius"] = neuron.xyz, neuron.radius
    table["parent_id"] = np.where(neuron.parent < 0, -1, neuron.ids[neuron.parent])
    return navis.TreeNeuron(table, name=neuron.name, units="um")
