"""Commands that lay cells over each other."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import arbordex
from arbordex._cli.shared import flags as opt
from arbordex._cli.shared.flag_groups import refuse_flags
from arbordex._cli.shared.output import Output, require_new, say, swc_paths
from arbordex._cli.shared.reader import Reader
from arbordex._progress import progress_bar
from arbordex_morph.runtime.files import write_text
from arbordex_proto.options import SELDOM


def register(
    output: Output,
    context: typer.Context,
    reader: Reader,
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
        Literal["refined", "regmaxs"],
        typer.Option(help="regmaxs is Kumaraswamy 2018.", rich_help_panel=SELDOM),
    ] = "refined",
    any_orientation: Annotated[
        bool, typer.Option("--any-orientation", help="Cells may be turned any way.")
    ] = False,
    rigid: Annotated[bool, typer.Option("--rigid", help="Only turn and shift.")] = False,
    voxel_sizes: Annotated[
        str, typer.Option(metavar="V,V,...", help="For the overlap, in µm.", rich_help_panel=SELDOM)
    ] = "40,20,10",
    apply: Annotated[
        Path | None,
        typer.Option(
            metavar="TRANSFORM", help="Fit nothing: move every SOURCE by this saved transform."
        ),
    ] = None,
    plot: opt.Plot = None,
    force: opt.Force = False,
) -> None:
    """Lay one cell over another, or a group over each other in the frame of the first.

    It writes each moved cell as NAME.swc in µm, and its map as NAME.transform.txt.
    """
    from arbordex_morph.formats.matrix import matrix_text, read_matrix

    cells = reader.all_of(sources)
    if reader.failures:
        raise typer.Exit(1)
    options: dict[str, Any] = {"method": method, "any_orientation": any_orientation, "rigid": rigid}
    options["voxel_sizes"] = opt.numbers(voxel_sizes, "--voxel-sizes")
    is_pair = not apply and len(sources) == len(cells) == 2
    moving = cells[:1] if is_pair else cells
    paths = swc_paths(out, [cell.name for cell in moving])
    if any(reader.came_from(cell, path) for cell in reader.labels for path in paths):
        raise arbordex.InvalidArgumentError(
            f"Writing to {out} would overwrite a source. Give another --out."
        )
    transforms = [path.with_suffix(".transform.txt") for path in paths]
    require_new(paths if apply else paths + transforms, force)

    result: arbordex.Registration | arbordex.GroupRegistration | None = None
    if apply:
        refuse_flags(context, "With --apply", [*options, "plot"])
        matrices = [read_matrix(apply)] * len(cells)
    elif is_pair:
        with progress_bar("Registering", 1) as bar:
            result = arbordex.register(cells[0], cells[1], **options)
            bar.advance(1)
        matrices = [result.matrix]
    else:
        result = arbordex.register_group(cells, **options, progress=True)
        matrices = result.matrices
        say(
            f"The group's dissimilarity went from {result.dissimilarity_before:.3f} "
            f"to {result.dissimilarity:.3f}."
        )

    rows = []
    for cell, matrix, path, transform in zip(moving, matrices, paths, transforms, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        arbordex.transform(cell, matrix).write(path)
        row: dict[str, Any] = {"name": cell.name, "file": str(path)}
        if result:
            write_text(transform, matrix_text(matrix))
            row["dissimilarity"] = result.dissimilarity
            if output.as_json:
                row["matrix"] = matrix.tolist()
        rows.append(row)
    output.rows(rows)
    if plot and result:
        result.plot(plot)


def density(
    reader: Reader,
    sources: opt.Sources,
    out: Annotated[Path, typer.Option("--out", "-o", help="An NRRD volume.")] = Path(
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
    force: opt.Force = False,
) -> None:
    """Write the density profile of registered cells as a volume, with projections beside it."""
    require_new([out], force)
    profile = arbordex.density(reader.all_of(sources), voxel=voxel, sigma=sigma, progress=True)
    profile.write(out)
    plot = plot or out.with_suffix(".png")
    profile.plot(plot)
    sides = " by ".join(map(str, profile.values.shape))
    print(f"Wrote {out} ({sides} voxels of {profile.voxel:.3g} µm) and {plot}.")
    reader.finish()
