"""The NML of KNOSSOS and webKnossos. Each tree is a neuron."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from arbordex_morph.formats.graphs import Point, from_edges, soma_point
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.units import micrometres_in
from arbordex_morph.formats.xmltree import Element, parse_xml
from arbordex_morph.model.neuron import SOMA, Neuron, axis_scales, radius_factor

_SOMA_COMMENT = re.compile(r"(soma|cell ?body)( cent(er|re))?", re.IGNORECASE)


def _read(file: File) -> list[Tracing]:
    root = parse_xml(file)
    things = [
        thing
        for thing in root.iterdescendants("thing")
        if next(thing.iterdescendants("node"), None)
    ]
    clouds = [thing for thing in things if _is_soma_cloud(thing, file.name)]
    if not (things := [thing for thing in things if thing not in clouds]):
        cause = "it holds only the points of a soma" if clouds else "this NML holds no skeleton"
        raise NoTracingError(file.label, cause, "" if clouds else "Export one that does.")
    if file.info:
        clouds += parse_xml(replace(file, data=file.info)).iterdescendants("thing")
    units, radius_unit, notes = _units(root.find("parameters") or root)
    somata = {
        c.get("node")
        for c in root.iterdescendants("comment")
        if _SOMA_COMMENT.fullmatch(c.get("content"))
    }
    uses = Counter(thing.get("name") for thing in things)
    tracings = []
    for number, thing in enumerate(things, start=1):
        unique_name = uses[thing.get("name")] == 1 and thing.get("name")
        name = file.name_for(unique_name or thing.get("id") or number, len(things))
        neuron = _tree(thing, name, somata, radius_unit)
        neuron.warnings += notes
        tracings.append(Tracing(neuron, units))
    sides = np.array(units or (1.0, 1.0, 1.0))
    for cloud in clouds:
        if points := [[*map(node.number, "xyz"), 0] for node in cloud.iterdescendants("node")]:
            *middle, radius = soma_point(np.array(points) * [*sides, 1])
            gaps = [
                np.linalg.norm(tracing.neuron.xyz * sides - middle, axis=1) for tracing in tracings
            ]
            at = int(np.argmin([node_gaps.min() for node_gaps in gaps]))
            soma = (*(middle / sides), radius / radius_factor(tuple(sides)))
            cell = _with_soma(tracings[at].neuron, soma, int(gaps[at].argmin()))
            tracings[at] = tracings[at]._replace(neuron=cell)
    return tracings


def _is_soma_cloud(thing: Element, file_name: str) -> bool:
    """PyKNOSSOS draws a soma as points without edges."""
    is_named = _SOMA_COMMENT.fullmatch(thing.get("name")) or file_name.endswith("_soma")
    return bool(is_named) and next(thing.iterdescendants("edge"), None) is None


def _with_soma(neuron: Neuron, soma: Point, nearest: int) -> Neuron:
    """The soma is a new root, unless the nearest node lies at its very middle."""
    points = np.c_[neuron.xyz, neuron.radius]
    ids = neuron.ids
    edges = np.c_[np.arange(len(neuron)), neuron.parent][neuron.parent >= 0]
    if np.linalg.norm(points[nearest, :3] - soma[:3]) < 0.01 * soma[3]:
        points[nearest, 3] = soma[3]
        row = nearest
    else:
        points = np.vstack([points, soma])
        ids = np.append(ids, ids.max() + 1)
        row = len(neuron)
        edges = np.vstack([edges, [row, nearest]])
    types = np.where(np.arange(len(ids)) == row, SOMA, np.resize(neuron.types, len(ids)))
    return replace(
        from_edges(neuron.name, points, edges, types=types, ids=ids), warnings=neuron.warnings
    )


FORMATS = [Format("NML", (".nml",), _read, lambda file: file.xml_root == "things")]


def _units(parameters: Element) -> tuple[tuple[float, float, float] | None, float, list[str]]:
    """Return a voxel's sides in µm, a radius's unit in sides along x and y, and what was assumed.

    KNOSSOS gives a radius in voxels along x, and webKnossos in the unit of the scale.
    """
    if (scale := parameters.find("scale")) is None:
        return None, 1.0, []
    is_too_fine = not scale.get("unit") and min(map(scale.number, "xyz")) < 1
    if (unit := micrometres_in(scale.get("unit") or ("um" if is_too_fine else "nm"))) is None:
        raise scale.error(f"the unit {scale.get('unit')[:40]!r} is unknown")
    sides = axis_scales([scale.number(axis) * unit[0] for axis in "xyz"])
    is_knossos = parameters.find("createdin") or parameters.find("lastsavedin")
    notes = (
        ["a voxel size without a unit, taken as µm: no voxel is under 1 nm"] if is_too_fine else []
    )
    return sides, (sides[0] if is_knossos else unit[0]) / (radius_factor(sides) or 1.0), notes


def _tree(thing: Element, name: str, somata: set[str], radius_unit: float) -> Neuron:
    nodes = list(thing.iterdescendants("node"))
    ids = [node.integer("id") for node in nodes]
    row_of = {node_id: row for row, node_id in enumerate(ids)}
    points = [(*map(node.number, "xyz"), radius_unit * node.number("radius", 0)) for node in nodes]
    edges = [
        [row_of.get(edge.integer(end)) for end in ("source", "target")]
        for edge in thing.iterdescendants("edge")
    ]
    inside = [edge for edge in edges if None not in edge]
    types = [
        SOMA if node.get("id") in somata or _SOMA_COMMENT.fullmatch(node.get("comment")) else 0
        for node in nodes
    ]
    neuron = from_edges(name, np.array(points), np.array(inside, int), types=types, ids=ids)
    if len(inside) < len(edges):
        neuron.warnings.append(f"edges to another tree, left out: {len(edges) - len(inside):,}")
    return neuron
