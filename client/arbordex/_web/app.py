"""Routes, and the server that runs them."""

import json
import logging
import mimetypes
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

import arbordex
from arbordex._web.add_routes import Adding
from arbordex._web.browse_routes import Browsing
from arbordex._web.detector_routes import Detecting
from arbordex._web.explore_routes import Exploring
from arbordex._web.file_routes import Files
from arbordex._web.forms import for_the_page
from arbordex._web.guard import Guard
from arbordex._web.metadata_routes import Writing
from arbordex._web.proofread_routes import Proofreading
from arbordex._web.search_routes import Searching
from arbordex._web.state import AppState, Fields
from arbordex_morph import limits

_STATUS = {
    arbordex.NotFoundError: 404,
    arbordex.AccessError: 403,
    arbordex.LimitError: 413,
    arbordex.UnavailableError: 503,
}
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
}
log = logging.getLogger("arbordex.web")


async def _fields(request: Request) -> Fields:
    """Files come in a form, whose other `fields` are JSON. Those hold the files' `paths`."""
    if request.method == "GET":
        return dict(request.query_params)
    if int(request.headers["content-length"]) > limits.FILE_BYTES:
        raise arbordex.LimitError("That is too much for the page. Use `arbordex add`.")
    if request.headers.get("content-type") == "application/json":
        return dict(await request.json())
    form: Any = await request.form()
    fields = dict(json.loads(form["fields"]))
    contents = (upload.file for upload in form.getlist("files"))
    return fields | {"files": list(zip(fields["paths"], contents, strict=True))}


def _route(answer: Callable[[Fields], Any], method: str) -> Route:
    async def endpoint(request: Request) -> Response:
        try:
            result = await run_in_threadpool(answer, await _fields(request))
        except arbordex.ArbordexError as error:
            return JSONResponse({"error": for_the_page(str(error))}, _STATUS.get(type(error), 400))
        except (KeyError, ValueError, TypeError, AttributeError, OSError):
            log.exception("%s failed", request.url.path)
            return JSONResponse({"error": "The request is incomplete or malformed."}, 400)
        finally:
            await request.close()
        if isinstance(result, dict) and "warnings" in result:
            result = result | {"warnings": list(map(for_the_page, result["warnings"]))}
        return result if isinstance(result, Response) else JSONResponse(result)

    return Route(f"/api/{answer.__name__}", endpoint, methods=[method])


def create_app(db: arbordex.Index, target: str, secret: str) -> Starlette:
    # Python takes these from the Windows registry, where .js is often plain text.
    for suffix, kind in _MEDIA_TYPES.items():
        mimetypes.add_type(kind, suffix)
    state = AppState(db, target)
    browsing = Browsing(state)
    files = Files(state)
    search = Searching(state)
    exploring = Exploring(state, browsing)
    writing = Writing(state, browsing)
    adding = Adding(state)
    checking = Proofreading(state)
    detecting = Detecting(state)
    reading = browsing.info, browsing.thumbnail, browsing.geometry
    asking = (
        *(browsing.neurons, search.hits, search.export, search.predict),
        *(checking.suspects, checking.checklist, checking.verdicts, checking.mended),
        *(detecting.train, detecting.untrain, detecting.lesson, detecting.remove_detector),
        *(detecting.detect, detecting.cable, files.rescale),
        *(exploring.map, exploring.clusters, exploring.signatures),
        *(files.upload, files.others, adding.send, adding.commit, adding.drops),
        *(writing.preview, writing.write),
    )
    routes = [
        *(_route(answer, "GET") for answer in reading),
        *(_route(answer, "POST") for answer in asking),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    return Starlette(routes=routes, middleware=[Middleware(Guard, secret)])


def serve(db: arbordex.Index, target: str, port: int, announce: Callable[[str], None]) -> None:
    """Serve on loopback until Ctrl-C or SIGTERM."""
    secret = secrets.token_hex(24)
    app = create_app(db, target, secret)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise arbordex.UnavailableError(f"Port {port} is taken. Give another --port.") from None
    with listener:
        announce(f"http://127.0.0.1:{listener.getsockname()[1]}/?token={secret}")
        uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off")).run([listener])
