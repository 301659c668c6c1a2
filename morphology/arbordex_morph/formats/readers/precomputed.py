"""Neuroglancer's precomputed skeletons: a file for each id, and `info` beside them."""

import json
from typing import Any

import numpy as np

from arbordex_morph.errors import ReadError, listing
from arbordex_morph.formats.graphs import from_edges
from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing

_NANOMETRE = 1e-3
_KINDS = ("float32", "int8", "uint8", "int16", "uint16", "int32", "uint32")


def _read(file: File) -> list[Tracing]:
    transform, attributes = _parse_info(file)
    offset = 0

    def taken(kind: str, rows: int, width: int) -> np.ndarray:
        nonlocal offset
        dtype = np.dtype(kind).newbyteorder("<")
        start = offset
        if (offset := start + rows * width * dtype.itemsize) > len(file.data):
            raise ReadError(file.label, "the skeleton is cut short", "Download it again.")
        return np.frombuffer(file.data, dtype, rows * width, start).reshape(rows, width)

    count, edge_count = taken("uint32", 1, 2)[0].tolist()
    xyz = taken("float32", count, 3).astype(float)
    edges = taken("uint32", edge_count, 2)
    values = {
        name: taken(kind, count, width)[:, 0]
        for name, kind, width in attributes
        if offset < len(file.data)
    }
    radius = values.get("radius", np.zeros(count))
    linear = transform[:, :3]
    shift = transform[:, 3]
    sides = np.diag(transform)
    if (sides > 0).all() and np.array_equal(linear, np.diag(sides)):
        points = np.c_[xyz + shift / sides, radius]
    else:
        points = np.c_[xyz @ linear.T + shift, radius * np.cbrt(abs(np.linalg.det(linear)))]
        sides = np.ones(3)
    types = np.nan_to_num(values.get("vertex_types", 0)).astype(int)
    neuron = from_edges(file.name, points, edges, types=types)
    if lacking := [name for name, *_ in attributes if name not in values]:
        neuron.warnings.append(f"lacks what its info file lists, read as 0: {listing(lacking, 5)}")
    if file.info is None:
        neuron.warnings.append("no info file beside it, so no radii and no transform: read as nm")
    return [Tracing(neuron, sides * _NANOMETRE)]


def _parse_info(file: File) -> tuple[np.ndarray, list[tuple[str, str, int]]]:
    """Return the 3 by 4 map into nanometres, and each attribute's name, type and width."""
    try:
        info: Any = json.loads(file.info or "{}")
        kind = info.get("@type", "neuroglancer_skeletons")
        if "skeleton" not in kind:
            cause = f"the info file beside it says that it is {kind!r:.60}, not a skeleton"
            raise NoTracingError(file.label, cause, "Skeletonise it, as with navis.")
        transform = np.array(info.get("transform", np.eye(4)[:3]), float).reshape(3, 4)
        attributes = [
            (
                str(attribute["id"]),
                _KINDS[_KINDS.index(attribute["data_type"])],
                max(int(attribute["num_components"]), 1),
            )
            for attribute in info.get("vertex_attributes") or ()
        ]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        cause = "the info file beside it is malformed"
        raise ReadError(file.label, cause, "Download that again.") from None
    return transform, attributes


def _recognises(file: File) -> bool:
    """The file has no signature. It begins with two counts, whose top bytes are zero."""
    is_id = file.name.rpartition("/")[2].isdecimal() and not file.suffix
    return is_id and file.data[3:8:4] == b"\0\0"


FORMATS = [Format("Neuroglancer precomputed skeleton", (), _read, _recognises)]
