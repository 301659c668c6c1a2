"""What an index holds: its size and settings, its neurons, and their cable."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from arbordex_indexer.storage.detector_records import keys_by_name
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import __version__
from arbordex_morph.model.part_names import types_of
from arbordex_proto.options import PieceComparison, Where
from arbordex_proto.results import Cable, CableTable, Info, NeuronSummary, Provenance
from arbordex_server.search.cells.learned import learned_field
from arbordex_server.search.scope import allowed_by, match_filters

_FEW_NEURONS = 5_000  # Sorting only these spares reading every name.


def info(snapshot: Snapshot) -> Info:
    state = snapshot.state
    entries = snapshot.entries
    options = state.settings.options if state.settings else state.options
    radii = options.radii or ()
    stride = options.stride or 1
    return Info(
        neuron_count=len(entries),
        node_count=int(entries.field("node_count").sum()),
        candidate_count=len(radii) * int(np.ceil(entries.field("tree_size") / stride).sum()),
        step=options.step,
        radii=radii,
        stride=stride,
        bits=options.bits or 0,
        metadata_columns=tuple(entries.headings),
        learned_field=learned_field(snapshot) or None,
        generation=state.generation,
        content=entries.content,
        detectors=tuple(sorted(keys_by_name(snapshot.models))),
    )


def provenance(snapshot: Snapshot) -> Provenance:
    facts: dict[str, Any] = vars(snapshot.derived(info)) | {"version": __version__}
    return Provenance(**{field.name: facts[field.name] for field in fields(Provenance)})


def summaries(
    snapshot: Snapshot, where: Where, names: Sequence[str] | None, after: str
) -> Iterator[NeuronSummary]:
    """Yield the neurons that match, in the order of their names, from the first `after` a name."""
    entries = snapshot.entries
    allowed = match_filters(snapshot, where)
    if names is not None:
        named = map(entries.number_of, sorted(set(names)))
        numbers = np.array([number for number in named if number is not None], int)
    elif allowed.sum() <= _FEW_NEURONS:
        numbers = np.array(sorted(np.flatnonzero(allowed).tolist(), key=entries.name), int)
    else:
        numbers = entries.by_name
    numbers = numbers[bisect_right(numbers, after, key=entries.name) :]
    for number in numbers[allowed[numbers]]:
        entry = entries[int(number)]
        yield NeuronSummary(entry.name, entry.node_count, entry.metadata)


def cable_table(snapshot: Snapshot, options: PieceComparison) -> CableTable:
    """Return how much cable a search for pieces goes through in each neuron."""

    def cable_of(number: int) -> Cable:
        segment, tree = snapshot.locate(number)
        nodes = segment.nodes(tree)
        is_searched = np.isin(nodes["type"], types_of(options.part)) if options.part else True
        length = float(nodes["edge"].sum(dtype=float, where=is_searched))
        return Cable(entries.name(number), length, entries[number].metadata)

    entries = snapshot.entries
    numbers = entries.by_name[allowed_by(snapshot, options)[entries.by_name]] if entries else []
    return CableTable([cable_of(int(number)) for number in numbers], provenance(snapshot))
