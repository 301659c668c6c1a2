"""Sources and metadata, as the messages of an AddNeurons stream."""

from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from arbordex._neurons import FilePath
from arbordex._requests import text
from arbordex._results.reports import AddReport
from arbordex_morph.errors import ArbordexError, InvalidArgumentError
from arbordex_morph.formats.metadata import read_metadata
from arbordex_morph.formats.readers.swc import SWC
from arbordex_morph.formats.sources import Source, Sources
from arbordex_morph.neuron import Neuron
from arbordex_morph.remarks import add_message
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire

Metadata: TypeAlias = FilePath | Mapping[str, Mapping[str, Any]]
_CHUNK_BYTES = 2**20


def metadata_rows(metadata: Metadata | None) -> tuple[list[pb.MetadataRow], list[str]]:
    """Return the rows, and any warnings from reading them."""
    warnings: list[str] = []
    if isinstance(metadata, str | PathLike):
        metadata, warnings = read_metadata(Path(metadata))
    metadata = {} if metadata is None else metadata
    all_cells = metadata.values() if isinstance(metadata, Mapping) else [None]
    if not all(isinstance(cells, Mapping) for cells in all_cells):
        raise InvalidArgumentError("metadata must be a CSV file, or {name: {column: value}}.")
    rows = [
        pb.MetadataRow(name=text(name), cells={text(key): text(v) for key, v in cells.items()})
        for name, cells in metadata.items()
    ]
    return rows, warnings


class Upload:
    def __init__(self, sources: Sources, options: pb.AddOptions, metadata: Metadata | None) -> None:
        self._sources, self._options = sources, options
        self._rows, self._warnings = metadata_rows(metadata)
        self._failures: list[tuple[str, str]] = []

    def requests(self, on_sent: Callable[[int], None]) -> Iterator[pb.AddNeuronsRequest]:
        yield pb.AddNeuronsRequest(options=self._options)
        for row in self._rows:
            yield pb.AddNeuronsRequest(metadata=row)
        for source in self._sources:
            try:
                yield from self._requests_for(source)
            except ArbordexError as error:
                self._failures.append((source.name, str(error)))
            on_sent(1)

    def _requests_for(self, source: Source) -> Iterator[pb.AddNeuronsRequest]:
        """SWC travels as it is, and is parsed on all of the server's cores."""
        if not (source.format is SWC and isinstance(data := source.content, bytes)):
            for neuron in source.neurons(self._options.repair):
                yield from _neuron_requests(neuron)
            return
        for start in range(0, max(len(data), 1), _CHUNK_BYTES):
            stop = start + _CHUNK_BYTES
            chunk = pb.SwcFile(name=source.name, label=source.label, content=data[start:stop])
            yield pb.AddNeuronsRequest(swc=chunk, continued=stop < len(data))

    def report(self, response: pb.AddNeuronsResponse) -> AddReport:
        """Join the service's report with what already failed on this side."""
        messages = dict(response.messages)
        for name, message in self._failures:
            add_message(messages, name, message)
        return AddReport(
            added=list(response.added),
            skipped=list(response.skipped),
            failed=[*response.failed, *(name for name, _ in self._failures)],
            messages=messages,
            notes=list(response.notes),
            warnings=[*self._warnings, *response.warnings],
        )


def _neuron_requests(neuron: Neuron) -> Iterator[pb.AddNeuronsRequest]:
    for start in range(0, len(neuron), wire.PAGE_NODES):
        stop = start + wire.PAGE_NODES
        page = wire.neuron_message(neuron, slice(start, stop))
        yield pb.AddNeuronsRequest(neuron=page, continued=stop < len(neuron))
