"""Commands that measure files, with no index."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from weakref import WeakKeyDictionary

import typer

import arbordex
from arbordex._cli import options as opt
from arbordex._cli.output import print_rows, say

if TYPE_CHECKING:
    from arbordex import Neuron


class Reader:
    """Reads files, folders and archives, reporting what fails and going on."""

    def __init__(self, scale: list[float], repair: bool) -> None:
        self._scale, self._repair = scale, repair
        self.failures = 0
        self.labels: WeakKeyDictionary[Neuron, str] = WeakKeyDictionary()
        """Where each neuron still in use came from."""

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


def features(
    sources: opt.Sources,
    morphometrics: Annotated[
        bool, typer.Option("--morphometrics", help="The 38 features of Li 2017.")
    ] = False,
    units: opt.Units = None,
    scale: opt.ScaleText = None,
    repair: opt.Repair = False,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
) -> None:
    """Measure the 19 features of whole neurons, or their 38 morphometrics."""
    from collections import Counter

    reader, rows = Reader(opt.scale_from(units, scale), repair), []
    measure = arbordex.morphometrics if morphometrics else arbordex.features
    kinds: Counter[str] = Counter()
    for neuron in reader.neurons(sources):
        rows.append({"name": neuron.name, **measure(neuron)})
        kinds.update(warning.partition(":")[0] for warning in neuron.warnings)
    for kind, count in kinds.most_common():
        say(f"Warning: {count:,} neuron(s): {kind}.", "yellow")
    if len(rows) == 1 and not (as_json or as_csv):
        rows = [{"feature": key, "value": value} for key, value in rows[0].items()]
    if rows:
        print_rows(rows, as_json, as_csv)
    elif not reader.failures:
        raise arbordex.NotFoundError("The sources hold no neuron files.")
    raise typer.Exit(1 if reader.failures else 0)
