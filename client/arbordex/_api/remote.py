"""A server's methods, called like those of the service in this process."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc

from arbordex_morph.errors import ArbordexError, UnavailableError
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_proto.v1.arbordex_pb2_grpc import ArbordexStub
from arbordex_server.rpc.status import ERROR_KEY, error_from
from arbordex_server.service.wire import CHANNEL_OPTIONS, PING_MS, SERVICE, is_loopback

_GREETING_SECONDS = 10.0
_RECONNECTING = [
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
]
_KEEPALIVE = [  # Ends the calls to a server that has frozen, or whose machine has vanished.
    ("grpc.keepalive_time_ms", PING_MS),
    ("grpc.keepalive_timeout_ms", 2 * PING_MS),
    ("grpc.http2.ping_timeout_ms", 2 * PING_MS),
    ("grpc.http2.max_pings_without_data", 0),
]
_BATCHES = "BatchSearchSubstructures", "BatchSearchNeurons", "Detect"
"""The caller takes their results at its own pace, so a timeout is for each result."""


class UnimplementedError(UnavailableError):
    """The server is older than this client."""


class _NoAnswerError(UnavailableError):
    """The connection has failed, or was lost."""


class RemoteService:
    def __init__(
        self,
        address: str,
        find_token: Callable[[], str | None],
        tls: bool,
        authority: bytes | None,
        timeout: float | None,
    ) -> None:
        self._address, self._timeout, self._process = address, timeout, os.getpid()
        self._find_token = find_token
        # A pool of its own, so that a new connection does not inherit another's failures.
        options = [
            *CHANNEL_OPTIONS,
            *_RECONNECTING,
            *_KEEPALIVE,
            ("grpc.use_local_subchannel_pool", 1),
        ]
        if is_loopback(address.rpartition(":")[0] or address):
            options.append(("grpc.enable_http_proxy", 0))  # A proxy's loopback is not ours.
        self._channel = (
            grpc.secure_channel(address, grpc.ssl_channel_credentials(authority), options)
            if tls
            else grpc.insecure_channel(address, options)
        )
        self._stub = ArbordexStub(self._channel)
        self._has_answered = False
        try:
            with self._translated():
                request = pb.GetInfoRequest()
                self._stub.GetInfo(request, metadata=self._metadata, timeout=_GREETING_SECONDS)
        except ArbordexError:
            self.close()
            raise
        self._has_answered = True

    @property
    def _metadata(self) -> list[tuple[str, str]]:
        token = self._find_token()
        return [("authorization", f"Bearer {token}")] if token else []

    def close(self) -> None:
        if os.getpid() == self._process:
            self._channel.close()

    def __getattr__(self, name: str) -> Callable[[Any], Any]:
        if name not in SERVICE.methods_by_name:
            raise AttributeError(name)
        method = getattr(self._stub, name)

        def unary(request: Any) -> Any:
            with self._translated():
                return method(request, metadata=self._metadata, timeout=self._timeout)

        def stream(request: Any) -> Iterator[Any]:
            is_batch = name in _BATCHES
            with self._translated():
                deadline = None if is_batch else self._timeout
                call = method(request, metadata=self._metadata, timeout=deadline)
                try:
                    yield from self._each_in_time(call) if is_batch else call
                finally:
                    call.cancel()

        return stream if SERVICE.methods_by_name[name].server_streaming else unary

    def _each_in_time(self, call: Any) -> Iterator[Any]:
        if self._timeout is None:
            yield from call
            return
        with ThreadPoolExecutor(1) as waiter:
            try:
                while (result := waiter.submit(next, call, None).result(self._timeout)) is not None:
                    yield result
            except TimeoutError:
                raise self._too_late() from None
            finally:
                call.cancel()

    def _too_late(self) -> UnavailableError:
        return UnavailableError(
            f"The server at {self._address} did not answer in time. Give a longer timeout."
        )

    def WatchSubstructureSearch(
        self, request: pb.WatchSubstructureSearchRequest
    ) -> Iterator[pb.WatchSubstructureSearchResponse]:
        try:
            yield from self.__getattr__("WatchSubstructureSearch")(request)
        except UnimplementedError:
            yield pb.WatchSubstructureSearchResponse(
                result=self.SearchSubstructures(request.search)
            )

    def AddNeurons(self, requests: Iterable[pb.AddNeuronsRequest]) -> pb.AddNeuronsResponse:
        failures: list[Exception] = []

        def watched() -> Iterator[pb.AddNeuronsRequest]:
            # gRPC reads this in a thread of its own, and would hide what went wrong there.
            try:
                yield from requests
            except Exception as error:
                failures.append(error)
                raise

        with self._translated():
            call = self._stub.AddNeurons.future(
                watched(), metadata=self._metadata, timeout=self._timeout
            )
        try:
            with self._translated():
                response: pb.AddNeuronsResponse = call.result()
                return response
        except _NoAnswerError:
            cut_off = UnavailableError(
                f"The server at {self._address} stopped answering during the upload. Each neuron "
                "is stored whole or not at all, and `arbordex info` says how many are. Once the "
                "server runs, run the same command again: it skips those, and goes on from there."
            )
            raise (failures or [cut_off])[0] from None
        except (ArbordexError, grpc.FutureCancelledError) as error:
            raise (failures or [error])[0] from None
        finally:
            call.cancel()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        if os.getpid() != self._process:
            raise UnavailableError(
                "A connection does not survive a fork. Start processes with multiprocessing's "
                "'spawn' method, and connect in each."
            )
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code(), error.details() or ""
            is_ours = any(key == ERROR_KEY for key, _ in error.trailing_metadata() or ())
            if is_ours or code == grpc.StatusCode.RESOURCE_EXHAUSTED:
                raise error_from(code, details) from None
            if code == grpc.StatusCode.UNIMPLEMENTED:
                raise UnimplementedError(
                    f"The server at {self._address} does not know this call. If it is an arbordex "
                    "server, upgrade it."
                ) from None
            if code == grpc.StatusCode.DEADLINE_EXCEEDED:
                raise self._too_late() from None
            if self._has_answered:
                raise _NoAnswerError(
                    f"The server at {self._address} has stopped, or no longer answers. Try again "
                    f"once it runs. gRPC says: {details}"
                ) from None
            raise _NoAnswerError(
                f"No arbordex server answers at {self._address}. Check the address, that "
                f"`arbordex serve` runs there, and whether it uses TLS. gRPC says: {details}"
            ) from None
