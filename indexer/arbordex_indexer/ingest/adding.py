"""Adding a stream of neurons, in memory that does not grow with the stream."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from arbordex_indexer.ingest import merging
from arbordex_indexer.ingest.batches import AddOptions, Outcome, Upload, in_batches, measure_batch
from arbordex_indexer.ingest.notices import notices
from arbordex_indexer.ingest.workers import results_of
from arbordex_indexer.ingest.writer import ENCODING_SHARE, Metadata, Writer
from arbordex_indexer.settings import Settings, choose_settings, extent_of
from arbordex_morph.errors import ArbordexError, InvalidArgumentError, listing
from arbordex_morph.progress import monitor
from arbordex_morph.remarks import WarningTally, add_message

_SAMPLE_NEURONS = 512
_SAMPLE_NODES = 4_000_000
_FEW_CELLS = 5
_LARGEST_LIKELY_SPAN_UM = 50_000


@dataclass
class Report:
    added: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    messages: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Addition:
    """One call of `add`. It may take its uploads in several runs, each with a writer of its own."""

    def __init__(self, options: AddOptions, metadata: Metadata, *, at_once: bool = False) -> None:
        """Unless all must appear `at_once`, a long stream is published a segment at a time."""
        self._options, self._metadata, self._at_once = options, metadata, at_once
        self._report, self._warnings = Report(), WarningTally()
        self._seen: dict[str, tuple[str, str]] = {}
        self._unmatched: list[str] = []
        self._noticed: dict[str, list[str]] = defaultdict(list)

    def run(self, writer: Writer, uploads: Iterable[Upload]) -> None:
        """Add what can be added. The last of it is left for the caller to publish."""
        settings, earlier = writer.state.settings, len(self._report.added)
        self._options = replace(
            self._options, from_format_1=writer.state.from_format_1 and not self._at_once
        )
        if settings is None:
            settings, uploads = self._choose_settings(writer, iter(uploads))

        def work_on(batch: list[Upload]) -> Callable[[], list[Outcome]]:
            entries = filter(None, (writer.entry(upload.name) for upload in batch))
            stored = {entry.name: entry.digest for entry in entries}
            return partial(measure_batch, batch, stored, settings, self._options)

        with threadpool_limits(1, user_api="blas"):
            for outcomes in results_of(writer.workers, map(work_on, in_batches(uploads))):
                for outcome in outcomes:
                    self._take(writer, outcome, settings)
        self._unmatched = writer.annotate(self._metadata)
        for name, notice in notices(set(self._report.added[earlier:]), writer.all_entries()):
            self._notice(name, notice)

    def _notice(self, name: str, notice: str) -> None:
        add_message(self._report.messages, name, notice)
        self._noticed[notice.partition(":")[0]].append(name)

    def _take(self, writer: Writer, outcome: Outcome, settings: Settings) -> None:
        if not (self._judge(outcome) and outcome.measured):
            monitor().advance(1)
            return
        writer.state = replace(writer.state, settings=settings)
        writer.put(*outcome.measured, outcome.number)
        monitor().advance(1 - ENCODING_SHARE)
        if writer.waiting_nodes >= 0.9 * merging.SEGMENT_NODES:
            writer.write_segments()
            if not self._at_once:
                writer.annotate(self._metadata)
                writer.publish()

    def _choose_settings(
        self, writer: Writer, uploads: Iterator[Upload]
    ) -> tuple[Settings, Iterator[Upload]]:
        """The sample is parsed again later, by the workers. That is 1% of a build."""
        sample: deque[Upload] = deque()
        extents, nodes, options = [], 0, self._options
        for upload in uploads:
            sample.append(upload)
            nodes += upload.rough_node_count
            with suppress(ArbordexError):  # It is reported when its turn comes.
                extents.append(extent_of(upload.tracing(options.repair).placed(options.scale)))
            if len(extents) >= _SAMPLE_NEURONS or nodes >= _SAMPLE_NODES:
                break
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
                "typical, give --step, or start with a larger batch."
            )
        if settings.usual_span > _LARGEST_LIKELY_SPAN_UM:
            self._report.warnings.append(
                f"These cells span about {settings.usual_span:,.0f} µm. If the files are in "
                "nanometres or voxels, start a new index with --units nm or --scale (scale=)."
            )
        # Taking them out one by one frees each, where a list would last as long as the stream.
        return settings, chain((sample.popleft() for _ in range(len(sample))), uploads)

    def _judge(self, outcome: Outcome) -> bool:
        """Report an outcome, and tell whether its neuron goes in."""
        name, report, failure = outcome.name, self._report, outcome.failure
        first_label, first_digest = self._seen.get(name, ("", ""))
        if first_digest and outcome.digest and outcome.digest != first_digest:
            failure = (
                f"{first_label} and {outcome.label} differ, but both would be named {name!r}. "
                "Only the first is in the index. Rename one; or, if they lie in different folders, "
                "add the folder above both with names='path' (--names path)."
            )
        if failure:
            report.failed.append(name)
            add_message(report.messages, name, failure)
            return False
        self._seen.setdefault(name, (outcome.label, outcome.digest))
        is_new = not first_digest and outcome.measured is not None
        (report.added if is_new else report.skipped).append(name)
        if not first_digest:
            for warning in outcome.warnings:
                add_message(report.messages, name, warning)
            self._warnings.add(outcome.warnings)
            for notice in outcome.notices:
                self._notice(name, notice)
        return is_new

    def report(self) -> Report:
        report, unmatched = self._report, self._unmatched
        report.warnings += self._warnings.lines()
        for kind, names in self._noticed.items():
            report.notes.append(f"Check {listing(names, 5)}: {kind}.")
        if unmatched:
            report.warnings.append(
                f"{len(unmatched):,} of {len(self._metadata):,} metadata row(s) match no neuron "
                f"and were not stored: {listing(unmatched, 5)}."
            )
        for name in unmatched:
            report.messages.setdefault(name, "This metadata row matches no neuron.")
        return report


def add_again(writer: Writer, uploads: Iterable[Upload], metadata: Metadata) -> Report:
    """Add neurons that an index has held before: all of them, or none."""
    addition = Addition(AddOptions(force=True), metadata, at_once=True)
    addition.run(writer, uploads)
    if (report := addition.report()).failed:
        raise InvalidArgumentError(
            f"Nothing was changed, since {listing(report.failed, 3)} cannot be indexed with "
            f"these settings: {report.messages[report.failed[0]]}"
        )
    return report
