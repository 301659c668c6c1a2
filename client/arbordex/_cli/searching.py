"""The search commands."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import arbordex
from arbordex._cli import options as opt
from arbordex._cli.output import deliver

_LIKENESS = "What counts as similar"


def search(
    index: Annotated[
        str,
        typer.Argument(
            metavar="INDEX",
            help="An index folder, grpc://host:port, or one SWC file to search inside.",
        ),
    ],
    neuron: Annotated[
        str | None,
        typer.Argument(
            metavar="NEURON",
            help="A name in the index, else a file. Default: the SWC file given as INDEX.",
        ),
    ] = None,
    node: opt.Node = None,
    radius: opt.Radius = None,
    hops: opt.Hops = None,
    marks: opt.Marks = None,
    below: Annotated[
        int | None,
        typer.Option(metavar="ID", help="Everything below this node.", rich_help_panel=opt.REGION),
    ] = None,
    fragments: opt.Fragments = False,
    rank: Annotated[
        Literal["shape", "features"],
        typer.Option(
            help="By the distance in µm once aligned, or by the 19 features.",
            rich_help_panel=_LIKENESS,
        ),
    ] = "shape",
    mirror: Annotated[
        bool, typer.Option("--mirror", help="Allow mirror images.", rich_help_panel=_LIKENESS)
    ] = False,
    thickness: Annotated[
        bool | None,
        typer.Option(
            help="Count radii. Default: with --rank features, if they are real.",
            rich_help_panel=_LIKENESS,
        ),
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="FEATURE=W", help="Weigh a feature.", rich_help_panel=_LIKENESS),
    ] = None,
    size_range: Annotated[
        float,
        typer.Option(
            min=1, max=4, help="Allow this many times larger or smaller.", rich_help_panel=_LIKENESS
        ),
    ] = 1.0,
    k: opt.Count = None,
    max_distance: Annotated[
        float | None, typer.Option(min=0, help="List every hit this near, in place of -k.")
    ] = None,
    per_neuron: Annotated[
        int | None,
        typer.Option(min=1, help="The most hits in one neuron.", rich_help_panel=opt.SCOPE),
    ] = None,
    within: opt.Within = None,
    where: opt.Conditions = None,
    part: opt.Part = None,
    exact: opt.Exact = False,
    explain: opt.Explain = False,
    plot: opt.Plot = None,
    export: opt.Export = None,
    units: opt.Units = None,
    scale: opt.ScaleText = None,
    repair: opt.Repair = False,
    step: opt.Step = None,
    bridge: opt.Bridge = 0.0,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    token_file: opt.TokenFile = None,
    tls_ca: opt.Authority = None,
) -> None:
    """Find the pieces most like a piece of NEURON.

    Mark it with --node and --radius, --node and --hops, --marks or --below. A small file with
    none of these is the query as a whole. --step and --bridge apply when INDEX is an SWC file.
    """
    factors = opt.scale_from(units, scale)
    starts = sum(start is not None for start in (node, marks, below))
    sizes = sum(size is not None for size in (radius, hops))
    is_whole_file = starts == 0 and neuron is not None and Path(neuron[:250]).is_file()
    if (starts != 1 and not is_whole_file) or sizes != (node is not None):
        raise typer.BadParameter(
            "Give --node with --radius or with --hops; or --marks; or --below."
        )
    weights = {
        key: (opt.numbers(value, "--weight") or [0])[0]
        for key, value in opt.pairs(weight, "--weight")
    }
    if Path(index).is_file():
        cell = opt.read_file(index, factors, repair)
        db = arbordex.open_file(cell, step=step, bridge=bridge)
        if neuron is None or Path(neuron).resolve() == Path(index).resolve():
            neuron = cell.name
    elif neuron is None:
        raise typer.BadParameter("Give NEURON: a name in the index, or a file.")
    elif step is not None or bridge:
        raise typer.BadParameter("With an index, --step and --bridge belong to `arbordex add`.")
    else:
        db = opt.open_index(index, token_file, tls_ca)
    with db:
        hits = db.search_substructures(
            opt.query_from(db, neuron, factors, repair),
            node=node,
            radius=radius,
            hops=hops,
            marks=marks and arbordex.read_marks(marks, scale=factors),
            below=below,
            k=k,
            exact=exact,
            rank=rank,
            per_neuron=per_neuron,
            within=within or None,
            where=opt.where_from(where),
            part=part,
            fragments=fragments,
            mirror=mirror,
            thickness=thickness,
            weights=weights,
            size_range=size_range,
            max_distance=max_distance,
            explain=explain,
        )
        deliver(hits, as_json, as_csv, export, plot)
