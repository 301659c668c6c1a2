"""Looking for damage in an index."""

from dataclasses import dataclass, field
from pathlib import Path

import lmdb
import numpy as np

from arbordex_indexer.index import SEGMENT_FOLDER, Index, rebuild_segment
from arbordex_indexer.records import TREE, digest_of
from arbordex_indexer.segment import DamagedSegmentError, Segment
from arbordex_indexer.snapshot import Snapshot
from arbordex_morph.errors import (
    ArbordexError,
    UnavailableError,
)
from arbordex_morph.forest import NODE
from arbordex_morph.progress import monitor


@dataclass
class Findings:
    neuron_count: int
    mended: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def check(index: Index) -> Findings:
    """Read everything. Damaged FAISS files are written again; damage to the store is reported."""
    for _ in range(8):
        snapshot = Snapshot(index.store)
        findings = Findings(len(snapshot.entries))
        for number, entry in snapshot.entries.items():
            if fault := _fault(snapshot, number):
                findings.problems.append(f"{entry.name!r}: {fault}. Remove it and add it again.")
            monitor().advance(1)
        placed = sorted(
            n for each in snapshot.state.segments.values() for n in each if n in snapshot.entries
        )
        if placed != sorted(snapshot.entries):
            findings.problems.append(
                "The segments do not list each neuron once. Run `arbordex rebuild`."
            )
        damaged = _damaged_segments(index, snapshot)
        if index.store.generation() != snapshot.state.generation and (findings.problems or damaged):
            continue  # What seems missing may only have been removed meanwhile.
        for folder, cause in damaged.items() if not findings.problems else ():
            rebuild_segment(folder, snapshot)
            findings.mended.append(f"Rebuilt {cause}.")
        return findings
    raise UnavailableError("The index is changing too fast to be checked. Try again.")


def _damaged_segments(index: Index, snapshot: Snapshot) -> dict[Path, str]:
    damaged = {}
    for name in snapshot.state.segments:
        folder = index.folder / SEGMENT_FOLDER / name
        try:
            Segment.open(folder, verify=True)
        except DamagedSegmentError as error:
            damaged[folder] = str(error)
    return damaged


def _fault(snapshot: Snapshot, number: int) -> str | None:
    entry = snapshot.entries[number]
    try:
        if digest_of(snapshot.neuron(number), entry.bridge) != entry.digest:
            return "its original is not as it was added"
        if len(snapshot.store.values(number, TREE)["nodes"].view(NODE)) != entry.tree_size:
            return "its working tree has the wrong size"
        for space in snapshot.spaces.values():
            vectors = snapshot.store.values(number, space.source)["vectors"]
            rows = -(-entry.tree_size // space.stride) if space.stride else 1
            if len(vectors) != rows or np.isnan(vectors).any():
                return f"its vectors {space.source!r} are damaged"
    except (ArbordexError, ValueError, KeyError, TypeError, lmdb.Error):
        return "its values are missing or unreadable"
    return None
