"""The ways to get an `Index`."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from arbordex._api.index import Index
from arbordex._neurons import FilePath, NeuronLike, as_neuron
from arbordex._progress import progress_bar
from arbordex_morph.errors import (
    InvalidArgumentError,
    ReadError,
    require_positive,
    require_switch,
    require_switches,
)
from arbordex_morph.formats.text import decode, read_bytes
from arbordex_server.service.wire import is_loopback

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
    from arbordex_server.service.opening import open_service

    require_switches(create=create, read_only=read_only)
    options = Options(step, cast("tuple[float, ...] | None", radii), stride, bits)
    behaviour: dict[str, Any] = {
        "read_only": read_only,
        "scheduler": scheduler,
        "threads": threads,
        "memory": memory,
        "sessions": sessions and Path(sessions),
    }
    return Index(
        open_service(Path(path), options, create=create, announce=progress_bar, **behaviour)
    )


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
    from arbordex._api.remote import RemoteService
    from arbordex_server.rpc.tokens import read_own_token

    allow_cleartext = require_switch("allow_cleartext", allow_cleartext)
    target = address.removeprefix("grpc://").removeprefix("grpcs://").rstrip("/")
    is_secure = bool(tls) or address.startswith("grpcs://")
    host, _, port = target.rpartition(":")
    is_near = is_loopback(host or target)
    find_own = partial(read_own_token, port) if is_near and token is None else lambda: None
    if token is None and find_own() is None:
        token = token_in(os.environ.get("ARBORDEX_TOKEN_FILE"))
    if token is not None and not (token.isascii() and token.isprintable()):
        raise InvalidArgumentError("A token must be one line of plain ASCII text.")
    if token and not (is_near or is_secure or allow_cleartext):
        raise InvalidArgumentError(
            f"The token would cross the network to {target} in the clear. Use grpcs://; or, on a "
            "network that you trust, give allow_cleartext=True (--allow-cleartext)."
        )
    usual = os.environ.get("ARBORDEX_TLS_CA") if is_secure else None
    trusted = usual if isinstance(tls, bool) else tls
    authority = read_bytes(Path(trusted)) if trusted else None
    # A server makes a new token at each start, so each call looks for it again.
    remote = RemoteService(target, lambda: find_own() or token, is_secure, authority, timeout)
    return Index(cast("Service", remote), is_remote=True)


def token_in(path: FilePath | None) -> str | None:
    if not path:
        return None
    token = decode(read_bytes(Path(path)), str(path))[0].strip()
    if not (token and token.isascii() and token.isprintable()):
        raise ReadError(str(path), "it holds no token", "Put one line of ASCII text in it.")
    return token
