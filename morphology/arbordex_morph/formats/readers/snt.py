"""The .traces files of SNT and Simple Neurite Tracer."""

from arbordex_morph.formats.graphs import Branches, Point
from arbordex_morph.formats.registry import File, Format, Tracing
from arbordex_morph.formats.units import micrometres_in
from arbordex_morph.formats.xmltree import Element, parse_xml


def _read(file: File) -> list[Tracing]:
    """A path's fitted version takes its place where the file says to use it."""
    root = parse_xml(file)
    branches = Branches()
    spacing = root.find("samplespacing")
    sides = [spacing.number(axis, 1) if spacing else 1.0 for axis in "xyz"]
    paths = {path.get("id"): path for path in root.iterdescendants("path")}
    rows: dict[str, range] = {}
    for key, path in paths.items():
        if not path.get("fittedversionof"):
            shown = paths.get(path.get("fitted"), path) if path.get("usefitted") == "true" else path
            points = [_point(point, sides) for point in shown.iterdescendants("point")]
            rows[key] = branches.add(points, path.integer("swctype") if path.get("swctype") else 0)

    roots = [
        path_rows[0]
        for key, path_rows in rows.items()
        if path_rows and not paths[key].get("startson")
    ]
    absent = 0
    for key, child_rows in rows.items():
        for side, end in (("start", 0), ("end", -1)):
            if child_rows and (other := paths[key].get(f"{side}son")):
                original = paths[other].get("fittedversionof") if other in paths else ""
                if not (parent_rows := rows.get(original or other)):
                    absent += 1
                    continue
                # The stated index is not to be trusted once a path has been fitted or edited.
                first = branches.points[child_rows[end]]
                stated = [
                    paths[key].number(side + a, x) for a, x in zip("xyz", first, strict=False)
                ]
                branches.join(child_rows[end], branches.nearest(parent_rows, stated))
    neuron = branches.neuron(file.name, roots)
    if absent:
        neuron.warnings.append(f"joins to a path that is not in the file, left out: {absent}")
    units = micrometres_in(spacing.get("units")) if spacing else None
    return [Tracing(neuron, units)]


FORMATS = [Format("SNT", (".traces",), _read, lambda file: file.xml_root == "tracings")]


def _point(point: Element, sides: list[float]) -> Point:
    """Early versions wrote only the voxel."""
    xyz = (
        point.number(f"{axis}d") if point.get(f"{axis}d") else point.number(axis) * side
        for axis, side in zip("xyz", sides, strict=True)
    )
    return (*xyz, point.number("r", 0))
