"""A tracing with the edits of some suspects applied."""

from dataclasses import dataclass, replace

import numpy as np

from arbordex._hit import Edit
from arbordex._neurons import FilePath
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.runtime.files import write_text


@dataclass(frozen=True)
class Mended:
    """What `Index.mend` returns."""

    neuron: Neuron
    """The corrected tracing. Nodes that stay keep their ids, coordinates, radii and types."""
    edits: list[Edit]
    """Those that changed it."""

    def write(self, path: FilePath) -> None:
        """Write SWC in the ids, units and offset of the tracing's file, with the edits on top.

        >>> db.mend("basket-003", wrong=400).write("mended.swc")
        """
        write_text(path, mended_text(self))


def mended_text(mended: Mended) -> str:
    neuron, lines = mended.neuron, [f"Mended by arbordex, with {len(mended.edits):,} edit(s)."]
    if any(neuron.offset):
        lines.insert(0, "OFFSET " + " ".join(map(repr, neuron.offset)))
        xyz = np.round(neuron.xyz / neuron.scale - neuron.offset, 8) * neuron.scale
        neuron = replace(neuron, xyz=xyz)
    for each in mended.edits:  # Some readers take only short lines.
        parts = (each.node_ids[at : at + 12] for at in range(0, len(each.node_ids), 12))
        lines += (f"{each.action}: {' '.join(map(str, ids))}" for ids in parts)
    declared, heading, nodes = original_text(neuron).partition("# id ")
    return "".join([declared, *(f"# {line}\n" for line in lines), heading, nodes])
