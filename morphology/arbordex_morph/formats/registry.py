"""The formats that tracings are read from. docs/architecture.md has the recipe for a new one."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from arbordex_morph.neuron import Neuron
from arbordex_morph.registry import declared_in


class File(NamedTuple):
    data: bytes
    name: str
    """What its neuron is called."""
    label: str
    """What the file is called in messages."""
    repair: bool


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    """In lower case. A file is recognised by its suffix."""
    read: Callable[[File], Sequence[Neuron]]
    """Return the file's neurons, or raise `ReadError`."""


@cache
def formats() -> dict[str, Format]:
    """Return the formats by suffix."""
    every = declared_in("arbordex_morph.formats.readers", "FORMATS")
    return {suffix: each for each in every for suffix in each.suffixes}
