"""Hits as files that Vaa3D opens."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from arbordex._results.rows import neuron_of, provenance_text
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.vaa3d import list_text, marker_text
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.runtime.files import write_text
from arbordex_proto.results import Hit, Provenance

LIST_FILES = _MARKERS, _LIST = "hits.marker", "hits.ano"


def hit_file_names(hits: Sequence[Hit], first_rank: int) -> list[str]:
    """Ranks keep the names apart."""
    digits = max(2, len(str(first_rank + len(hits) - 1)))
    names = []
    for rank, hit in enumerate(hits, start=first_rank):
        place = "" if hit.center is None else f"_node{hit.node}"
        names.append(f"{rank:0{digits}d}_{safe_name(hit.neuron)}{place}.swc")
    return names


def hit_files(
    hits: Sequence[Hit], get: Callable[[str], Neuron], first: int, source: Provenance | None
) -> Iterator[tuple[str, str]]:
    """Yield the name and text of each file."""
    from arbordex_morph.model.loadable import with_sections_like  # It loads numba.

    get = lru_cache(maxsize=8)(get)
    names = hit_file_names(hits, first)
    centers = []
    for name, hit in zip(names, hits, strict=True):
        neuron = neuron_of(hit, get)
        if hit.center is not None:
            neuron = with_sections_like(get(hit.neuron), neuron)
            center = np.divide(hit.center, neuron.scale)
            centers.append((center, name.removesuffix(".swc"), f"distance {hit.distance:.4g}"))
        yield name, f"# Provenance: {provenance_text(source)}\n" + original_text(neuron)
    if centers:
        yield _MARKERS, marker_text(centers)
    yield _LIST, list_text(names, [_MARKERS] if centers else [])


def export_hits(hits: Any, folder: Path, first_rank: int = 1) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in hit_files(hits, hits._get, first_rank, hits.provenance):
        write_text(folder / name, text)
    return folder / _LIST
