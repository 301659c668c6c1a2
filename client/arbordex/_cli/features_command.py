"""The command that measures files, with no index."""

from typing import Annotated

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import Output, warn
from arbordex._cli.shared.reader import Reader
from arbordex_morph.model.part_names import checked_part


def features(
    output: Output,
    reader: Reader,
    sources: opt.Sources,
    morphometrics: Annotated[
        bool, typer.Option("--morphometrics", help="The 38 features of Li 2017.")
    ] = False,
    part: Annotated[
        str | None,
        typer.Option(help="Only the axon, dendrite, apical, basal, backbone, or SWC types: 5,6."),
    ] = None,
) -> None:
    """Measure the 19 features of whole neurons, or their 38 morphometrics."""
    from arbordex_morph.model.soma import TWO_SOMATA, separate_somata

    measure = arbordex.morphometrics if morphometrics else arbordex.features
    chosen = part and checked_part("--part", part)
    rows = []
    for neuron in reader.neurons(sources):
        if separate_somata(neuron):
            warn([f"{reader.labels[neuron]}: {TWO_SOMATA}, which are measured as one."])
        try:
            rows.append({"name": neuron.name, **measure(neuron, part=chosen)})
        except arbordex.InvalidArgumentError as error:
            reader.fail(error)
    if len(rows) == 1 and output.is_table:
        rows = [{"feature": key, "value": value} for key, value in rows[0].items()]
    if rows:
        output.rows(rows)
    elif not reader.failures:
        raise arbordex.NotFoundError("The sources hold no neuron files.")
    reader.finish()
