"""Skeletons as arrays of `vertices` and `edges`, as MeshParty and cloud-volume keep them."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from arbordex_morph.formats.graphs import from_edges
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.text import parse_json
from arbordex_morph.formats.units import micrometres_in

_SIGNS = re.compile(r'"(vertices|edges)"\s*:\s*\[\s*\[')
_RADII = ("radius", "radii")
_TYPES = ("compartment", "compartments", "vertex_types")


def tracing_of(arrays: Mapping[str, Any], file: File) -> Tracing:
    if "edges" not in arrays or "vertices" not in arrays:
        cause = "it lacks the vertices or the edges of a skeleton"
        raise NoTracingError(file.label, cause, "If it is a mesh, skeletonise it first.")
    try:
        xyz = np.array(arrays["vertices"], float)
        edges = np.array(arrays["edges"], float)
        if xyz.shape[1:] != (3,) or (edges.size and edges.shape[1:] != (2,)) or (edges % 1).any():
            raise ValueError
        radius, types = (_by_vertex(arrays, names, len(xyz)) for names in (_RADII, _TYPES))
        root = arrays.get("root")
        roots = np.array([] if root is None else root, int)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise file.error("its vertices, edges or their properties are malformed") from None
    types = np.nan_to_num(types).astype(int)
    neuron = from_edges(file.name, np.c_[xyz, radius], edges.astype(int), types=types, roots=roots)
    units = arrays.get("units")
    return Tracing(neuron, micrometres_in(units) if isinstance(units, str) else None)


def _by_vertex(arrays: Mapping[str, Any], names: tuple[str, ...], count: int) -> np.ndarray:
    properties = arrays.get("vertex_properties")
    for holder in (arrays, properties if isinstance(properties, Mapping) else {}):
        for values in (holder[name] for name in names if holder.get(name) is not None):
            values = json.loads(values) if isinstance(values, str | bytes) else values
            return np.array(values, float).reshape(count)
    return np.zeros(count)


def _read(file: File) -> list[Tracing]:
    whole = parse_json(file.data, file.label)
    whole = whole.get("skeleton", whole) if isinstance(whole, dict) else whole
    return [tracing_of(whole if isinstance(whole, dict) else {}, file)]


FORMATS = [
    Format(
        "Skeleton JSON", (), _read, lambda f: f.suffix in (".json", "") and _SIGNS.search(f.head)
    )
]
