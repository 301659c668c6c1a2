"""The command that finds similar neurons."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.groups import flags_of
from arbordex._cli.shared.output import deliver, require_new, stream_hits
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex._text import write_matched
from arbordex_morph.runtime.files import whole_file
from arbordex_proto.options import CellOptions

if TYPE_CHECKING:
    from arbordex import Hits


@flags_of(CellOptions)
def similar(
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
    within: opt.Within = None,
    where: opt.Conditions = None,
    mirror: opt.Mirror = None,
    matched: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="By position: write how well each hit follows each node."),
    ] = None,
    plot: opt.Plot = None,
    export: opt.Export = None,
    force: opt.Force = False,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    **options: Any,
) -> None:
    """Find the neurons most like NEURON. With several, a folder or --all, stream CSV."""
    if bool(neurons) == every:
        raise typer.BadParameter("Give NEURON, or --all.")
    require_new([matched] if matched else [], force)
    register, explain = options.pop("register"), options.pop("explain")
    search: dict[str, Any] = options | {
        "within": within or None,
        "where": opt.where_from(where),
        "mirror": opt.plane(mirror),
    }
    with target.open() as db:
        asked = neurons or []
        if len(asked) == 1 and (not opt.is_collection(asked[0]) or asked[0] in db):
            query = reader.query(db, asked[0])
            hits = db.search_neurons(query, **search, register=register, explain=explain)
            if matched:
                with whole_file(matched) as file:
                    write_matched(file, hits)
            deliver(record.of(hits), as_json, as_csv, export, plot, force=force)
            return
        if register or explain or export or plot or matched:
            raise typer.BadParameter(
                "--register, --explain, --matched, --plot and --export take one query."
            )

        def results() -> Iterator[tuple[str, "Hits"]]:
            names, cells = reader.queries(db, asked)
            yield from db.batch_search_neurons(None if every else names, **search)
            for cell in cells:
                yield cell.name, db.search_neurons(cell, **search)

        stream_hits(record.of_each(results()), db.info().metadata_columns, as_json)
    reader.finish()
