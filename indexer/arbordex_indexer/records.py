"""What is stored for one neuron, and how it is measured."""

import hashlib
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.descriptors import morphometric_arrays, position_arrays, shape_arrays
from arbordex_indexer.settings import Settings
from arbordex_morph import limits
from arbordex_morph.errors import LimitError
from arbordex_morph.forest import NODE, Forest, pack, plant
from arbordex_morph.neuron import Neuron, has_real_radii
from arbordex_morph.parallel import in_parallel, slices
from arbordex_morph.pieces import PATH, SPHERE, Reach, piece_at
from arbordex_morph.tree import Tree, working_tree
from arbordex_morph.vectors import vectors_at

ORIGINAL, TREE = "original", "tree"
_COLUMNS = ("ids", "types", "xyz", "radius", "parent")
_SLICE_NODES = 20_000


@dataclass(frozen=True)
class Entry:
    """A neuron's line in the catalogue."""

    name: str
    digest: str
    node_count: int
    tree_size: int
    origin: tuple[float, float, float]
    """Where the working tree's first node lies."""
    real_radii: bool
    scale: tuple[float, float, float]
    bridge: float
    warnings: list[str]
    metadata: dict[str, str] = field(default_factory=dict)


def digest_of(neuron: Neuron, bridge: float) -> str:
    """Identify a neuron's content, to tell a repeat from another cell of the same name."""
    digest = hashlib.sha256(np.float64(bridge).tobytes())
    for column in _COLUMNS:
        digest.update(getattr(neuron, column))
    return digest.hexdigest()[:32]


def links_of(neuron: Neuron, bridge: float) -> np.ndarray:
    """Return a neuron's parent rows, with gaps of up to `bridge` closed."""
    if bridge <= 0:
        return neuron.parent
    from arbordex_morph.gaps import bridged  # SciPy takes long to load.

    return bridged(neuron, bridge)


def tree_for(neuron: Neuron, step: float, bridge: float) -> Tree:
    return working_tree(neuron, step, links_of(neuron, bridge))


def measure(neuron: Neuron, settings: Settings, bridge: float) -> tuple[Entry, dict[str, Arrays]]:
    """Return a neuron's entry, and its stored values by name."""
    links = links_of(neuron, bridge)
    tree = working_tree(neuron, settings.step, links)
    values = tree_values(neuron, tree)
    forest = forest_of(values[TREE])
    _require_sparse_enough(neuron.name, forest, settings.radii[-1])
    for rung, radius in enumerate(settings.radii):
        balls = _candidates(forest, Reach(PATH, radius), settings.stride)
        spheres = _candidates(forest, Reach(SPHERE, radius), settings.sphere_stride(radius))
        values |= {f"ball-{rung}": {"vectors": balls}, f"sphere-{rung}": {"vectors": spheres}}
    values |= {
        "morphometrics": morphometric_arrays(neuron),
        "shape": shape_arrays(neuron, links),
        "position": position_arrays(forest, tree.xyz[0], settings.bandwidth),
    }
    return entry_for(neuron, tree, bridge), values


def tree_values(neuron: Neuron, tree: Tree) -> dict[str, Arrays]:
    return {
        ORIGINAL: {column: getattr(neuron, column) for column in _COLUMNS} | {"owner": tree.owner},
        TREE: {"nodes": pack(tree).view(np.uint8)},
    }


def forest_of(*trees: Arrays) -> Forest:
    """Return stored `TREE` values as one forest."""
    return plant([tree["nodes"].view(NODE) for tree in trees])


def entry_for(neuron: Neuron, tree: Tree, bridge: float) -> Entry:
    x, y, z = tree.xyz[0].tolist()
    return Entry(
        name=neuron.name,
        digest=digest_of(neuron, bridge),
        node_count=len(neuron),
        tree_size=len(tree),
        origin=(x, y, z),
        real_radii=has_real_radii(neuron),
        scale=neuron.scale,
        bridge=bridge,
        warnings=neuron.warnings,
    )


def _candidates(forest: Forest, reach: Reach, stride: int) -> np.ndarray:
    """Half precision is enough, since these vectors only feed the codes."""
    centres = np.arange(0, len(forest.nodes), stride)
    measure_some = partial(vectors_at, forest, reach=reach, unit=reach.radius)
    parts = (centres[part] for part in slices(len(centres), _SLICE_NODES, _SLICE_NODES))
    return np.concatenate(in_parallel(measure_some, parts), dtype=np.float16)


def _require_sparse_enough(name: str, forest: Forest, radius: float) -> None:
    count = len(forest.nodes)
    if count**2 <= limits.MEASURED_NODES:
        return
    sample = np.linspace(0, count - 1, 16).astype(int)
    rows = np.mean([len(piece_at(forest, row, Reach(SPHERE, radius)).x) for row in sample])
    if count * rows > limits.MEASURED_NODES:
        raise LimitError(
            f"Neuron {name!r} has {count:,} nodes with about {rows:,.0f} within {radius:g} of "
            "each, which is beyond the limit on work for one neuron. Check its units, or index "
            "it with smaller radii."
        )


def restore(entry: Entry, original: Arrays) -> Neuron:
    """Return the neuron as it was added."""
    ids, types, xyz, radius, parent = (original[column].copy() for column in _COLUMNS)
    return Neuron(entry.name, ids, types, xyz, radius, parent, list(entry.warnings), entry.scale)
