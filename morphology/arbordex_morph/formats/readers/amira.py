"""Amira's line sets, skeleton graphs and spatial graphs, as text or binary."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from arbordex_morph.errors import listing
from arbordex_morph.formats.graphs import Branches, from_edges
from arbordex_morph.formats.names import type_from_name
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.text import decode, parse_number
from arbordex_morph.formats.units import micrometres_in
from arbordex_morph.model.neuron import Neuron

_SIZE = re.compile(r"^\s*(?:define\s+|n)(\w+)\s+(\d{1,12})\s*$", re.MULTILINE)
_FIELD = re.compile(
    r"^\s*(\w+)\s*\{\s*(\w+)(?:\[(\d{1,3})\])?\s+(\w+)\s*\}[\s=]*@(\d+)(\()?", re.MULTILINE
)
_SECTION = re.compile(rb"[\r\n]@(\d+)[^\r\n]*(?:\r\n?|\n)")
_UNITS = re.compile(r'\bUnits\s*\{\s*Coordinates\s+"([^"]*)"')
_KINDS = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "ushort": "u2", "byte": "u1"}
_LABEL_TOKEN = re.compile(r'"[^"]*"|([\w.-]+)\s*\{|(\})|\bId\s+(\d{1,9})')
_LANDMARK = re.compile(
    r"pia|white_?matter|^wm$|vessel|barrel|landmark|contour|outline|border|boundary", re.IGNORECASE
)
_SIZE_OF = {"EdgeData": "Edges"}


class _Mesh:
    """The fields of an AmiraMesh file, by their lower-case names."""

    def __init__(self, file: File) -> None:
        self._file = file
        first = _SECTION.search(file.data)
        self._start = first.start() if first else len(file.data)
        self.header = file.data[: self._start].decode("utf-8", "replace").replace("\r", "\n")
        self._fields = {field[4].encode(): field for field in _FIELD.findall(self.header)}
        self.names = {field[3].lower() for field in self._fields.values()}
        self.values: dict[str, np.ndarray] = {}
        self.by_place: dict[str, dict[str, np.ndarray]] = {}
        """Vertices and edges may each have a field of one name."""

    def load(self) -> None:
        data = self._file.data
        title = self._file.head.partition("\n")[0]
        sizes = {name: int(size) for name, size in _SIZE.findall(self.header)}
        section = _SECTION.search(data, self._start)
        while section and section[1] in self._fields:
            place, kind, width, name, _, is_packed = self._fields[section[1]]
            shape = sizes.get(_SIZE_OF.get(place, place), 0), max(int(width or 1), 1)
            if is_packed or ("BINARY" in title and kind not in _KINDS):
                raise self._file.error(f"its {name} is compressed, or no numbers. Save it as ASCII")
            start = section.end()
            count = shape[0] * shape[1]
            try:
                if "BINARY" in title:
                    dtype = np.dtype(("<" if "LITTLE" in title else ">") + _KINDS[kind])
                    values = np.frombuffer(data, dtype, count, start)
                    section = _SECTION.search(data, start + values.nbytes - (count == 0))
                else:
                    section = _SECTION.search(data, start - 1)
                    text = data[start : section.start() if section else None]
                    words = re.sub(rb"(?<!\.)#.*", b"", text).split() if kind in _KINDS else []
                    values = _numbers(words)
                    shape = shape if kind in _KINDS else (0, 1)
                self.values.setdefault(name.lower(), values.astype(float).reshape(shape))
                self.by_place.setdefault(place.lower(), {})[name] = values.reshape(shape)
            except ValueError:
                raise self._file.error(f"its {name} is not the {count:,} numbers stated") from None

    def numbers(self, name: str, width: int = 1, rows: int | None = None) -> np.ndarray:
        values = self.values.get(name.lower())
        if values is None or values.shape != (len(values) if rows is None else rows, width):
            raise self._file.error(f"its {name} is missing, or of the wrong size")
        return values[:, 0] if width == 1 else values

    def whole(self, name: str, width: int = 1, rows: int | None = None) -> np.ndarray:
        values = self.numbers(name, width, rows)
        if np.isnan(values).any():
            raise self._file.error(f"its {name} holds something that is no number")
        return values.clip(-(2**40), 2**40).astype(int)

    def points(self, name: str, *radii: str) -> np.ndarray:
        xyz = self.numbers(name, 3)
        known = next((field for field in radii if field.lower() in self.values), None)
        return np.c_[xyz, self.numbers(known, 1, len(xyz)) if known else np.zeros(len(xyz))]

    def runs(self, name: str, rows: int, total: int) -> np.ndarray:
        """Return counts that divide up a list of `total`."""
        counts = self.whole(name, 1, rows)
        if counts.sum() != total or (counts < 0).any():
            raise self._file.error(f"its {name} does not add up to {total:,}")
        return counts


def _numbers(words: list[bytes]) -> np.ndarray:
    """Programs spell "no number" in many ways, such as -1.#IND and ERR."""
    try:
        return np.array(words, float)
    except ValueError:
        return np.array([parse_number(word.decode("latin-1")) for word in words], float)


