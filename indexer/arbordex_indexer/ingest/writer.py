"""Changing an index. There is one writer at a time, and readers never wait for it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from arbordex_indexer.codes.online import OnlineCoders
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.codes.spaces import all_keys, spaces_among
from arbordex_indexer.ingest import merging
from arbordex_indexer.ingest.interface import Metadata
from arbordex_indexer.ingest.jobs import Destination, Written, merge_job
from arbordex_indexer.ingest.workers import Workers, results_of
from arbordex_indexer.settings import Options, Settings
from arbordex_indexer.storage.arrays import dump_records, load_records
from arbordex_indexer.storage.catalogue import Catalogue, Entry
from arbordex_indexer.storage.groups import NODES_PER_NEURON, Stored
from arbordex_indexer.storage.root import SKETCHES, Contents
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER, Segment
from arbordex_indexer.storage.store import Store
from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, LimitError
from arbordex_morph.runtime.progress import monitor


@contextmanager
def writer_of(store: Store, cluster: Workers | None = None) -> Iterator["Writer"]:
    """The caller holds the index's lock."""
    sweep(store)
    try:
        yield Writer(store, cluster)
    finally:
        with suppress(OSError, ArbordexError):
            sweep(store)


def sweep(store: Store) -> list[str]:
    """Delete the segments that are not published, and name them. The caller holds the lock."""
    published = store.root.state().segments
    remains = [f for f in (store.folder / SEGMENTS_FOLDER).glob("*") if f.name not in published]
    for folder in remains:
        shutil.rmtree(folder, ignore_errors=True)
    return [folder.name for folder in remains]


