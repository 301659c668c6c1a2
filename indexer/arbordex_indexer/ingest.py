"""Adding a stream of neurons, in memory that does not grow with the stream."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Protocol

from threadpoolctl import threadpool_limits

from arbordex_indexer import layout
from arbordex_indexer.index import Index
from arbordex_indexer.parcels import AddOptions, Outcome, Parcel, Upload, work_on
from arbordex_indexer.settings import Settings, choose_settings, extent_of
from arbordex_indexer.writer import Metadata, Writer, writing
from arbordex_morph.errors import ArbordexError, listing
from arbordex_morph.parallel import core_count
from arbordex_morph.progress import monitor
from arbordex_morph.remarks import WarningTally, add_message

_SAMPLE_NEURONS, _SAMPLE_NODES = 512, 4_000_000
_FEW_CELLS = 5
_LARGEST_LIKELY_SPAN_UM = 50_000
_FIRST_PARCEL_NODES, _PARCEL_NODES, _PARCEL_NEURONS = 4_000, 50_000, 200
_UNPUBLISHED_NEURONS = 50_000


@dataclass
class Report:
    added: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Task(Protocol):
    def done(self) -> bool: ...

    def cancel(self) -> object: ...

    def result(self) -> Parcel: ...


class Workers(Protocol):
    """Where parcels are worked on, and how many at once."""

    @property
    def count(self) -> int: ...

    def submit(self, work: Callable[[], Parcel], /) -> Task: ...


class _Threads(ThreadPoolExecutor):
    count = core_count()


def add(
    index: Index,
    uploads: Iterable[Upload],
    options: AddOptions,
    metadata: Metadata,
    workers: Workers | None = None,
) -> Report:
    """Add what can be added. A long stream is published a segment at a time."""
    with ExitStack() as stack:
        writer = stack.enter_context(writing(index))
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        workers = workers or stack.enter_context(_Threads(_Threads.count))
        return _Ingestion(writer, options, metadata, workers).run(iter(uploads))


class _Ingestion:
    def __init__(
        self, writer: Writer, options: AddOptions, metadata: Metadata, workers: Workers
    ) -> None:
        self._writer, self._options, self._metadata = writer, options, metadata
        self._workers = workers
        self._report = Report()
        self._seen: dict[str, tuple[str, str]] = {}
        self._warnings = WarningTally()

    def run(self, uploads: Iterator[Upload]) -> Report:
        settings = self._writer.change.state.settings
        if settings is None:
            settings, uploads = self._choose_settings(uploads)
        running: deque[Task] = deque()
        most_running = 2 * self._workers.count
        try:
            for parcel in _parcels(uploads):
                entries = filter(None, (self._writer.entry(upload.name) for upload in parcel))
                stored = {entry.name: entry.digest for entry in entries}
                work = partial(work_on, parcel, stored, settings, self._options)
                running.append(self._workers.submit(work))
                while running and (len(running) > most_running or running[0].done()):
                    self._take(running.popleft().result(), settings)
            while running:
                self._take(running.popleft().result(), settings)
        finally:
            for future in running:
                future.cancel()
        unmatched = self._writer.annotate(self._metadata)
        monitor().check()
        self._writer.publish()
        return self._summarise(unmatched)

    def _choose_settings(self, uploads: Iterator[Upload]) -> tuple[Settings, Iterator[Upload]]:
        """The sample is parsed again later, by the workers. That is 1% of a build."""
        sample: deque[Upload] = deque()
        extents, nodes = [], 0
        for upload in uploads:
            sample.append(upload)
            nodes += upload.rough_node_count
            with suppress(ArbordexError):  # It is reported when its turn comes.
                extents.append(extent_of(upload.neuron(self._options)))
            if len(extents) >= _SAMPLE_NEURONS or nodes >= _SAMPLE_NODES:
                break
        asked = self._writer.change.state.options
        settings = choose_settings(asked, extents)
        if extents:
            radii = ", ".join(f"{radius:g}" for radius in settings.radii)
            self._report.notes.append(
                f"The step is {settings.step:g} µm; the radii are {radii} µm."
            )
        if 0 < len(extents) < _FEW_CELLS and asked.step is None:
            self._report.warnings.append(
                f"Only {len(extents)} cell(s) chose the step for the whole index. If they are not "
                "typical, give --step, or start with a larger batch."
            )
        if settings.usual_span > _LARGEST_LIKELY_SPAN_UM:
            self._report.warnings.append(
                f"These cells span about {settings.usual_span:,.0f} µm. If the files are in "
                "nanometres, start a new index with --units nm (scale=0.001)."
            )
        # Taking them out one by one frees each, where a list would last as long as the stream.
        return settings, chain((sample.popleft() for _ in range(len(sample))), uploads)

    def _take(self, parcel: Parcel, settings: Settings) -> None:
        monitor().check()
        accepted = [o.measured for o in parcel.outcomes if self._judge(o) and o.measured]
        if accepted:
            self._writer.settle(settings)
            self._writer.put(accepted, parcel.sketches)
        monitor().advance(len(parcel.outcomes))
        is_full = self._writer.staged_nodes >= 0.9 * layout.SEGMENT_NODES
        if is_full or len(self._writer.change.entries) >= _UNPUBLISHED_NEURONS:
            self._writer.annotate(self._metadata)
            self._writer.publish()

    def _judge(self, outcome: Outcome) -> bool:
        """Report an outcome, and tell whether its neuron goes in."""
        name, report, failure = outcome.name, self._report, outcome.failure
        first_label, first_digest = self._seen.get(name, ("", ""))
        if first_digest and outcome.digest and outcome.digest != first_digest:
            failure = (
                f"{first_label} and {outcome.label} differ, but both would be named {name!r}. "
                f"Only the first is in the index. Rename one, or give names='path' (--names path)."
            )
        if failure:
            report.failed.append(name)
            add_message(report.messages, name, failure)
            return False
        self._seen.setdefault(name, (outcome.label, outcome.digest))
        if first_digest or outcome.measured is None:
            report.skipped.append(name)
            return False
        report.added.append(name)
        for warning in outcome.measured[0].warnings:
            add_message(report.messages, name, warning)
        self._warnings.add(outcome.measured[0].warnings)
        return True

    def _summarise(self, unmatched: list[str]) -> Report:
        report = self._report
        report.warnings += self._warnings.lines()
        if unmatched:
            report.warnings.append(
                f"{len(unmatched):,} of {len(self._metadata):,} metadata row(s) match no neuron "
                f"and were not stored: {listing(unmatched, 5)}."
            )
        for name in unmatched:
            report.messages.setdefault(name, "This metadata row matches no neuron.")
        return report


def _parcels(uploads: Iterable[Upload]) -> Iterator[list[Upload]]:
    """Group uploads. Parcels start small, so that even a small batch uses every core."""
    parcel: list[Upload] = []
    nodes, wanted = 0, float(_FIRST_PARCEL_NODES)
    for upload in uploads:
        parcel.append(upload)
        nodes += upload.rough_node_count
        if nodes >= wanted or len(parcel) >= _PARCEL_NEURONS:
            yield parcel
            parcel, nodes, wanted = [], 0, min(1.2 * wanted, _PARCEL_NODES)
    if parcel:
        yield parcel
