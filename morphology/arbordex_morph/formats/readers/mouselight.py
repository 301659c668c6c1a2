"""The JSON of Janelia's MouseLight."""

import re
from typing import Any

import numpy as np

from arbordex_morph.formats.linking import Linker
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing
from arbordex_morph.formats.text import parse_json
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron

_PARTS = {"axon": AXON, "dendrite": BASAL}
_SIGNS = re.compile(r'"(sampleNumber|idString)"\s*:')


def _read(file: File) -> list[Tracing]:
    whole = parse_json(file.data, file.label)
    listed = (
        whole.get("neurons") or whole.get("neuron") or whole if isinstance(whole, dict) else whole
    )
    cells = [
        entry
        for entry in (listed if isinstance(listed, list) else [listed])
        if isinstance(entry, dict)
        and any(isinstance(entry.get(p), list) and entry[p] for p in _PARTS)
    ]
    if not cells:
        raise NoTracingError(file.label, "this JSON holds no MouseLight neuron")
    names = [str(cell.get("idString") or file.name_for(at + 1, 2)) for at, cell in enumerate(cells)]
    try:
        return [
            Tracing(_neuron(file, cell, name if len(cells) > 1 else file.name))
            for cell, name in zip(cells, names, strict=True)
        ]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise file.error(f"a sample lacks a number, or has a wrong one ({error!r:.80})") from None


FORMATS = [
    Format(
        "MouseLight JSON", (), _read, lambda f: f.suffix in (".json", "") and _SIGNS.search(f.head)
    )
]


def _neuron(file: File, cell: dict[str, Any], name: str) -> Neuron:
    """Axon and dendrite are numbered apart, and each begins with the soma.

    The dendrite's numbers follow the axon's here, and its soma is left out.
    """
    nodes: list[tuple[int, int, int]] = []
    points: list[tuple[float, ...]] = []
    for part, kind in _PARTS.items():
        shift = max((node[0] for node in nodes), default=0)
        roots = {
            point[:3]: node[0] for node, point in zip(nodes, points, strict=True) if node[2] < 0
        }
        samples = [_sample(sample, kind) for sample in cell.get(part) or ()]
        repeated = {n[0]: roots[p[:3]] for n, p in samples if n[2] == -1 and p[:3] in roots}
        for (number, own_kind, above), point in samples:
            if number not in repeated:
                parent = -1 if above == -1 else repeated.get(above, above + shift)
                nodes.append((number + shift, own_kind, parent))
                points.append(point)
    ids, types, parent_ids = np.array(nodes, np.int64).reshape(-1, 3).T
    return Linker(file, ids, parent_ids, None).neuron(name, types, np.array(points).reshape(-1, 4))


def _sample(sample: Any, kind: int) -> tuple[tuple[int, int, int], tuple[float, ...]]:
    """Return its number, type and parent, and its point. Most codes only mark forks and ends."""
    if not isinstance(sample, dict):
        raise TypeError("it is not an object")
    code = int(sample.get("structureIdentifier") or 0)
    node = (
        int(sample["sampleNumber"]),
        code if code in (SOMA, APICAL) else kind,
        int(sample["parentNumber"]),
    )
    return node, (*(float(sample[axis]) for axis in "xyz"), float(sample.get("radius") or 0))
