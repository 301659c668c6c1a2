"""A client's connection to a server: its token, its deadlines, and what its failures mean."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import grpc

from arbordex_morph.errors import ArbordexError, InvalidArgumentError, UnavailableError
from arbordex_morph.formats.text import read_bytes
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_proto.v1.arbordex_pb2_grpc import ArbordexStub
from arbordex_server.rpc.tokens import read_own_token, read_token_file
from arbordex_server.rpc.wire import CHANNEL_OPTIONS, ERROR_KEY, PING_MS, error_from, is_loopback

_GREETING_SECONDS = 10.0
_RECONNECTING = [
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),  # So a new connection inherits no other's failures.
]
_KEEPALIVE = [  # Ends the calls to a server that has frozen, or whose machine has vanished.
    ("grpc.keepalive_time_ms", PING_MS),
    ("grpc.keepalive_timeout_ms", 2 * PING_MS),
    ("grpc.http2.ping_timeout_ms", 2 * PING_MS),
    ("grpc.http2.max_pings_without_data", 0),
]


class _NoAnswerError(UnavailableError):
    """The connection has failed, or was lost."""


class Channel:
    """The arguments are those of `arbordex.connect`."""

    def __init__(
        self,
        address: str,
        token: str | None,
        tls: bool | str | PathLike[str],
        timeout: float | None,
        allow_cleartext: bool,
    ) -> None:
        self._address = address.removeprefix("grpc://").removeprefix("grpcs://").rstrip("/")
        self._timeout = timeout
        self._process = os.getpid()
        host, _, port = self._address.rpartition(":")
        is_near = is_loopback(host or self._address)
        is_secure = bool(tls) or address.startswith("grpcs://")
        self._own_port = port if is_near and token is None else None
        if token is None and self._own_token() is None:
            token = read_token_file(os.environ.get("ARBORDEX_TOKEN_FILE"))
        if token is not None and not (token.isascii() and token.isprintable()):
            raise InvalidArgumentError("A token must be one line of plain ASCII text.")
        if token and not (is_near or is_secure or allow_cleartext):
            raise InvalidArgumentError(
                f"The token would cross the network to {self._address} in the clear. Use grpcs://; "
                "or, on a network that you trust, give `allow_cleartext=True`."
            )
        self._token = token

        options = [*CHANNEL_OPTIONS, *_RECONNECTING, *_KEEPALIVE]
        if is_near:
            options.append(("grpc.enable_http_proxy", 0))  # A proxy's loopback is not ours.
        if is_secure:
            trusted = os.environ.get("ARBORDEX_TLS_CA") if isinstance(tls, bool) else tls
            authority = read_bytes(Path(trusted)) if trusted else None
            credentials = grpc.ssl_channel_credentials(authority)
            self._channel = grpc.secure_channel(self._address, credentials, options)
        else:
            self._channel = grpc.insecure_channel(self._address, options)
        self._stub = ArbordexStub(self._channel)

        self._has_answered = False
        try:
            with self._translate_errors():
                self._send(pb.GetInfoRequest(), _GREETING_SECONDS)
        except ArbordexError:
            self.close()
            raise
        self._has_answered = True

    def close(self) -> None:
        if os.getpid() == self._process:
            self._channel.close()

    def _own_token(self) -> str | None:
        """A server makes a new token at each start, so each call looks for it again."""
        return self._own_port and read_own_token(self._own_port)

    def _metadata(self) -> list[tuple[str, str]]:
        token = self._own_token() or self._token
        return [("authorization", f"Bearer {token}")] if token else []

    def _send(self, request: Any, timeout: float | None) -> Any:
        method = getattr(self._stub, type(request).__name__.removesuffix("Request"))
        return method(request, metadata=self._metadata(), timeout=timeout)

    def call(self, request: Any) -> Any:
        """Call the method that a request is named after."""
        with self._translate_errors():
            return self._send(request, self._timeout)

    def stream(self, request: Any, *, is_batch: bool = False) -> Iterator[Any]:
        """The caller takes a batch at its own pace, so there the timeout is for each result."""
        is_timed_apiece = is_batch and self._timeout is not None
        with self._translate_errors():
            responses = self._send(request, None if is_batch else self._timeout)
            try:
                yield from self._await_each(responses) if is_timed_apiece else responses
            finally:
                responses.cancel()

    def _await_each(self, responses: Any) -> Iterator[Any]:
        with ThreadPoolExecutor(1) as waiter:
            try:
                while response := waiter.submit(next, responses, None).result(self._timeout):
                    yield response
            except TimeoutError:
                raise self._timeout_error() from None
            finally:
                responses.cancel()  # Or the waiter would never end.

    def _timeout_error(self) -> UnavailableError:
        return UnavailableError(
            f"The server at {self._address} did not answer in time. Give a longer timeout."
        )

    def upload(self, requests: Iterator[pb.AddNeuronsRequest]) -> Any:
        failures: list[Exception] = []

        def note_failures() -> Iterator[pb.AddNeuronsRequest]:
            # gRPC reads this in a thread of its own, and would hide what went wrong there.
            try:
                yield from requests
            except Exception as error:
                failures.append(error)
                raise

        with self._translate_errors():
            call = self._stub.AddNeurons.future(
                note_failures(), metadata=self._metadata(), timeout=self._timeout
            )
        try:
            with self._translate_errors():
                return call.result()
        except _NoAnswerError:
            cut_off = UnavailableError(
                f"The server at {self._address} stopped answering during the upload. Each neuron "
                "is stored whole or not at all, and `arbordex info` says how many are. Once the "
                "server runs, run the same command again: it skips those, and goes on from there."
            )
            raise (failures[0] if failures else cut_off) from None
        except (ArbordexError, grpc.FutureCancelledError) as error:
            raise (failures[0] if failures else error) from None
        finally:
            call.cancel()

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        if os.getpid() != self._process:
            raise UnavailableError(
                "A connection does not survive a fork. Start processes with multiprocessing's "
                "'spawn' method, and connect in each."
            )
        try:
            yield
        except grpc.RpcError as error:
            code = error.code()
            details = error.details() or ""
            is_ours = any(key == ERROR_KEY for key, _ in error.trailing_metadata() or ())
            if is_ours or code == grpc.StatusCode.RESOURCE_EXHAUSTED:
                raise error_from(code, details) from None
            if code == grpc.StatusCode.UNIMPLEMENTED:
                raise UnavailableError(
                    f"The server at {self._address} does not know this call. If it is an arbordex "
                    "server, upgrade it."
                ) from None
            if code == grpc.StatusCode.DEADLINE_EXCEEDED:
                raise self._timeout_error() from None
            if self._has_answered:
                raise _NoAnswerError(
                    f"The server at {self._address} has stopped, or no longer answers. Try again "
                    f"once it runs. gRPC says: {details}"
                ) from None
            raise _NoAnswerError(
                f"No arbordex server answers at {self._address}. Check the address, that "
                f"`arbordex serve` runs there, and whether it uses TLS. gRPC says: {details}"
            ) from None
