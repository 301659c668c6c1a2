"""A query neuron from outside, in the units of the index, and compared by what it has."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_indexer.unit_checks import READ_UNSCALED, fits_better_unscaled, foreign_units
from arbordex_morph.descriptors.base import STORED_PARTS
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA, Neuron, in_file_units
from arbordex_morph.model.node_types import part_types
from arbordex_morph.model.part_names import types_of
from arbordex_morph.model.soma import TWO_SOMATA, separate_somata, with_soma_labelled
from arbordex_proto.options import CellOptions, PieceOptions
from arbordex_server.search.sample import sample_order

Options = TypeVar("Options", PieceOptions, CellOptions)
_BEYOND_DOUBT = 70  # Times the usual. Below it, a mouse cell may honestly be asked of a fly's.
_SAMPLED = 100
_LEAST_WHOLE_SHARE = 0.25  # With fewer such cells, lacking a part is usual in this collection.


def in_index_units(snapshot: Snapshot, options: Options) -> tuple[Options, list[str]]:
    query, warnings = neuron_in_index_units(snapshot, options.query)
    return options if query is options.query else replace(options, query=query), warnings


def whole_cell_query(snapshot: Snapshot, options: CellOptions) -> tuple[CellOptions, list[str]]:
    """Compare a cell that lacks its axon or its dendrites by what it has. Also return warnings."""
    options, warnings = in_index_units(snapshot, options)
    query = options.query
    if isinstance(query, str):
        return options, warnings
    if separate_somata(query):
        warnings.append(f"The query {query.name!r} has {TWO_SOMATA}.")
    is_open = options.fragment is None and not (options.part or options.register)
    if options.by != "shape" or not is_open or not (with_soma_labelled(query).types == SOMA).any():
        return options, warnings
    parts = _parts_among(part_types(query))
    if len(parts) == 1 and snapshot.derived(_share_with_both_parts) >= _LEAST_WHOLE_SHARE:
        options = replace(options, part=parts[0])
        warnings.append(
            f"The query has only {parts[0]}, so only that was compared. `fragment=False` "
            "compares it with whole neurons."
        )
    return options, warnings


def _parts_among(types: np.ndarray) -> list[str]:
    """Name no part if some cable is untyped, since that could be either."""
    present = set(np.unique(types).tolist()) - {SOMA}
    parts = [part for part in STORED_PARTS if present & set(types_of(part))]
    return parts if present <= {AXON, BASAL, APICAL} or len(parts) > 1 else []


def _share_with_both_parts(snapshot: Snapshot) -> float:
    places = map(snapshot.locate, snapshot.derived(sample_order)[:_SAMPLED].tolist())
    counts = [len(_parts_among(segment.nodes(tree)["type"])) for segment, tree in places]
    return counts.count(2) / max(len(counts), 1)


def neuron_in_index_units(
    snapshot: Snapshot, neuron: str | Neuron
) -> tuple[str | Neuron, list[str]]:
    """Also return any warnings. Raise if the query is plainly in other units."""
    if isinstance(neuron, str) or not snapshot.entries:
        return neuron, []
    warnings = []
    settings = snapshot.settings
    if snapshot.state.from_format_1 and fits_better_unscaled(neuron, settings):
        neuron = in_file_units(neuron)
        warnings = [f"The query has {READ_UNSCALED}."]
    if doubt := foreign_units(neuron, settings):
        warnings.append(f"The query {neuron.name!r} {doubt}")
        # A stored cell of that name may have been forced in.
        is_stored = snapshot.entries.number_of(neuron.name) is not None
        if foreign_units(neuron, settings, _BEYOND_DOUBT) and not is_stored:
            raise InvalidArgumentError(warnings[-1])
    return neuron, warnings
