"""The examples of a detector: clicked nodes, a session's marks, or the types in the files."""

import unicodedata
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from arbordex_indexer.storage.detector_records import ExampleCell
from arbordex_indexer.storage.records import digest_of, pack_record
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import APICAL, AXON, BASAL
from arbordex_morph.model.node_types import part_types
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_server.search.sample import sample_order

TYPES = {AXON: "axon", BASAL: "basal", APICAL: "apical"}
_JOINERS = "\u200c\u200d\u200e\u200f"  # With the marks of direction.
_TYPED_CELLS = 600  # Of those that have each type. More add little but size.
_DRAWN = 30  # Nodes of a type in one cell, times the root of its share. So a small one counts too.


def _is_one_line(text: str) -> bool:
    """Persian and Indic words hold joiners, and pasted ones odd spaces. Neither is printable."""
    return all(
        letter.isprintable() or letter in _JOINERS or unicodedata.category(letter) == "Zs"
        for letter in text
    )


def checked_label(what: str, text: str) -> str:
    if not text.strip() or not _is_one_line(text) or len(text) > limits.LABEL_CHARACTERS:
        raise InvalidArgumentError(
            f"{what} must be a line of 1 to {limits.LABEL_CHARACTERS} characters, not "
            f"{text[: 2 * limits.LABEL_CHARACTERS]!r}."
        )
    return text


def _example(cell: Cell) -> ExampleCell:
    digest = digest_of(cell.neuron, cell.bridge)
    return ExampleCell(cell.neuron.name, digest, pack_record(cell), {}, {})


def clicked(cell: Cell, sites: Iterable[tuple[int, str]]) -> ExampleCell:
    example = _example(cell)
    ids = set(cell.neuron.ids.tolist())
    for node, label in sites:
        if node not in ids:
            cell.row_for(node)  # Raises, with the range of the ids.
        if example.clicks.setdefault(node, checked_label("A label", label)) != label:
            raise InvalidArgumentError(
                f"Node {node} of {example.name!r} is labelled both {example.clicks[node]!r} and "
                f"{label!r}. Choose one."
            )
    return example


def from_types(snapshot: Snapshot) -> list[ExampleCell]:
    """Draw nodes by cable, from a fixed sample of the cells that have each type."""
    wanted = dict.fromkeys(TYPES, _TYPED_CELLS)
    numbers = []
    for number in snapshot.derived(sample_order).tolist():
        segment, tree = snapshot.locate(number)
        present = np.flatnonzero(np.bincount(segment.nodes(tree)["type"])).tolist()
        # A file with one type mostly has it for want of a better one.
        typed = [swc_type for swc_type in present if swc_type in TYPES]
        if len(typed) > 1 and any(wanted[swc_type] > 0 for swc_type in typed):
            numbers.append(number)
            wanted |= {swc_type: wanted[swc_type] - 1 for swc_type in typed}
    if not numbers:
        raise InvalidArgumentError(
            "No file in the index has nodes of two of the types axon, basal and apical. Add typed "
            "cells, or give labelled nodes as the examples."
        )
    return in_parallel(partial(_drawn, snapshot), numbers)


def _drawn(snapshot: Snapshot, number: int) -> ExampleCell:
    cell = snapshot.cell(number)
    neuron = cell.neuron
    example = _example(cell)
    types = part_types(cell.neuron)
    cable = norms(edge_vectors(neuron.xyz, neuron.parent)) * np.isin(types, list(TYPES))
    for swc_type, label in TYPES.items():
        along = np.cumsum(cable * (types == swc_type))
        if along[-1] > 0:
            share = along[-1] / cable.sum()
            count = int(np.ceil(_DRAWN * np.sqrt(share)))
            rows = np.unique(along.searchsorted((np.arange(count) + 0.5) / count * along[-1]))
            example.drawn.update(
                dict.fromkeys(neuron.ids[rows].tolist(), (label, share / len(rows)))
            )
    return example


def merged(examples: Iterable[ExampleCell]) -> Iterator[ExampleCell]:
    """Yield one for each tracing. A node that is labelled twice takes the later label."""
    known: dict[str, ExampleCell] = {}
    for cell in examples:
        earlier = known.get(cell.digest, cell)
        clicks = earlier.clicks | cell.clicks
        drawn = earlier.drawn | cell.drawn
        drawn = {node: label for node, label in drawn.items() if node not in clicks}
        known[cell.digest] = cell._replace(clicks=clicks, drawn=drawn)
    return (entry for entry in known.values() if entry.clicks or entry.drawn)
