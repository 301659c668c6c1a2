"""Changing an index. There is one writer at a time, and readers never wait for it."""

import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from arbordex_indexer.codes.coder import Coder
from arbordex_indexer.codes.encoding import encode_pieces, sketches_of
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.ingest import merging
from arbordex_indexer.ingest.workers import Threads, Workers, results_of
from arbordex_indexer.settings import Options
from arbordex_indexer.storage import building
from arbordex_indexer.storage.arrays import dump_records, load_records
from arbordex_indexer.storage.building import Group, Measured
from arbordex_indexer.storage.root import SKETCHES, Contents, Entry
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER, Segment
from arbordex_indexer.storage.store import Store
from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, LimitError
from arbordex_morph.formats.names import NameMatcher
from arbordex_morph.progress import monitor

ENCODING_SHARE = 0.6
"""Of the work of adding a neuron, for a progress bar."""
_GROUP_NODES = 60_000
Metadata = Mapping[str, Mapping[str, str]]


@contextmanager
def writer_of(store: Store, workers: Workers | None = None) -> Iterator["Writer"]:
    """The caller holds the index's lock."""
    with ExitStack() as stack:
        writer = Writer(store, workers or stack.enter_context(Threads()))
        writer.sweep()
        try:
            yield writer
        finally:
            with suppress(OSError, ArbordexError):
                writer.sweep()


