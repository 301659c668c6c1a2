"""Whatever a person names as neurons, as one stream: files, folders, archives and objects."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from arbordex_morph.errors import (
    ArbordexError,
    InvalidArgumentError,
    NotFoundError,
    ReadError,
    listing,
)
from arbordex_morph.formats import objects
from arbordex_morph.formats.folders import files_at, is_archive, paths_in, printable
from arbordex_morph.formats.names import split_suffix
from arbordex_morph.formats.readers.swc import SWC
from arbordex_morph.formats.registry import File, Format, formats
from arbordex_morph.formats.text import read_bytes
from arbordex_morph.neuron import Neuron


class Source(NamedTuple):
    """A file that has not been parsed yet, a neuron, or the reason why there is neither."""

    name: str
    label: str
    """Where it came from, for messages."""
    content: bytes | Neuron | ArbordexError
    format: Format = SWC

    def neurons(self, repair: bool) -> Sequence[Neuron]:
        if isinstance(self.content, ArbordexError):
            raise self.content
        if isinstance(self.content, Neuron):
            return [self.content]
        return self.format.read(File(self.content, self.name, self.label, repair))


def _file(file_name: str, name: str, label: str, content: bytes | ArbordexError) -> Source:
    """A file that is named on its own is SWC unless its suffix says otherwise."""
    return Source(name, label, content, formats().get(split_suffix(file_name)[1], SWC))


def read_neuron(path: Path, repair: bool = False) -> Neuron:
    label = printable(str(path))
    if is_archive(path):
        raise ReadError(label, "this is an archive, not one neuron", "Give it to `add`.")
    name = split_suffix(printable(path.name))[0]
    return _file(path.name, name, label, read_bytes(path)).neurons(repair)[0]


def as_neuron(value: Any) -> Neuron:
    """Take a `Neuron`, a file, or another library's neuron."""
    if isinstance(value, Neuron):
        value.__post_init__()  # Its arrays may have been changed since.
        return value
    if isinstance(value, str | PathLike):
        return read_neuron(Path(value))
    if (neuron := objects.converted(value)) is None:
        raise InvalidArgumentError(
            "Expected a Neuron, a file, a node table, or a neuron of navis, NeuroM or MorphIO; "
            f"not a {type(value).__name__}."
        )
    return neuron


class Sources:
    """Files are opened only as the stream is read, so there may be any number."""

    def __init__(self, given: Any, *, by_path: bool = False) -> None:
        """`by_path` names a file's neuron by its path below what was given."""
        self._given, self._by_path = objects.as_list(given), by_path
        self._paths: dict[Path, list[Path]] = {}
        self.count: int | None = None
        """How many there are, if that is known before they are read."""
        if isinstance(self._given, list | tuple):
            named = [Path(each) for each in self._given if isinstance(each, str | PathLike)]
            self._paths = {each: paths_in(each) for each in named}
            self._are_all_missing = len(named) == len(self._given) and not any(
                map(Path.exists, named)
            )
            paths = [path for each in named for path in self._paths[each]]
            if not any(map(is_archive, paths)):
                self.count = len(paths) + len(self._given) - len(named)

    def require_any(self) -> None:
        if self._paths and self._are_all_missing:
            raise NotFoundError(
                f"There is no such file or folder: {listing(map(str, self._paths), 5)}."
            )

    def __iter__(self) -> Iterator[Source]:
        for each in self._given:
            if isinstance(each, str | PathLike):
                yield from self._files(Path(each))
            else:
                neuron = as_neuron(each)
                yield Source(neuron.name, neuron.name, neuron)

    def _files(self, given: Path) -> Iterator[Source]:
        is_empty = True
        for path in self._paths.get(given) or paths_in(given):
            for relative, label, content in files_at(path, given):
                name = printable(split_suffix(str(relative) if self._by_path else relative.name)[0])
                yield _file(relative.name, name, label, content)
                is_empty = False
        if is_empty:
            label, known = printable(str(given)), ", ".join(sorted(formats()))
            error = NotFoundError(f"{label} holds no tracing ({known}). Check the path.")
            yield Source(printable(given.name), label, error)
