"""Neurons from the sources that a command is given."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import arbordex
from arbordex._cli.output import say

if TYPE_CHECKING:
    from arbordex import Neuron


class Reader:
    """Reads files, folders and archives, reporting what fails and going on."""

    def __init__(self, scale: list[float], repair: bool) -> None:
        self._scale, self._repair = scale, repair
        self.failures = 0
        self.labels: WeakKeyDictionary[Neuron, str] = WeakKeyDictionary()
        """Where each neuron still in use came from."""

    def all_of(self, sources: list[Path]) -> list["Neuron"]:
        if not (neurons := list(self.neurons(sources))):
            raise arbordex.NotFoundError("The sources hold no neuron that could be read.")
        return neurons

    def came_from(self, neuron: "Neuron", path: Path) -> bool:
        return Path(self.labels[neuron]).resolve() == path.resolve()

    def neurons(self, sources: list[Path]) -> Iterator["Neuron"]:
        from arbordex_morph.formats.collections import files_at, paths_in
        from arbordex_morph.formats.reading import parse_neuron
        from arbordex_morph.neuron import scaled

        files = (file for at in sources for path in paths_in(at) for file in files_at(path, at))
        for file in files:
            try:
                if isinstance(file.content, arbordex.ArbordexError):
                    raise file.content
                neuron = parse_neuron(
                    file.content, file.suffix, file.name(False), file.label, self._repair
                )
                self.labels[neuron := scaled(neuron, self._scale)] = file.label
                yield neuron
            except arbordex.ArbordexError as error:
                self.failures += 1
                say(f"Failed: {error}", "red")
