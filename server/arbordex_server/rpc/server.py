"""A gRPC server around the service, with health, reflection and metrics."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from wsgiref.simple_server import WSGIServer

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, start_http_server

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, UnavailableError
from arbordex_server.rpc import tokens
from arbordex_server.rpc.gate import Gate
from arbordex_server.rpc.wire import CHANNEL_OPTIONS, PING_MS, SERVICE, is_loopback
from arbordex_server.service.service import Service

_SPARE_THREADS = 16  # For health checks and refusals while the service is at its limit.
DRAIN_SECONDS = 30.0
_KEEPALIVE = [  # Ends the calls of a client whose machine or network has vanished.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_timeout_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", PING_MS // 2),  # From clients.
]


@dataclass(frozen=True)
class Listening:
    """Where a server listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: int = 50051
    token: str | None = None
    """Without one, the server makes its own, unless it is to `allow_anyone`."""
    tls: tuple[bytes, bytes] | None = None
    """A private key and its certificate chain, as PEM."""
    allow_anyone: bool = False
    metrics_port: int | None = None
    allow_cleartext: bool = False

    def __post_init__(self) -> None:
        has_token = self.token is not None or not self.allow_anyone
        if has_token and not (self.tls or self.allow_cleartext or is_loopback(self.host)):
            raise InvalidArgumentError(
                f"On {self.host} without TLS, anyone on the network could read the token. Give "
                "--tls-cert and --tls-key; or, on a network that you trust, --allow-cleartext."
            )


class Server:
    """Listens from its creation. It reports healthy once `report_healthy` is called."""

    def __init__(self, service: Service, listening: Listening) -> None:
        threads = 2 * limits.CONCURRENT_REQUESTS + _SPARE_THREADS  # Streams count apart.
        self._server = grpc.server(
            ThreadPoolExecutor(threads, thread_name_prefix="arbordex-rpc"),
            options=[*CHANNEL_OPTIONS, *_KEEPALIVE, ("grpc.so_reuseport", 0)],
            maximum_concurrent_rpcs=4 * threads,
        )
        registry = CollectorRegistry()
        needs_token = listening.token is None and not listening.allow_anyone
        own_token = secrets.token_hex(24) if needs_token else None
        self._gate = Gate(service, own_token or listening.token, registry)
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
        self._port = self.address.rpartition(":")[2]
        self.token_file = tokens.own_token_file(self._port) if own_token else None
        """Where it keeps the token that it has made."""
        tokens.remove_own_token(self._port)  # A server that was killed has left its own.
        if own_token:
            tokens.write_own_token(self._port, own_token)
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
            tls = ", and that the TLS key and certificate belong together" if listening.tls else ""
            raise UnavailableError(
                f"Cannot listen on {wanted}. Check that the port is free (or give --port){tls}."
            ) from None

    def _serve_metrics(
        self, service: Service, registry: CollectorRegistry, host: str, port: int
    ) -> None:
        ProcessCollector(registry=registry)
        neurons = Gauge("arbordex_neurons", "Neurons in the index", registry=registry)
        neurons.set_function(lambda: service.info().neuron_count)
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
        token = tokens.read_own_token(self._port)
        stopped = self._server.stop(grace)
        # An upload ends in time to store what it has, or else to tell its client what it stored.
        # Any other call ends in time to say why.
        for share, event in (
            (0.2, self._gate.ending_uploads),
            (0.65, self._gate.abandoning_uploads),
            (0.05, self._gate.abandoning_calls),
        ):
            stopped.wait(share * grace)
            event.set()
        stopped.wait()
        if tokens.read_own_token(self._port) == token:  # Or a successor has the port by now.
            tokens.remove_own_token(self._port)
        if self._metrics:
            self._metrics.shutdown()
            self._metrics.server_close()
