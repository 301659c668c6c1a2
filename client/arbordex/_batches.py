"""A batch of files and neurons, as the messages of an AddNeurons stream."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from arbordex._foreign import as_list
from arbordex._neurons import FilePath, as_neuron
from arbordex._reports import AddReport
from arbordex._requests import text
from arbordex_morph.errors import ArbordexError, InvalidArgumentError, NotFoundError, listing
from arbordex_morph.formats.collections import NeuronFile, files_at, is_archive, paths_in
from arbordex_morph.formats.metadata import read_metadata
from arbordex_morph.formats.names import MORPHIO_SUFFIXES
from arbordex_morph.formats.reading import parse_neuron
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


class Batch:
    """Files are opened only as the stream is read, so a batch may be of any size."""

    def __init__(
        self, sources: Any, options: pb.AddOptions, metadata: Metadata | None, by_path: bool
    ) -> None:
        self._options, self._by_path = options, by_path
        self._rows, self._warnings = metadata_rows(metadata)
        self._failures: list[tuple[str, str]] = []
        self._seen = 0
        self._sources = as_list(sources)
        self._paths: dict[Path, list[Path]] = {}
        self.count: int | None = None
        """How many neurons there are, if that is known before they are read."""
        if isinstance(self._sources, list | tuple):
            self._survey(self._sources)

    def _survey(self, sources: Sequence[Any]) -> None:
        given = [Path(source) for source in sources if isinstance(source, str | PathLike)]
        self._paths = {source: paths_in(source) for source in given}
        paths = [path for source in given for path in self._paths[source]]
        if given and len(given) == len(sources) and not any(map(Path.exists, given)):
            raise NotFoundError(f"There is no such file or folder: {listing(map(str, given), 5)}.")
        if not any(map(is_archive, paths)):
            self.count = len(paths) + len(sources) - len(given)

    def requests(self, on_sent: Callable[[int], None]) -> Iterator[pb.AddNeuronsRequest]:
        yield pb.AddNeuronsRequest(options=self._options)
        for row in self._rows:
            yield pb.AddNeuronsRequest(metadata=row)
        for source in self._sources:
            if not isinstance(source, str | PathLike):
                yield from _neuron_requests(as_neuron(source))
                on_sent(1)
                continue
            source, seen = Path(source), self._seen
            for path in self._paths.get(source) or paths_in(source):
                for file in files_at(path, source):
                    self._seen += 1
                    yield from self._file_requests(file)
                    on_sent(1)
            if self._seen == seen:
                message = f"{source} holds no .swc, .eswc, .asc or .h5 file. Check the path."
                self._failures.append((text(source.name), text(message)))

    def _file_requests(self, file: NeuronFile) -> Iterator[pb.AddNeuronsRequest]:
        name, content = file.name(self._by_path), file.content
        try:
            if isinstance(content, ArbordexError):
                raise content
            if file.suffix in MORPHIO_SUFFIXES:
                yield from _neuron_requests(parse_neuron(content, file.suffix, name, file.label))
                return
        except ArbordexError as error:
            self._failures.append((name, str(error)))
            return
        for start in range(0, max(len(content), 1), _CHUNK_BYTES):
            stop = start + _CHUNK_BYTES
            chunk = pb.SwcFile(name=name, label=file.label, content=content[start:stop])
            yield pb.AddNeuronsRequest(swc=chunk, continued=stop < len(content))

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
