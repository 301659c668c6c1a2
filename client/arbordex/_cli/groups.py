"""Commands on several files of one image or one cell type."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import arbordex
from arbordex._cli import options as opt
from arbordex._cli.measuring import Reader
from arbordex._cli.output import print_rows, say, warn
from arbordex._progress import progress_bar

if TYPE_CHECKING:
    from arbordex import Motifs, Neuron

_MOST_DRAWN = 24


def _read(reader: Reader, sources: list[Path]) -> list["Neuron"]:
    if not (neurons := list(reader.neurons(sources))):
        raise arbordex.NotFoundError("The sources hold no neuron that could be read.")
    return neurons


def motifs(
    sources: opt.Sources,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the results.")] = Path(
        "motifs"
    ),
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
    units: opt.Units = None,
    scale: opt.ScaleText = None,
    repair: opt.Repair = False,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
) -> None:
    """Rank tracings of one image by how much of each the others confirm.

    It writes NAME.motifs.swc, with votes in column 8, and NAME.sites.csv, whose rows are the
    unconfirmed sites as --node and --radius for `arbordex search`.
    """
    import numpy as np

    from arbordex._motifs import Jury, Motifs, NoReferenceNearError, plot_motifs

    factors = opt.scale_from(units, scale)
    reader, jury = (
        Reader(factors, repair),
        Jury(method, {"distance": distance, "min_votes": min_votes}),
    )
    standard = opt.read_file(gold, factors, repair) if gold else None
    tracings = [
        cell for cell in _read(reader, sources) if not (gold and reader.came_from(cell, gold))
    ]
    results = []
    with progress_bar("Judging", len(tracings)) as advance:
        for target in tracings:
            try:
                results.append(
                    jury.judge(target, [each for each in tracings if each is not target])
                )
            except NoReferenceNearError as error:
                warn([str(error)])
                results.append(Motifs(target, target.ids[:0], np.zeros(len(target), int)))
            advance(1)
    if not any(result.votes.any() for result in results):
        raise arbordex.InvalidArgumentError("No two of these tracings come near each other.")
    results.sort(key=lambda result: -result.confirmed_share)
    print_rows(_write_motifs(results, out, standard), as_json, as_csv)
    if plot:
        plot_motifs(results[:_MOST_DRAWN], plot)
    if doubted := next((result for result in results if result.unconfirmed), None):
        site, source = doubted.unconfirmed[0], shlex.quote(reader.labels[doubted.target])
        flags = f" --units {units}" if units else f" --scale {scale}" if scale else ""
        say(f"The results are in {out}. To find all sites like a doubtful one:")
        say(f"  arbordex search {source} --node {site.node} --radius {site.radius:g}{flags}")
    raise typer.Exit(1 if reader.failures else 0)


def _write_motifs(
    results: list["Motifs"], out: Path, gold: "Neuron | None"
) -> list[dict[str, Any]]:
    from arbordex._text import write_csv
    from arbordex_morph.formats.vaa3d import file_names

    out.mkdir(parents=True, exist_ok=True)
    rows: list[dict[str, Any]] = []
    for stem, result in zip(file_names(each.target.name for each in results), results, strict=True):
        result.write(out / f"{stem}.motifs.swc")
        sites = [(s.node, s.radius, *s.center, len(s.node_ids)) for s in result.unconfirmed]
        with (out / f"{stem}.sites.csv").open("w", encoding="ascii", newline="") as file:
            columns = ("node", "radius", "x", "y", "z", "nodes")
            write_csv(file, columns, (dict(zip(columns, site, strict=True)) for site in sites))
        row = {"rank": len(rows) + 1, "name": result.target.name, "nodes": len(result.target)}
        row |= {"confirmed_share": result.confirmed_share, "doubtful_sites": len(sites)}
        if gold:
            row["precision"], row["motif_precision"] = result.precision(gold)
        rows.append(row)
    return rows


def register(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...",
            help="MOVING and REFERENCE; or a group: a folder, or three files or more.",
        ),
    ],
    out: Annotated[
        Path, typer.Option("--out", "-o", help="A folder; or, for one moving cell, an .swc file.")
    ] = Path("registered"),
    method: Annotated[
        Literal["refined", "regmaxs"], typer.Option(help="regmaxs is Kumaraswamy 2018.")
    ] = "refined",
    any_orientation: Annotated[
        bool, typer.Option("--any-orientation", help="Cells may be turned any way.")
    ] = False,
    rigid: Annotated[bool, typer.Option("--rigid", help="Only turn and shift.")] = False,
    voxel_sizes: Annotated[
        str, typer.Option(metavar="V,V,...", help="For the overlap, in µm.")
    ] = "40,20,10",
    apply: Annotated[
        Path | None,
        typer.Option(
            metavar="TRANSFORM", help="Fit nothing: move every SOURCE by this saved transform."
        ),
    ] = None,
    plot: opt.Plot = None,
    units: opt.Units = None,
    scale: opt.ScaleText = None,
    repair: opt.Repair = False,
    as_json: opt.Json = False,
    as_csv: opt.Csv = False,
) -> None:
    """Lay one cell over another, or a group over each other in the frame of the first.

    It writes each moved cell as NAME.swc in µm, and its map as NAME.transform.txt.
    """
    from arbordex_morph.formats.matrix import matrix_text, read_matrix
    from arbordex_morph.formats.vaa3d import file_names

    reader = Reader(opt.scale_from(units, scale), repair)
    cells = _read(reader, sources)
    if reader.failures:
        raise typer.Exit(1)
    options: dict[str, Any] = {"method": method, "any_orientation": any_orientation, "rigid": rigid}
    options["voxel_sizes"] = opt.numbers(voxel_sizes, "--voxel-sizes")
    result: arbordex.Registration | arbordex.GroupRegistration | None = None
    if apply:
        matrices = [read_matrix(apply)] * len(cells)
    elif len(sources) == len(cells) == 2:
        with progress_bar("Registering", 1) as advance:
            result = arbordex.register(cells[0], cells[1], **options)
            advance(1)
        cells, matrices = cells[:1], [result.matrix]
    else:
        result = arbordex.register_group(cells, **options, progress=True)
        matrices = result.matrices
        say(
            f"The group's dissimilarity went from {result.dissimilarity_before:.3f} "
            f"to {result.dissimilarity:.3f}."
        )

    is_one_file = len(cells) == 1 and out.suffix.lower() == ".swc"
    paths = (
        [out]
        if is_one_file
        else [out / f"{stem}.swc" for stem in file_names(c.name for c in cells)]
    )
    if any(reader.came_from(cell, path) for cell in reader.labels for path in paths):
        raise arbordex.InvalidArgumentError(
            f"Writing to {out} would overwrite a source. Give another --out."
        )
    rows = []
    for cell, matrix, path in zip(cells, matrices, paths, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        arbordex.transform(cell, matrix).write(path)
        row: dict[str, Any] = {"name": cell.name, "file": str(path)}
        if result:
            path.with_suffix(".transform.txt").write_text(matrix_text(matrix), encoding="ascii")
            row |= {"dissimilarity": result.dissimilarity} | (
                {"matrix": matrix.tolist()} if as_json else {}
            )
        rows.append(row)
    print_rows(rows, as_json, as_csv)
    if plot and result:
        result.plot(plot)


def density(
    sources: opt.Sources,
    out: Annotated[Path, typer.Option("--out", "-o", help="The volume, as NRRD.")] = Path(
        "density.nrrd"
    ),
    plot: opt.Plot = None,
    voxel: Annotated[
        float | None,
        typer.Option(callback=opt.positive, help="In µm. Default: 1/256 of the group's extent."),
    ] = None,
    sigma: Annotated[
        float | None, typer.Option(min=0, help="Smoothing, in µm. Default: 2 voxels.")
    ] = None,
    units: opt.Units = None,
    scale: opt.ScaleText = None,
    repair: opt.Repair = False,
) -> None:
    """Write the density profile of registered cells as a volume, with projections beside it."""
    reader = Reader(opt.scale_from(units, scale), repair)
    profile = arbordex.density(_read(reader, sources), voxel=voxel, sigma=sigma, progress=True)
    profile.write(out)
    profile.plot(plot := plot or out.with_suffix(".png"))
    sides = " by ".join(map(str, profile.values.shape))
    print(f"Wrote {out} ({sides} voxels of {profile.voxel:.3g} µm) and {plot}.")
    raise typer.Exit(1 if reader.failures else 0)
