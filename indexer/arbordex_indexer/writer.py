"""Changing an index. There is one writer at a time, and readers never wait for it."""

import secrets
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import lmdb

from arbordex_indexer.coder import fit_coder, is_outdated
from arbordex_indexer.index import SEGMENT_FOLDER, Index
from arbordex_indexer.layout import regroup
from arbordex_indexer.locking import sole_writer
from arbordex_indexer.models import CODERS, FROZEN_SKETCHES, SKETCHES, flatten, unflatten
from arbordex_indexer.records import Entry
from arbordex_indexer.segment import write_segment
from arbordex_indexer.settings import Options, Settings
from arbordex_indexer.sketch import Sketch
from arbordex_indexer.spaces import sketch_rows, spaces_of
from arbordex_indexer.store import Change
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError
from arbordex_morph.formats.names import match_name

_DRAFT_LIFE_SECONDS = 24 * 3600
Metadata = Mapping[str, Mapping[str, str]]


@contextmanager
def writing(index: Index) -> Iterator["Writer"]:
    with sole_writer(index.folder):
        writer = Writer(index)
        writer.sweep()
        try:
            yield writer
        finally:
            with suppress(OSError, lmdb.Error):
                writer.sweep()


class Writer:
    """Gathers changes, which nobody sees until `publish`."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._begin()

    def _begin(self) -> None:
        self.snapshot = self._index.snapshot()
        self.change = Change(self.snapshot.state)
        self.numbers = dict(self.snapshot.numbers)
        self.staged_nodes = 0
        self._sketches = unflatten(Sketch, self.snapshot.models.get(SKETCHES))
        self._frozen = unflatten(Sketch, self.snapshot.models.get(FROZEN_SKETCHES))

    def entry(self, name: str) -> Entry | None:
        if name not in self.numbers:
            return None
        number = self.numbers[name]
        return self.change.entries.get(number) or self.snapshot.entries[number]

    def settle(self, settings: Settings) -> None:
        self.change.state = replace(self.change.state, settings=settings)

    def ask_for(self, options: Options) -> None:
        """Change the options of an index that has not chosen its settings yet."""
        state = self.change.state
        self.change.state = replace(state, options=options.over(state.options))

    def put(
        self, neurons: Sequence[tuple[Entry, dict[str, bytes]]], sketches: Mapping[str, Sketch]
    ) -> None:
        """Stage measured neurons. One that replaces another inherits its metadata."""
        first = self.change.state.next_number
        self._index.store.stage({first + at: values for at, (_, values) in enumerate(neurons)})
        self.change.state = replace(self.change.state, next_number=first + len(neurons))
        for number, (entry, _) in enumerate(neurons, start=first):
            if old := self.entry(entry.name):
                entry = replace(entry, metadata=old.metadata)
                self.remove(entry.name)
            self.change.entries[number], self.numbers[entry.name] = entry, number
            self.staged_nodes += entry.tree_size
        for source, sketch in sketches.items():
            known = self._sketches.get(source)
            size = sketch_rows(len(sketch.mean))
            self._sketches[source] = known.merged(sketch, size) if known else sketch

    def adopt(self, other: Index) -> None:
        """Stage all neurons of another index in place of ours, with its settings."""
        source = other.snapshot()
        self.change.state = replace(
            self.change.state, options=source.state.options, settings=source.state.settings
        )
        for number, entry in source.entries.items():
            self.put([(entry, other.store.packed_values(number))], {})
        self._sketches, self._frozen = unflatten(Sketch, source.models.get(SKETCHES)), {}

    def remove(self, name: str) -> None:
        number = self.numbers.pop(name)
        self.change.entries.pop(number, None)
        self.change.removed.add(number)

    def annotate(self, metadata: Metadata) -> list[str]:
        """Set cells of metadata, where an empty one clears. Return the rows that match no name."""
        unmatched = []
        for written, cells in metadata.items():
            name = match_name(written, self.numbers)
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
                self.change.entries[self.numbers[name]] = replace(entry, metadata=merged)
        return unmatched

    def publish(self) -> None:
        """Write the segments that the changes call for, then commit all in one transaction."""
        change = self.change
        if change == Change(self.snapshot.state):
            return
        if self.staged_nodes or change.removed:
            self._write_segments()
        self._index.store.publish(change)
        self._begin()
        self._remove_unused_segments()

    def _write_segments(self) -> None:
        change, snapshot = self.change, self.snapshot
        assert change.state.settings is not None
        spaces, coders = spaces_of(change.state.settings), snapshot.coders
        entries = snapshot.entries | change.entries
        size_of = {number: entries[number].tree_size for number in self.numbers.values()}
        segments = change.state.segments
        added = [number for number in size_of if number not in snapshot.entries]
        if self.staged_nodes:
            change.models[SKETCHES] = flatten(self._sketches)
            frozen = self._frozen
            if not frozen or any(is_outdated(frozen[key], self._sketches[key]) for key in frozen):
                bits = change.state.settings.bits
                coders = {
                    n: fit_coder(self._sketches[s.source], s, bits) for n, s in spaces.items()
                }
                change.models |= {FROZEN_SKETCHES: change.models[SKETCHES], CODERS: flatten(coders)}
                change.state = replace(change.state, coder_number=change.state.coder_number + 1)
                segments, added = {}, list(size_of)
        stored_size = {each.folder.name: len(each.forest.nodes) for each in snapshot.segments}
        segments, groups = regroup(segments, added, size_of, stored_size)
        for numbers in groups:
            name = secrets.token_hex(8)
            folder = self._index.folder / SEGMENT_FOLDER / name
            write_segment(folder, numbers, self._index.store.values, spaces, coders)
            segments[name] = numbers
        change.state = replace(change.state, segments=segments)

    def sweep(self) -> None:
        """Drop whatever is staged and unpublished, by this writer or by one that was killed."""
        self.snapshot = self._index.snapshot()
        self._remove_unused_segments()
        self._index.store.drop_staged(self.snapshot.state.next_number)

    def _remove_unused_segments(self) -> None:
        for folder in (self._index.folder / SEGMENT_FOLDER).glob("*"):
            with suppress(OSError):
                # A name with a dot is a reader's draft of a segment that it is rebuilding.
                is_in_use = folder.name in self.snapshot.state.segments or (
                    "." in folder.name
                    and time.time() - folder.stat().st_mtime < _DRAFT_LIFE_SECONDS
                )
                if not is_in_use:
                    shutil.rmtree(folder)


def require_options(index: Index, options: Options) -> None:
    """Refuse options that an existing index contradicts, and note those that it can still take."""
    if options == Options():
        return
    state = index.snapshot().state
    if state.settings is None:
        with writing(index) as writer:
            writer.ask_for(options)
            writer.publish()
        return
    for name, wanted in vars(options).items():
        if wanted is not None and wanted != getattr(state.settings, name):
            raise InvalidArgumentError(
                f"This index has {name}={getattr(state.settings, name)}, not {wanted}. Leave the "
                "option out, or make a new index with `arbordex rebuild`."
            )
