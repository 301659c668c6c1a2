"""A neuron from a file of any known format."""

from pathlib import Path

from arbordex_morph.errors import ReadError
from arbordex_morph.formats.collections import is_archive, printable
from arbordex_morph.formats.names import MORPHIO_SUFFIXES, split_suffix
from arbordex_morph.formats.text import read_bytes
from arbordex_morph.neuron import Neuron


def parse_neuron(data: bytes, suffix: str, name: str, label: str, repair: bool = False) -> Neuron:
    if suffix in MORPHIO_SUFFIXES:
        from arbordex_morph.formats.morphio_files import parse_with_morphio

        return parse_with_morphio(data, suffix, name, label)
    from arbordex_morph.formats.swc import parse_swc  # Loads numba.

    return parse_swc(data, name, label, repair=repair)


def read_neuron(path: Path, repair: bool = False) -> Neuron:
    label = printable(str(path))
    if is_archive(path):
        raise ReadError(label, "this is an archive, not one neuron", "Give it to `add`.")
    name, suffix = split_suffix(printable(path.name))
    return parse_neuron(read_bytes(path), suffix, name, label, repair)
