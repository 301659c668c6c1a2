"""Adding a stream of neurons, in memory that does not grow with the stream."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, count

from arbordex_indexer.ingest import annotating, merging
from arbordex_indexer.ingest.batches import Outcome, Upload, in_batches, read_batch, thread_sizes
from arbordex_indexer.ingest.interface import AddOptions, AddReport, Metadata
from arbordex_indexer.ingest.jobs import Written, add_job, job_sizes
from arbordex_indexer.ingest.notices import notices
from arbordex_indexer.ingest.workers import Threads, Workers, results_of
from arbordex_indexer.ingest.writer import Writer
from arbordex_indexer.settings import Settings, choose_settings, extent_of
from arbordex_indexer.storage.groups import DESCRIBING_SHARE
from arbordex_indexer.unit_checks import GIVE_UNITS, unlikely_size
from arbordex_morph.errors import (
    ArbordexError,
    CutOffError,
    InvalidArgumentError,
    UnavailableError,
    listing,
)
from arbordex_morph.formats.sources import Source
from arbordex_morph.runtime.progress import monitor
from arbordex_morph.runtime.resources import working_memory
from arbordex_morph.runtime.warnings import WarningTally, add_message

_SAMPLE_NEURONS = 512
_SAMPLE_NODES = 4_000_000
_BYTES_PER_SAMPLED = 200
_FEW_CELLS = 5


class Addition:
    """One call of `add`. It may take its uploads in several runs, each with a writer of its own."""

    def __init__(self, options: AddOptions, metadata: Metadata, *, at_once: bool = False) -> None:
        """Unless all must appear `at_once`, a long stream is published a segment at a time."""
        self._options = options
        self._metadata = metadata
        self._at_once = at_once
        self._report = AddReport()
        self._warnings = WarningTally()
        self._seen: dict[str, tuple[str, str]] = {}
        self._annotated = 0
        self.stored_count = 0
        """Of the neurons so far, how many a reader of the index finds there."""
        self._noticed: dict[str, list[str]] = defaultdict(list)

    def run(self, writer: Writer, uploads: Iterable[Upload]) -> None:
        """Add what can be added. The last of it waits for `publish`."""
        settings = writer.state.settings
        earlier = len(self._report.added)
        self._options = replace(
            self._options, from_format_1=writer.state.from_format_1 and not self._at_once
        )
        if settings is None:
            settings, uploads = self._choose_settings(writer, iter(uploads))
        if writer.cluster:
            self._on_a_cluster(writer, writer.cluster, uploads, settings)
        else:
            self._in_threads(writer, uploads, settings)
        numbers = map(writer.number_of, self._report.added[earlier:])
        for name, notice in notices([n for n in numbers if n is not None], writer.catalogue()):
            self._notice(name, notice)

    def publish(self, writer: Writer) -> None:
        """Metadata under exact names goes along. Matching the rest has to wait for all names."""
        names = self._report.added[self._annotated :]
        self._annotated = len(self._report.added)
        writer.annotate({name: self._metadata[name] for name in names if name in self._metadata})
        writer.publish()
        self.stored_count = len(self._report.added) + len(self._report.skipped)

    def annotate(self, writer: Writer) -> None:
        """Match the metadata, once the last upload has come."""
        report = self._report
        labels = {name: label for name, (label, _) in self._seen.items()}
        unmatched, warnings = annotating.after_adding(writer, self._metadata, report, labels)
        report.warnings.extend(warnings)
        for name in unmatched:
            report.messages.setdefault(name, "This metadata row matches no neuron.")

    def _in_threads(self, writer: Writer, uploads: Iterable[Upload], settings: Settings) -> None:
        works = (
            partial(read_batch, batch, _digests(writer, batch), settings, self._options)
            for batch in in_batches(uploads, thread_sizes())
        )
        with Threads() as threads:
            for outcome in chain.from_iterable(results_of(threads, works)):
                is_new = self._take(writer, outcome, settings)
                monitor().advance(1 - DESCRIBING_SHARE if is_new else 1)
                if writer.waiting_nodes >= 0.9 * merging.segment_size():
                    self._close_segment(writer)

    def _on_a_cluster(
        self, writer: Writer, cluster: Workers, uploads: Iterable[Upload], settings: Settings
    ) -> None:
        numbers = count(writer.state.next_number)

        def job_for(batch: list[Upload]) -> Callable[[], Written]:
            numbered = [replace(upload, number=next(numbers)) for upload in batch]
            to = writer.destination(settings).for_a_worker()
            return partial(add_job, numbered, _digests(writer, batch), self._options, to)

        batches = in_batches(uploads, job_sizes(cluster, merging.segment_size()))
        for written in results_of(cluster, map(job_for, batches)):
            for outcome in written.outcomes:
                self._take(writer, outcome, settings)
            monitor().advance(len(written.outcomes))
            writer.adopt(written)
            self._close_segment(writer)

    def _close_segment(self, writer: Writer) -> None:
        writer.write_segments()
        if not self._at_once:
            self.publish(writer)

    def _notice(self, name: str, notice: str) -> None:
        add_message(self._report.messages, name, notice)
        self._noticed[notice.partition(":")[0]].append(name)

    def _take(self, writer: Writer, outcome: Outcome, settings: Settings) -> bool:
        if not (self._judge(outcome) and outcome.entry):
            return False
        writer.state = replace(writer.state, settings=settings)
        writer.put(outcome.entry, outcome.stored, outcome.number)
        return True

    def _choose_settings(
        self, writer: Writer, uploads: Iterator[Upload]
    ) -> tuple[Settings, Iterator[Upload]]:
        """The sample is parsed again later. That is 1% of a build."""
        sample: deque[Upload] = deque()
        extents = []
        nodes = 0
        options = self._options
        doubtful_spans = []
        most_nodes = min(_SAMPLE_NODES, working_memory() // _BYTES_PER_SAMPLED)
        for upload in uploads:
            sample.append(upload)
            nodes += upload.rough_node_count
            with suppress(ArbordexError):  # It is reported when its turn comes.
                tracing = upload.tracing(options.repair)
                if options.has_units or not tracing.is_in_voxels:
                    neuron = tracing.in_micrometres(options.scale)
                    extents.append(extent_of(neuron))
                    if not (options.has_units or neuron.has_units):
                        doubtful_spans.append(extents[-1].span)
            if len(extents) >= _SAMPLE_NEURONS or nodes >= most_nodes:
                break
        if 2 * len(doubtful_spans) >= len(extents) and (doubt := unlikely_size(doubtful_spans)):
            raise InvalidArgumentError(f"Nothing was added. {doubt} {GIVE_UNITS}")
        asked = writer.state.options
        settings = choose_settings(asked, extents)
        if extents:
            radii = ", ".join(f"{radius:g}" for radius in settings.radii)
            self._report.notes.append(
                f"The step is {settings.step:g} µm; the radii are {radii} µm."
            )
        if 0 < len(extents) < _FEW_CELLS and asked.step is None:
            self._report.warnings.append(
                f"Only {len(extents)} cell(s) chose the step for the whole index. If they are not "
                "typical, give `step`, or start with a larger batch."
            )
        # Taking them out one by one frees each, where a list would last as long as the stream.
        return settings, chain((sample.popleft() for _ in range(len(sample))), uploads)

    def _judge(self, outcome: Outcome) -> bool:
        """Report an outcome, and tell whether its neuron goes in."""
        name = outcome.name
        report = self._report
        failure = outcome.failure
        first_label, first_digest = self._seen.get(name, ("", ""))
        if first_digest and outcome.digest and outcome.digest != first_digest:
            failure = (
                f"{first_label} and {outcome.label} differ, but both would be named {name!r}. "
                "Only the first is in the index. Rename one; or, if they lie in different folders, "
                "add the folder above both with `names='path'`."
            )
        if failure:
            report.failed.append(name)
            add_message(report.messages, name, failure)
            return False
        self._seen.setdefault(name, (outcome.label, outcome.digest))
        is_new = not first_digest and outcome.entry is not None
        (report.added if is_new else report.skipped).append(name)
        if not first_digest:
            for warning in outcome.warnings:
                add_message(report.messages, name, warning)
            self._warnings.add(outcome.warnings)
            for notice in outcome.notices:
                self._notice(name, notice)
        return is_new

    def report(self) -> AddReport:
        report = self._report
        report.warnings.extend(self._warnings.lines())
        for kind, names in self._noticed.items():
            report.notes.append(f"Check {listing(names, 5)}: {kind}.")
        return report


def _digests(writer: Writer, uploads: list[Upload]) -> dict[str, str]:
    """Return those of the stored neurons that have the same names."""
    entries = filter(None, (writer.entry(upload.name) for upload in uploads))
    return {entry.name: entry.digest for entry in entries}


def add_stream(
    writing: Callable[[], AbstractContextManager[Writer]],
    sources: Iterable[Source | None],
    options: AddOptions,
    metadata: Metadata,
) -> AddReport:
    """None stands for a pause. What has come is then published, and other writers get a turn."""
    addition = Addition(options, metadata)
    stream = iter(sources)
    is_over = False

    def until_a_pause(first: Source | None) -> Iterator[Upload]:
        nonlocal is_over
        for source in chain([first], stream) if first else ():
            if source is None:
                return
            yield Upload(source.name, source.label, source.content)
        is_over = True

    try:
        while not is_over:
            first = next(filter(None, stream), None)  # Waiting for it takes no lock.
            with writing() as writer:
                addition.run(writer, until_a_pause(first))
                if is_over:
                    addition.annotate(writer)
                addition.publish(writer)
    except CutOffError as error:
        raise UnavailableError(
            f"{error} Of the neurons sent, {addition.stored_count:,} are in the index. Run the "
            "same command again to go on from there."
        ) from None
    return addition.report()


def add_again(writer: Writer, uploads: Iterable[Upload], metadata: Metadata) -> AddReport:
    """Add neurons that an index has held before: all of them, or none."""
    addition = Addition(AddOptions(force=True), metadata, at_once=True)
    addition.run(writer, uploads)
    addition.annotate(writer)
    report = addition.report()
    if report.failed:
        raise InvalidArgumentError(
            f"Nothing was changed, since {listing(report.failed, 3)} cannot be indexed with "
            f"these settings: {report.messages[report.failed[0]]}"
        )
    return report
