"""What every remote call passes through: the token, the limits, error mapping, logs, metrics."""

import hmac
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, CutOffError, UnavailableError
from arbordex_morph.runtime.parallel import at_work
from arbordex_morph.runtime.progress import Monitor, monitored_by
from arbordex_server.rpc.admission import Admission
from arbordex_server.rpc.pacing import STOPPING, with_pauses
from arbordex_server.rpc.servicer import Servicer
from arbordex_server.rpc.streams import Streams, too_many_requests
from arbordex_server.rpc.wire import ERROR_KEY, SERVICE, status_of
from arbordex_server.service.service import Service

log = logging.getLogger("arbordex.server")
Status = tuple[grpc.StatusCode, str]
_SEARCHES = "SearchSubstructures", "SearchNeurons", "Predict", "StartSession", "MarkHits"
_UNEXPECTED = (grpc.StatusCode.INTERNAL, "The server met an unexpected error, which it has logged.")
_NO_TOKEN = (
    grpc.StatusCode.UNAUTHENTICATED,
    "The server needs a token, and this one is missing or wrong. Give `token`; "
    "from another gRPC client, send the metadata 'authorization: Bearer TOKEN'. A server that was "
    "given no token prints at its start in which file it keeps its own.",
)


class Gate(grpc.GenericRpcHandler):
    def __init__(self, service: Service, token: str | None, registry: CollectorRegistry) -> None:
        self._expected = None if token is None else f"Bearer {token}".encode()
        self._room = threading.Semaphore(limits.CONCURRENT_REQUESTS)
        self._streams = Streams()
        # On a cluster, a search spends its time here in waiting.
        self._admission = Admission()
        self._taking_turns = () if service.cluster else _SEARCHES
        self._count = Counter(
            "arbordex_requests", "Requests", ["method", "code"], registry=registry
        )
        self._seconds = Histogram(
            "arbordex_request_seconds", "Duration", ["method"], registry=registry
        )
        self._running = Gauge("arbordex_requests_running", "Requests under way", registry=registry)
        self.ending_uploads = threading.Event()
        self.abandoning_uploads = threading.Event()
        """After the first they take no more, and after the second they store no more."""
        self.abandoning_calls = threading.Event()
        servicer = Servicer(service)
        self._handlers = {}
        for method in SERVICE.methods:
            make = grpc.unary_unary_rpc_method_handler
            behaviour = self._unary
            if method.client_streaming:
                make = grpc.stream_unary_rpc_method_handler
                behaviour = self._upload
            elif method.server_streaming:
                make = grpc.unary_stream_rpc_method_handler
                behaviour = self._stream
            self._handlers[f"/{SERVICE.full_name}/{method.name}"] = make(
                partial(behaviour, method.name, getattr(servicer, method.name)),
                GetMessageClass(method.input_type).FromString,
                GetMessageClass(method.output_type).SerializeToString,
            )

    def service(self, details: grpc.HandlerCallDetails) -> grpc.RpcMethodHandler | None:
        """Choose a call's handler. Without the token, its messages are never even read."""
        handler = self._handlers.get(details.method)
        given = str(dict(details.invocation_metadata).get("authorization", "")).encode()
        if handler is None or self._expected is None or hmac.compare_digest(given, self._expected):
            return handler
        return grpc.stream_stream_rpc_method_handler(
            partial(self._turn_away, details.method.rpartition("/")[2])
        )

    def _turn_away(self, name: str, requests: object, context: grpc.ServicerContext) -> None:
        self._record(name, _NO_TOKEN, 0.0, context)
        _abort(_NO_TOKEN, context)

    def _unary(
        self, name: str, call: Callable[[Any], Any], request: Any, context: grpc.ServicerContext
    ) -> Any:
        turn = self._admission.taken() if name in self._taking_turns else nullcontext()
        with (
            self._passage(name, context, self._unary_place()),
            turn,
            self._monitor_call(context),
            at_work(),
        ):
            return call(request)

    def _upload(
        self, name: str, call: Callable[[Any], Any], request: Any, context: grpc.ServicerContext
    ) -> Any:
        give_way = self._admission.giving_way()

        def between_steps() -> None:
            give_way()
            if self.abandoning_uploads.is_set():
                raise CutOffError(STOPPING)

        def received() -> Iterator[Any]:
            while True:
                with self._streams.waiting_for_client(context):
                    message = next(request, None)
                if message is None:
                    return
                yield message

        with (
            self._passage(name, context, self._streams.place_for(context)),
            self._monitor_call(context, between_steps),
            closing(with_pauses(received(), self.ending_uploads)) as paced,
        ):
            return call(paced)

    def _stream(
        self, name: str, call: Callable[[Any], Any], request: Any, context: grpc.ServicerContext
    ) -> Any:
        place = self._streams.place_for(context)
        with self._passage(name, context, place), closing(call(request)) as responses:
            while True:  # gRPC stops asking for more once the client has gone.
                with self._monitor_call(context):
                    response = next(responses, None)
                if response is None:
                    return
                with self._streams.waiting_for_client(context):
                    yield response

    def _monitor_call(
        self, context: grpc.ServicerContext, give_way: Callable[[], None] = lambda: None
    ) -> AbstractContextManager[None]:
        def check() -> None:
            give_way()
            if self.abandoning_calls.is_set():
                raise CutOffError(f"{STOPPING} Try again once it runs.")
            if not context.is_active():
                raise UnavailableError("The request was cancelled, or passed its deadline.")

        return monitored_by(Monitor(check=check))

    @contextmanager
    def _unary_place(self) -> Iterator[None]:
        if not self._room.acquire(blocking=False):
            raise too_many_requests()
        try:
            yield
        finally:
            self._room.release()

    @contextmanager
    def _passage(
        self, name: str, context: grpc.ServicerContext, place: AbstractContextManager[None]
    ) -> Iterator[None]:
        started = time.perf_counter()
        status: Status = (grpc.StatusCode.OK, "")
        try:
            with place, self._running.track_inprogress():
                yield
        except ArbordexError as error:
            status = status_of(error)
        except Exception as error:
            status = _UNEXPECTED
            if not isinstance(error, grpc.RpcError):  # That is a client hanging up mid-stream.
                log.exception("%s failed", name)
        finally:
            self._record(name, status, time.perf_counter() - started, context)
        if status[0] != grpc.StatusCode.OK:
            _abort(status, context)

    def _record(
        self, name: str, status: Status, seconds: float, context: grpc.ServicerContext
    ) -> None:
        code = (status[0] if context.is_active() else grpc.StatusCode.CANCELLED).name
        self._count.labels(name, code).inc()
        self._seconds.labels(name).observe(seconds)
        log.info("%s %s %.1f ms %s", name, code, 1e3 * seconds, context.peer())


def _abort(status: Status, context: grpc.ServicerContext) -> None:
    context.set_trailing_metadata([(ERROR_KEY, status[0].name)])
    context.abort(*status)
