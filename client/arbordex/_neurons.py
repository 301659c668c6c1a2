"""Reading and measuring single neurons."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from arbordex._foreign import as_list, converted
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.formats import marks
from arbordex_morph.formats.collections import paths_in
from arbordex_morph.formats.reading import read_neuron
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


def as_neuron(neuron: NeuronLike) -> Neuron:
    if isinstance(neuron, Neuron):
        neuron.__post_init__()  # Its arrays may have been changed since.
        return neuron
    if isinstance(neuron, str | PathLike):
        return read(neuron)
    if (foreign := converted(neuron)) is None:
        raise InvalidArgumentError(
            "Expected a Neuron, a file, a node table, or a neuron of navis, NeuroM or MorphIO; "
            f"not a {type(neuron).__name__}."
        )
    return foreign


def features(neuron: NeuronLike) -> dict[str, float]:
    """Return the 19 features of Yang 2020 for a whole neuron, by name."""
    from arbordex_morph.features import tree_features
    from arbordex_morph.tree import measured_tree

    return tree_features(measured_tree(as_neuron(neuron)))


def morphometrics(neuron: NeuronLike) -> dict[str, float]:
    """Return the 38 features of Li 2017, by name."""
    from arbordex_morph.morphometrics import tree_morphometrics
    from arbordex_morph.tree import measured_tree

    return tree_morphometrics(measured_tree(as_neuron(neuron)))


def as_neurons(neurons: FilePath | Iterable[NeuronLike]) -> list[Neuron]:
    """Take several neurons, or a folder of files."""
    if isinstance(neurons, str | PathLike):
        return [read(path) for path in paths_in(Path(neurons))]
    return [as_neuron(each) for each in as_list(neurons)]
