"""The command that lists the likely errors of a tracing, and mends those judged wrong."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import flags_of
from arbordex._cli.shared.output import Output, require_new, say, warn
from arbordex._cli.shared.reader import Reader
from arbordex._cli.shared.target import Access
from arbordex._progress import progress_bar
from arbordex_proto.options import SuspectQuestion

if TYPE_CHECKING:
    from arbordex import Neuron

_MOST_DRAWN = 11


@flags_of(SuspectQuestion)
def proofread(
    output: Output,
    access: Access,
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
    mended: Annotated[
        Path | None,
        typer.Option(metavar="SWC", help="Write the tracing with the wrong sites' edits applied."),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the lists.")] = Path(
        "proofread"
    ),
    plot: opt.Plot = None,
    index: Annotated[
        str | None,
        typer.Option(
            help="An index folder or grpc://host:port, in which FILE is a name.",
            rich_help_panel=opt.READING,
        ),
    ] = None,
    force: opt.Force = False,
    **options: Any,
) -> None:
    """List the sites of a tracing that are likeliest to be wrong, for Vaa3D, Neuroglancer or CSV.

    Write "wrong" or "fine" beside the sites that you have checked, and give that file as --marks
    for the next ones, or for the --mended tracing. Given a folder, this ranks automatic
    tracings by their expected share of errors.
    """
    from arbordex._api.review import Review, read_verdicts
    from arbordex._results.suspect_files import SuspectFiles

    first, *more = sources
    if (more and not others) or (opt.is_collection(str(first)) and not index):
        if marks or others or plot or index or mended:
            raise typer.BadParameter("--marks, --mended, --with, --plot and --index take one file.")
        output.rows(_rank_tracings(reader, sources, options["k"]))
        say("Missing branches are not looked for, so this does not rank tracings by people.")
        reader.finish()
    if index:
        with access.open(index) as db:
            neuron = db.get(first.as_posix())
    else:
        neuron = reader.one(first)
    references = reader.all_of([*others, *more]) if others else []
    references = [reference for reference in references if not reader.came_from(reference, first)]
    read = [first, marks, *(Path(reader.labels[reference]) for reference in references)]
    inputs = [path for path in read if path and path.exists()]
    if mended and mended.exists() and any(map(mended.samefile, inputs)):
        raise typer.BadParameter(f"--mended would overwrite {mended}. Give another name.")
    require_new([mended] if mended else [], force)
    is_in_um = reader.scale is not None and not neuron.has_units
    files = SuspectFiles(out, replace(neuron, scale_is_declared=True) if is_in_um else neuron)
    if files.path("swc").resolve() == first.resolve():
        raise typer.BadParameter(f"The lists would overwrite {first}. Give another --out.")
    if files.has_edited_copy():
        require_new([files.path("swc")], force)

    verdicts = read_verdicts(marks, neuron) if marks else []
    with arbordex.open_file(neuron) as db:
        review = Review(db, neuron, references, [*files.earlier, *verdicts])
        hits = review.suspects(options["k"])
        result = review.mend() if mended else None
    output.hits(hits)
    warn(review.warnings + hits.warnings)
    listing = review.write(files, hits)
    plot = plot or files.path("png")
    hits.plot(plot, most=_MOST_DRAWN)
    counts = Counter(line.is_wrong for line in review.lines if line.node is not None)
    if counts[True] or counts[False]:
        say(f"This list leaves out {counts[True]} wrong and {counts[False]} fine site(s).")
    say(f"About {hits.error_share or 0:.0%} of the cable is expected to be astray.")
    if hits.missing_share is None:
        say("Missing branches are not looked for. For those, give other tracings with --with.")
    else:
        say(f"About {hits.missing_share:.0%} of the true cable is expected to be missing.")
    say(f"See {plot}, or open {listing} in Vaa3D.")
    say(f"For the next sites, fill in the verdicts, and add: --marks {files.path('csv')}")
    if mended and result:
        result.write(mended)
        say(f"Wrote {mended}, with {len(result.edits):,} edit(s).")
    reader.finish()


def _rank_tracings(reader: Reader, sources: list[Path], count: int) -> list[dict[str, Any]]:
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
        "unfamiliar": bool(hits.warnings),
    }
