"""Neuron files in folders and archives, read one at a time and in one pass."""

import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, LimitError, ReadError
from arbordex_morph.formats.names import is_neuron_file
from arbordex_morph.formats.text import read_bytes, read_limited

_TAR_ENDINGS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_UNPACKING_ERRORS = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)


class NeuronFile(NamedTuple):
    relative: PurePosixPath
    """Its path below the source."""
    label: str
    content: bytes | ArbordexError


def printable(text: str) -> str:
    """Spell out the bytes of a file name that are not UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def is_archive(path: Path | PurePosixPath) -> bool:
    return path.name.lower().endswith((".zip", *_TAR_ENDINGS))


def _is_litter(relative: PurePosixPath) -> bool:
    return any(
        part == "__MACOSX" or (part.startswith(".") and part != "..") for part in relative.parts
    )


def _is_neuron(relative: PurePosixPath) -> bool:
    return is_neuron_file(relative.name) and not _is_litter(relative)


def paths_in(source: Path) -> list[Path]:
    """Return a file itself; or the neuron files, archives and unreadable folders below a folder."""
    if not source.is_dir():
        return [source]
    found: list[Path] = []
    visited = {source.resolve()}
    for folder, folders, files in os.walk(
        source, followlinks=True, onerror=lambda e: found.append(Path(e.filename))
    ):
        wanted = [name for name in sorted(folders) if not _is_litter(PurePosixPath(name))]
        folders.clear()
        for name in wanted:  # A link may lead back to a folder already seen.
            if (real := Path(folder, name).resolve()) not in visited:
                visited.add(real)
                folders.append(name)
        for file in map(PurePosixPath, files):
            if _is_neuron(file) or (is_archive(file) and not _is_litter(file)):
                found.append(Path(folder, file))
    return sorted(found)


def files_at(path: Path, source: Path) -> Iterator[NeuronFile]:
    """Yield what one of `paths_in(source)` holds. A failure is yielded too, and not raised."""
    relative = PurePosixPath(path.name if path == source else path.relative_to(source).as_posix())
    if not is_archive(path) or not path.is_file():
        yield _attempt(relative, str(path), partial(read_bytes, path))
        return
    unpacked = 0
    try:
        for member, open_member in _members(path):
            inner = PurePosixPath(member.replace("\\", "/").lstrip("/"))
            if _is_neuron(inner):
                label = f"{path}/{inner}"
                file = _attempt(
                    relative.parent / inner, label, partial(_unpack, open_member, label)
                )
                yield file
                unpacked += (
                    len(file.content) if isinstance(file.content, bytes) else limits.FILE_BYTES
                )
                if unpacked > limits.UNPACKED_RATIO * path.stat().st_size + limits.FILE_BYTES:
                    raise LimitError(
                        f"{path} unpacks to over {limits.UNPACKED_RATIO} times its size, which "
                        "is the limit. Unpack it yourself if it really holds neurons."
                    )
    except LimitError as error:
        yield NeuronFile(relative, printable(str(path)), error)
    except _UNPACKING_ERRORS as error:
        yield NeuronFile(relative, printable(str(path)), _damaged(str(path), error))


def _damaged(label: str, error: Exception) -> ReadError:
    return ReadError(printable(label), f"cannot be unpacked ({error})", "Get a sound copy of it.")


def _attempt(relative: PurePosixPath, label: str, read: Callable[[], bytes]) -> NeuronFile:
    try:
        return NeuronFile(relative, printable(label), read())
    except ArbordexError as error:
        return NeuronFile(relative, printable(label), error)


def _members(path: Path) -> Iterator[tuple[str, Callable[[], IO[bytes] | None]]]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for info in sorted(zipped.infolist(), key=lambda info: info.filename):
                if not info.is_dir():
                    yield info.filename, partial(zipped.open, info)
    else:
        with tarfile.open(path, "r:*") as tarred:
            for member in tarred:
                if not member.isdir():
                    yield member.name, partial(tarred.extractfile, member)


def _unpack(open_member: Callable[[], IO[bytes] | None], label: str) -> bytes:
    try:
        with open_member() or io.BytesIO() as stream:
            is_gzipped = label.lower().endswith(".gz")
            return read_limited(gzip.GzipFile(fileobj=stream) if is_gzipped else stream, label)
    except (*_UNPACKING_ERRORS, KeyError) as error:
        raise _damaged(label, error) from None
