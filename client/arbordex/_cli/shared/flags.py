"""Arguments that several commands share, and what they come to."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.resources import checked_memory
from arbordex_proto.options import LIKENESS, OUTPUT, REGION, SCOPE, SELDOM

READING = "Reading files"
SETTINGS = "Settings of the index"
_CAPS = "Caps on the work"


def positive(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value > 0):
        raise typer.BadParameter(f"it must be a positive number, not {value}.")
    return value


def picture(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("it must end in .png, .svg or .pdf.")
    return path


def _size(text: str | None) -> str | None:
    try:
        if text is not None:
            checked_memory("it", text)
    except InvalidArgumentError as error:
        raise typer.BadParameter(str(error)) from None
    return text


Threads = Annotated[
    int | None,
    typer.Option(
        min=1,
        help="The most cores to use. Default: ARBORDEX_THREADS, else all that the job may have.",
        rich_help_panel=_CAPS,
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        callback=_size,
        help="The most memory, such as 4GB. Default: ARBORDEX_MEMORY, else what the job may have.",
        rich_help_panel=_CAPS,
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", callback=picture, help="Draw it as PNG, SVG or PDF.", rich_help_panel=OUTPUT
    ),
]
Sources = Annotated[
    list[Path], typer.Argument(metavar="SOURCE...", help="Files, folders or archives.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.", rich_help_panel=OUTPUT)]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.", rich_help_panel=OUTPUT)]
Conditions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE",
        help="Only neurons with this value, or in a range such as 100..200. Repeat it for more.",
    ),
]
Step = Annotated[
    float | None,
    typer.Option(
        min=0,
        help="Resample at this spacing, in µm; 0 keeps the files' nodes. Default: from the cells.",
        rich_help_panel=SETTINGS,
    ),
]
Radii = Annotated[
    str | None,
    typer.Option(
        metavar="R,R,...",
        help="The indexed radii, in µm. Default: 5 to 50 steps.",
        rich_help_panel=SETTINGS,
    ),
]
Stride = Annotated[
    int | None,
    typer.Option(
        min=1, help="Index centers this many nodes apart. Default: 1.", rich_help_panel=SELDOM
    ),
]
Bits = Annotated[
    int | None,
    typer.Option(
        min=8,
        help="Bits in a piece's feature code, a multiple of 8. Default: 64.",
        rich_help_panel=SELDOM,
    ),
]
Bridge = Annotated[
    float,
    typer.Option(
        min=0, help="Join fragments across gaps of up to this many µm.", rich_help_panel=READING
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Spread the work over this Dask cluster.", rich_help_panel=_CAPS
    ),
]
Key = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The column that names the neurons. Default: it is found."),
]
Export = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Write the hits as SWC, with an .ano file for Vaa3D.",
        rich_help_panel=OUTPUT,
    ),
]
Within = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="Only this neuron. Repeat it for more.", rich_help_panel=SCOPE
    ),
]
Marks = Annotated[
    Path | None,
    typer.Option(help="Points around it: .marker, .apo, .swc or CSV.", rich_help_panel=REGION),
]
Mirror = Annotated[
    str | None,
    typer.Option(
        metavar="AXIS[=UM]",
        help="By position: reflect in a plane, such as x=250. With x alone, the midline is found. "
        "For pieces, `search --mirror` is a switch instead.",
        rich_help_panel=LIKENESS,
    ),
]
Weights = Annotated[
    list[str] | None,
    typer.Option(
        "--weight",
        metavar="FEATURE=W",
        help="Weigh a feature. Repeat it for more.",
        rich_help_panel=LIKENESS,
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Overwrite tracings and tables.", rich_help_panel=OUTPUT)
]
Field = Annotated[str, typer.Argument(metavar="FIELD", help="A metadata column.")]


def plane(text: str | None) -> Any:
    return pairs([text], "--mirror")[0] if text and "=" in text else text


def numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{flag} takes numbers between commas, not {text!r}.") from None


def pairs(texts: list[str] | None, flag: str) -> list[tuple[str, str]]:
    for text in texts or ():
        if "=" not in text:
            raise typer.BadParameter(f"{flag} takes NAME=VALUE, not {text!r}.")
    return [(key, value) for key, _, value in (text.partition("=") for text in texts or ())]


def where_from(texts: list[str] | None) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for column, value in pairs(texts, "--where"):
        where.setdefault(column, []).append(value)
    return where


def weights_from(texts: list[str] | None) -> dict[str, float]:
    try:
        return {feature: float(weight) for feature, weight in pairs(texts, "--weight")}
    except ValueError:
        raise typer.BadParameter(
            "--weight takes a number with a decimal point: tips=1.5."
        ) from None


def is_collection(path: str) -> bool:
    """Tell a folder or an archive from a name or one file."""
    from arbordex_morph.formats.folders import is_archive

    return os.path.isdir(path) or is_archive(Path(path))  # noqa: PTH112 - takes long names.
