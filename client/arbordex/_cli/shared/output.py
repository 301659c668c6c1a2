"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from arbordex._cli.shared.flag_groups import FlagGroup
from arbordex._cli.shared.flags import Csv, Json
from arbordex._spelling import command_words
from arbordex._text import Row, columns_of, escape_control_codes, format_cell, write_csv
from arbordex_morph.advice import spell_options
from arbordex_morph.errors import InvalidArgumentError, listing

if TYPE_CHECKING:
    from arbordex import Hit, Hits

_EXPLAINED = 3


def say(message: str, colour: str | None = None) -> None:
    message = spell_options(message, lambda option: " ".join(command_words(option)))
    typer.secho("\n".join(map(escape_control_codes, message.split("\n"))), fg=colour, err=True)


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=None if not sys.stdout.isatty() else 2))


@dataclass
class Output(FlagGroup):
    """Prints results as a table, or as the flags ask."""

    as_json: Json = False
    as_csv: Csv = False

    def __post_init__(self) -> None:
        if self.as_json and self.as_csv:
            raise typer.BadParameter("Give --json or --csv, not both.")
        self.is_table = not (self.as_json or self.as_csv)

    def rows(self, rows: Sequence[Row]) -> None:
        if self.as_json:
            print_json(list(rows))
        elif self.as_csv:
            write_csv(sys.stdout, columns_of(rows) or ["neuron"], rows)
        else:
            print_table(rows)

    def hits(self, hits: Sequence["Hit"], first_rank: int = 1) -> None:
        from arbordex._results.rows import hit_json, hit_rows

        if self.as_json:
            print_json(list(map(hit_json, hits)))
            return
        rows = hit_rows(hits, first_rank)
        for row, hit in zip(rows, hits, strict=True):
            if hit.explanation:
                row["differs most"] = ", ".join(
                    f"{gap.feature} {gap.hit:.3g} vs {gap.query:.3g}"
                    for gap in hit.explanation[:_EXPLAINED]
                )
                closest = reversed(hit.explanation[-_EXPLAINED:])
                row["agrees best"] = ", ".join(gap.feature for gap in closest)
        if self.is_table and rows and "similarity" in rows[0]:  # People want it by the distance.
            first_columns = dict.fromkeys(("rank", "neuron", "distance", "similarity"))
            rows = [first_columns | row for row in rows]
        self.rows(rows)

    def stream_hits(
        self, results: Iterator[tuple[str | int, "Hits"]], metadata: Sequence[str], kind: str
    ) -> None:
        """Print the hits of many queries as they come. They are of a `kind` of `later_columns`."""
        from arbordex._results.rows import hit_json, hit_rows, later_columns, with_metadata

        if self.as_json:
            print("[", end="")
            separator = ""
            for query, hits in results:
                for hit in hits:
                    print(separator, json.dumps({"query": query} | hit_json(hit)), sep="\n", end="")
                    separator = ","
            print("\n]")
            return
        columns = ["query", "rank", "neuron", "distance"]
        if kind == "piece":
            columns += ["node", "x", "y", "z", "nodes", "size"]

        def line(row: Row, cells: dict[str, str]) -> Row:
            later = {name: row.get(name) for name in later_columns(kind)}
            return with_metadata({name: row.get(name) for name in columns}, cells, later)

        lines = (
            line(row | {"query": query, "size": hit.size}, hit.metadata)
            for query, hits in results
            for row, hit in zip(hit_rows(hits), hits, strict=True)
        )
        write_csv(sys.stdout, list(line({}, dict.fromkeys(metadata, ""))), lines)


def print_table(rows: Sequence[Row]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if not rows:
        say("Nothing found.")
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = columns_of(rows)
    for column in columns:
        is_numeric = all(isinstance(row.get(column, 0), int | float) for row in rows)
        table.add_column(
            Text(escape_control_codes(column)),
            justify="right" if is_numeric else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*(Text(format_cell(row.get(column))) for column in columns))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def save(
    hits: "Hits", export: Path | None, plot: Path | None, *, force: bool, first_rank: int = 1
) -> None:
    """The later pages of a session renew the two files that list the hits."""
    from arbordex._results.export import LIST_FILES, export_hits, hit_file_names

    if plot:
        hits._figure(plot, first_rank=first_rank)
    if export:
        names = hit_file_names(hits, first_rank)
        if first_rank == 1:
            names += LIST_FILES
        require_new([export / name for name in names], force)
        say(f"Open {export_hits(hits, export, first_rank)} in Vaa3D.")


def require_new(paths: list[Path], force: bool) -> None:
    """A pipe or a device, such as /dev/stdout, holds nothing that could be lost."""
    if not force and (taken := next(filter(Path.is_file, paths), None)):
        raise InvalidArgumentError(f"{taken} exists. Write elsewhere, or give --force.")


def file_stems(names: list[str]) -> list[str]:
    from arbordex_morph.formats.names import file_names

    stems = file_names(names)
    pairs = zip(names, stems, strict=True)
    if changed := [f"{name} as {stem}" for name, stem in pairs if name != stem]:
        say(f"{len(changed):,} name(s) had to change for their files: {listing(changed, 5)}.")
    return stems


def swc_paths(out: Path, names: list[str]) -> list[Path]:
    """`out` is a folder; or, for one neuron, it may be an .swc file."""
    if len(names) == 1 and out.suffix.lower() == ".swc":
        return [out]
    return [out / f"{stem}.swc" for stem in file_stems(names)]
