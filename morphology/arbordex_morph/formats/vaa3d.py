"""Writing the marker and list files of Vaa3D."""

from collections.abc import Iterable

import numpy as np

from arbordex_morph.formats.marks import MARKER_ORIGIN
from arbordex_morph.formats.names import safe_name


def marker_text(points: Iterable[tuple[np.ndarray, str, str]]) -> str:
    """Return a .marker file of (position in the tracing's units, name, comment)."""
    lines = ["##x,y,z,radius,shape,name,comment,color_r,color_g,color_b"]
    for position, name, comment in points:
        x, y, z = position + MARKER_ORIGIN
        cell = safe_name(name).replace(",", "_")
        lines.append(f"{x:.10g},{y:.10g},{z:.10g},0,1,{cell},{comment},230,159,0")
    return "\n".join(lines) + "\n"


def list_text(tracings: Iterable[str], markers: Iterable[str]) -> str:
    """Return an .ano file that opens the files beside it."""
    lines = [f"SWCFILE={name}" for name in tracings] + [f"MARKERFILE={name}" for name in markers]
    return "\n".join(lines) + "\n"
