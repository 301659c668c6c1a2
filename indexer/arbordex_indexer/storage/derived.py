"""A segment's derived files: one of plain arrays, and a FAISS index for each kind of code.

All go through Python's own files. FAISS cannot open every path, and hides a full disk.
"""

import json
import mmap
import shutil
import zlib
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from arbordex_indexer.codes.spaces import all_keys
from arbordex_indexer.storage.arrays import array_blocks, load_arrays
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_morph.descriptors.base import Arrays
from arbordex_morph.runtime.files import write_text

_MANIFEST = "manifest.json"
_ARRAYS = "arrays.bin"


class StaleFilesError(Exception):
    """Derived files are missing, or are not as they were written."""


def write_derived(
    folder: Path,
    segment: str,
    keys: Set[str],
    arrays: Arrays,
    codes: Mapping[str, list[np.ndarray]],
) -> None:
    """`keys` names the descriptors, and `codes` has the blocks of each FAISS index."""
    import faiss  # It takes long to load.

    folder.mkdir()
    files = {_ARRAYS: _write(folder / _ARRAYS, array_blocks(arrays))}
    for name, blocks in codes.items():
        index = faiss.IndexBinaryFlat(8 * blocks[0].shape[1])
        index.add(np.concatenate(blocks))
        files[f"{name}.faiss"] = _write(
            folder / f"{name}.faiss", [faiss.serialize_index_binary(index)]
        )
    _write_manifest(folder, {"segment": segment, "descriptors": sorted(keys), "files": files})
    force_to_disk(folder / _MANIFEST, folder)


def _write(path: Path, blocks: Iterable[Any]) -> list[int]:
    """Return the file's size, time of change and checksum."""
    checksum = 0
    with path.open("wb") as file:
        for block in blocks:
            file.write(block)
            checksum = zlib.crc32(block, checksum)
    force_to_disk(path)
    return [path.stat().st_size, path.stat().st_mtime_ns, checksum]


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / _MANIFEST, json.dumps(manifest))


class DerivedFiles:
    """All are mapped at once, so that a segment outlives their removal by a writer."""

    def __init__(
        self, folder: Path, segment: str, *, verify: bool = False, read_only: bool = False
    ) -> None:
        self.name = folder.name
        try:
            self._manifest = _current_manifest(folder)
            if self._manifest["segment"] != segment:
                raise ValueError("its files belong to another segment")
            self._maps, stamps = _map_files(folder, self._manifest["files"], verify)
            self.arrays = load_arrays(self._maps[_ARRAYS])
            self.keys: list[str] = self._manifest["descriptors"]
        except (FileNotFoundError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise StaleFilesError(f"segment {segment}: {error}") from error
        if stamps != self._manifest["files"] and not read_only:
            with suppress(OSError):  # A copy of the index: spare the next opening the checksums.
                _write_manifest(folder, self._manifest | {"files": stamps})

    def codes(self, file: str) -> np.ndarray:
        """Return a view of a FAISS file, which ends in its codes. `reconstruct_n` would copy."""
        import faiss

        data = np.frombuffer(self._maps[f"{file}.faiss"], np.uint8)
        index = faiss.read_index_binary(faiss.ZeroCopyIOReader(faiss.swig_ptr(data), len(data)))
        return data[len(data) - index.ntotal * index.code_size :].reshape(-1, index.code_size)

    def copy_to(self, folder: Path) -> None:
        folder.mkdir()
        # The checksums stay the old ones, with no time, so that a copy of damage is found out.
        files = {name: [size, 0, sum_] for name, (size, _, sum_) in self._manifest["files"].items()}
        for name, data in self._maps.items():
            _write(folder / name, [data])
        _write_manifest(folder, self._manifest | {"files": files})


def _current_manifest(folder: Path) -> dict[str, Any]:
    """Read a manifest, less the descriptors that this release no longer has."""
    manifest: dict[str, Any] = json.loads((folder / _MANIFEST).read_text())
    # Version 0.3 wrote either heading.
    keys = manifest.pop("descriptors with shared rows", None) or manifest["descriptors"]
    manifest["descriptors"] = sorted(all_keys().intersection(keys))
    beginnings = (_ARRAYS, *(key + mark for key in manifest["descriptors"] for mark in "-."))
    files = manifest["files"].items()
    manifest["files"] = {name: stamp for name, stamp in files if name.startswith(beginnings)}
    return manifest


def drop_retired_descriptors(folder: Path) -> None:
    """Delete the codes that no search uses any more, here and in the folders beside this one."""
    manifest = _current_manifest(folder)
    if retired := [path for path in folder.glob("*.faiss") if path.name not in manifest["files"]]:
        _write_manifest(folder, manifest)
    for path in retired:
        path.unlink(missing_ok=True)
    for gained in folder.parent.glob("*-v*"):
        is_draft = bool(gained.suffix)
        if gained.name not in all_keys() and not is_draft:
            shutil.rmtree(gained, ignore_errors=True)


def _map_files(
    folder: Path, stamps: dict[str, list[int]], verify: bool
) -> tuple[dict[str, mmap.mmap], dict[str, list[int]]]:
    """Unless told to `verify`, read to the end only files that were touched since their writing.

    Also return the stamps as they now are.
    """
    maps = {}
    new_stamps = {}
    for name, (size, changed, checksum) in stamps.items():
        with (folder / name).open("rb") as file:
            status = (folder / name).stat()
            maps[name] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        is_suspect = verify or status.st_mtime_ns != changed
        if len(maps[name]) != size or (is_suspect and zlib.crc32(maps[name]) != checksum):
            raise ValueError(f"{name} is not as it was written")
        new_stamps[name] = [size, status.st_mtime_ns, checksum]
    return maps, new_stamps
