"""A tracing with the edits of some suspects applied."""

from dataclasses import dataclass, field, replace

import numpy as np

from arbordex._neurons import FilePath
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.runtime.files import write_text


@dataclass(frozen=True)
class Mended:
    """What `Index.mend` returns."""

    neuron: Neuron
    """The corrected tracing. Nodes that stay are unchanged, and added ones get higher ids."""
    edits: list[Edit]
    """Those that changed it."""
    _original: Neuron = field(repr=False)

    def write(self, path: FilePath) -> None:
        """Write SWC in the ids, units and offset of the tracing's file, with the edits on top.

        If a join has put a node below one with a higher id, which NEURON refuses, the nodes are
        numbered anew, and an eighth column has their old ids.

        >>> db.mend("basket-003", wrong=400).write("mended.swc")
        """
        write_text(path, mended_text(self))


def mended_text(mended: Mended) -> str:
    from arbordex_morph.model.loadable import has_rising_ids, with_rising_ids, with_sections_like

    neuron = with_sections_like(mended._original, mended.neuron)
    lines = [f"Mended by arbordex, with {len(mended.edits):,} edit(s)."]
    if retyped := np.count_nonzero(neuron.types != mended.neuron.types):
        lines.append(f"{retyped:,} node(s) took the type of the branch that they now lie in.")
    if any(neuron.offset):
        lines.insert(0, "OFFSET " + " ".join(map(repr, neuron.offset)))
        xyz = np.round(neuron.xyz / neuron.scale - neuron.offset, 8) * neuron.scale
        neuron = replace(neuron, xyz=xyz)
    new_id = int(mended._original.ids.max()) + 1
    for made in mended.edits:  # Some readers take only short lines.
        if made.action == "add":
            last_id = new_id + len(made.parents) - 1
            lines.append(f"add: {new_id} to {last_id}, which hang from {made.node_ids[0]}")
            new_id = last_id + 1
            continue
        parts = (made.node_ids[at : at + 12] for at in range(0, len(made.node_ids), 12))
        lines += (f"{made.action}: {' '.join(map(str, ids))}" for ids in parts)
    if any(edit.action == "join" for edit in mended.edits) and not has_rising_ids(neuron):
        lines.append("Numbered anew. The edits above give the ids of the column old_id.")
        text = original_text(with_rising_ids(neuron), old_id=neuron.ids)
    else:
        text = original_text(neuron)
    declared, heading, nodes = text.partition("# id ")
    return "".join([declared, *(f"# {line}\n" for line in lines), heading, nodes])
