"""Writing the marker and list files of Vaa3D, and names that are safe for files."""

import re
from collections.abc import Iterable

import numpy as np

from arbordex_morph.formats.marks import MARKER_ORIGIN


def safe_name(name: str) -> str:
    """Reduce a name to what is safe as one file name anywhere, and as a cell of a marker file."""
    return re.sub(r"[^\w.-]+", "_", name).lstrip(".-").encode()[:120].decode(errors="ignore") or "_"


def file_names(names: Iterable[str]) -> list[str]:
    """Return a safe name for each, and all different even where case is ignored."""
    taken: dict[str, str] = {}
    for name in names:
        stem = candidate = safe_name(name)
        copy = 1
        while candidate.casefold() in taken:
            copy += 1
            candidate = f"{stem}_{copy}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())


def marker_text(points: Iterable[tuple[np.ndarray, str, str]]) -> str:
    """Return a .marker file of (position in the tracing's units, name, comment)."""
    lines = ["##x,y,z,radius,shape,name,comment,color_r,color_g,color_b"]
    for position, name, comment in points:
        x, y, z = position + MARKER_ORIGIN
        lines.append(f"{x:.10g},{y:.10g},{z:.10g},0,1,{safe_name(name)},{comment},230,159,0")
    return "\n".join(lines) + "\n"


def list_text(tracings: Iterable[str], markers: Iterable[str]) -> str:
    """Return an .ano file that opens the files beside it."""
    lines = [f"SWCFILE={name}" for name in tracings] + [f"MARKERFILE={name}" for name in markers]
    return "\n".join(lines) + "\n"
