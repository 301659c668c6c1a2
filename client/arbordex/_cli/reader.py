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
        from arbordex_morph.formats.sources import Sources
        from arbordex_morph.neuron import scaled

        for source in Sources(sources):
            try:
                for read in source.neurons(self._repair):
                    self.labels[neuron := scaled(read, self._scale)] = source.label
                    yield neuron
            except arbordex.ArbordexError as error:
                self.failures += 1
                say(f"Failed: {error}", "red")
