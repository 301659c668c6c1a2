"""The commands that keep running."""

import logging
import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from arbordex import ArbordexError
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import say
from arbordex._cli.shared.target import IndexFolder, Target, is_address
from arbordex._progress import progress_bar

_NETWORK = "For other machines"
_RUNNING = "Running it"


def serve(
    index: IndexFolder,
    host: Annotated[
        str, typer.Option(help="The address to listen on.", rich_help_panel=_NETWORK)
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 50051,
    token_file: Annotated[
        Path | None,
        typer.Option(help="A file with the token that clients need. Default: one is made."),
    ] = None,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="Refuse changes. Feedback still works.")
    ] = False,
    tls_cert: Annotated[
        Path | None,
        typer.Option(help="A PEM certificate chain, for TLS.", rich_help_panel=_NETWORK),
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(help="Its PEM private key.", rich_help_panel=_NETWORK)
    ] = None,
    allow_anyone: Annotated[
        bool,
        typer.Option("--allow-anyone", help="Ask nobody for a token.", rich_help_panel=_NETWORK),
    ] = False,
    allow_cleartext: Annotated[
        bool,
        typer.Option(
            "--allow-cleartext",
            help="Take tokens from other machines without TLS.",
            rich_help_panel=_NETWORK,
        ),
    ] = False,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="Serve metrics for Prometheus on this port.",
            rich_help_panel=_RUNNING,
        ),
    ] = None,
    create: Annotated[
        bool,
        typer.Option(
            "--create", help="Start an empty index if there is none.", rich_help_panel=_RUNNING
        ),
    ] = False,
    sessions: Annotated[
        Path | None,
        typer.Option(
            help="A folder for feedback sessions. Default: in the index.", rich_help_panel=_RUNNING
        ),
    ] = None,
    session_days: Annotated[
        float,
        typer.Option(
            callback=opt.positive,
            max=3650,
            help="How long an idle session lasts.",
            rich_help_panel=_RUNNING,
        ),
    ] = 7.0,
    scheduler: opt.Scheduler = None,
) -> None:
    """Serve an index over gRPC, until Ctrl-C or SIGTERM."""
    from arbordex_morph.formats.text import read_bytes
    from arbordex_server.rpc.server import Listening, Server
    from arbordex_server.rpc.tokens import read_token_file
    from arbordex_server.service.startup import open_service, warm_up

    if (tls_cert is None) != (tls_key is None):
        raise typer.BadParameter("Give both --tls-cert and --tls-key, or neither.")
    tls = (read_bytes(tls_key), read_bytes(tls_cert)) if tls_key and tls_cert else None
    listening = Listening(
        host=host,
        port=port,
        token=read_token_file(token_file),
        tls=tls,
        allow_anyone=allow_anyone,
        metrics_port=metrics_port,
        allow_cleartext=allow_cleartext,
    )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("arbordex").setLevel(logging.INFO)
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())

    service = open_service(
        index,
        create=create,
        announce=progress_bar,
        read_only=read_only,
        sessions=sessions,
        session_days=session_days,
        scheduler=scheduler,
    )
    server = Server(service, listening)

    def get_ready() -> None:
        with suppress(OSError, ArbordexError):  # With no room for it, the first request warms up.
            service.info()  # An older index is converted now.
            warm_up()
        server.report_healthy()
        say("Ready.")

    say(f"Serving {index} at grpc{'s' if tls else ''}://{server.address}")
    if server.token_file:
        say(f"Its token is in {server.token_file}. Your own commands on this machine find it.")
    if server.metrics_port:
        say(f"Metrics are at http://{host}:{server.metrics_port}/metrics")
    threading.Thread(target=get_ready, daemon=True).start()
    # A signal that lands on another thread could not end an endless wait.
    while not stopping.wait(0.5):
        pass
    say("Finishing the requests under way.")
    server.stop()
    service.close()


def web(
    target: Target,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="For a folder: refuse new files.")
    ] = False,
) -> None:
    """Serve a page, to this machine only, to work by eye. It starts an index if need be."""
    from importlib.util import find_spec

    from arbordex_morph.errors import missing_extra

    if not all(map(find_spec, ("python_multipart", "starlette", "uvicorn"))):
        raise missing_extra("web", "The page")
    from arbordex._web.app import serve

    with target.open(read_only=read_only or None, create=not read_only) as db:
        if not is_address(target.index):
            from arbordex_server.service.startup import warm_up

            threading.Thread(target=warm_up, daemon=True).start()
        with suppress(KeyboardInterrupt):
            serve(db, target.index, port, lambda url: say(f"Open {url}"))