def _line_set(mesh: _Mesh, name: str) -> Neuron:
    """Each line is a list of vertices that ends in -1. Their last field is a radius, as in nat."""
    fields = [n for n, values in mesh.by_place.get("vertices", {}).items() if values.shape[1] == 1]
    lines = mesh.whole("LineIdx")
    points = mesh.points("Coordinates", *fields[-1:])
    pairs = np.c_[lines[:-1], lines[1:]]
    return from_edges(name, points, pairs[(pairs != -1).all(axis=1)])


def _skeleton_graph(mesh: _Mesh, name: str) -> Neuron:
    points = mesh.points("Coordinates", "Radii")
    neighbours = mesh.whole("NeighbourList")
    counts = mesh.runs("NeighbourCount", len(points), len(neighbours))
    edges = np.c_[np.repeat(np.arange(len(points)), counts), neighbours]
    origins = mesh.whole("Origins") if "origins" in mesh.values else ()
    return from_edges(name, points, edges, roots=origins)


def _spatial_graph(mesh: _Mesh, name: str) -> Neuron:
    """Each edge between two vertices has a run of points, whose ends repeat them."""
    vertices = mesh.points("VertexCoordinates")
    ends = mesh.whole("EdgeConnectivity", 2)
    points = mesh.points("EdgePointCoordinates", "thickness", "Radius")
    branches = Branches()
    counts = mesh.runs("NumEdgePoints", len(ends), len(points))
    from_edges(name, vertices, ends)  # This checks that the edges lead to vertices.
    types, landmarks = _edge_types(mesh, len(ends))
    is_cable = types >= 0
    dropped = np.setdiff1d(ends[~is_cable], ends[is_cable])
    kept = np.setdiff1d(np.arange(len(vertices)), dropped).tolist()
    row_of = {at: branches.add([vertices[at].tolist()], 0)[0] for at in kept}
    runs = np.split(points, counts.cumsum())
    for at in np.flatnonzero(is_cable).tolist():
        first, last = (row_of[vertex] for vertex in ends[at].tolist())
        rows = branches.add(runs[at].tolist(), int(types[at])) or [last]
        branches.join(first, rows[0])
        branches.join(last, rows[-1])
    roots = [row_of[vertex] for vertex in ends[is_cable][:1, 0].tolist()]
    neuron = branches.neuron(name, roots, typed_edges=bool(types.any()))
    if landmarks:
        neuron.warnings.append(f"edges that are no neurite, left out: {listing(landmarks, 5)}")
    return neuron


def _edge_types(mesh: _Mesh, count: int) -> tuple[np.ndarray, list[str]]:
    """Return each edge's SWC type, -1 if it is no neurite; and the labels of such edges."""
    types = np.zeros(count, int)
    landmarks = []
    labels = _labels(mesh.header)
    for field, values in mesh.by_place.get("edge", {}).items():
        groups_of = labels.get(field, {}) if values.shape == (count, 1) else {}
        has_neuron_group = any("neuron" in path for path in groups_of.values())
        for number, path in groups_of.items():
            kind = next(filter(None, map(type_from_name, path[::-1])), 0)
            is_outside = has_neuron_group and path and "neuron" not in path
            is_labelled = values[:, 0] == number
            if not is_labelled.any():
                continue
            if kind:
                types[is_labelled & (types == 0)] = kind
            elif is_outside or any(map(_LANDMARK.search, path)):
                types[is_labelled] = -1
                landmarks.append(path[-1])
    return types, landmarks


def _labels(header: str) -> dict[str, dict[int, list[str]]]:
    """Return for each field of labels, and each id, the names of its groups, outermost first."""
    by_field: dict[str, dict[int, list[str]]] = defaultdict(dict)
    path: list[str] = []
    for opened, closed, number in _LABEL_TOKEN.findall(header):
        if number and len(path) > 1:
            by_field[path[1]][int(number)] = [group.lower() for group in path[2:]]
        path = [*path[:20], opened] if opened else path[:-1] if closed else path
    return by_field


_READERS = {"lineidx": _line_set, "neighbourlist": _skeleton_graph, "numedgepoints": _spatial_graph}


def _read(file: File) -> list[Tracing]:
    if file.head.startswith("#") and not file.data.startswith(b"#"):  # An editor has saved it.
        file = replace(file, data=decode(file.data, file.label)[0].encode())
    mesh = _Mesh(file)
    if (kind := next((field for field in _READERS if field in mesh.names), None)) is None:
        cause = "it is not an Amira line set, skeleton graph or spatial graph"
        raise NoTracingError(file.label, cause, "Trace or skeletonise it first.")
    mesh.load()
    neuron = _READERS[kind](mesh, file.name)
    units = _UNITS.search(mesh.header)
    if "TransformationMatrix" in mesh.header:
        neuron.warnings.append(
            "a transform that was not applied: apply it in Amira, and save again"
        )
    return [Tracing(neuron, micrometres_in(units[1]) if units else None)]


FORMATS = [
    Format("Amira", (".am", ".amiramesh"), _read, lambda f: re.match("# (AmiraMesh|Avizo)", f.head))
]
