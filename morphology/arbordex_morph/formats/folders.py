"""The files in folders and archives, read one at a time and in one pass."""

import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple

from arbordex_morph import limits
from arbordex_morph.errors import ArbordexError, LimitError, ReadError
from arbordex_morph.formats.names import split_suffix
from arbordex_morph.formats.text import HEAD_BYTES, read_bytes, read_limited

_ZIP_ENDINGS = (".zip", ".nmx")
_TAR_ENDINGS = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_UNPACKING_ERRORS = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile),
)
_INFO = "info"
_SOMA = "_soma.nml"
_KNOSSOS_MEMBER = "annotation.xml"
# Of files that differ only in their suffix, the first gets the plain name. These come first, since
# they had that name in indexes from before the others were read.
_FIRST_SUFFIXES = (".asc", ".eswc", ".h5", ".swc")
Opener = Callable[[], IO[bytes] | None]
IsWanted = Callable[[PurePosixPath, bytes], bool]
"""Tells from a file's name and beginning whether to read the rest."""


class Found(NamedTuple):
    relative: PurePosixPath
    """Its path below the source."""
    label: str
    content: bytes | ArbordexError
    """Only its beginning, if the rest is not wanted."""
    info: bytes | None = None
    """The content of its companion."""


def printable(text: str) -> str:
    """Spell out the bytes of a file name that are not UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def is_archive(path: Path | PurePosixPath) -> bool:
    return path.name.lower().endswith((*_ZIP_ENDINGS, *_TAR_ENDINGS))


def _is_litter(relative: PurePosixPath) -> bool:
    return any(
        part == "__MACOSX" or (part.startswith(".") and part != "..") for part in relative.parts
    )


def _order(path: PurePath) -> tuple[tuple[str, ...], bool, str]:
    stem, suffix = split_suffix(path.name)
    return (*path.parts[:-1], f"{stem}."), suffix not in _FIRST_SUFFIXES, path.name


def paths_in(source: Path) -> list[Path]:
    """Return a file itself; or the files and the unreadable folders below a folder."""
    if not source.is_dir():
        return [source]
    listed = list[Path]()
    unreadable = list[OSError]()
    visited = {source.resolve()}
    for folder, folders, files in os.walk(source, followlinks=True, onerror=unreadable.append):
        wanted = [name for name in sorted(folders) if not _is_litter(PurePosixPath(name))]
        folders.clear()
        for name in wanted:  # A link may lead back to a folder already seen.
            if (real := Path(folder, name).resolve()) not in visited:
                visited.add(real)
                folders.append(name)
        paths = (Path(folder, name) for name in files if not _is_litter(PurePosixPath(name)))
        # Opening a pipe or a device could wait for ever.
        listed += (p for p in paths if p.name != _INFO and (p.is_file() or not p.exists()))
    return sorted([*listed, *(Path(error.filename) for error in unreadable)], key=_order)


def files_at(path: Path, source: Path, is_wanted: IsWanted) -> Iterator[Found]:
    """Yield what one of `paths_in(source)` holds. A failure is yielded too, and not raised."""
    relative = PurePosixPath(path.name if path == source else path.relative_to(source).as_posix())
    if is_archive(path) and path.is_file():
        try:
            yield from _in_archive(path, relative.parent, is_wanted)
        except LimitError as error:
            yield Found(relative, printable(str(path)), error)
        except _UNPACKING_ERRORS as error:
            yield Found(relative, printable(str(path)), _damage_error(str(path), error))
        return
    loaded = _load_file(relative, str(path), lambda: path.open("rb"), is_wanted)
    if companion := companion_of(relative):
        with suppress(ArbordexError):
            loaded = loaded._replace(info=read_bytes(path.with_name(companion.name)))
    yield loaded


def companion_of(path: PurePosixPath) -> PurePosixPath | None:
    """Return the file that completes another: Neuroglancer's `info`, or PyKNOSSOS's soma."""
    if path.name.removesuffix(".gz").isdecimal():
        return path.with_name(_INFO)
    stem, is_skeleton, rest = path.name.rpartition("_skeleton.nml")
    return path.with_name(stem + _SOMA) if is_skeleton and not rest else None


def _in_archive(path: Path, folder: PurePosixPath, is_wanted: IsWanted) -> Iterator[Found]:
    """Files are held back until their companions have come."""
    unpacked = 0
    infos = dict[PurePosixPath | None, bytes]()
    held = list[Found]()
    for member, opener in _members(path):
        inner = PurePosixPath(member.replace("\\", "/").lstrip("/"))
        if _is_litter(inner) or not inner.name:
            continue
        relative = folder / inner
        if member == _KNOSSOS_MEMBER:  # KNOSSOS gives that name to every tracing.
            relative = folder / f"{path.stem.removesuffix('.k')}.xml"
        loaded = _load_file(relative, f"{path}/{inner}", opener, is_wanted)
        unpacked += len(loaded.content) if isinstance(loaded.content, bytes) else limits.FILE_BYTES
        if (inner.name == _INFO or inner.name.endswith(_SOMA)) and isinstance(
            loaded.content, bytes
        ):
            infos[relative] = loaded.content
        if (companion := companion_of(relative)) and companion not in infos:
            held.append(loaded)
        elif inner.name != _INFO:
            yield loaded._replace(info=infos.get(companion))
        if unpacked > limits.UNPACKED_RATIO * path.stat().st_size + limits.FILE_BYTES:
            raise LimitError(
                f"{path} unpacks to over {limits.UNPACKED_RATIO} times its size, which is the "
                "limit. Unpack it yourself if it really holds neurons."
            )
    yield from (member._replace(info=infos.get(companion_of(member.relative))) for member in held)


def _members(path: Path) -> Iterator[tuple[str, Opener]]:
    if path.name.lower().endswith(_ZIP_ENDINGS):
        with zipfile.ZipFile(path) as zipped:
            files = [entry for entry in zipped.infolist() if not entry.is_dir()]
            for member in sorted(files, key=lambda entry: _order(PurePosixPath(entry.filename))):
                yield member.filename, partial(zipped.open, member)
        return
    with tarfile.open(path, "r|*") as tarred:
        for entry in tarred:
            if entry.isfile():
                yield entry.name, partial(tarred.extractfile, entry)


def _load_file(relative: PurePosixPath, label: str, opener: Opener, is_wanted: IsWanted) -> Found:
    """Whatever is gzipped is unpacked. SNT does that to its files without saying so."""
    label = printable(label)
    try:
        with opener() or io.BytesIO() as packed:
            is_gzipped = hasattr(packed, "peek") and packed.peek(2)[:2] == b"\x1f\x8b"
            stream: Any = gzip.GzipFile(fileobj=packed) if is_gzipped else packed
            head = stream.read(HEAD_BYTES)
            is_whole = len(head) < HEAD_BYTES or not is_wanted(relative, head)
            return Found(relative, label, head if is_whole else read_limited(stream, label, head))
    except LimitError as error:
        return Found(relative, label, error)
    except FileNotFoundError:
        return Found(relative, label, ReadError(label, "there is no such file", "Check the path."))
    except _UNPACKING_ERRORS as error:
        if cause := getattr(error, "strerror", None):
            return Found(
                relative, label, ReadError(label, f"cannot be read ({cause})", "Check the file.")
            )
        return Found(relative, label, _damage_error(label, error))


def _damage_error(label: str, error: Exception) -> ReadError:
    return ReadError(printable(label), f"cannot be unpacked ({error})", "Get a sound copy of it.")
