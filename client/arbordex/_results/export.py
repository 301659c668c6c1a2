"""Hits as files that Vaa3D opens."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from arbordex._hit import Hit, neuron_of
from arbordex._results.reports import Provenance, provenance_text
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.vaa3d import list_text, marker_text
from arbordex_morph.model.neuron import Neuron, original_text
from arbordex_morph.runtime.files import write_text

_MARKERS, _LIST = "hits.marker", "hits.ano"


def hit_files(
    hits: Sequence[Hit], get: Callable[[str], Neuron], first: int, source: Provenance | None
) -> Iterator[tuple[str, str]]:
    """Yield the name and text of each file. Ranks keep the names apart."""
    get = lru_cache(maxsize=8)(get)
    names, centers = [], []
    for rank, hit in enumerate(hits, start=first):
        neuron = neuron_of(hit, get)
        stem = f"{rank:0{max(2, len(str(first + len(hits) - 1)))}d}_{safe_name(hit.neuron)}"
        if hit.center is not None:
            stem += f"_node{hit.node}"
            centers.append(
                (np.divide(hit.center, neuron.scale), stem, f"distance {hit.distance:.4g}")
            )
        names.append(f"{stem}.swc")
        yield names[-1], f"# Provenance: {provenance_text(source)}\n" + original_text(neuron)
    if centers:
        yield _MARKERS, marker_text(centers)
    yield _LIST, list_text(names, [_MARKERS] if centers else [])


def export_hits(hits: Any, folder: Path, first_rank: int = 1) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in hit_files(hits, hits._get, first_rank, hits.provenance):
        write_text(folder / name, text)
    return folder / _LIST
