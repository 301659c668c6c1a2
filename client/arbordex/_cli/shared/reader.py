"""The flags that say how files are read, and the neurons that they come to."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from weakref import WeakKeyDictionary

import typer

import arbordex
from arbordex._cli.shared.flag_groups import FlagGroup
from arbordex._cli.shared.flags import READING, numbers
from arbordex._cli.shared.output import say, warn
from arbordex._spelling import UNIT_SCALES

if TYPE_CHECKING:
    from arbordex import Index, Neuron


Units = Annotated[
    Literal["nm", "um", "µm", "mm"] | None,
    typer.Option(
        help="The files' units. Default: what they declare, else um.",
        metavar="nm|um|mm",
        rich_help_panel=READING,
    ),
]
ScaleText = Annotated[
    str | None,
    typer.Option(
        metavar="X[,Y,Z]",
        help="Micrometres per unit of the files: one number, or one per axis.",
        rich_help_panel=READING,
    ),
]
Repair = Annotated[
    bool,
    typer.Option("--repair", help="Mend parent loops and repeated ids.", rich_help_panel=READING),
]


class Reader(FlagGroup):
    """Reads files, folders and archives, reporting what fails and going on."""

    def __init__(
        self, units: Units = None, scale: ScaleText = None, repair: Repair = False
    ) -> None:
        if units and scale:
            raise typer.BadParameter("Give --units or --scale, not both.")
        self.scale = [UNIT_SCALES[units.replace("µ", "u")]] if units else numbers(scale, "--scale")
        if self.scale and (
            len(self.scale) not in (1, 3) or not all(0 < x < math.inf for x in self.scale)
        ):
            raise typer.BadParameter(f"--scale takes one positive number or three, not {scale!r}.")
        self.flags = f" --units {units}" if units else f" --scale {scale}" if scale else ""
        self.repair = repair
        self.failures = 0
        self.labels: WeakKeyDictionary[Neuron, str] = WeakKeyDictionary()
        """Where each neuron still in use came from."""

    def one(self, path: Path | str) -> "Neuron":
        neuron = arbordex.read(path, scale=self.scale, repair=self.repair)
        warn([f"{path}: {warning}" for warning in neuron.warnings])
        return neuron

    def query(self, db: "Index", neuron: str) -> "str | Neuron":
        """A name in the index wins over a file."""
        from arbordex_morph.formats.names import is_neuron_file

        is_file = os.path.isfile(neuron)  # noqa: PTH113 - `Path.is_file` raises on a long name.
        is_read = (is_file or is_neuron_file(neuron)) and neuron not in db
        return self.one(neuron) if is_read else neuron

    def queries(self, db: "Index", asked: list[str]) -> tuple[list[str], Iterator["Neuron"]]:
        """Return the names that the index has, and the neurons of the rest, read as files."""
        stored = {name for name in asked if name in db}
        files = [Path(given) for given in asked if given not in stored]
        return [name for name in asked if name in stored], self.neurons(files)

    def marks(self, path: Path | None) -> Any:
        return path and arbordex.read_marks(path, scale=self.scale)

    def all_of(self, sources: list[Path]) -> list["Neuron"]:
        if not (neurons := list(self.neurons(sources))):
            raise arbordex.NotFoundError("The sources hold no neuron that could be read.")
        return neurons

    def came_from(self, neuron: "Neuron", path: Path) -> bool:
        return Path(self.labels[neuron]).resolve() == path.resolve()

    def neurons(self, sources: list[Path]) -> Iterator["Neuron"]:
        from arbordex_morph.formats.sources import Sources
        from arbordex_morph.runtime.warnings import WarningTally

        stream = Sources(sources, self.scale, repair=self.repair)
        tally = WarningTally()
        for source in stream:
            try:
                neuron = source.neuron(self.scale, self.repair)
                self.labels[neuron] = source.label
            except arbordex.ArbordexError as error:
                self.fail(error)
                continue
            tally.add(neuron.warnings)
            yield neuron
        for note in stream.notes():
            say(note)
        warn(tally.lines())

    def fail(self, error: Exception) -> None:
        self.failures += 1
        say(f"Failed: {error}", "red")

    def finish(self) -> None:
        raise typer.Exit(1 if self.failures else 0)
