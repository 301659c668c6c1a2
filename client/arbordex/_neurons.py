"""Reading and measuring single neurons."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from arbordex_morph.errors import require_switch
from arbordex_morph.formats import marks
from arbordex_morph.formats.sources import Sources, as_neuron, read_neuron, read_neurons
from arbordex_morph.model.neuron import Neuron, Scale, axis_scales
from arbordex_morph.model.part_names import PartLike, checked_part

if TYPE_CHECKING:
    from arbordex_morph.model.tree import Tree

FilePath: TypeAlias = str | PathLike[str]
NeuronLike: TypeAlias = Neuron | FilePath | Any
"""A `Neuron`, a file, or another library's neuron."""


def read(path: FilePath, *, scale: Scale | None = None, repair: bool = False) -> Neuron:
    """Read a neuron, faithful to its file. A file with several gives one forest, with a warning.

    `scale`, one number or one per axis, turns the file's units into micrometres. Without it they
    are those that the file declares, or else micrometres. A parent loop or a repeated id raises
    `ReadError`, unless `repair` mends it with a warning.

    >>> arbordex.read("arbordex-demo/swc/bipolar-000.swc").name
    'bipolar-000'
    """
    return read_neuron(Path(path), checked_scale(scale), require_switch("repair", repair))


def read_all(path: FilePath, *, scale: Scale | None = None, repair: bool = False) -> list[Neuron]:
    """Read every neuron in a file, a folder or an archive. The options are those of `read`.

    >>> len(arbordex.read_all("arbordex-demo/swc"))
    120
    """
    return read_neurons(Path(path), checked_scale(scale), require_switch("repair", repair))


def checked_scale(scale: Scale | None) -> tuple[float, float, float] | None:
    return None if scale is None else axis_scales(scale)


def read_marks(path: FilePath, *, scale: Scale | None = None) -> np.ndarray:
    """Read (n, 3) points from a .marker, .apo, .swc or CSV file, for `marks=`.

    Without a `scale`, the units are those that the file declares, or else micrometres.

    >>> _ = Path("one.marker").write_text("40,40,10")
    >>> arbordex.read_marks("one.marker", scale=0.5).shape
    (1, 3)
    """
    return marks.read_marks(Path(path), checked_scale(scale))


def features(neuron: NeuronLike, *, part: PartLike | None = None) -> dict[str, float]:
    """Return the 19 features of Yang 2020 for a whole neuron, by name.

    `part` is "axon", "dendrite", "apical", "basal", "backbone", or SWC types.

    >>> arbordex.features("arbordex-demo/swc/bipolar-000.swc")["stems"]
    3.0
    """
    from arbordex_morph.descriptors.features import tree_features

    return tree_features(_tree(as_neuron(neuron), part))


def morphometrics(neuron: NeuronLike, *, part: PartLike | None = None) -> dict[str, float]:
    """Return the 38 features of Li 2017, by name. `part` is as in `features`.

    >>> len(arbordex.morphometrics("arbordex-demo/swc/bipolar-000.swc", part="axon"))
    38
    """
    from arbordex_morph.descriptors.morphometrics import tree_morphometrics

    return tree_morphometrics(_tree(as_neuron(neuron), part))


def _tree(neuron: Neuron, part: PartLike | None) -> "Tree":
    from arbordex_morph.model.parts import LacksPartError, part_tree
    from arbordex_morph.model.tree import measured_tree

    if part is None:
        return measured_tree(neuron)
    part = checked_part("part", part)
    if (tree := part_tree(measured_tree(neuron), part)) is None:
        raise LacksPartError.of(neuron.name, part)
    return tree


def as_neurons(neurons: FilePath | Iterable[NeuronLike]) -> list[Neuron]:
    """Take several neurons, or a folder of files."""
    return list(Sources(neurons).neurons())
