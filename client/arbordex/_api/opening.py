"""The ways to get an `Index`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from arbordex._api.index import Index
from arbordex._neurons import FilePath, NeuronLike, as_neuron
from arbordex._progress import progress_bar
from arbordex_morph.errors import (
    require_positive,
    require_switch,
    require_switches,
)

if TYPE_CHECKING:
    from arbordex_server.service.service import Service


def open(
    path: FilePath,
    *,
    create: bool = False,
    step: float | None = None,
    radii: Sequence[float] | None = None,
    stride: int | None = None,
    bits: int | None = None,
    read_only: bool = False,
    sessions: FilePath | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    memory: int | str | None = None,
) -> Index:
    """Open the index in a folder, in this process. With `create`, make it if it is not there.

    The next four are fixed at creation, and chosen by the first batch if left out. `step` is the
    node spacing that neurons are resampled to; 0 keeps the files' own nodes. `radii` are the
    radii at which pieces are indexed. A `stride` above 1 indexes centers that many nodes apart,
    and `bits` is the length of a piece's feature code (64).

    `sessions` is the folder for feedback sessions; by default, one inside the index. With
    the address of a Dask `scheduler`, its workers add new neurons and search the segments.

    `threads` and `memory` (bytes, or a text such as "4GB") cap the work of this process until the
    index is closed. By default they come from ARBORDEX_THREADS and ARBORDEX_MEMORY, or else from
    the limits of a container or a batch job.

    >>> with arbordex.open("new.adx", create=True, threads=1) as new:
    ...     len(new)
    0
    """
    from arbordex_indexer.settings import Options
    from arbordex_server.service.startup import open_service

    require_switches(create=create, read_only=read_only)
    options = Options(step, cast("tuple[float, ...] | None", radii), stride, bits)
    service = open_service(
        Path(path),
        options,
        create=create,
        read_only=read_only,
        announce=progress_bar,
        threads=threads,
        memory=memory,
        scheduler=scheduler,
        sessions=sessions and Path(sessions),
    )
    return Index(service)


def open_file(neuron: NeuronLike, *, step: float | None = None, bridge: float = 0.0) -> Index:
    """Hold one neuron or file as a read-only index, to search inside it with nothing built.

    >>> with arbordex.open_file("arbordex-demo/swc/bipolar-000.swc") as one:
    ...     len(one.search_substructures("bipolar-000", node=100, radius=20.0, k=3))
    3
    """
    from arbordex_indexer.index import SingleNeuron
    from arbordex_indexer.settings import Options
    from arbordex_server.service.service import Service

    bridge = require_positive("bridge", bridge, or_zero=True)
    single = SingleNeuron(as_neuron(neuron), Options(step).checked(), bridge)
    return Index(Service(single, read_only=True))


def connect(
    address: str,
    token: str | None = None,
    *,
    tls: bool | FilePath = False,
    timeout: float | None = None,
    allow_cleartext: bool = False,
) -> Index:
    """Connect to a server at `host:port`, and check that it answers.

    `tls` is True for a certificate that the system trusts, or the PEM file of the authority to
    trust. A token goes to another machine only over TLS, unless you `allow_cleartext`. `timeout`
    limits each call, in seconds; for a batch, it limits the wait for each result.

    Without a `token`, this takes the one that your own server on this machine has made, or else
    the one in the file that ARBORDEX_TOKEN_FILE names. With TLS, ARBORDEX_TLS_CA may name the
    authority's file.

    >>> with arbordex.connect("127.0.0.1:50051") as remote:
    ...     "basket-003" in remote
    True
    """
    from arbordex_server.rpc.channel import Channel
    from arbordex_server.rpc.remote import RemoteService

    allow_cleartext = require_switch("allow_cleartext", allow_cleartext)
    channel = Channel(address, token, tls, timeout, allow_cleartext)
    return Index(cast("Service", RemoteService(channel)))
