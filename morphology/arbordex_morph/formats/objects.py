"""Neurons of navis, NeuroM, MorphIO and pandas. None of them is imported to recognise one."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from arbordex_morph.errors import InvalidArgumentError, ReadError
from arbordex_morph.formats.names import is_neuron_file, split_suffix
from arbordex_morph.formats.readers.morphio_files import from_morphio
from arbordex_morph.formats.readers.node_tables import tracings_in
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.table import from_frame
from arbordex_morph.model.neuron import Neuron, as_forest, scale_neuron


def _is(value: Any, package: str, *names: str) -> bool:
    return any(
        kind.__name__ in names and kind.__module__.partition(".")[0] == package
        for kind in type(value).__mro__
    )


def is_frame(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame")


def _is_navis_tree(value: Any) -> bool:
    return _is(value, "navis", "TreeNeuron", "Skeleton")  # navis 2 has renamed it.


def convert_foreign(value: Any) -> list[Neuron] | None:
    """Return another library's neuron, or a table's neurons, as ours. Otherwise return None."""
    if _is_navis_tree(value):
        return [_from_navis(value)]
    if _is(value, "neurom", "Morphology"):
        cell = value.to_morphio() if hasattr(value, "to_morphio") else value
        name = split_suffix(value.name)[0] if is_neuron_file(value.name or "") else value.name
        return [_name_if_nameless(from_morphio(cell, name or ""), "neurom")]
    if _is(value, "morphio", "Morphology"):
        return [_name_if_nameless(from_morphio(value, ""), "morphio")]
    if is_frame(value):
        return [
            _name_if_nameless(neuron, "table")
            for neuron in _from_table(value, value.attrs.get("name", ""))
        ]
    return None


def as_list(sources: Any) -> Iterable[Any]:
    """Return one source, or several, as several. A table or a morphology is iterable, yet one."""
    if _is(sources, "navis", "NeuronList"):
        cells = [_from_navis(source) for source in sources]
        uses = Counter(cell.name for cell in cells)  # Connectomes name cells by their type.
        return [
            replace(cell, name=f"{cell.name}_{source.id}") if uses[cell.name] > 1 else cell
            for cell, source in zip(cells, sources, strict=True)
        ]
    is_one = isinstance(sources, str) or is_frame(sources) or _is(sources, "neurom", "Morphology")
    return [sources] if is_one or not isinstance(sources, Iterable) else sources


def _name_if_nameless(neuron: Neuron, kind: str) -> Neuron:
    """Name a nameless neuron for its content, so that two of them do not collide."""
    if neuron.name not in ("", "Morphology", "None"):
        return neuron
    return replace(neuron, name=f"{kind}-{hashlib.sha256(neuron.xyz.data).hexdigest()[:8]}")


def _from_table(frame: Any, name: object) -> list[Neuron]:
    file = File(b"", str(name), "The node table")
    try:
        return [
            tracing.in_micrometres(None)
            for tracing in tracings_in(from_frame(frame, file.label), file)
        ]
    except ReadError as error:
        place = f", in row {error.line} counting from 1" if error.line else ""
        raise InvalidArgumentError(f"{file.label}{place}: {error.cause}. {error.remedy}") from None


def _from_navis(cell: Any) -> Neuron:
    if not _is_navis_tree(cell):
        raise InvalidArgumentError(
            f"A navis {type(cell).__name__} is no tree. Skeletonise it first."
        )
    name = str(cell.name if cell.name not in (None, "SWC") else cell.id)
    neuron = as_forest(_from_table(cell.nodes, name), name)
    units = cell.units_xyz
    return neuron if units.dimensionless else scale_neuron(neuron, units.to("micrometer").magnitude)
