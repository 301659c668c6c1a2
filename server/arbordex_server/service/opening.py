"""The service of an index folder."""

from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from arbordex_indexer.index import Index
from arbordex_indexer.settings import Options
from arbordex_indexer.storage.gaining import Announce
from arbordex_indexer.storage.root import FORMAT_VERSION
from arbordex_morph.runtime.resources import Memory, capped
from arbordex_server.service.service import Service


def open_service(
    folder: Path,
    options: Options | None = None,
    *,
    create: bool = False,
    read_only: bool = False,
    announce: Announce = nullcontext,
    threads: int | None = None,
    memory: Memory | None = None,
    **behaviour: Any,
) -> Service:
    """`behaviour` holds the other keyword arguments of `Service`."""
    options = (options or Options()).checked()
    with ExitStack() as held:
        held.enter_context(capped(threads, memory))
        index = Index(
            folder, create=create, options=options, announce=announce, read_only=read_only
        )
        held.callback(index.close)
        if index.format_version == FORMAT_VERSION and not index.store.seems_whole():
            index.snapshot()  # Names the damage. Otherwise segments are opened when first needed.
        index.require_options(options)
        service = Service(index, read_only=read_only, **behaviour)
        service.held.enter_context(held.pop_all())
        return service
