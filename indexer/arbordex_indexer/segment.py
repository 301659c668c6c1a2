"""A segment: the working trees and codes of some neurons, in files written once and then mapped.

Segments are derived from the store. They need no locks, so any process that sees the folder
can search one; that makes them the shards of a cluster too.
"""

import json
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from arbordex_indexer.arrays import Arrays
from arbordex_indexer.coder import Coder
from arbordex_indexer.codes import Codes, write_codes
from arbordex_indexer.records import TREE, forest_of
from arbordex_indexer.spaces import Space
from arbordex_morph.forest import NODE, Forest
from arbordex_morph.parallel import core_count
from arbordex_morph.progress import monitor

_STAMPS = "stamps.json"
_ENCODED_TOGETHER = 20_000
_MOST_WRITERS = 4  # Each holds one space's codes in memory.

ValueReader = Callable[[int, str], Arrays]


class DamagedSegmentError(Exception):
    """A file of a segment is missing, or is not as it was written."""


class Segment:
    def __init__(self, folder: Path, arrays: Arrays, codes: dict[str, Codes]) -> None:
        self.folder, self.arrays, self.codes = folder, arrays, codes
        nodes, starts, boxes = (arrays[name] for name in Forest._fields)
        self.forest = Forest(nodes.view(NODE), starts, boxes)
        self.numbers = arrays["numbers"]
        self.cache: dict[str, tuple[object, np.ndarray]] = {}
        """What searches derive from this segment, with the key that it is valid for."""
        self._code_starts: dict[int, np.ndarray] = {}

    @classmethod
    def open(cls, folder: Path, *, verify: bool = False) -> "Segment":
        """Map all files now, so that the segment outlives their removal by a writer."""
        try:
            names = _verified_files(folder, always=verify)
            arrays = {
                name.removesuffix(".npy"): np.asarray(np.load(folder / name, mmap_mode="r"))
                for name in names
                if name.endswith(".npy")
            }
            codes = {
                name.removesuffix(".faiss"): Codes(folder / name)
                for name in names
                if name.endswith(".faiss")
            }
            return cls(folder, arrays, codes)
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise DamagedSegmentError(f"segment {folder.name}: {error}") from error

    @cached_property
    def tree_sizes(self) -> np.ndarray:
        return np.diff(self.forest.starts)

    def centres_of(self, code_rows: np.ndarray, stride: int) -> np.ndarray:
        """Return the forest rows that codes stand for. Each tree has one at every `stride`."""
        if stride == 1:
            return code_rows
        if stride not in self._code_starts:
            self._code_starts[stride] = np.r_[0, np.cumsum(-(-self.tree_sizes // stride))]
        starts = self._code_starts[stride]
        tree = np.searchsorted(starts, code_rows, side="right") - 1
        return self.forest.starts[tree] + (code_rows - starts[tree]) * stride


def write_segment(
    folder: Path,
    numbers: Sequence[int],
    read: ValueReader,
    spaces: Mapping[str, Space],
    coders: Mapping[str, Coder],
) -> None:
    """Encode stored vectors into a new folder. Nothing is measured again."""

    def write_arrays() -> None:
        forest = forest_of(*(read(number, TREE) for number in numbers))
        arrays = forest._asdict() | {
            "nodes": forest.nodes.view(np.uint8),
            "numbers": np.array(numbers),
        }
        for source in (space.source for space in spaces.values() if space.stride is None):
            rows = [read(number, source) for number in numbers]
            arrays |= {f"{source}.{key}": np.vstack([row[key] for row in rows]) for key in rows[0]}
        for name, array in arrays.items():
            np.save(folder / f"{name}.npy", array)

    def write_space(space: Space) -> None:
        vectors = (read(number, space.source)["vectors"] for number in numbers)
        blocks = (block[:, space.columns] for block in _blocks(vectors))
        codes = np.concatenate(list(map(coders[space.name].encode, blocks)))
        write_codes(codes, folder / f"{space.name}.faiss")

    folder.mkdir(parents=True)
    try:
        # Not the kernels' shared pool, where queries would wait behind these long tasks.
        with ThreadPoolExecutor(min(core_count(), _MOST_WRITERS)) as pool:
            arrays_written = pool.submit(write_arrays)
            for _ in pool.map(write_space, spaces.values()):
                monitor().check()
            arrays_written.result()
            files = sorted(folder.iterdir())
            stamps = dict(zip((file.name for file in files), pool.map(_seal, files), strict=True))
        _write_stamps(folder, stamps)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _blocks(vectors: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Regroup arrays into blocks large enough to hide Python's overhead, and no larger."""
    waiting: list[np.ndarray] = []
    rows = 0
    for array in vectors:
        for start in range(0, len(array), _ENCODED_TOGETHER):
            waiting.append(array[start : start + _ENCODED_TOGETHER])
            rows += len(waiting[-1])
            if rows >= _ENCODED_TOGETHER:
                yield np.concatenate(waiting)
                waiting, rows = [], 0
    if waiting:
        yield np.concatenate(waiting)


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _seal(path: Path) -> list[int]:
    """Force a file to disk; return its size, time of change and checksum."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, _checksum(path)]


def _write_stamps(folder: Path, stamps: dict[str, list[int]]) -> None:
    draft = folder / f"{_STAMPS}.{secrets.token_hex(4)}"
    draft.write_text(json.dumps({"segment": folder.name.partition(".")[0], "files": stamps}))
    draft.replace(folder / _STAMPS)


def _verified_files(folder: Path, *, always: bool) -> list[str]:
    """List a segment's files. Only those touched since they were sealed are read to the end."""
    written = json.loads((folder / _STAMPS).read_text())
    if written["segment"] != folder.name:
        raise ValueError("its files belong to another segment")
    stamps = {}
    for name, (size, changed, checksum) in written["files"].items():
        status = (folder / name).stat()
        suspect = always or status.st_mtime_ns != changed
        if status.st_size != size or (suspect and _checksum(folder / name) != checksum):
            raise ValueError(f"{name} is not as it was written")
        stamps[name] = [size, status.st_mtime_ns, checksum]
    if stamps != written["files"]:
        with suppress(OSError):  # A copy of the index: spare the next opening this work.
            _write_stamps(folder, stamps)
    return list(stamps)
