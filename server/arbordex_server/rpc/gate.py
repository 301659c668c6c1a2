"""What every remote call passes through: the token, the limits, error mapping, logs, metrics."""

import hmac
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, UnavailableError
from arbordex_morph.oversight import Overseer, overseen_by
from arbordex_server.rpc.status import status_of
from arbordex_server.rpc.wire import SERVICE

log = logging.getLogger("arbordex.server")
Status = tuple[grpc.StatusCode, str]
_UNEXPECTED = (grpc.StatusCode.INTERNAL, "The server met an unexpected error, which it has logged.")
_NO_TOKEN = (
    grpc.StatusCode.UNAUTHENTICATED,
    "The server needs a token, and this one is missing or wrong. Give token= or --token-file.",
)
_BUSY = (
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    f"The server is at its limit of {limits.CONCURRENT_REQUESTS} requests at once. Try again.",
)


class _Refusal(Exception):
    pass


class Gate:
    def __init__(self, token: str | None, registry: CollectorRegistry) -> None:
        self._expected = None if token is None else f"Bearer {token}".encode()
        self._room = threading.Semaphore(limits.CONCURRENT_REQUESTS)
        self._count = Counter(
            "arbordex_requests", "Requests", ["method", "code"], registry=registry
        )
        self._seconds = Histogram(
            "arbordex_request_seconds", "Duration", ["method"], registry=registry
        )
        self._running = Gauge("arbordex_requests_running", "Requests under way", registry=registry)

    def handlers(self, service: object) -> grpc.GenericRpcHandler:
        methods = {}
        for method in SERVICE.methods:
            request = GetMessageClass(method.input_type)
            call = getattr(service, method.name)
            if method.server_streaming:
                make, behaviour = (
                    grpc.unary_stream_rpc_method_handler,
                    self._stream(method.name, call),
                )
            else:
                make, behaviour = (
                    grpc.unary_unary_rpc_method_handler,
                    self._unary(method.name, call),
                )
            if method.client_streaming:
                make = grpc.stream_unary_rpc_method_handler
            methods[method.name] = make(
                behaviour, request.FromString, lambda m: m.SerializeToString()
            )
        return grpc.method_handlers_generic_handler(SERVICE.full_name, methods)

    def _unary(self, name: str, call: Callable[[Any], Any]) -> Callable[..., Any]:
        def behaviour(request: Any, context: grpc.ServicerContext) -> Any:
            with self._passage(name, context), overseen_by(_overseer(context)):
                return call(request)

        return behaviour

    def _stream(self, name: str, call: Callable[[Any], Iterator[Any]]) -> Callable[..., Any]:
        def behaviour(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._passage(name, context):
                yield from call(request)  # gRPC stops asking for more once the client has gone.

        return behaviour

    def _has_token(self, context: grpc.ServicerContext) -> bool:
        given = str(dict(context.invocation_metadata()).get("authorization", "")).encode()
        return self._expected is None or hmac.compare_digest(given, self._expected)

    @contextmanager
    def _passage(self, name: str, context: grpc.ServicerContext) -> Iterator[None]:
        started = time.perf_counter()
        status: Status = (grpc.StatusCode.OK, "")
        try:
            if not self._has_token(context):
                raise _Refusal(*_NO_TOKEN)
            if not self._room.acquire(blocking=False):
                raise _Refusal(*_BUSY)
            try:
                with self._running.track_inprogress():
                    yield
            finally:
                self._room.release()
        except _Refusal as refusal:
            status = refusal.args
        except ArbordexError as error:
            status = status_of(error)
        except Exception as error:
            status = _UNEXPECTED
            if not isinstance(error, grpc.RpcError):  # That is a client hanging up mid-stream.
                log.exception("%s failed", name)
        finally:
            seconds = time.perf_counter() - started
            code = (status[0] if context.is_active() else grpc.StatusCode.CANCELLED).name
            self._count.labels(name, code).inc()
            self._seconds.labels(name).observe(seconds)
            log.info("%s %s %.1f ms %s", name, code, 1e3 * seconds, context.peer())
        if status[0] != grpc.StatusCode.OK:
            context.set_trailing_metadata(
                [("arbordex-error", status[0].name)]
            )  # Not the network's.
            context.abort(*status)


def _overseer(context: grpc.ServicerContext) -> Overseer:
    def check() -> None:
        if not context.is_active():
            raise UnavailableError("The request was cancelled, or passed its deadline.")

    return Overseer(check=check)
