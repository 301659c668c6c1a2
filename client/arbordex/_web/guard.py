"""Keeping other sites, open in the same browser, away from the index."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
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
        # No other site can send JSON without a preflight request, which is never granted.
        and (scope["method"] == "GET" or headers.get("content-type") == "application/json")
    )


class SameOriginOnly:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] == "http" and not _is_our_own(scope):
            app = JSONResponse({"error": "Only the arbordex page may ask this."}, 403)
        await app(scope, receive, send_with_headers)
