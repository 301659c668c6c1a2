"""Neurons of navis, NeuroM, MorphIO and pandas. None of them is imported to recognise one."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from arbordex_morph.errors import InvalidArgumentError, listing
from arbordex_morph.formats.names import is_neuron_file, split_suffix
from arbordex_morph.formats.readers.morphio_files import from_morphio
from arbordex_morph.formats.swc_lenient import column_places
from arbordex_morph.formats.text import parse_integer
from arbordex_morph.neuron import Neuron, scaled

_TYPE_WORDS = {"soma": 1, "axon": 2, "dendrite": 3, "basal_dendrite": 3, "apical_dendrite": 4}


def _is(value: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package
        for kind in type(value).__mro__
    )


def converted(value: Any) -> Neuron | None:
    """Return another library's neuron as ours, or None if it is no such thing."""
    if _is(value, "navis", "TreeNeuron"):
        return _from_navis(value)
    if _is(value, "neurom", "Morphology"):
        cell = value.to_morphio() if hasattr(value, "to_morphio") else value
        name = split_suffix(value.name)[0] if is_neuron_file(value.name or "") else value.name
        return _named(from_morphio(cell, name or ""), "neurom")
    if _is(value, "morphio", "Morphology"):
        return _named(from_morphio(value, ""), "morphio")
    if _is(value, "pandas", "DataFrame"):
        return _named(_from_table(value, str(value.attrs.get("name", ""))), "table")
    return None


def as_list(sources: Any) -> Iterable[Any]:
    """Return one source, or several, as several. A table or a morphology is iterable, yet one."""
    if _is(sources, "navis", "NeuronList"):
        cells = [_from_navis(each) for each in sources]
        uses = Counter(cell.name for cell in cells)  # Connectomes name cells by their type.
        return [
            replace(cell, name=f"{cell.name}_{each.id}") if uses[cell.name] > 1 else cell
            for cell, each in zip(cells, sources, strict=True)
        ]
    is_one = (
        isinstance(sources, str)
        or _is(sources, "pandas", "DataFrame")
        or _is(sources, "neurom", "Morphology")
    )
    return [sources] if is_one or not isinstance(sources, Iterable) else sources


def _named(neuron: Neuron, kind: str) -> Neuron:
    """Name a nameless neuron for its content, so that two of them do not collide."""
    if neuron.name not in ("", "Morphology", "None"):
        return neuron
    return replace(neuron, name=f"{kind}-{hashlib.sha256(neuron.xyz.data).hexdigest()[:8]}")


def _from_table(table: Any, name: str) -> Neuron:
    places = column_places([str(column) for column in table.columns])
    if missing := [c for c in ("id", "x", "y", "z", "parent") if c not in places]:
        raise InvalidArgumentError(
            f"The node table has no column for {listing(missing)}. Its columns are "
            f"{listing(map(str, table.columns))}."
        )
    column = {key: table.iloc[:, at] for key, at in places.items()}
    if "label" in table.columns:  # navis keeps SWC types here, and topology under "type".
        column["type"] = table["label"]
    words = column["type"].astype(str) if "type" in column else ["0"] * len(table)
    types = [_TYPE_WORDS.get(word) or parse_integer(str(word)) or 0 for word in words]
    ids = column["id"].to_numpy()
    row_of = {node_id: row for row, node_id in enumerate(ids.tolist())}
    parent = [row_of.get(parent_id, -1) for parent_id in column["parent"].tolist()]
    xyz = np.column_stack([column[axis].to_numpy() for axis in "xyz"])
    radius = column["radius"].fillna(0).to_numpy() if "radius" in column else np.zeros(len(ids))
    return Neuron(name, ids, np.array(types), xyz, radius, np.array(parent))


def _from_navis(cell: Any) -> Neuron:
    if not _is(cell, "navis", "TreeNeuron"):
        raise InvalidArgumentError(
            f"A navis {type(cell).__name__} is no tree. Skeletonise it first."
        )
    neuron = _from_table(cell.nodes, str(cell.name if cell.name not in (None, "SWC") else cell.id))
    units = cell.units_xyz
    return neuron if units.dimensionless else scaled(neuron, units.to("micrometer").magnitude)
