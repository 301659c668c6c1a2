"""The formats that tracings are read from. docs/architecture.md has the recipe for a new one."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from arbordex_morph.errors import InvalidArgumentError, ReadError
from arbordex_morph.formats.text import head_of
from arbordex_morph.model.neuron import Neuron, Scale, axis_scales, scale_neuron
from arbordex_morph.runtime.plugins import declared_in

VOXELS = "voxels"
_XML_PRELUDE = re.compile(r"<!--.*?(-->|$)|<[?!][^<>]*", re.DOTALL)


class NoTracingError(ReadError):
    """A file is not a tracing that arbordex reads. In a folder, that is no failure."""


@dataclass(frozen=True)
class File:
    data: bytes
    name: str
    """What its neuron is called."""
    label: str
    """What the file is called in messages."""
    suffix: str = ""
    repair: bool = False
    info: bytes | None = None
    """The file beside it that completes it; see `folders.companion_of`."""

    @cached_property
    def head(self) -> str:
        """Its beginning as text, for recognising it."""
        return head_of(self.data)

    @cached_property
    def xml_root(self) -> str | None:
        if not self.head.lstrip().startswith("<"):
            return None
        tag = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", _XML_PRELUDE.sub("", self.head))
        return tag and tag[1]

    def name_for(self, suffix: object, count: int) -> str:
        """Return the name of one of the file's `count` neurons."""
        return self.name if count == 1 else f"{self.name}_{suffix}"

    def error(self, cause: str, line: int | None = None) -> ReadError:
        return ReadError(self.label, cause, "Mend the file, or save it again.", line)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the file in the complaints of `Neuron`, and ignore arithmetic on absurd numbers."""
        try:
            with np.errstate(all="ignore"):
                yield
        except InvalidArgumentError as error:
            raise self.error(str(error).rstrip(".")) from None


class Tracing(NamedTuple):
    """A neuron in its file's own numbers, and what the file declares about them."""

    neuron: Neuron
    units: Scale | None = None
    """Micrometres per unit."""
    offset: tuple[float, float, float] | None = None
    """To be added to each position, in the file's units."""
    mentioned_unit: str | None = None
    """One that the file names without plainly declaring it."""

    @property
    def is_in_voxels(self) -> bool:
        """Whether the file says so, and gives no size for them."""
        return self.units is None and self.mentioned_unit == VOXELS

    def in_micrometres(self, scale: Scale | None) -> Neuron:
        """Return the neuron in micrometres. A `scale` overrides the declared units."""
        neuron = self.neuron
        if self.offset and any(self.offset):
            note = "moved by the file's OFFSET: " + ", ".join(f"{x:.10g}" for x in self.offset)
            xyz = np.round(neuron.xyz + self.offset, 9)
            neuron = replace(neuron, xyz=xyz, warnings=[*neuron.warnings, note], offset=self.offset)
        if self.mentioned_unit and scale is None:
            note = f"read as µm, though its header mentions {self.mentioned_unit}: see `scale`"
            neuron = replace(neuron, warnings=[*neuron.warnings, note])
        if scale is not None or self.units is None:
            return scale_neuron(neuron, 1.0 if scale is None else scale)
        factors = axis_scales(self.units)
        if factors == (1.0, 1.0, 1.0):
            return replace(neuron, scale_is_declared=True)
        sides = " × ".join(f"{x:.6g}" for x in factors[: 1 if len(set(factors)) == 1 else 3])
        note = f"converted from the units that the file declares: {sides} µm"
        neuron = replace(neuron, warnings=[*neuron.warnings, note], scale_is_declared=True)
        return scale_neuron(neuron, factors)


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    """In lower case. They count only if no format recognises the content."""
    read: Callable[[File], Sequence[Tracing]]
    """Return the file's neurons, or raise `ReadError`."""
    recognises: Callable[[File], object] = lambda file: False
    """Tell from the beginning of a file, which may be all of it that has been read."""
    is_read: bool = True
    """False for a format that is only refused by its name."""


@cache
def formats() -> list[Format]:
    return list(declared_in("arbordex_morph.formats.readers", "FORMATS"))


@cache
def by_suffix() -> dict[str, Format]:
    return {suffix: known for known in formats() for suffix in known.suffixes}


def format_of(file: File) -> Format | None:
    """The suffix's own format is asked first. `.nml` and `.xml` each stand for several."""
    likely = by_suffix().get(file.suffix)
    asked = [likely, *formats()] if likely else formats()
    return next((candidate for candidate in asked if candidate.recognises(file)), likely)
