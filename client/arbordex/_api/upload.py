"""Sources and metadata, as the messages of an AddNeurons stream."""

from collections.abc import Callable, Iterator

from arbordex._results.reports import AddReport
from arbordex_morph.errors import ArbordexError
from arbordex_morph.formats.folders import printable
from arbordex_morph.formats.sources import Source, Sources
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.runtime.warnings import add_message
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service import wire

_CHUNK_BYTES = 2**20


class Upload:
    def __init__(
        self, sources: Sources, options: pb.AddOptions, rows: list[pb.MetadataRow]
    ) -> None:
        self._sources, self._options, self._rows = sources, options, rows
        self._failures: list[tuple[str, str]] = []

    def requests(self, on_sent: Callable[[int], None]) -> Iterator[pb.AddNeuronsRequest]:
        yield pb.AddNeuronsRequest(options=self._options)
        for row in self._rows:
            yield pb.AddNeuronsRequest(metadata=row)
        for source in self._sources:
            if isinstance(source.content, ArbordexError):
                self._failures.append((source.name, failure := str(source.content)))
                yield pb.AddNeuronsRequest(
                    swc=pb.SwcFile(name=source.name, failure=printable(failure))
                )
            elif isinstance(source.content, Neuron):
                yield from _neuron_requests(source.content)
            else:
                yield from _swc_requests(source, source.content)
            on_sent(1)

    def report(self, response: pb.AddNeuronsResponse) -> AddReport:
        """Join the service's report with what already failed on this side."""
        messages = dict(response.messages)
        for name, message in self._failures:
            if printable(message) not in messages.get(name, ""):  # An older server ignores it.
                add_message(messages, name, message)
        return AddReport(
            added=list(response.added),
            skipped=list(response.skipped),
            failed=list(response.failed),
            messages=messages,
            notes=[*response.notes, *self._sources.notes()],
            warnings=list(response.warnings),
        )


def _swc_requests(source: Source, data: bytes) -> Iterator[pb.AddNeuronsRequest]:
    for start in range(0, max(len(data), 1), _CHUNK_BYTES):
        stop = start + _CHUNK_BYTES
        chunk = pb.SwcFile(name=source.name, label=source.label, content=data[start:stop])
        yield pb.AddNeuronsRequest(swc=chunk, continued=stop < len(data))


def _neuron_requests(neuron: Neuron) -> Iterator[pb.AddNeuronsRequest]:
    for start in range(0, len(neuron), wire.PAGE_NODES):
        stop = start + wire.PAGE_NODES
        page = wire.neuron_message(neuron, slice(start, stop))
        yield pb.AddNeuronsRequest(neuron=page, continued=stop < len(neuron))
