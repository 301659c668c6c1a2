"""An AddNeurons stream, put back together. None in a stream stands for a pause."""

from collections.abc import Iterable, Iterator
from itertools import chain

from arbordex_indexer.ingest.batches import AddOptions, Upload
from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, InvalidArgumentError, LimitError, require_positive
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service import wire

Metadata = dict[str, dict[str, str]]


def open_stream(
    requests: Iterable[pb.AddNeuronsRequest | None],
) -> tuple[AddOptions, Metadata, Iterator[Upload | None]]:
    """Read the options and the metadata. The neurons follow as they are asked for."""
    requests = iter(requests)
    options, metadata = pb.AddOptions(), Metadata()
    first: list[pb.AddNeuronsRequest] = []
    size = 0
    for request in filter(None, requests):
        size += request.ByteSize()
        if size > limits.FILE_BYTES:
            raise LimitError(f"The metadata is over the limit of {limits.FILE_BYTES >> 20} MiB.")
        if request.HasField("options"):
            options = request.options
        elif request.HasField("metadata"):
            metadata.setdefault(request.metadata.name, {}).update(request.metadata.cells)
        else:
            first.append(request)
            break
    bridge = require_positive("bridge", options.bridge_um, or_zero=True)
    chosen = AddOptions(
        wire.scale_of(options), options.replace, options.repair, bridge, options.force
    )
    return chosen, metadata, _uploads(chain(first, requests))


class Runs:
    """The uploads between one pause and the next. Waiting for a run's first takes no lock."""

    def __init__(self, uploads: Iterator[Upload | None]) -> None:
        self._uploads, self.is_over = uploads, False

    def __iter__(self) -> Iterator[Iterator[Upload]]:
        while not self.is_over:
            yield self._until_a_pause(next(filter(None, self._uploads), None))

    def _until_a_pause(self, first: Upload | None) -> Iterator[Upload]:
        for upload in chain([first], self._uploads) if first else ():
            if upload is None:
                return
            yield upload
        self.is_over = True


def _uploads(requests: Iterator[pb.AddNeuronsRequest | None]) -> Iterator[Upload | None]:
    parts: list[pb.AddNeuronsRequest] = []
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
        if (size := size + request.ByteSize()) > limits.FILE_BYTES:
            raise LimitError(f"A neuron is over the limit of {limits.FILE_BYTES >> 20} MiB.")
        if not request.continued:
            yield _file(parts) if kind == "swc" else _neuron(parts)
            parts, size = [], 0
    if parts:
        raise InvalidArgumentError("A neuron was to be continued, and was not.")


def _file(parts: list[pb.AddNeuronsRequest]) -> Upload:
    file = parts[0].swc
    content = b"".join(part.swc.content for part in parts)
    return Upload(
        file.name, file.label or file.name, ArbordexError(file.failure) if file.failure else content
    )


def _neuron(parts: list[pb.AddNeuronsRequest]) -> Upload:
    name = parts[0].neuron.name
    try:
        return Upload(name, name, wire.neuron_from([part.neuron for part in parts]))
    except ArbordexError as error:
        return Upload(name, name, error)
