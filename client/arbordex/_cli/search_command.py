"""The command that finds similar pieces."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import flags_of
from arbordex._cli.shared.output import Output, save, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Access
from arbordex_proto.options import OUTPUT, REGION, PieceOptions

if TYPE_CHECKING:
    from arbordex import Hits


@flags_of(PieceOptions)
def search(
    output: Output,
    access: Access,
    reader: Reader,
    record: Record,
    index: Annotated[
        str,
        typer.Argument(
            metavar="INDEX",
            help="An index folder, grpc://host:port, or one tracing to search inside.",
        ),
    ],
    neuron: Annotated[
        str | None,
        typer.Argument(
            metavar="NEURON",
            help="A name in the index, else a file. Default: the file given as INDEX.",
        ),
    ] = None,
    nodes: Annotated[
        str | None,
        typer.Option(
            metavar="ID,ID,...",
            help="In the place of --node: search at each, and stream CSV.",
            rich_help_panel=REGION,
        ),
    ] = None,
    marks: opt.Marks = None,
    counts: Annotated[
        bool,
        typer.Option(
            "--counts",
            help="With --max-distance: print each neuron's sites per mm.",
            rich_help_panel=OUTPUT,
        ),
    ] = False,
    plot: opt.Plot = None,
    export: opt.Export = None,
    step: opt.Step = None,
    bridge: opt.Bridge = 0.0,
    force: opt.Force = False,
    **options: Any,
) -> None:
    """Find the pieces most like a piece of NEURON.

    Mark it with --node and --radius, --node and --hops, --marks or --below. A small file with
    none of these is the query as a whole. --step and --bridge apply when INDEX is a tracing.
    """
    from arbordex._results.counts import count_rows

    node, below, radius, hops = (options[name] for name in ("node", "below", "radius", "hops"))
    starts = sum(start is not None for start in (node, nodes, marks, below))
    sizes = sum(size is not None for size in (radius, hops))
    is_whole_file = starts == 0 and neuron is not None and Path(neuron[:250]).is_file()
    if (starts != 1 and not is_whole_file) or sizes != (node is not None or nodes is not None):
        raise typer.BadParameter(
            "Give --node with --radius or with --hops; or --marks; or --below."
        )
    if nodes is not None and (plot or export):
        raise typer.BadParameter("--plot and --export take one query, not --nodes.")
    if counts and (nodes is not None or options["max_distance"] is None):
        raise typer.BadParameter("--counts takes one query, with --max-distance.")
    if Path(index).is_file():
        cell = reader.one(index)
        db = arbordex.open_file(cell, step=step, bridge=bridge)
        if neuron is None or Path(neuron).resolve() == Path(index).resolve():
            neuron = cell.name
    elif neuron is None:
        raise typer.BadParameter("Give NEURON: a name in the index, or a file.")
    elif step is not None or bridge:
        raise typer.BadParameter("With an index, --step and --bridge belong to `arbordex add`.")
    else:
        db = access.open(index)
    with db:
        query = reader.query(db, neuron)
        if nodes is None:
            hits = db.search_substructures(
                query, marks=reader.marks(marks), progress=True, **options
            )
            record.of(hits)
            if counts:
                output.rows(count_rows(hits.counts()))
            else:
                output.hits(hits)
            warn(hits.warnings)
            save(hits, export, plot, force=force)
            return
        del options["node"], options["below"]
        results = _with_warnings(db.batch_search_substructures(query, _ids(nodes), **options))
        output.stream_hits(record.of_each(results), db.info().metadata_columns, "piece")


def _ids(text: str) -> list[int]:
    try:
        return [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise typer.BadParameter("--nodes takes node ids, such as 120,245,310.") from None


def _with_warnings(results: Iterator[tuple[int, "Hits"]]) -> Iterator[tuple[int, "Hits"]]:
    seen_warnings = set[str]()
    for node, hits in results:
        warn(
            [
                f"At node {node}: {warning}"
                for warning in hits.warnings
                if not hits or warning not in seen_warnings
            ]
        )
        seen_warnings.update(hits.warnings)
        yield node, hits
