"""The answers that only read the catalogue, in pages that stay under 4 MiB."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from arbordex_indexer.storage.detectors import keys_by_name
from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph import __version__
from arbordex_morph.errors import InvalidArgumentError, UnavailableError
from arbordex_morph.model.part_names import types_of
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.search.cells.learned import learned_field
from arbordex_server.search.scope import allowed_by, matching
from arbordex_server.service import wire
from arbordex_server.service.translate import piece_options, where_from

Line = TypeVar("Line", pb.Cable, pb.Tested)
_PAGE_NEURONS, _PAGE_BYTES = 5_000, 3 * 2**20


def info(snapshot: Snapshot) -> pb.GetInfoResponse:
    state, entries = snapshot.state, snapshot.entries
    options = state.settings.options if state.settings else state.options
    radii, stride = options.radii or (), options.stride or 1
    return pb.GetInfoResponse(
        neuron_count=len(entries),
        node_count=int(entries.field("node_count").sum()),
        candidate_count=len(radii) * int(np.ceil(entries.field("tree_size") / stride).sum()),
        step_um=options.step,
        radii_um=radii,
        stride=stride,
        bits=options.bits,
        metadata_columns=entries.headings,
        learned_field=learned_field(snapshot),
        generation=state.generation,
        content=entries.content,
        detectors=sorted(keys_by_name(snapshot.models)),
    )


def provenance(snapshot: Snapshot) -> pb.Provenance:
    about = ((field.name, value) for field, value in snapshot.derived(info).ListFields())
    wanted = pb.Provenance.DESCRIPTOR.fields_by_name
    return pb.Provenance(version=__version__, **{n: value for n, value in about if n in wanted})


def neuron_page(snapshot: Snapshot, request: pb.GetNeuronRequest) -> pb.GetNeuronResponse:
    """The token is the neuron's number and a row, so that pages of two versions never mix."""
    number, start = snapshot.number_of(request.name), 0
    if request.page_token:
        earlier, _, row = request.page_token.partition(":")
        if not row.isdecimal() or len(row) > 10:
            raise InvalidArgumentError("page_token is not one that GetNeuron gave out.")
        if earlier != str(number):
            raise UnavailableError(f"{request.name!r} was replaced while being read. Try again.")
        start = int(row)
    neuron, stop = snapshot.cell(number).neuron, start + wire.PAGE_NODES
    return pb.GetNeuronResponse(
        neuron=wire.neuron_message(neuron, slice(start, stop)),
        next_page_token=f"{number}:{stop}" if stop < len(neuron) else "",
    )


def list_page(snapshot: Snapshot, request: pb.ListNeuronsRequest) -> pb.ListNeuronsResponse:
    """The token is the last name given, so that paging goes on rightly across changes."""
    if request.page_size < 0:
        raise InvalidArgumentError(f"page_size must not be negative, as {request.page_size} is.")
    most = min(request.page_size or _PAGE_NEURONS, _PAGE_NEURONS)
    allowed, after = matching(snapshot, where_from(request.where)), request.page_token
    entries = snapshot.entries
    if request.HasField("names"):
        found = (entries.number_of(name) for name in sorted(set(request.names.values)))
        numbers = np.array([number for number in found if number is not None], int)
    elif allowed.sum() <= most:
        numbers = np.array(sorted(np.flatnonzero(allowed).tolist(), key=entries.name), int)
    else:
        numbers = entries.by_name
    numbers = numbers[bisect_right(numbers, after, key=entries.name) :]
    response, size = pb.ListNeuronsResponse(), 0
    for number in numbers[allowed[numbers]][: most + 1].tolist():
        if len(response.neurons) == most or size > _PAGE_BYTES:
            response.next_page_token = response.neurons[-1].name
            break
        entry = entries[number]
        line = response.neurons.add(
            name=entry.name, node_count=entry.node_count, metadata=entry.metadata
        )
        size += line.ByteSize()
    return response


def in_pages(lines: Iterable[Line]) -> Iterator[list[Line]]:
    page, size = list[Line](), 0
    for line in lines:
        if size > _PAGE_BYTES:
            yield page
            page, size = [], 0
        page.append(line)
        size += line.ByteSize() + 4
    yield page


def cable_pages(snapshot: Snapshot, request: pb.GetCableRequest) -> Iterator[pb.GetCableResponse]:
    options, entries = piece_options(request.search), snapshot.entries
    numbers = entries.by_name[allowed_by(snapshot, options)[entries.by_name]] if entries else []

    def cable_of(number: int) -> pb.Cable:
        segment, tree = snapshot.locate(number)
        nodes, entry = segment.nodes(tree), entries[number]
        is_searched = np.isin(nodes["type"], types_of(options.part) or ()) if options.part else True
        cable = nodes["edge"].sum(dtype=float, where=is_searched)
        return pb.Cable(neuron=entry.name, cable_um=cable, metadata=entry.metadata)

    source, pages = provenance(snapshot), in_pages(map(cable_of, map(int, numbers)))
    return (pb.GetCableResponse(neurons=page, provenance=source) for page in pages)
