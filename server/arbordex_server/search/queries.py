"""A query neuron from outside, in the units of the index."""

from dataclasses import replace
from typing import TypeVar

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_indexer.units import READ_UNSCALED, fits_better_unscaled, foreign_units
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.neuron import Neuron, in_file_units
from arbordex_server.options import CellOptions, PieceOptions

Options = TypeVar("Options", PieceOptions, CellOptions)
_BEYOND_DOUBT = 70  # Times the usual. Below it, a mouse cell may honestly be asked of a fly's.


def in_index_units(snapshot: Snapshot, options: Options) -> tuple[Options, list[str]]:
    query, said = neuron_in_index_units(snapshot, options.query)
    return options if query is options.query else replace(options, query=query), said


def neuron_in_index_units(
    snapshot: Snapshot, neuron: str | Neuron
) -> tuple[str | Neuron, list[str]]:
    """Also return any warnings. Raise if the query is plainly in other units."""
    if isinstance(neuron, str) or not snapshot.entries:
        return neuron, []
    said, settings = [], snapshot.settings
    if snapshot.state.from_format_1 and fits_better_unscaled(neuron, settings):
        neuron, said = in_file_units(neuron), [f"The query has {READ_UNSCALED}."]
    if doubt := foreign_units(neuron, settings):
        said.append(f"The query {neuron.name!r} {doubt}")
        # A stored cell of that name may have been forced in.
        is_stored = snapshot.entries.number_of(neuron.name) is not None
        if foreign_units(neuron, settings, _BEYOND_DOUBT) and not is_stored:
            raise InvalidArgumentError(said[-1])
    return neuron, said