class Writer:
    """Gathers changes, which nobody sees until `publish`."""

    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self.workers = store, workers
        self._begin()

    def _begin(self) -> None:
        self.snapshot = self._store.snapshot()
        self.state, self.numbers = self.snapshot.state, dict(self.snapshot.numbers)
        self.entries: dict[int, Entry] = {}
        self.models: dict[str, bytes] = {}
        self._removed: set[int] = set()
        self._segments = list(self.snapshot.segments)
        self._waiting: dict[int, Measured] = {}
        self.waiting_nodes = 0

    def entry(self, name: str) -> Entry | None:
        if name not in self.numbers:
            return None
        return self.entries.get(self.numbers[name]) or self.snapshot.entries[self.numbers[name]]

    def all_entries(self) -> Iterator[Entry]:
        """Yield them oldest first."""
        for number in sorted(self.numbers.values()):
            yield self.entries.get(number) or self.snapshot.entries[number]

    def put(self, entry: Entry, measured: Measured, number: int | None = None) -> None:
        """Add a neuron. One that replaces another inherits its metadata."""
        if number is None:
            number = self.state.next_number
            self.state = replace(self.state, next_number=number + 1)
        if old := self.entry(entry.name):
            entry = replace(entry, metadata=old.metadata)
            self.remove(entry.name)
        self.entries[number], self.numbers[entry.name] = entry, number
        self._waiting[number] = measured
        self.waiting_nodes += entry.tree_size + merging.NODES_PER_NEURON

    def remove(self, name: str) -> None:
        number = self.numbers.pop(name)
        self.entries.pop(number, None)
        self._waiting.pop(number, None)
        self._removed.add(number)

    def start_over(self, options: Options) -> None:
        """Remove every neuron, and let the next ones choose the settings anew."""
        for name in list(self.numbers):
            self.remove(name)
        self.state = replace(self.state, options=options, settings=None)
        self._segments, self.models[SKETCHES] = [], dump_records({})

    def annotate(self, metadata: Metadata) -> list[str]:
        """Set cells of metadata, where an empty one clears. Return the rows that match no name."""
        unmatched, match = [], NameMatcher(self.numbers)
        for written, cells in metadata.items():
            name = match(written)
            if name is None or (entry := self.entry(name)) is None:
                unmatched.append(written)
                continue
            merged = {key: value for key, value in {**entry.metadata, **cells}.items() if value}
            if sum(map(len, [*merged, *merged.values()])) > limits.METADATA_CHARACTERS:
                raise LimitError(
                    f"The metadata of {name!r} is beyond the limit of "
                    f"{limits.METADATA_CHARACTERS:,} characters."
                )
            if merged != entry.metadata:
                self.entries[self.numbers[name]] = replace(entry, metadata=merged)
        return unmatched

    def publish(self) -> None:
        """Write the segments that the changes call for, then commit all in one transaction."""
        if self._waiting or self._removed:
            self.write_segments()
        state = replace(self.state, segments=tuple(each.name for each in self._segments))
        if self.entries or self._removed or self.models or state != self.snapshot.state:
            monitor().check()
            state = replace(state, generation=state.generation + 1)
            self._store.root.publish(Contents(state, self.entries, self.models), self._removed)
            self._begin()
            self.sweep()

    def sweep(self) -> None:
        """Delete the segments that are not published: merged ones, and those of a killed writer."""
        published = self._store.snapshot().state.segments
        for folder in (self._store.folder / SEGMENTS_FOLDER).glob("*"):
            if folder.name not in published:
                shutil.rmtree(folder, ignore_errors=True)

    def write_segments(self) -> None:
        """Put the waiting neurons into a segment, unpublished, and merge what is due."""
        is_live = np.zeros(self.state.next_number, bool)
        is_live[list(self.numbers.values())] = True
        old = {each.name: each for each in self._segments}
        sizes = {name: each.tree_sizes + merging.NODES_PER_NEURON for name, each in old.items()}
        live = {name: int(sizes[name][is_live[each.numbers]].sum()) for name, each in old.items()}
        stored = {name: int(each.sum()) for name, each in sizes.items()}
        with threadpool_limits(1, user_api="blas"):
            coders, coder_number = self._current_coders()
            for names in merging.regroup(live, stored, self.waiting_nodes):
                merged = [old[name] for name in names]
                self._segments = [each for each in self._segments if each not in merged]
                self._write(merged, is_live, coders, coder_number)

    def _current_coders(self) -> tuple[dict[str, Coder], int]:
        """Return the newest segment's coders, unless the waiting neurons leave them outdated."""
        newest = max(
            (each.truth for each in self._segments), key=lambda t: t.coder_number, default=None
        )
        coders, number = (newest.coders, newest.coder_number) if newest else ({}, 0)
        if not self._waiting:
            return coders, number
        settings, packed = self.state.settings, (self.snapshot.models | self.models).get(SKETCHES)
        assert settings is not None
        forest, cells = building.forest_of(self._waiting), building.stacked(self._waiting)
        sketches = sketches_of(forest, cells, settings, load_records(Sketch, packed))
        self.models[SKETCHES] = dump_records(sketches)
        if any(name not in coders or coders[name].is_outdated(s) for name, s in sketches.items()):
            return building.fit_coders(sketches, settings), number + 1
        return coders, number

    def _write(
        self,
        merged: list[Segment],
        is_live: np.ndarray,
        coders: dict[str, Coder],
        coder_number: int,
    ) -> None:
        """Write the waiting neurons, and the live ones of some segments, as one."""
        settings, groups = self.state.settings, []
        neurons: dict[int, Measured] = {}
        for segment in merged:
            if (kept := is_live[segment.numbers]).any():
                own = building.neurons_of(segment, kept)
                if segment.truth.coder_number == coder_number:
                    groups.append(Group(own, building.pieces_of(segment, kept)))
                else:
                    neurons |= own
        added, self._waiting, self.waiting_nodes = self._waiting, {}, 0
        if settings is None or not (groups or neurons or added):
            return
        parts = list(_in_groups(neurons | added))
        works = (
            partial(encode_pieces, building.forest_of(each), settings, coders) for each in parts
        )
        for part, pieces in zip(parts, results_of(self.workers, works), strict=True):
            groups.append(Group(part, pieces))
            monitor().advance(ENCODING_SHARE * len(part.keys() & added.keys()))
        folder = self._store.segment_folder(secrets.token_hex(8))
        building.write_segment(folder, groups, settings, coders, coder_number)
        self._segments.append(Segment.open(folder))


def _in_groups(neurons: Mapping[int, Measured]) -> Iterator[dict[int, Measured]]:
    group, nodes = {}, 0
    for number, neuron in neurons.items():
        group[number], nodes = neuron, nodes + len(neuron.nodes)
        if nodes >= _GROUP_NODES:
            yield group
            group, nodes = {}, 0
    if group:
        yield group
