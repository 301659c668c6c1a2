"""The command that finds what tracings of one image agree on."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.output import Output, file_stems, require_new, say, warn
from arbordex._cli.shared.reader import Reader
from arbordex._progress import progress_bar
from arbordex_morph.runtime.files import whole_file

if TYPE_CHECKING:
    from arbordex import Motifs, Neuron

_MOST_DRAWN = 24
_ENDINGS = _TRACING, _SITES = ".motifs.swc", ".sites.csv"


def motifs(
    output: Output,
    reader: Reader,
    sources: opt.Sources,
    out: Annotated[Path, typer.Option("--out", "-o", help="The results' folder.")] = Path("motifs"),
    gold: Annotated[
        Path | None, typer.Option(help="A gold standard, to print precision too.")
    ] = None,
    method: Annotated[
        Literal["vote", "lamotif"], typer.Option(help="lamotif is He 2021.")
    ] = "vote",
    distance: Annotated[
        float | None, typer.Option(help="How near confirms a node, in µm. Default: 3.")
    ] = None,
    min_votes: Annotated[
        int | None,
        typer.Option(min=1, help="Votes that confirm a node. Default: 45%; 4 for lamotif."),
    ] = None,
    plot: opt.Plot = None,
    force: opt.Force = False,
) -> None:
    """Rank tracings of one image by how well each agrees with the others.

    The score joins the share of a tracing that is confirmed and the share of the consensus that it
    covers, as their harmonic mean.

    It writes NAME.motifs.swc, with votes in column 8, and NAME.sites.csv, whose rows are the
    unconfirmed sites as --node and --radius for `arbordex search`.
    """
    import numpy as np

    from arbordex._tracings.motifs import MotifFinder, Motifs, NoReferenceNearError, coverages

    finder = MotifFinder(method, {"distance": distance, "min_votes": min_votes})
    standard = reader.one(gold) if gold else None
    tracings = [
        cell for cell in reader.all_of(sources) if not (gold and reader.came_from(cell, gold))
    ]
    stems = dict(zip(tracings, file_stems([cell.name for cell in tracings]), strict=True))
    require_new([out / f"{stem}{end}" for stem in stems.values() for end in _ENDINGS], force)
    results = []
    with progress_bar("Comparing", len(tracings)) as bar:
        for target in tracings:
            others = [tracing for tracing in tracings if tracing is not target]
            try:
                results.append(finder.find(target, others))
            except NoReferenceNearError as error:
                warn([str(error)])
                results.append(Motifs(target, target.ids[:0], np.zeros(len(target), int)))
            bar.advance(1)
    if not any(result.votes.any() for result in results):
        raise arbordex.InvalidArgumentError("No two of these tracings come near each other.")
    covered = dict(zip(results, coverages(results, finder.distance), strict=True))
    results.sort(key=lambda result: -_score(result, covered[result]))
    output.rows(_write_motifs(results, covered, out, stems, standard))
    if plot:
        from arbordex._plots.overlays import plot_motifs

        plot_motifs([(result.target, result._confirmed) for result in results[:_MOST_DRAWN]], plot)
    if not any(len(result.node_ids) for result in results):
        warn(["Nothing is confirmed. These must be tracings of one image, in the same units."])
    elif doubted := next((result for result in results if result.unconfirmed), None):
        site = doubted.unconfirmed[0]
        source = shlex.quote(reader.labels[doubted.target])
        say(f"The results are in {out}. To find all sites like a doubtful one:")
        say(f"  arbordex search {source} --node {site.node} --radius {site.radius:g}{reader.flags}")
    reader.finish()


def _score(result: "Motifs", coverage: float) -> float:
    return 2 * result.confirmed_share * coverage / (result.confirmed_share + coverage or 1)


def _write_motifs(
    results: list["Motifs"],
    covered: dict["Motifs", float],
    out: Path,
    stems: dict["Neuron", str],
    gold: "Neuron | None",
) -> list[dict[str, Any]]:
    from arbordex._text import write_csv

    out.mkdir(parents=True, exist_ok=True)
    rows: list[dict[str, Any]] = []
    for result in results:
        stem = stems[result.target]
        result.write(out / f"{stem}{_TRACING}")
        sites = [(s.node, s.radius, *s.center, len(s.node_ids)) for s in result.unconfirmed]
        with whole_file(out / f"{stem}{_SITES}") as file:
            columns = ("node", "radius", "x", "y", "z", "nodes")
            write_csv(file, columns, (dict(zip(columns, site, strict=True)) for site in sites))
        row = {"rank": len(rows) + 1, "name": result.target.name, "nodes": len(result.target)}
        row |= {"confirmed_share": result.confirmed_share, "coverage": covered[result]}
        row |= {"score": _score(result, covered[result]), "doubtful_sites": len(sites)}
        if gold:
            row["precision"], row["motif_precision"] = result.precision(gold)
        rows.append(row)
    return rows
