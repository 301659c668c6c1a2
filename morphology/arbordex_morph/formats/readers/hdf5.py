"""HDF5: Blue Brain's morphologies, through MorphIO, and MeshParty's skeletons."""

import io
from typing import Any

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, missing_extra
from arbordex_morph.formats.readers.morphio_files import through_morphio
from arbordex_morph.formats.readers.vertices import tracing_of
from arbordex_morph.formats.registry import File, Format, Tracing

_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError, OverflowError)


def _read(file: File) -> list[Tracing]:
    try:
        import h5py
    except ImportError:
        raise missing_extra("formats", f"Reading {file.label}") from None

    def arrays_in(group: Any, levels: int) -> dict[str, Any]:
        arrays = dict(group.attrs)
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise ValueError("it links to something else")
            item = group[name]
            if isinstance(item, h5py.Group):
                arrays[name] = arrays_in(item, levels - 1) if levels else {}
            elif item.external or item.is_virtual:
                raise ValueError("it keeps its data in other files")
            elif item.nbytes > limits.FILE_BYTES:
                raise LimitError(
                    f"{file.label} unpacks to over {limits.FILE_BYTES >> 20} MiB, the limit."
                )
            else:
                arrays[name] = item[()]
        return arrays

    try:
        with h5py.File(io.BytesIO(file.data)) as opened:
            top = opened["skeleton"] if "skeleton/vertices" in opened else opened
            arrays = arrays_in(top, 1)
    except _DAMAGE as error:
        raise file.error(f"this HDF5 cannot be read ({str(error)[:200]})") from None
    if "vertices" in arrays:
        return [tracing_of(arrays, file)]
    _require_sections(arrays, file)
    return [Tracing(through_morphio(file, ".h5"))]


def _require_sections(arrays: dict[str, Any], file: File) -> None:
    """MorphIO trusts that each section (first point, type, parent) leads to what exists."""
    sections = np.asarray(arrays.get("structure", ()))
    points = arrays.get("points", ())
    if sections.shape[1:] == (3,) and sections.dtype.kind in "iuf":
        starts, _, parents = sections.T
        are_rising = (np.diff(np.r_[0, starts, len(np.atleast_1d(points))]) >= 0).all()
        if not (are_rising and ((parents >= -1) & (parents < np.arange(len(parents)))).all()):
            raise file.error("its structure names points or parents that it does not have")


FORMATS = [Format("HDF5", (".h5",), _read)]
