"""The edit that is proposed for a site."""

from collections.abc import Collection

import numpy as np
from scipy.special import expit

from arbordex_morph.kernels.compiled import kernel
from arbordex_morph.model.forest import join, pack
from arbordex_morph.model.neuron import SOMA, subset
from arbordex_morph.model.topology import norms, roots_of, sum_above
from arbordex_morph.pieces.cutting import PATH, Reach, piece_at
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.proofreading.omissions import Branch
from arbordex_morph.proofreading.risks import Risks
from arbordex_morph.proofreading.seals import with_seal
from arbordex_morph.proofreading.strays import Columns

LONGEST_CUT = 80.0
"""Steps along the tree from a site."""
WORTH_CUTTING = 0.56
"""A stretch is cut if on average its nodes have more than this chance of being astray."""


class Editor:
    """Proposes the edit for any node of one tracing."""

    def __init__(self, risks: Risks) -> None:
        self._risks = risks
        self._tree = risks.evidence.even
        self._forest = join([pack(self._tree)])
        # Some tracers give every node type 1, so only the main root's own points count.
        self._is_soma = (self._tree.owner == 0) & (risks.evidence.neuron.types == SOMA)

    def surroundings(self, site: int) -> tuple[np.ndarray, np.ndarray, Columns]:
        """Return the rows near a site as a tree that is rooted there, and evidence for each."""
        ball = piece_at(self._forest, site, Reach(PATH, LONGEST_CUT))
        is_node = ball.node >= 0
        strays = self._risks.evidence.strays
        rows = ball.node[is_node].astype(np.int64)
        parent = np.append(is_node.cumsum() - 1, -1)[ball.parent[is_node]]
        above = rows[parent.clip(min=0)]
        contrast = self._risks.contrast[rows]
        hops = sum_above(parent, np.ones(len(rows)))
        below = strays["cable below"]
        fragment = strays["fragment"][site]
        beyond = np.where(rows >= above, below[rows], fragment - below[above])
        is_fork = self._tree.children[rows] > 1
        columns = {
            "path": sum_above(parent, ball.edge[is_node].astype(float)),
            "distance": norms(self._tree.xyz[rows] - self._tree.xyz[site]),
            "forks passed": sum_above(parent, 1.0 * is_fork) - is_fork,
            "is fork": 1.0 * is_fork,
            "contrast": contrast,
            "contrast lost": contrast[0] - contrast,
            "contrast on the way": sum_above(parent, contrast) / hops,
            "doubt on the way": sum_above(parent, (0.15 - contrast).clip(min=0)),
            "cable beyond": beyond,
            "share beyond": beyond / (fragment or 1),
            **{name: strays[name][rows] for name in ("to fork", "to end", "other cable")},
        }
        site_columns = {
            "site's contrast": contrast[0],
            "share": self._risks.share,
            "fragment": fragment,
        }
        site_columns |= {
            f"site's {name}": strays[name][site] for name in ("lesser side", "to fork")
        }
        return rows, parent, columns | {k: np.full(len(rows), v) for k, v in site_columns.items()}

    def edit_at(self, node: int, fine: Collection[int] = ()) -> Edit:
        """Take ids of the file. A cut stops at those that are `fine`, and short of the soma."""
        neuron = self._risks.evidence.neuron
        row = int(np.argmax(neuron.ids == node))
        site = int(self._tree.owner[row])
        if link := self._risks.links.get(site):
            return with_seal(Edit(link.action, tuple(neuron.ids[list(link.rows)].tolist())), neuron)
        rows, parent, columns = self.surroundings(site)
        chances = expit(self._risks.model.extent(columns) + self._risks.support[rows])
        chances[self._risks.is_confirmed[rows]] = 0  # What most references have is not astray.
        is_cut = np.zeros(len(self._tree), bool)
        is_cut[rows] = _best_subtree(parent, chances - WORTH_CUTTING)
        may_go = is_cut[self._tree.owner] & ~(self._is_soma & (site != 0))
        may_go &= ~np.isin(neuron.ids, list(fine))
        if not may_go[row]:
            return Edit("cut", ())
        loose_rows = np.flatnonzero(may_go)
        stretch = roots_of(subset(neuron, may_go).parent)
        gone = loose_rows[stretch == stretch[loose_rows.searchsorted(row)]]
        return with_seal(Edit("cut", tuple(neuron.ids[gone].tolist())), neuron)

    def addition_of(self, branch: Branch) -> Edit:
        """Its points get few decimals in the file's units, so that a table holds them exactly."""
        neuron = self._risks.evidence.neuron
        spacing = branch.length / len(branch.tree) / max(neuron.scale)
        decimals = max(2 - int(np.floor(np.log10(spacing))), 0)
        xyz = (branch.tree.xyz / neuron.scale).round(decimals) * neuron.scale
        edit = Edit(
            action="add",
            node_ids=(int(neuron.ids[branch.anchor]),),
            points=tuple(xyz.ravel().tolist()),
            parents=tuple(branch.tree.parent.tolist()),
        )
        return with_seal(edit, neuron)


@kernel
def _best_subtree(parent: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Mask the subtree with row 0 whose gains have the largest sum."""
    totals = gains.copy()
    is_taken = np.ones(len(parent), np.bool_)
    for row in range(len(parent) - 1, 0, -1):
        totals[parent[row]] += max(totals[row], 0.0)
    for row in range(1, len(parent)):
        is_taken[row] = is_taken[parent[row]] and totals[row] > 0
    return is_taken
