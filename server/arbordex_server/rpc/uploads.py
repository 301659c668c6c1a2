"""An AddNeurons stream, as a client cuts it up and as a server puts it back together."""

from collections.abc import Iterable, Iterator
from itertools import chain

from arbordex_indexer.ingest.interface import AddOptions, Metadata
from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, InvalidArgumentError, LimitError
from arbordex_morph.formats.folders import printable
from arbordex_morph.formats.sources import Source
from arbordex_morph.model.neuron import Neuron
from arbordex_proto.codec import decode, decode_neuron, encode, encode_neuron
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc.wire import node_pages

Request = pb.AddNeuronsRequest

_CHUNK_BYTES = 2**20


def metadata_rows(metadata: Metadata) -> list[pb.MetadataRow]:
    return [pb.MetadataRow(name=name, cells=cells) for name, cells in metadata.items()]


def opening_requests(options: AddOptions, metadata: Metadata) -> Iterator[Request]:
    yield Request(options=encode(pb.AddOptions, options))
    for row in metadata_rows(metadata):
        yield Request(metadata=row)


def source_requests(source: Source) -> Iterator[Request]:
    name, label, content = source
    if isinstance(content, ArbordexError):
        yield Request(swc=pb.SwcFile(name=name, failure=printable(str(content))))
    elif isinstance(content, Neuron):
        for rows in node_pages(len(content)):
            yield Request(neuron=encode_neuron(content, rows), continued=rows.stop < len(content))
    else:
        for start in range(0, max(len(content), 1), _CHUNK_BYTES):
            stop = start + _CHUNK_BYTES
            chunk = pb.SwcFile(name=name, label=label, content=content[start:stop])
            yield Request(swc=chunk, continued=stop < len(content))


def open_stream(
    requests: Iterable[Request | None],
) -> tuple[Iterator[Source | None], AddOptions, Metadata]:
    """Read the options and the metadata. The neurons follow as they are asked for.

    None in a stream stands for a pause.
    """
    requests = iter(requests)
    options = AddOptions()
    metadata: dict[str, dict[str, str]] = {}
    size = 0
    for request in filter(None, requests):
        size += request.ByteSize()
        if size > limits.FILE_BYTES:
            raise LimitError(f"The metadata is over the limit of {limits.FILE_BYTES >> 20} MiB.")
        if request.HasField("options"):
            options = decode(AddOptions, request.options)
        elif request.HasField("metadata"):
            metadata.setdefault(request.metadata.name, {}).update(request.metadata.cells)
        else:
            requests = chain([request], requests)
            break
    return _sources(requests), options, metadata


def _sources(requests: Iterator[Request | None]) -> Iterator[Source | None]:
    parts: list[Request] = []
    size = 0
    for request in requests:
        if request is None:
            yield None
            continue
        kind = request.WhichOneof("item")
        if parts and kind != parts[0].WhichOneof("item"):
            break
        if kind not in ("swc", "neuron"):
            raise InvalidArgumentError("Options and metadata must come before the first neuron.")
        parts.append(request)
        size += request.ByteSize()
        if size > limits.FILE_BYTES:
            raise LimitError(f"A neuron is over the limit of {limits.FILE_BYTES >> 20} MiB.")
        if not request.continued:
            yield _join_file(parts) if kind == "swc" else _join_neuron(parts)
            parts = []
            size = 0
    if parts:
        raise InvalidArgumentError("A neuron was to be continued, and was not.")


def _join_file(parts: list[Request]) -> Source:
    file = parts[0].swc
    text = b"".join(part.swc.content for part in parts)
    content = ArbordexError(file.failure) if file.failure else text
    return Source(file.name, file.label or file.name, content)


def _join_neuron(parts: list[Request]) -> Source:
    name = parts[0].neuron.name
    try:
        return Source(name, name, decode_neuron(*(part.neuron for part in parts)))
    except ArbordexError as error:
        return Source(name, name, error)
