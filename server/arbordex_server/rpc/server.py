"""A gRPC server around the service, with health, reflection and metrics."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from wsgiref.simple_server import WSGIServer

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, start_http_server

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, UnavailableError
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc.gate import Gate
from arbordex_server.service.service import Service
from arbordex_server.service.wire import CHANNEL_OPTIONS, SERVICE, is_loopback

_SPARE_THREADS = 16  # For health checks and refusals while the service is at its limit.
DRAIN_SECONDS = 30.0
_KEEPALIVE = [  # Ends the calls of a client whose machine or network has vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_timeout_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
]


@dataclass(frozen=True)
class Listening:
    """Where a server listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: int = 50051
    token: str | None = None
    tls: tuple[bytes, bytes] | None = None
    """A private key and its certificate chain, as PEM."""
    allow_anyone: bool = False
    metrics_port: int | None = None

    def __post_init__(self) -> None:
        if self.token is None and not self.allow_anyone and not is_loopback(self.host):
            raise InvalidArgumentError(
                f"Listening on {self.host} without a token would let anyone on the network read "
                "and change the index. Give --token-file, or --allow-anyone if you mean that."
            )


class Server:
    """Listens from its creation. It reports healthy once `report_healthy` is called."""

    def __init__(self, service: Service, listening: Listening) -> None:
        threads = limits.CONCURRENT_REQUESTS + _SPARE_THREADS
        self._server = grpc.server(
            ThreadPoolExecutor(threads, thread_name_prefix="arbordex-rpc"),
            options=[*CHANNEL_OPTIONS, *_KEEPALIVE, ("grpc.so_reuseport", 0)],
            maximum_concurrent_rpcs=4 * threads,
        )
        registry = CollectorRegistry()
        self._gate = Gate(service, listening.token, registry)
        self._server.add_generic_rpc_handlers([self._gate])
        self._health = health.HealthServicer()
        self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = (SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(names, self._server)
        self.address = self._bind(listening)
        self._metrics: WSGIServer | None = None
        if listening.metrics_port is not None:
            self._serve_metrics(service, registry, listening.host, listening.metrics_port)
        self._server.start()

    def _bind(self, listening: Listening) -> str:
        host = listening.host.strip("[]")
        host = f"[{host}]" if ":" in host else host
        wanted = f"{host}:{listening.port}"
        try:
            if listening.tls is None:
                return f"{host}:{self._server.add_insecure_port(wanted)}"
            credentials = grpc.ssl_server_credentials([listening.tls])
            return f"{host}:{self._server.add_secure_port(wanted, credentials)}"
        except RuntimeError:
            tls = ", and that the TLS key and certificate belong together" * bool(listening.tls)
            raise UnavailableError(
                f"Cannot listen on {wanted}. Check that the port is free (or give --port){tls}."
            ) from None

    def _serve_metrics(
        self, service: Service, registry: CollectorRegistry, host: str, port: int
    ) -> None:
        ProcessCollector(registry=registry)
        neurons = Gauge("arbordex_neurons", "Neurons in the index", registry=registry)
        neurons.set_function(lambda: service.GetInfo(pb.GetInfoRequest()).neuron_count)
        try:
            self._metrics, _ = start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            raise UnavailableError(
                f"Cannot serve metrics on port {port}: {error.strerror}."
            ) from None

    @property
    def metrics_port(self) -> int | None:
        return self._metrics.server_port if self._metrics else None

    def _report(self, status: int) -> None:
        for name in ("", SERVICE.full_name):
            self._health.set(name, status)

    def report_healthy(self) -> None:
        self._report(health_pb2.HealthCheckResponse.SERVING)

    def stop(self, grace: float = DRAIN_SECONDS) -> None:
        """Take no new requests, and give those under way `grace` seconds to finish."""
        self._health.enter_graceful_shutdown()
        stopped = self._server.stop(grace)
        # An upload ends in time to store what it has, or else to tell its client what it stored.
        for share, event in (
            (0.2, self._gate.ending_uploads),
            (0.65, self._gate.abandoning_uploads),
        ):
            stopped.wait(share * grace)
            event.set()
        stopped.wait()
        if self._metrics:
            self._metrics.shutdown()
            self._metrics.server_close()
