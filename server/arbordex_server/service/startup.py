"""The service of an index folder, and loading its kernels ahead of the first request."""

import tempfile
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any

from arbordex_indexer.index import Index
from arbordex_indexer.ingest.interface import AddOptions
from arbordex_indexer.settings import Options
from arbordex_indexer.storage.backfill import Announce
from arbordex_indexer.storage.root import FORMAT_VERSION
from arbordex_morph.formats.sources import Source
from arbordex_morph.model.neuron import swc_text
from arbordex_morph.runtime.resources import Memory, capped
from arbordex_morph.synthetic import grow
from arbordex_proto.options import CellOptions, PieceOptions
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


def warm_up() -> None:
    """Index and search a few synthetic neurons. The first time ever, this compiles the kernels."""
    # Four are enough for a search to use the codes.
    texts = {str(seed): swc_text(grow("basket", seed)).encode() for seed in range(4)}
    with (
        tempfile.TemporaryDirectory(prefix="arbordex-") as folder,
        closing(open_service(Path(folder), Options(radii=(20.0,)), create=True)) as service,
    ):
        service.add((Source(name, name, text) for name, text in texts.items()), AddOptions(), {})
        service.search_substructures(PieceOptions("0", node=1, radius=20))
        for by in ("shape", "position"):
            service.search_neurons(CellOptions("0", by=by))
