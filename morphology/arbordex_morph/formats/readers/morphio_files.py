"""What MorphIO reads, and its objects."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from arbordex_morph.errors import ReadError, missing_extra
from arbordex_morph.formats.registry import File
from arbordex_morph.model.neuron import SOMA, Neuron


def through_morphio(file: File, suffix: str) -> Neuron:
    label = file.label
    try:
        import morphio
    except ImportError:
        raise missing_extra("formats", f"Reading {label}") from None
    with tempfile.TemporaryDirectory() as folder:  # MorphIO reads HDF5 only from a path.
        path = Path(folder, "cell" + suffix)
        path.write_bytes(file.data)
        try:
            cell = morphio.Morphology(str(path), warning_handler=morphio.WarningHandlerCollector())
        except (morphio.MorphioError, RuntimeError, ValueError) as error:
            text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
            line = re.search(rf"{suffix}:(\d+)", text)
            cause = " ".join(re.sub(rf"\S*cell{suffix}\S*", "", text).split()).rstrip(".:")
            raise ReadError(
                label, cause, "Mend the file.", int(line[1]) if line else None
            ) from None
        except IndexError:  # MorphIO's own words for this are "map::at".
            cause = "a branch starts from a section that has no points"
            raise ReadError(label, cause, "Check its brackets.") from None
    return from_morphio(cell, file.name)


def from_morphio(cell: Any, name: str) -> Neuron:
    """These formats have no ids, so nodes are numbered from 1. The soma becomes one node."""
    xyz = [np.zeros((0, 3))]
    radius = [np.zeros(0)]
    types = []
    parent = []
    outline = np.asarray(cell.soma.points, float)
    if len(outline):
        middle = outline.mean(axis=0)
        spread = np.linalg.norm(outline - middle, axis=1).mean()
        xyz.append(middle[None])
        radius.append(np.array([max(spread, np.mean(cell.soma.diameters) / 2)]))
        types = [SOMA]
        parent = [-1]
    ends: dict[int, tuple[int, np.ndarray]] = {}
    for section in cell.iter():
        points = np.asarray(section.points, float)
        above = len(outline[:1]) - 1
        skipped = 0
        if not section.is_root:
            above, joint = ends[section.parent.id]
            skipped = int(len(points) > 0 and (points[0] == joint).all())  # It repeats the fork.
        for _ in points[skipped:]:
            parent.append(above)
            types.append(int(section.type))
            above = len(parent) - 1
        xyz.append(points[skipped:])
        radius.append(np.asarray(section.diameters, float)[skipped:] / 2)
        ends[section.id] = above, points[-1] if len(points) else np.full(3, np.nan)
    ids = np.arange(1, len(parent) + 1)
    return Neuron(name, ids, np.array(types), np.vstack(xyz), np.hstack(radius), np.array(parent))
