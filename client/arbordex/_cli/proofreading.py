"""The command that lists the likely errors of a tracing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.groups import flags_of
from arbordex._cli.shared.output import print_hits, print_rows, say
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.target import Authority, Target, TokenFile
from arbordex._progress import progress_bar
from arbordex_server.options import SuspectOptions

if TYPE_CHECKING:
    from arbordex import Neuron

_MOST_DRAWN = 11


@flags_of(SuspectOptions)
def proofread(
    reader: Reader,
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A tracing; or several, or a folder, to rank."),
    ],
    others: Annotated[
        list[Path] | None,
        typer.Option(
            "--with", metavar="OTHER...", help="Other tracings of the same image, as evidence."
        ),
    ] = None,
    marks: Annotated[
        Path | None,
        typer.Option(help="An earlier list, with verdicts: its .csv, .marker or .json."),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the lists.")] = Path(
        "proofread"
    ),
    plot: opt.Plot = None,
    index: Annotated[
        str | None,
        typer.Option(help="An index folder or grpc://host:port, in which FILE is a name."),
    ] = None,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
    token_file: TokenFile = None,
    tls_ca: Authority = None,
    **options: Any,
) -> None:
    """List the sites of a tracing that are likeliest to be wrong, for Vaa3D, Neuroglancer or CSV.

    Write "wrong" or "fine" beside the sites that you have checked, and give that file as --marks
    for the next ones. Given a folder, this ranks its tracings by their expected share of errors.
    """
    from arbordex._results.suspects import read_verdicts, table_path, write_suspects

    first, *more = sources
    if (more and not others) or (opt.is_collection(str(first)) and not index):
        if marks or others or plot or index:
            raise typer.BadParameter("--marks, --with, --plot and --index take one tracing.")
        print_rows(_ranked(reader, sources, options["k"]), as_json, as_csv)
        reader.finish()
    if index:
        with Target(index, token_file, tls_ca).open() as db:
            neuron = db.get(first.as_posix())
    else:
        neuron = reader.one(first)
    references = reader.all_of([*others, *more]) if others else []
    references = [each for each in references if not reader.came_from(each, first)]
    verdicts = read_verdicts(marks, neuron) if marks else {}
    if marks and not verdicts:
        raise arbordex.ReadError(
            str(marks), "it holds no verdict", "Write wrong or fine beside a site."
        )
    for written in out.glob(f"{table_path(out, neuron).stem}.*"):
        if written.suffix in (".csv", ".marker", ".json"):
            verdicts = read_verdicts(written, neuron) | verdicts  # They are about to be replaced.

    wrong, fine = ([node for node in verdicts if verdicts[node] == each] for each in (True, False))
    with arbordex.open_file(neuron) as db:
        hits = db.suspects(neuron, references=references, wrong=wrong, fine=fine, **options)
    print_hits(hits, as_json, as_csv)
    listing = write_suspects(out, neuron, hits, verdicts)
    hits.plot(plot := plot or listing.with_suffix(".png"), most=_MOST_DRAWN)
    if verdicts:
        say(f"This list draws on {len(wrong)} wrong and {len(fine)} fine site(s).")
    say(f"About {hits.error_share or 0:.0%} of the cable is expected to be astray.")
    say(f"See {plot}, or open {listing} in Vaa3D.")
    say(f"For the next sites, fill in `verdict`, and add: --marks {table_path(out, neuron)}")
    reader.finish()


def _ranked(reader: Reader, sources: list[Path], count: int) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    with progress_bar("Proofreading") as bar:
        for neuron in reader.neurons(sources):
            rows.append(_summary(neuron, count) | {"file": reader.labels[neuron]})
            bar.advance(1)
    rows.sort(key=lambda row: -row["error_share"])
    return [{"rank": rank} | row for rank, row in enumerate(rows, start=1)]


def _summary(neuron: "Neuron", count: int) -> dict[str, Any]:
    with arbordex.open_file(neuron) as db:
        hits = db.suspects(neuron, k=count)
    return {
        "name": neuron.name,
        "nodes": len(neuron),
        "error_share": hits.error_share,
        "highest_risk": hits[0].risk,
    }
