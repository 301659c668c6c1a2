"""The NML of KNOSSOS and webKnossos. Each tree is a neuron."""

import re
from collections import Counter

import numpy as np

from arbordex_morph.formats.graphs import from_edges
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.units import micrometres_in
from arbordex_morph.formats.xmltree import Element, parse_xml
from arbordex_morph.model.neuron import SOMA, Neuron, axis_scales, radius_factor

_SOMA_COMMENT = re.compile(r"(soma|cell ?body)( cent(er|re))?", re.IGNORECASE)


def _read(file: File) -> list[Tracing]:
    root = parse_xml(file)
    things = [thing for thing in root.all("thing") if next(thing.all("node"), None)]
    if not things:
        raise NoTracingError(file.label, "this NML holds no skeleton", "Export one that does.")
    units, radius_unit = _units(root.child("parameters") or root)
    somata = {
        c.get("node") for c in root.all("comment") if _SOMA_COMMENT.fullmatch(c.get("content"))
    }
    uses, tracings = Counter(thing.get("name") for thing in things), []
    for number, thing in enumerate(things, start=1):
        own = uses[thing.get("name")] == 1 and thing.get("name")
        name = file.name_for(own or thing.get("id") or number, len(things))
        tracings.append(Tracing(_tree(thing, name, somata, radius_unit), units))
    return tracings


FORMATS = [Format("NML", (".nml",), _read, lambda file: file.xml_root == "things")]


def _units(parameters: Element) -> tuple[tuple[float, float, float] | None, float]:
    """Return a voxel's sides in µm, and what turns a radius into units of its mean side.

    KNOSSOS gives a radius in voxels along x, and webKnossos in the unit of the scale.
    """
    if (scale := parameters.child("scale")) is None:
        return None, 1.0
    if (unit := micrometres_in(scale.get("unit") or "nm")) is None:
        raise scale.error(f"the unit {scale.get('unit')[:40]!r} is unknown")
    sides = axis_scales([scale.number(axis) * unit[0] for axis in "xyz"])
    is_knossos = parameters.child("createdin") or parameters.child("lastsavedin")
    return sides, (sides[0] if is_knossos else unit[0]) / (radius_factor(sides) or 1.0)


def _tree(thing: Element, name: str, somata: set[str], radius_unit: float) -> Neuron:
    nodes = list(thing.all("node"))
    ids = [node.integer("id") for node in nodes]
    row_of = {node_id: row for row, node_id in enumerate(ids)}
    points = [(*map(node.number, "xyz"), radius_unit * node.number("radius", 0)) for node in nodes]
    edges = [
        [row_of.get(e.integer(end)) for end in ("source", "target")] for e in thing.all("edge")
    ]
    inside = [edge for edge in edges if None not in edge]
    types = [
        SOMA * bool(node.get("id") in somata or _SOMA_COMMENT.fullmatch(node.get("comment")))
        for node in nodes
    ]
    neuron = from_edges(name, np.array(points), np.array(inside, int), types=types, ids=ids)
    if len(inside) < len(edges):
        neuron.warnings.append(f"edges to another tree, left out: {len(edges) - len(inside):,}")
    return neuron
