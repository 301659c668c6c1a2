"""The examples of a detector: clicked nodes, a session's marks, or the types in the files."""

import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from arbordex_indexer.storage.detector_records import ExampleCell
from arbordex_indexer.storage.records import digest_of, pack_record
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import limits
from arbordex_morph.detection.detector import SOMA_LABEL, UNKNOWN_LABEL
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.model.cell import Cell
from arbordex_morph.model.neuron import APICAL, AXON, BASAL
from arbordex_morph.model.node_types import part_types
from arbordex_morph.model.topology import edge_vectors, norms
from arbordex_morph.runtime.parallel import in_parallel
from arbordex_server.search.sample import sample_order

NO_LABEL = ""
"""Takes an example back, or passes over a question."""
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


def _label_key(label: str) -> str:
    """Labels that differ only in letter case, or in how an accent is encoded, are one."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", label.strip()).casefold())


def _checked_answer(label: str) -> str:
    key = _label_key(label)
    if key == SOMA_LABEL:
        raise InvalidArgumentError(
            f"The label {SOMA_LABEL!r} is kept for the nodes that a file types as soma. Leave its "
            "examples out, or call it otherwise."
        )
    return NO_LABEL if key in (NO_LABEL, UNKNOWN_LABEL, "?") else checked_label("A label", label)


def with_clicks(cell: Cell, sites: Iterable[tuple[int, str]]) -> ExampleCell:
    example = _example(cell)
    ids = set(cell.neuron.ids.tolist())
    for node, given in sites:
        if node not in ids:
            cell.row_for(node)  # Raises, with the range of the ids.
        label = _checked_answer(given)
        earlier = example.clicks.get(node)
        if earlier and label and _label_key(earlier) != _label_key(label):
            raise InvalidArgumentError(
                f"Node {node} of {example.name!r} is labelled both {earlier!r} and {label!r}. "
                "Choose one."
            )
        example.clicks[node] = earlier or label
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
            example.drawn.update(dict.fromkeys(neuron.ids[rows].tolist(), label))
    return example


def merge_examples(
    earlier: Sequence[ExampleCell], later: Iterable[ExampleCell]
) -> list[ExampleCell]:
    """Return one for each tracing. A node takes its latest label, and leaves if that is none.

    A label keeps its first spelling.
    """
    spellings = {UNKNOWN_LABEL: f"{UNKNOWN_LABEL} (taught)"}  # Format 2 allowed that label.

    def spell(labels: dict[int, str]) -> dict[int, str]:
        return {
            node: spellings.setdefault(
                _label_key(label), unicodedata.normalize("NFC", label.strip())
            )
            for node, label in labels.items()
        }

    by_digest: dict[str, ExampleCell] = {}
    for cell in [*earlier, *later]:
        before = by_digest.get(cell.digest, cell._replace(clicks={}, drawn={}))
        drawn = before.drawn | spell(cell.drawn)
        by_digest[cell.digest] = cell._replace(
            clicks=before.clicks | spell(cell.clicks), drawn=drawn
        )
    cells = [
        cell._replace(
            clicks={node: label for node, label in cell.clicks.items() if label},
            drawn={node: label for node, label in cell.drawn.items() if node not in cell.clicks},
        )
        for cell in by_digest.values()
    ]
    return [cell for cell in cells if cell.clicks or cell.drawn]
