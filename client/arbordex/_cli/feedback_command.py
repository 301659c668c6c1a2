"""Feedback in the terminal."""

import re
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import flags_of, refuse_flags
from arbordex._cli.shared.output import Output, print_json, save, say, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.record import Record
from arbordex._cli.shared.target import Target
from arbordex_proto.options import SELDOM, CellOptions, PieceOptions

if TYPE_CHECKING:
    from arbordex import Hits, Session

_REGION = "node", "radius", "hops", "below"
_SCRIPTS = "For scripts"
_MARKS = "Ranks such as 1,3,5-7, or a neuron's name. Repeat it for more."


@flags_of(CellOptions)
@flags_of(PieceOptions)
def feedback(
    output: Output,
    context: typer.Context,
    reader: Reader,
    target: Target,
    record: Record,
    neuron: Annotated[
        str | None, typer.Argument(metavar="NEURON", help="A name in the index, else a file.")
    ] = None,
    plane: Annotated[
        str | None,
        typer.Argument(
            metavar="[PLANE]", help="For a whole cell, after --mirror: as in `arbordex similar`."
        ),
    ] = None,
    resume: Annotated[
        str | None,
        typer.Option(
            "--session", metavar="ID", help="Go on with this session.", rich_help_panel=_SCRIPTS
        ),
    ] = None,
    relevant: Annotated[
        list[str] | None, typer.Option("--good", help=_MARKS, rich_help_panel=_SCRIPTS)
    ] = None,
    irrelevant: Annotated[
        list[str] | None, typer.Option("--bad", help=_MARKS, rich_help_panel=_SCRIPTS)
    ] = None,
    turn: Annotated[
        bool,
        typer.Option(
            "--next", help="Show the next page without new marks.", rich_help_panel=_SCRIPTS
        ),
    ] = False,
    best: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Show the best N so far, not a page.", rich_help_panel=_SCRIPTS
        ),
    ] = None,
    rule: Annotated[
        Literal["kernel", "mean"],
        typer.Option(help="mean is Li 2017's rule.", rich_help_panel=SELDOM),
    ] = "kernel",
    marks: opt.Marks = None,
    plot: opt.Plot = None,
    export: opt.Export = None,
    force: opt.Force = False,
    **options: Any,
) -> None:
    """Mark hits good or bad, page after page, for NEURON or for a region of it.

    Without marks as arguments it asks for them. For scripts, --json prints the session's id with
    each page, and --session goes on from there. --plot and --export take each page in turn.
    """
    from arbordex._results.rows import hit_json

    if (neuron is None) == (resume is None):
        raise typer.BadParameter("Give NEURON to start, or --session to go on.")
    is_whole = marks is None and all(options[name] is None for name in _REGION)
    applying = {option.name for option in fields(CellOptions if is_whole else PieceOptions)}
    if resume is not None:
        refuse_flags(context, "With --session", [*options, "marks", "rule"])
    else:
        reason = "Without a region" if is_whole else "With a region"
        refuse_flags(context, reason, options.keys() - applying)
    if (plane is not None) != (is_whole and options["mirror"]):
        raise typer.BadParameter("Only for a whole cell, give a plane after --mirror, such as x.")
    options = {name: value for name, value in options.items() if name in applying}

    def keep(hits: "Hits", first_rank: int) -> None:
        save(record.of(hits), export, plot, force=force, first_rank=first_rank)

    with target.open() as db:
        if neuron is None:
            session = db.session(resume or "")
        else:
            query = reader.query(db, neuron)
            if is_whole:
                hits = db.search_neurons(query, **options | {"mirror": opt.plane(plane)})
            else:
                hits = db.search_substructures(query, marks=reader.marks(marks), **options)
            warn(hits.warnings)
            session = db.start_session(hits, rule=rule)
        is_marking = relevant or irrelevant or turn
        if is_marking:
            session.mark(_parse(relevant or []), _parse(irrelevant or []))
        page = session.best(best) if best else session.hits
        first_rank = 1 if best else session.shown_count - len(page) + 1
        keep(page, first_rank)
        if output.as_json:
            records = list(map(hit_json, page))
            print_json({"session": session.id, "first_rank": first_rank, "hits": records})
            return
        output.hits(page, first_rank)
        if not (is_marking or best or output.as_csv):
            _converse(session, keep)
        say(f"To go on before {session.expires:%Y-%m-%d %H:%M} UTC, give --session {session.id}")


def _parse(texts: list[str]) -> list[int | str]:
    marked: list[int | str] = []
    for text in texts:
        if not re.fullmatch(r"\s*(\d{1,5}(-\d{1,5})?([,\s]+|$))*", text):
            marked.append(text)
            continue
        for first, last in re.findall(r"(\d+)(?:-(\d+))?", text):
            low, high = sorted((int(first), int(last or first)))
            marked += range(low, high + 1)
    return marked


def _ask(question: str) -> str | None:
    """Return None where the person is done."""
    print(question, end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    return None if not line or line.strip().lower() in ("q", "quit") else line.strip()


def _converse(session: "Session", keep: Callable[["Hits", int], None]) -> None:
    say("Give ranks such as 1,3,5-7. Enter passes, and q ends.")
    while session.hits and (good := _ask("Good: ")) is not None:
        bad = _ask("Bad:  ")
        try:
            page = session.mark(_parse([good]), _parse([bad or ""]))
        except arbordex.InvalidArgumentError as error:
            say(str(error), "red")
            continue
        first = session.shown_count - len(page) + 1
        keep(page, first)
        Output().hits(page, first_rank=first)
        if bad is None:
            break
    if session.marks:
        say("\nThe best so far:")
        best = session.best()
        keep(best, 1)
        Output().hits(best)
