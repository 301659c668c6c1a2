"""Errors as gRPC status codes, and back."""

import grpc

from arbordex_morph.errors import (
    AccessError,
    ArbordexError,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    UnavailableError,
)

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
