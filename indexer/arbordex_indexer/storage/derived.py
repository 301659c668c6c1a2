"""A segment's derived files: one of plain arrays, and a FAISS index for each kind of code.

All go through Python's own files. FAISS cannot open every path, and hides a full disk.
"""

import json
import mmap
import secrets
import zlib
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from arbordex_indexer.storage.arrays import array_blocks, load_arrays
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_indexer.storage.shared_rows import has_shared_rows
from arbordex_morph.descriptors.base import Arrays

_MANIFEST, _ARRAYS = "manifest.json", "arrays.bin"
_LISTINGS = "descriptors", "descriptors with shared rows"
"""Version 0.2 would misread shared rows. It knows only the first, and so derives its own files."""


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
    listing = _LISTINGS[has_shared_rows(arrays)]
    _write_manifest(folder, {"segment": segment, listing: sorted(keys), "files": files})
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
    draft = folder / f"{_MANIFEST}.{secrets.token_hex(4)}"
    draft.write_text(json.dumps(manifest))
    draft.replace(folder / _MANIFEST)


class DerivedFiles:
    """All are mapped at once, so that a segment outlives their removal by a writer."""

    def __init__(self, folder: Path, segment: str, *, verify: bool = False) -> None:
        self.name = folder.name
        try:
            self._manifest = json.loads((folder / _MANIFEST).read_text())
            if self._manifest["segment"] != segment:
                raise ValueError("its files belong to another segment")
            self._maps = _mapped(folder, self._manifest, verify)
            self.arrays = load_arrays(self._maps[_ARRAYS])
            self.keys: list[str] = self._manifest.get(_LISTINGS[1]) or self._manifest[_LISTINGS[0]]
        except (FileNotFoundError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise StaleFilesError(f"segment {segment}: {error}") from error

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


def _mapped(folder: Path, manifest: dict[str, Any], verify: bool) -> dict[str, mmap.mmap]:
    """Unless told to `verify`, read to the end only files that were touched since their writing."""
    maps, stamps = {}, {}
    for name, (size, changed, checksum) in manifest["files"].items():
        with (folder / name).open("rb") as file:
            status = (folder / name).stat()
            maps[name] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        is_suspect = verify or status.st_mtime_ns != changed
        if len(maps[name]) != size or (is_suspect and zlib.crc32(maps[name]) != checksum):
            raise ValueError(f"{name} is not as it was written")
        stamps[name] = [size, status.st_mtime_ns, checksum]
    if stamps != manifest["files"]:
        with suppress(OSError):  # A copy of the index: spare the next opening this work.
            _write_manifest(folder, manifest | {"files": stamps})
    return maps
