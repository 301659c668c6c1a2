"""Commands about a whole collection."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import flags_of
from arbordex._cli.shared.output import Output, print_json, require_new, say, warn
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex._progress import progress_bar
from arbordex_proto.options import Likeness, Pairing, SignatureOptions

if TYPE_CHECKING:
    from arbordex import Index

Names = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all that --where leaves.")
]
Color = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="Colour the picture by this column.")
]
_GROUP = "a name, or COLUMN=VALUE. Repeat it for more."


def _select_names(
    db: "Index", names: list[str] | None, where: list[str] | None
) -> list[str] | None:
    if names and where:
        raise typer.BadParameter("Give names or --where, not both.")
    return db.names(where=opt.where_from(where)) if where else names or None


def _require_plot(color: str | None, plot: Path | None) -> None:
    if color and not plot:
        raise typer.BadParameter("--color goes with --plot.")


def _group(db: "Index", texts: list[str]) -> list[str]:
    conditions = [text for text in texts if "=" in text and text not in db]
    names = [text for text in texts if text not in conditions]
    return names + (db.names(where=opt.where_from(conditions)) if conditions else [])


@flags_of(Likeness)
def distances(
    output: Output,
    target: Target,
    record: Record,
    names: Names = None,
    where: opt.Conditions = None,
    columns: Annotated[
        list[str] | None, typer.Option(help=f"Other columns than the rows: {_GROUP}")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Write .csv, .npz or .npy, and print nothing."),
    ] = None,
    color: Color = None,
    plot: opt.Plot = None,
    force: opt.Force = False,
    **options: Any,
) -> None:
    """Print the distances between all pairs of neurons, as CSV."""
    from arbordex._results.distance_matrix import SUFFIXES, write_matrix

    _require_plot(color, plot)
    if out and out.suffix.lower() not in SUFFIXES:
        raise typer.BadParameter("--out must end in .csv, .npz or .npy.")
    require_new([out] if out else [], force)
    with target.open() as db:
        row_names = _select_names(db, names, where)
        column_names = _group(db, columns) if columns else None
        matrix = db.distances(row_names, column_names, progress=True, **options)
        if plot:
            matrix.plot(plot, color=color)
    record.of(matrix)
    if out:
        matrix.write(out)
    if output.as_json:
        print_json(
            {"rows": matrix.rows, "columns": matrix.columns, "values": matrix.values.tolist()}
        )
    elif output.as_csv or not out:
        write_matrix(sys.stdout, matrix)
    warn(matrix.warnings)


@flags_of(Likeness)
def clusters(
    output: Output,
    target: Target,
    record: Record,
    names: Names = None,
    where: opt.Conditions = None,
    count: Annotated[
        int | None, typer.Option(min=1, help="How many clusters. Default: it is chosen.")
    ] = None,
    color: Color = None,
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Group similar neurons. The CSV can go back in with `arbordex metadata`."""
    _require_plot(color, plot)
    with target.open() as db, progress_bar("Clustering"):
        clustering = db.clusters(_select_names(db, names, where), count=count, **options)
        if plot:
            clustering.plot(plot, color=color)
    ranked = sorted(record.of(clustering).labels.items(), key=lambda pair: pair[1])
    output.rows([{"neuron": name, "cluster": number} for name, number in ranked])
    say(f"{clustering.count} clusters by {clustering.method}")
    warn(clustering.distances.warnings)


@flags_of(Likeness)
def embedding(
    output: Output,
    target: Target,
    record: Record,
    names: Names = None,
    where: opt.Conditions = None,
    color: Color = None,
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Place neurons on a flat map, where similar ones lie close."""
    from arbordex._results.embedding import map_rows

    _require_plot(color, plot)
    with target.open() as db, progress_bar("Mapping"):
        cell_map = db.embedding(_select_names(db, names, where), **options)
    output.rows(map_rows(record.of(cell_map)))
    warn(cell_map.warnings)
    if plot:
        cell_map.plot(plot, color=color)


@flags_of(Pairing)
def pairs(
    output: Output,
    target: Target,
    record: Record,
    left: Annotated[list[str], typer.Option(help=f"One group: {_GROUP}")],
    right: Annotated[list[str], typer.Option(help="The other group, likewise.")],
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Match two groups of neurons one to one, such as the two sides of a body."""
    with target.open() as db:
        lefts = _group(db, left)
        rights = _group(db, right)
        matches = record.of(db.pairs(lefts, rights, **options))
        alone = [
            (name, None, None) if name in lefts else (None, name, None) for name in matches.unpaired
        ]
        columns = "left", "right", "distance"
        rows = [dict(zip(columns, pair, strict=True)) for pair in [*matches, *alone]]
        output.rows(rows)
        say(
            f"{len(matches):,} pairs within {matches.max_distance:.3g}, "
            f"and {len(alone):,} unpaired."
        )
        warn(matches.warnings)
        if plot:
            matches.plot(plot)


@flags_of(SignatureOptions)
def signatures(
    output: Output,
    target: Target,
    record: Record,
    field: opt.Field,
    value: Annotated[str, typer.Argument(metavar="VALUE", help="The class.")],
    plot: opt.Plot = None,
    **options: Any,
) -> None:
    """Find pieces that are typical of one class of neurons, and rare in the others."""
    from arbordex._results.signature_tables import signature_rows

    with target.open() as db:
        with progress_bar("Searching"):
            typical_pieces = record.of(db.signatures(field, value, **options))
        rows = [
            row | {"node_text": str(row["node"])} if output.as_json else row
            for row in signature_rows(typical_pieces)
        ]
        output.rows(rows)
        if not typical_pieces:
            say(
                "No piece is so much more common in this class that chance could not explain it. "
                "Only half of the cells are counted, so a class of under about 20 seldom has one."
            )
        if plot:
            typical_pieces.plot(plot)
