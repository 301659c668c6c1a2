"""The command that finds similar neurons."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import flags_of
from arbordex._cli.shared.output import Output, require_new, save, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex._text import write_matched
from arbordex_morph.runtime.files import whole_file
from arbordex_proto.options import OUTPUT, CellOptions

if TYPE_CHECKING:
    from arbordex import Hits


@flags_of(CellOptions)
def similar(
    output: Output,
    reader: Reader,
    target: Target,
    record: Record,
    neurons: Annotated[
        list[str] | None,
        typer.Argument(metavar="NEURON...", help="Names in the index, else files or folders."),
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Query with every neuron of the index.")
    ] = False,
    matched: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="By position: write how well each hit follows each node.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    plot: opt.Plot = None,
    export: opt.Export = None,
    force: opt.Force = False,
    **options: Any,
) -> None:
    """Find the neurons most like NEURON. With several, a folder or --all, stream CSV."""
    if bool(neurons) == every:
        raise typer.BadParameter("Give NEURON, or --all.")
    require_new([matched] if matched else [], force)
    register = options.pop("register")
    explain = options.pop("explain")
    with target.open() as db:
        asked = neurons or []
        if len(asked) == 1 and (not opt.is_collection(asked[0]) or asked[0] in db):
            query = reader.query(db, asked[0])
            hits = db.search_neurons(query, **options, register=register, explain=explain)
            if matched:
                with whole_file(matched) as file:
                    write_matched(file, hits)
            output.hits(record.of(hits))
            warn(hits.warnings)
            save(hits, export, plot, force=force)
            return
        if register or explain or export or plot or matched:
            raise typer.BadParameter(
                "--register, --explain, --matched, --plot and --export take one query."
            )

        def results() -> Iterator[tuple[str, "Hits"]]:
            names, cells = reader.queries(db, asked)
            yield from db.batch_search_neurons(None if every else names, **options)
            for cell in cells:
                yield cell.name, db.search_neurons(cell, **options)

        output.stream_hits(record.of_each(results()), db.info().metadata_columns, "neuron")
    reader.finish()
