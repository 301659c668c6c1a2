"""Whatever a person names as neurons, as one stream: files, folders, archives and objects."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from arbordex_morph.errors import (
    ArbordexError,
    InvalidArgumentError,
    NotFoundError,
    ReadError,
    listing,
)
from arbordex_morph.formats import objects
from arbordex_morph.formats.folders import Found, files_at, is_archive, paths_in, printable
from arbordex_morph.formats.names import split_suffix
from arbordex_morph.formats.readers.swc import SWC, parse_swc
from arbordex_morph.formats.registry import (
    File,
    Format,
    NoTracingError,
    Tracing,
    by_suffix,
    format_of,
)
from arbordex_morph.model.neuron import Neuron, Scale, as_forest, scale_neuron

_NO_TRACING = "it is not a tracing in any format that arbordex reads"
_SEE_FORMATS = "docs/formats.md lists them."


class Source(NamedTuple):
    """SWC text that has not been parsed yet, a neuron, or the reason why there is neither."""

    name: str
    label: str
    """Where it came from, for messages."""
    content: bytes | Neuron | ArbordexError

    def neuron(self, scale: Scale | None, repair: bool) -> Neuron:
        """Without a `scale`, the units are those that the file declares, or else micrometres."""
        if isinstance(self.content, ArbordexError):
            raise self.content
        if isinstance(self.content, Neuron):
            return scale_neuron(self.content, 1.0 if scale is None else scale)
        file = File(self.content, self.name, self.label, repair=repair)
        with file.blamed():
            return parse_swc(file).in_micrometres(scale)


class Sources:
    """Files are opened only as the stream is read, so there may be any number."""

    def __init__(
        self,
        given: Any,
        scale: Scale | None = None,
        *,
        repair: bool = False,
        by_path: bool = False,
        assumed: Scale | None = None,
        left_out: Collection[str] = (),
    ) -> None:
        """`by_path` names a file's neuron by its path below what was given.

        `assumed` is a scale for only the files that declare none. `left_out` has labels of files.
        """
        self._assumed = assumed
        self._left_out = left_out
        self._given = objects.as_list(given)
        self._scale = scale
        self._repair = repair
        self._by_path = by_path
        self._passed_over: dict[str, list[str]] = defaultdict(list)
        self._last_stem: tuple[object, ...] = ()
        self.renamed: list[str] = []
        is_listed = isinstance(self._given, list | tuple)
        self._listed = list(self._given) if is_listed else []
        named = [Path(source) for source in self._listed if isinstance(source, str | PathLike)]
        self._paths = {source: paths_in(source) for source in named}
        paths = [path for source in named for path in self._paths[source]]
        self.count: int | None = None
        """How many there are, if that is known before they are read."""
        kinds = [(by_suffix().get(split_suffix(p.name)[1]), is_archive(p)) for p in paths]
        if is_listed and all(kind is SWC or not (kind or is_packed) for kind, is_packed in kinds):
            self.count = (
                sum(kind is SWC for kind, _ in kinds) + len(self._listed) - len(named) or None
            )

    def require_any(self) -> None:
        is_all_paths = len(self._paths) == len(self._listed)
        if self._paths and is_all_paths and not any(map(Path.exists, self._paths)):
            missing = listing(map(str, self._paths), 5)
            raise NotFoundError(f"There is no such file or folder: {missing}.")

    def likely_names(self) -> list[str]:
        """Return the names that are known before anything is read."""
        names = [source.name for source in self._listed if isinstance(source, Neuron)]
        for given, paths in self._paths.items():
            below = (p.name if p == given else p.relative_to(given).as_posix() for p in paths)
            names += map(self._name, map(PurePosixPath, below))
        return names

    def notes(self) -> list[str]:
        """Return what is to be said about the files that gave no neuron, and were no failure."""
        sentences = [
            f"Passed over {len(labels):,} file(s), {listing(labels, 5)}: {reason}"
            for reason, labels in self._passed_over.items()
        ]
        if self.renamed:
            kept = listing(self.renamed, 5)
            sentences.append(f"These keep their suffix, since another file has their name: {kept}.")
        return sentences

    def neurons(self) -> Iterator[Neuron]:
        return (source.neuron(self._scale, self._repair) for source in self)

    def __iter__(self) -> Iterator[Source]:
        for given in self._given:
            if isinstance(given, str | PathLike):
                yield from self._files(Path(given))
            elif isinstance(given, Source):
                yield given
            else:
                yield from (Source(cell.name, cell.name, cell) for cell in _objects(given))

    def _name(self, relative: PurePosixPath) -> str:
        return printable(split_suffix(str(relative) if self._by_path else relative.name)[0])

    def _files(self, given: Path) -> Iterator[Source]:
        is_empty = True
        is_named = not (given.is_dir() or (is_archive(given) and given.is_file()))

        def is_wanted(relative: PurePosixPath, head: bytes) -> bool:
            file = File(head, self._name(relative), "", split_suffix(relative.name)[1])
            return _format(file, is_named).is_read

        for path in self._paths.get(given) or paths_in(given):
            for member in files_at(path, given, is_wanted):
                try:
                    is_left_out = member.label in self._left_out
                    sources = [] if is_left_out else self._sources_in(member, is_named)
                except ArbordexError as error:
                    sources = [Source(self._name(member.relative), member.label, error)]
                    if isinstance(error, NoTracingError) and not is_named:
                        reason = f"{error.cause}. {error.remedy}".rstrip()
                        self._passed_over[reason].append(printable(str(member.relative)))
                        continue
                is_empty = False
                yield from sources
        if is_empty:
            label = printable(str(given))
            message = " ".join([f"{label} holds no tracing. Check the path.", *self.notes()])
            yield Source(printable(given.name), label, NotFoundError(message))

    def _sources_in(self, member: Found, is_named: bool) -> list[Source]:
        """SWC is left as it is, to be parsed on all cores of whoever adds it."""
        name = self._name(member.relative)
        suffix = split_suffix(member.relative.name)[1]
        if isinstance(member.content, ArbordexError):
            if not (is_named or suffix in by_suffix() or is_archive(member.relative) or not suffix):
                raise NoTracingError(member.label, "it cannot be opened")
            raise member.content
        file = File(member.content, name, member.label, suffix, self._repair, member.info)
        kind = _format(file, is_named)
        stem = (member.label.rpartition("/")[0], name)
        if kind.is_read and self._last_stem[:2] == stem and self._last_stem[2] != suffix:
            file = replace(file, name=name + suffix)
        if kind is SWC and self._assumed is None:
            sources = [Source(file.name, file.label, file.data)]
        else:
            with file.blamed():
                cells = list(map(self._placed, kind.read(file)))
            sources = [Source(cell.name, file.label, cell) for cell in cells]
        if file.name != name:
            self.renamed.append(file.name)
        else:
            self._last_stem = (*stem, suffix)
        return sources

    def _placed(self, tracing: Tracing) -> Neuron:
        if self._scale is not None:
            return tracing.in_micrometres(1.0)  # Whoever takes a source applies the caller's scale.
        return tracing.in_micrometres(self._assumed if tracing.units is None else None)


def _refuse(file: File) -> list[Any]:
    raise NoTracingError(file.label, _NO_TRACING, _SEE_FORMATS)


_UNKNOWN = Format("unknown", (), _refuse, is_read=False)


def _format(file: File, is_named: bool) -> Format:
    """A file that is named on its own is SWC, unless it is plainly something else."""
    if known := format_of(file):
        return known
    is_marked_up = file.head.lstrip().startswith(("<", "{", "["))
    return SWC if is_named and not (is_marked_up or file.suffix in (".json", ".xml")) else _UNKNOWN


def _objects(value: Any) -> list[Neuron]:
    if isinstance(value, Neuron):
        value.__post_init__()  # Its arrays may have been changed since.
        return [value]
    if (neurons := objects.convert_foreign(value)) is None:
        raise InvalidArgumentError(
            "Expected a Neuron, a file, a node table, or a neuron of navis, NeuroM or MorphIO; "
            f"not a {type(value).__name__}."
        )
    return neurons


def read_neurons(path: Path, scale: Scale | None = None, repair: bool = False) -> list[Neuron]:
    return list(Sources(path, scale, repair=repair).neurons())


def read_neuron(
    path: Path, scale: Scale | None = None, repair: bool = False, assumed: Scale | None = None
) -> Neuron:
    """An archive may stand for the one file in it."""
    label = printable(str(path))
    neurons = []
    first = None
    if path.is_dir():
        raise ReadError(
            label, "this is a folder, not one neuron", "Add it to an index, or name one file."
        )
    for source in Sources(path, scale, repair=repair, assumed=assumed):
        first = first or source.label
        if source.label != first:
            raise ReadError(
                label, "this is an archive, not one neuron", "Add it to an index, or name one file."
            )
        neurons.append(source.neuron(scale, repair))
    return as_forest(neurons, split_suffix(printable(path.name))[0])


def as_neuron(value: Any) -> Neuron:
    """Take a `Neuron`, a file, or another library's neuron."""
    if isinstance(value, str | PathLike):
        return read_neuron(Path(value))
    neurons = _objects(value)
    return as_forest(neurons, neurons[0].name)
