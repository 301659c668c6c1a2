"""Keeping other users of the machine, and other sites in the browser, away from the index."""

import hmac

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_NO_SECRET = (
    "This page needs its secret, which is in the address that `arbordex web` printed. Load the "
    "page again to give it."
)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def _is_our_own(scope: Scope) -> bool:
    headers = Headers(scope=scope)
    host = headers.get("host", "")
    if host.rstrip("0123456789").removesuffix(":") not in _LOOPBACK and host not in _LOOPBACK:
        return False  # Another site's name, made to point here.
    if not scope["path"].startswith("/api/"):
        return True  # The page itself holds no data, so links to it may come from anywhere.
    return (
        headers.get("origin", f"http://{host}") == f"http://{host}"
        and headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        # Another site's form names its origin, and its JSON needs a preflight, never granted.
        and (
            scope["method"] == "GET"
            or "origin" in headers
            or headers.get("content-type") == "application/json"
        )
    )


class Guard:
    """The secret comes once in the address, and from then on in a cookie, so no link carries it."""

    def __init__(self, app: ASGIApp, secret: str) -> None:
        self._app = app
        self._secret = secret

    def _is_secret(self, given: str | None) -> bool:
        return hmac.compare_digest((given or "").encode(), self._secret.encode())

    def _own_response(self, scope: Scope) -> Response | None:
        """Return None for a request that may pass."""
        if not _is_our_own(scope):
            return JSONResponse({"error": "Only the arbordex page may ask this."}, 403)
        request = HTTPConnection(scope)
        cookie = f"arbordex-{scope['server'][1]}"  # A browser shares cookies among all ports.
        if scope["path"].startswith("/api/"):
            is_known = self._is_secret(request.cookies.get(cookie))
            return None if is_known else JSONResponse({"error": _NO_SECRET}, 401)
        if not self._is_secret(request.query_params.get("token")):
            return None
        response = RedirectResponse("./", 303)
        response.set_cookie(cookie, self._secret, httponly=True, samesite="strict")
        return response

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = (scope["type"] == "http" and self._own_response(scope)) or self._app
        await app(scope, receive, send_with_headers)
