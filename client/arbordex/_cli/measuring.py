"""The command that measures files, with no index."""

from typing import Annotated

import typer

import arbordex
from arbordex._cli import options as opt
from arbordex._cli.output import print_rows, warn
from arbordex._cli.reader import Reader
from arbordex_morph.remarks import WarningTally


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
    reader, rows = Reader(opt.scale_from(units, scale), repair), []
    measure = arbordex.morphometrics if morphometrics else arbordex.features
    warnings = WarningTally()
    for neuron in reader.neurons(sources):
        rows.append({"name": neuron.name, **measure(neuron)})
        warnings.add(neuron.warnings)
    warn(warnings.lines())
    if len(rows) == 1 and not (as_json or as_csv):
        rows = [{"feature": key, "value": value} for key, value in rows[0].items()]
    if rows:
        print_rows(rows, as_json, as_csv)
    elif not reader.failures:
        raise arbordex.NotFoundError("The sources hold no neuron files.")
    raise typer.Exit(1 if reader.failures else 0)
