"""Hits as rows of a table and as JSON, both from the declaration of `Hit`."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron, subset
from arbordex_morph.proofreading.edit import Edit
from arbordex_proto.results import Hit, Provenance


def kind_of(hit: Hit) -> str:
    if hit.risk is not None:
        return "suspect"
    if hit.doubt is not None:
        return "suggestion"
    return "neuron" if hit.center is None else "piece"


def later_columns(kind: str) -> list[str]:
    """Return the columns that follow the metadata, where they move none that a program expects."""
    return [field.name for field in fields(Hit) if kind in field.metadata.get("column of", ())]


def hit_rows(hits: Sequence[Hit], first_rank: int = 1) -> list[dict[str, Any]]:
    """Flatten hits for a table. A metadata column gives way to ours by taking a prefix."""
    columns = dict.fromkeys(column for hit in hits for column in hit.metadata)
    any_mirrored = any(hit.mirrored for hit in hits)
    any_resized = any(hit.size != 1 for hit in hits)
    rows = []
    for rank, hit in enumerate(hits, start=first_rank):
        row: dict[str, Any] = {"rank": rank, "neuron": hit.neuron}
        if hit.risk is None:
            row["distance"] = hit.distance
        else:
            row |= {"risk": hit.risk, "reason": hit.reason}
        if hit.center is not None:
            x, y, z = hit.center
            row |= {"node": hit.node, "x": x, "y": y, "z": z, "nodes": len(hit.node_ids)}
        if any_resized:
            row["size"] = hit.size
        later = later_cells(hit)
        if any_mirrored:
            later["mirrored"] = hit.mirrored
        metadata = {column: hit.metadata.get(column) for column in columns}
        rows.append(with_metadata(row, metadata, later))
    return rows


def later_cells(hit: Hit) -> dict[str, Any]:
    values = {name: getattr(hit, name) for name in later_columns(kind_of(hit))}
    return {name: str(cell) if isinstance(cell, Edit) else cell for name, cell in values.items()}


def hit_json(hit: Hit) -> dict[str, Any]:
    """Return the fields that a hit has. Ids come as text too, which JavaScript cannot round."""
    record = {name: value for name, value in vars(hit).items() if not name.startswith("_")}
    record["transform"] = None if hit.transform is None else hit.transform.tolist()
    record["explanation"] = tuple(map(asdict, hit.explanation))
    record["edit"] = hit.edit and edit_json(hit.edit)
    record["mirrored"] = hit.mirrored or None
    if hit.center is None:
        del record["size"]
    else:
        record |= {"node_text": str(hit.node), "node_ids_text": list(map(str, hit.node_ids))}
    columns = later_columns(kind_of(hit))
    return {
        name: value for name, value in record.items() if value not in (None, ()) or name in columns
    }


def edit_json(edit: Edit) -> dict[str, Any]:
    record: dict[str, Any] = {"action": edit.action, "node_ids": edit.node_ids, "seal": edit.seal}
    if edit.action == "add":
        record |= {"xyz": edit.xyz.tolist(), "parents": edit.parents}
    return record | {"node_ids_text": list(map(str, edit.node_ids)), "text": str(edit)}


def provenance_text(source: Provenance | None) -> str:
    return json.dumps(source and asdict(source))


def with_metadata(
    row: dict[str, Any], metadata: Mapping[str, Any], later: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    return with_columns(row, metadata, "metadata.", later)


def with_columns(
    row: dict[str, Any],
    cells: Mapping[str, Any],
    prefix: str,
    later: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Add cells that users have named. A name that is ours takes the prefix until it is free."""
    ours = {*row, *(later or ())}
    added = dict[str, Any]()
    for name, value in cells.items():
        heading = name
        while heading in ours or heading in added or (heading != name and heading in cells):
            heading = prefix + heading
        added[heading] = value
    return row | added | dict(later or {})


def attach(hit: Hit, get: Callable[[str], Neuron]) -> None:
    """Let a hit find its neuron. This is no field, which `asdict` would try to copy."""
    vars(hit)["_get"] = get


def neuron_of(hit: Hit, get: Callable[[str], Neuron] | None = None) -> Neuron:
    """Return a hit's neuron, or only its piece."""
    get = get or vars(hit).get("_get")
    if get is None:
        raise InvalidArgumentError("This hit is a copy, and has no index. Use db.get(hit.neuron).")
    neuron = get(hit.neuron)
    return neuron if hit.center is None else subset(neuron, np.isin(neuron.ids, hit.node_ids))
