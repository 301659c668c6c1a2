"""What both ends of a connection agree on: sizes, pings, and errors as status codes."""

import ipaddress

import grpc

from arbordex_morph import limits
from arbordex_morph.errors import (
    AccessError,
    ArbordexError,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    UnavailableError,
)
from arbordex_proto.v1 import arbordex_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["Arbordex"]
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", limits.FILE_BYTES)]

PING_MS = 10_000
"""How often a client that waits for an answer checks that the server is alive."""

PAGE_NODES = 50_000
"""Nodes in one message, which then stays under gRPC's default limit of 4 MiB."""

ERROR_KEY = "arbordex-error"
"""Trailing metadata that tells our own errors from the network's."""

_CODES = {
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    InvalidArgumentError: grpc.StatusCode.INVALID_ARGUMENT,
    LimitError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    AccessError: grpc.StatusCode.PERMISSION_DENIED,
    UnavailableError: grpc.StatusCode.UNAVAILABLE,
}
_ERRORS: dict[grpc.StatusCode, type[ArbordexError]] = {
    code: kind for kind, code in _CODES.items()
} | {
    grpc.StatusCode.UNAUTHENTICATED: AccessError,
    grpc.StatusCode.DEADLINE_EXCEEDED: UnavailableError,
    grpc.StatusCode.CANCELLED: UnavailableError,
}
_MOST_DETAIL_BYTES = 2_000  # Escaping can triple them, and gRPC drops details from about 8 KiB.


def status_of(error: ArbordexError) -> tuple[grpc.StatusCode, str]:
    codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
    details = str(error).encode(errors="replace")[:_MOST_DETAIL_BYTES].decode(errors="ignore")
    return next(codes, grpc.StatusCode.INVALID_ARGUMENT), details


def error_from(code: grpc.StatusCode, details: str) -> ArbordexError:
    return _ERRORS.get(code, ArbordexError)(details)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def node_pages(node_count: int) -> list[slice]:
    return [slice(start, start + PAGE_NODES) for start in range(0, node_count, PAGE_NODES)]
