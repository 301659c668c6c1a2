"""What a worker of a cluster does: it writes whole segments, which the writer only publishes."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from arbordex_indexer.codes.online import OnlineCoders
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.codes.spaces import all_keys
from arbordex_indexer.ingest import merging
from arbordex_indexer.ingest.batches import Outcome, Upload, read_batch
from arbordex_indexer.ingest.interface import AddOptions
from arbordex_indexer.ingest.workers import Workers
from arbordex_indexer.storage.backfill import Backfiller
from arbordex_indexer.storage.building import write_segment
from arbordex_indexer.storage.faults import translate_storage_errors
from arbordex_indexer.storage.groups import Stored
from arbordex_indexer.storage.segment import Segment
from arbordex_morph.errors import UnavailableError
from arbordex_morph.runtime.resources import working_memory

_FIRST_SIZE = 100_000  # Jobs start small, so that even a few hundred cells use every worker.
_LARGEST_SIZE = 1_000_000
_BYTES_PER_NODE = 300  # Of a job under way, in the process that adds: its uploads and their copies.


class Destination(NamedTuple):
    """Where and how segments are written."""

    folder: Path
    online: OnlineCoders
    has_lists: bool
    most_nodes: int

    def write(
        self, added: Mapping[int, Stored], absorbed: Sequence[tuple[Segment, np.ndarray]] = ()
    ) -> str:
        """Return the new segment's name. It is random, so a repeated job meets no remains."""
        if not self.folder.parent.is_dir():
            raise UnavailableError(
                f"A worker cannot see {self.folder.parent}. Every worker must see the index at "
                "the same path as the process that adds."
            )
        folder = self.folder / secrets.token_hex(8)
        with translate_storage_errors(folder.parent, writing=True):
            write_segment(folder, added, absorbed, self.online, has_lists=self.has_lists)
        return folder.name

    def for_a_worker(self) -> "Destination":
        """It keeps to the coders as they are now, and its sketches are of its own neurons."""
        coders = dict(self.online.coders)
        return self._replace(
            online=replace(self.online, sketches={}, coders=coders, is_frozen=True)
        )


class Written(NamedTuple):
    outcomes: list[Outcome]
    segments: list[str]
    sketches: dict[str, Sketch]


def job_sizes(cluster: Workers, most_nodes: int) -> Iterator[float]:
    size = float(_FIRST_SIZE)
    while True:
        affordable = working_memory() / _BYTES_PER_NODE / cluster.count
        yield min(size, most_nodes, affordable)
        size = min(size * 1.5 ** (1 / cluster.count), _LARGEST_SIZE)


def add_job(
    uploads: Sequence[Upload], stored: Mapping[str, str], options: AddOptions, to: Destination
) -> Written:
    """Each upload has its number. Files may have many more working nodes than they seemed to."""
    outcomes = []
    segments = []
    waiting = {}
    size = 0
    for at, upload in enumerate(uploads, start=1):
        (outcome,) = read_batch([upload], stored, to.online.settings, options)
        outcomes.append(replace(outcome, stored=None))
        if outcome.stored and outcome.number is not None:
            waiting[outcome.number] = outcome.stored
            size += outcome.stored.size
        if waiting and (at == len(uploads) or size >= min(to.most_nodes, merging.segment_size())):
            segments.append(to.write(waiting))
            waiting = {}
            size = 0
    return Written(outcomes, segments, to.online.sketches)


def merge_job(absorbed: Sequence[tuple[Path, np.ndarray]], to: Destination) -> str:
    opened = [(Segment.open(folder), kept) for folder, kept in absorbed]
    with closing(Backfiller(to.folder.parent)) as backfiller:
        backfiller.backfill_descriptors([segment for segment, _ in opened], all_keys())
        return to.write({}, opened)
