"""The service of an index folder."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from arbordex_indexer.index import Announce, Index
from arbordex_indexer.settings import Options
from arbordex_server.rpc.service import Service


def open_service(
    folder: Path,
    options: Options | None = None,
    *,
    create: bool = False,
    announce: Announce = nullcontext,
    **behaviour: Any,
) -> Service:
    """`behaviour` holds the keyword arguments of `Service`."""
    options = (options or Options()).checked()
    index = Index(folder, create=create, options=options, announce=announce)
    try:
        if index.format_version > 1:  # An older one may be about to be migrated anyway.
            index.snapshot()  # Rebuilds damaged FAISS files now, and not during a search.
        index.require_options(options)
        return Service(index, **behaviour)
    except BaseException:
        index.close()
        raise
