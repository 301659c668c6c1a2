"""A tracing with some edits made. Nothing here depends on the model or on references."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from arbordex_morph.model.gaps import restore_roots
from arbordex_morph.model.neuron import BASAL, SOMA, Neuron, subset
from arbordex_morph.model.topology import norms, reroot, roots_of
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.proofreading.seals import with_seal

_SAME_BRANCH = 0.7  # The share of its points by which a branch counts as being there already.


def rows_of(neuron: Neuron, node_ids: Sequence[int]) -> np.ndarray:
    order = np.argsort(neuron.ids)
    return np.asarray(order[neuron.ids.searchsorted(node_ids, sorter=order)])


def spare_nodes(edit: Edit, neuron: Neuron, sites: Collection[int], fine: Collection[int]) -> Edit:
    """Stop a cut at the `fine` nodes, as seen from those of the `sites` that lie in it."""
    if edit.action != "cut" or set(fine).isdisjoint(edit.node_ids):
        return edit
    may_go = np.isin(neuron.ids, edit.node_ids) & ~np.isin(neuron.ids, list(fine))
    stretch = roots_of(np.where(may_go & may_go[neuron.parent], neuron.parent, -1))
    starts = may_go & np.isin(neuron.ids, list(sites))
    goes = np.isin(stretch, stretch[starts]) if starts.any() else may_go
    return with_seal(Edit("cut", tuple(neuron.ids[goes].tolist())), neuron)


def share_near(branch: Edit, xyz: np.ndarray, spacings: float) -> float:
    """Return the share of a branch's points that lie near others, in units of its own spacing."""
    parents = np.array(branch.parents)
    edges = norms(branch.xyz - branch.xyz[parents])[parents >= 0]
    reach = spacings * np.median(edges) if len(edges) else 0.0
    return float(np.mean(KDTree(xyz, balanced_tree=False).query(branch.xyz)[0] <= reach))


def apply_edits(neuron: Neuron, edits: Iterable[Edit]) -> tuple[Neuron, list[Edit]]:
    """Return the tracing, and the edits that changed it. Their order does not matter.

    Each must be about this tracing. One that has been made, or whose node is cut, is passed over.
    """
    edits = sorted(
        set(edits), key=lambda edit: (edit.action, -len(edit.parents), edit.node_ids, edit.points)
    )
    is_cut = np.isin(
        neuron.ids, [node for edit in edits if edit.action == "cut" for node in edit.node_ids]
    )
    if is_cut.all():  # A neuron needs a node.
        is_cut[np.flatnonzero(neuron.parent < 0)[0]] = False
    parent = np.where(is_cut[neuron.parent] | is_cut, -1, neuron.parent)
    done = []
    possible: dict[str, list[tuple[Edit, np.ndarray]]] = {"detach": [], "join": [], "add": []}
    for edit in edits:
        rows = rows_of(neuron, edit.node_ids)
        if edit.action != "cut" and not is_cut[rows].any():
            possible[edit.action].append((edit, rows))
        elif edit.action == "cut" and (gone := neuron.ids[rows[is_cut[rows]]].tolist()):
            done.append(with_seal(Edit("cut", tuple(gone)), neuron))

    for edit, (a, b) in possible["detach"]:
        if parent[a] == b or parent[b] == a:
            parent[a if parent[a] == b else b] = -1
            done.append(edit)

    root = roots_of(parent)
    roots, sizes = np.unique(root, return_counts=True)
    fragments = DisjointSet(roots.tolist())
    for edit, (end, partner) in possible["join"]:
        if fragments.merge(int(root[end]), int(root[partner])):
            reroot(parent, end)
            parent[end] = partner
            done.append(edit)
    restore_roots(neuron, parent, roots, sizes)

    mended = subset(replace(neuron, parent=parent), ~is_cut)
    kept_count = len(mended)
    next_id = int(neuron.ids.max()) + 1
    for edit, _ in possible["add"]:
        was_there = share_near(edit, neuron.xyz, 0.1) >= _SAME_BRANCH
        added = mended.xyz[kept_count:]
        if not (was_there or (len(added) and share_near(edit, added, 1.4) >= _SAME_BRANCH)):
            mended = _with_branch(mended, edit, next_id + len(added))
            done.append(edit)
    return mended, done


def _with_branch(neuron: Neuron, branch: Edit, first_id: int) -> Neuron:
    """It takes the type and the radius of the cable that it hangs from."""
    (anchor,) = rows_of(neuron, branch.node_ids)
    count = len(branch.parents)
    is_soma = neuron.types[anchor] == SOMA
    radius = np.median(neuron.radius) if is_soma else neuron.radius[anchor]
    parents = np.array(branch.parents)
    return replace(
        neuron,
        ids=np.r_[neuron.ids, first_id + np.arange(count)],
        types=np.r_[neuron.types, np.full(count, BASAL if is_soma else neuron.types[anchor])],
        xyz=np.vstack([neuron.xyz, branch.xyz]),
        radius=np.r_[neuron.radius, np.full(count, radius)],
        parent=np.r_[neuron.parent, np.where(parents < 0, anchor, len(neuron) + parents)],
    )
