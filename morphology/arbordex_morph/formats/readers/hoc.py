"""The 3-D geometry in a NEURON hoc file."""

import re

import numpy as np

from arbordex_morph.formats.graphs import Branches, Point, soma_point
from arbordex_morph.formats.hoc_geometry import Section, sections_in
from arbordex_morph.formats.names import type_from_name
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.text import decode
from arbordex_morph.model.neuron import SOMA


def _read(file: File) -> list[Tracing]:
    """The sections named for the soma become one node."""
    sections = sections_in(file) if "pt3dadd" in decode(file.data, file.label)[0] else {}
    drawn = {key: section for key, section in sections.items() if section.points}
    if not drawn:
        raise NoTracingError(file.label, "this hoc file gives no section any points by pt3dadd")
    types = {key: type_from_name(key[0]) for key in drawn}
    branches = Branches()
    in_soma = [
        point for key, section in drawn.items() if types[key] == SOMA for point in section.points
    ]
    soma = branches.add([soma_point(in_soma)] if in_soma else [], SOMA)
    rows = {
        key: soma if types[key] == SOMA else branches.add(section.points, types[key])
        for key, section in drawn.items()
    }
    roots = []
    for key, section in drawn.items():
        link = section
        passed = {key}
        while link.parent in sections and link.parent not in drawn and link.parent not in passed:
            passed.add(link.parent)
            link = sections[link.parent]
        first_row = rows[key][0]  # NEURON attaches the first point, whichever end is connected.
        if link.parent not in drawn:
            roots.append(first_row)
        elif types[link.parent] == SOMA:
            branches.join(first_row, soma[0])
        else:
            place = _place(drawn[link.parent], link.along_parent, branches.points[first_row][:3])
            first, *rest = rows[link.parent][int(place) :][:2]
            branches.join(first_row, branches.between(first, rest[0] if rest else first, place % 1))
    neuron = branches.neuron(file.name, roots)
    if len(drawn) < len(sections):
        neuron.warnings.append(f"sections without points, left out: {len(sections) - len(drawn)}")
    return [Tracing(neuron)]


FORMATS = [
    Format(
        "NEURON hoc",
        (".hoc", ".nrn"),
        _read,
        lambda f: f.suffix in ("", ".txt") and re.search(r"pt3dadd\s*\(", f.head),
    )
]


def _place(parent: Section, along: float, start: Point) -> float:
    """Return the parent's point that a child repeats, or else a place between two of them."""
    xyz = np.array(parent.points)[:, :3]
    path = np.r_[0, np.linalg.norm(np.diff(xyz, axis=0), axis=1).cumsum()]
    wanted = np.nan_to_num(1 - along if parent.own_end > 0.5 else along) * path[-1]
    same = np.flatnonzero((xyz == start).all(axis=1))
    if len(same):
        return float(same[np.abs(path[same] - wanted).argmin()])
    return float(np.nan_to_num(np.interp(wanted, path, np.arange(len(path)))))
