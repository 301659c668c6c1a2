"""The service of an index folder."""

from pathlib import Path
from typing import Any

from arbordex_indexer.index import Index
from arbordex_indexer.settings import Options
from arbordex_indexer.writer import require_options
from arbordex_server.rpc.service import Service


def open_service(
    folder: Path, options: Options | None = None, *, create: bool = False, **behaviour: Any
) -> Service:
    """`behaviour` holds the keyword arguments of `Service`."""
    options = (options or Options()).checked()
    index = Index(folder, create=create, options=options)
    try:
        index.snapshot()  # Rebuilds damaged FAISS files now, and not during a search.
        require_options(index, options)
        return Service(index, **behaviour)
    except BaseException:
        index.close()
        raise
