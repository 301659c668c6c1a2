"""NeuroML 2. Each morphology is a neuron."""

import re

from arbordex_morph.formats.graphs import Branches, Point, soma_point
from arbordex_morph.formats.names import type_from_name
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.xmltree import Element, parse_xml
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron

_ONTOLOGY = {"GO:0043025": SOMA, "GO:0030424": AXON, "GO:0030425": BASAL, "GO:0097440": APICAL}
_GROUP = re.compile(r"(soma|axon|dend|basal|apic)[a-z_]*", re.IGNORECASE)


def _read(file: File) -> list[Tracing]:
    root = parse_xml(file)
    if root.find("cells"):
        remedy = "Convert it to NeuroML 2 or to SWC, as with NEURON's Import3D."
        raise NoTracingError(file.label, "this is NeuroML 1 (MorphML), which is not read", remedy)
    morphologies = [
        (top.get("id"), morphology)
        for top in root.iterfind("*")
        for morphology in top.iter("morphology")
        if morphology.find("segment")
    ]
    if not morphologies:
        raise NoTracingError(file.label, "this NeuroML holds no morphology")
    return [
        Tracing(_neuron(morphology, file.name_for(cell_id or at + 1, len(morphologies))))
        for at, (cell_id, morphology) in enumerate(morphologies)
    ]


FORMATS = [Format("NeuroML 2", (), _read, lambda file: file.xml_root == "neuroml")]


def _neuron(morphology: Element, name: str) -> Neuron:
    """The soma's segments become one node."""
    segments = {element.integer("id"): element for element in morphology.iterdescendants("segment")}
    types = _types(morphology, segments)
    branches = Branches()
    ends: dict[int, list[Point]] = {}
    for key, segment in segments.items():
        if (distal := segment.find("distal")) is None:
            raise segment.error("there is no distal point")
        ends[key] = [_point(end) for end in (segment.find("proximal"), distal) if end]
    in_soma = [point for key in ends if types[key] == SOMA for point in ends[key]]
    soma = branches.add([soma_point(in_soma)] if in_soma else [], SOMA)
    rows = {k: soma if types[k] == SOMA else branches.add(ends[k], types[k]) for k in segments}

    links = {key: link for key, element in segments.items() if (link := element.find("parent"))}
    for key, link in links.items():
        if (above := link.integer("segment")) not in rows:
            raise link.error(f"the segment {above} is not in the file")
        parent_rows = list(rows[above])
        if len(ends[above]) == 1 and above in links and types[above] != SOMA:
            # It has no proximal point of its own, so it begins where its parent ends.
            parent_rows[:0] = rows.get(links[above].integer("segment"), range(0))[-1:]
        share = link.number("fractionAlong", 1)
        if 0 < share < 1:
            joint = branches.between(parent_rows[0], parent_rows[-1], share)
        elif len(ends[key]) == 2:
            joint = branches.nearest(parent_rows[::-1], ends[key][0])
        else:
            joint = parent_rows[0 if share < 0.5 else -1]
        branches.join(rows[key][0], joint)
    return branches.neuron(
        name, [segment_rows[0] for key, segment_rows in rows.items() if key not in links]
    )


def _point(point: Element) -> Point:
    return (*map(point.number, "xyz"), point.number("diameter", 0) / 2)


def _types(morphology: Element, segments: dict[int, Element]) -> dict[int, int]:
    """Take them from the groups, and else from the segments' names."""
    types = {key: type_from_name(element.get("name")) for key, element in segments.items()}
    groups = {element.get("id"): element for element in morphology.iterdescendants("segmentGroup")}
    for kind in (BASAL, APICAL, AXON, SOMA):  # The dendrites include the apical ones.
        waiting = [
            key
            for key, group in groups.items()
            if kind == (_ONTOLOGY.get(group.get("neuroLexId")) or _kind_of_group(key))
        ]
        seen = set(waiting)
        while waiting:
            group = groups[waiting.pop()]
            for key in (member.integer("segment") for member in group.iterdescendants("member")):
                types[key] = APICAL if (kind, types.get(key)) == (BASAL, APICAL) else kind
            included = {include.get("segmentGroup") for include in group.iterdescendants("include")}
            waiting += (included - seen) & groups.keys()
            seen |= included
    return types


def _kind_of_group(name: str) -> int:
    """A group such as "soma_and_dendrites" is for biophysics, and says nothing."""
    is_one_part = _GROUP.fullmatch(name) and len(re.findall("soma|axon|dend", name.lower())) < 2
    return type_from_name(name) if is_one_part else 0