class Writer:
    """Gathers changes, which nobody sees until `publish`."""

    def __init__(self, store: Store, cluster: Workers | None) -> None:
        self._store = store
        self.cluster = cluster
        self._online: OnlineCoders | None = None
        self._begin()

    def _begin(self) -> None:
        self.snapshot = self._store.snapshot()
        self.state = self.snapshot.state
        self._catalogue = self.snapshot.entries
        self.models: dict[str, bytes] = {}
        self._changed: dict[int, Entry | None] = {}
        self._numbers: dict[str, int | None] = {}
        """Of the names among those changes."""
        self._segments = list(self.snapshot.segments)
        self._merged: list[str] = []
        self._waiting: dict[int, Stored] = {}
        self.waiting_nodes = 0
        self._may_merge = False

    def catalogue(self) -> Catalogue:
        """Return the entries as they would be published."""
        self._catalogue = self._catalogue.changed(self._changed, self.state.next_number)
        self._changed = {}
        self._numbers = {}
        return self._catalogue

    def number_of(self, name: str) -> int | None:
        return self._numbers[name] if name in self._numbers else self._catalogue.number_of(name)

    def entry(self, name: str) -> Entry | None:
        if (number := self.number_of(name)) is None:
            return None
        return self._changed.get(number) or self._catalogue[number]

    def enter(self, number: int, entry: Entry) -> None:
        self._changed[number] = entry
        self._numbers[entry.name] = number

    def put(self, entry: Entry, stored: Stored | None, number: int | None) -> None:
        """Add a neuron, unless a worker has `stored` it. It inherits the metadata of a namesake."""
        number = self.state.next_number if number is None else number
        self.state = replace(self.state, next_number=max(self.state.next_number, number + 1))
        if old := self.entry(entry.name):
            entry = replace(entry, metadata=old.metadata)
            self.remove(entry.name)
        self.enter(number, entry)
        if stored:
            self._waiting[number] = stored
            self.waiting_nodes += stored.size

    def adopt(self, written: Written) -> None:
        """Take a worker's segments. Those of their neurons that are not `put` count as removed."""
        if written.segments:
            self.destination().online.learn(written.sketches)
            self._take_segments(written.segments)
            beyond = 1 + max(outcome.number or 0 for outcome in written.outcomes)
            self.state = replace(self.state, next_number=max(self.state.next_number, beyond))
            self._may_merge = True

    def _take_segments(self, names: list[str]) -> None:
        self._segments += (Segment.open(self._store.segment_folder(name)) for name in names)
        if names:
            self.models[SKETCHES] = dump_records(self.destination().online.sketches)

    def remove(self, name: str) -> None:
        if (number := self.number_of(name)) is not None:
            self._changed[number] = self._numbers[name] = None
            self._waiting.pop(number, None)
            self._may_merge = True

    def start_over(self, options: Options) -> None:
        """Remove every neuron, and let the next ones choose the settings anew."""
        self._catalogue = Catalogue({}, self.state.next_number)
        self.state = replace(self.state, options=options, settings=None)
        self._segments = []
        self.models[SKETCHES] = dump_records({})

    def annotate(self, metadata: Metadata) -> int:
        """Set cells by exact names, where an empty one clears. Return how many have changed."""
        changed = 0
        for entry in filter(None, map(self.entry, metadata)):
            cells = metadata[entry.name]
            merged = {key: value for key, value in {**entry.metadata, **cells}.items() if value}
            if sum(map(len, [*merged, *merged.values()])) > limits.METADATA_CHARACTERS:
                raise LimitError(
                    f"The metadata of {entry.name!r} is beyond the limit of "
                    f"{limits.METADATA_CHARACTERS:,} characters."
                )
            if merged != entry.metadata and (number := self.number_of(entry.name)) is not None:
                self.enter(number, replace(entry, metadata=merged))
                changed += sum(entry.metadata.get(key, "") != cells[key] for key in cells)
        return changed

    def publish(self) -> None:
        """Write the segments that the changes call for, then commit all in one transaction."""
        self.write_segments()
        sizes = {
            segment.name: self._store.database_bytes(segment.name) for segment in self._segments
        }
        state = replace(self.state, segments=sizes)
        before = self.snapshot
        if self.catalogue() is not before.entries or self.models or state != before.state:
            monitor().check()
            state = replace(state, generation=state.generation + 1)
            merged = self._merged
            self._store.root.publish(Contents(state, self._catalogue, self.models), before.entries)
            self._begin()
            for name in merged:
                shutil.rmtree(self._store.segment_folder(name), ignore_errors=True)

    def destination(self, settings: Settings | None = None) -> Destination:
        """The coders are those of the newest segment, until new neurons leave them outdated."""
        settings = settings or self.state.settings
        assert settings is not None
        if self._online is None:
            sketches = load_records(Sketch, (self.snapshot.models | self.models).get(SKETCHES))
            self._store.backfiller.backfill_descriptors(self._segments, all_keys())
            spaces = spaces_among(all_keys(), settings) if self._segments else []
            coders = {space.coder: self._segments[-1].coder(space) for space in spaces}
            sketches = {name: sketches[name] for name in coders if name in sketches}
            self._online = OnlineCoders(settings, sketches, coders)
        size = self.waiting_nodes + sum(_size_of(segment) for segment in self._segments)
        folder = self._store.folder / SEGMENTS_FOLDER
        return Destination(
            folder, self._online, size >= merging.LISTED_FROM, merging.segment_size()
        )

    def write_segments(self) -> None:
        """Put the waiting neurons into a segment, unpublished, and merge what is due."""
        if not (self._waiting or self._may_merge):
            return
        is_live = self.catalogue().field("is_live")
        to = self.destination()
        old = {segment.name: (segment, is_live[segment.numbers]) for segment in self._segments}
        live = {name: _size_of(*pair) for name, pair in old.items()}
        stored = {name: _size_of(segment) for name, (segment, _) in old.items()}
        groups = merging.regroup(live, stored, self.waiting_nodes)
        merged = [name for group in groups for name in group]
        self._merged += merged
        self._segments = [segment for segment in self._segments if segment.name not in merged]
        absorbed = [[old[name] for name in group if live[name]] for group in groups]
        added = self._waiting
        self._waiting = {}
        self.waiting_nodes = 0
        self._may_merge = False
        names = [to.write(added, absorbed.pop(0))] if added else []
        if self.cluster:
            by_path = ([(s.store.folder, kept) for s, kept in group] for group in absorbed if group)
            jobs = (partial(merge_job, group, to.for_a_worker()) for group in by_path)
            names += results_of(self.cluster, jobs)
        else:
            names += (to.write({}, group) for group in absorbed if group)
        self._take_segments(names)


def _size_of(segment: Segment, kept: np.ndarray | None = None) -> int:
    if kept is None or kept.all():
        return len(segment.forest.nodes) + NODES_PER_NEURON * len(segment.numbers)
    return int((segment.tree_sizes[kept] + NODES_PER_NEURON).sum())
