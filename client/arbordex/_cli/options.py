"""Arguments that several commands share, and what they come to."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import arbordex
from arbordex._cli.output import warn
from arbordex_server.options import REGION, SCOPE

if TYPE_CHECKING:
    from arbordex import Index, Neuron

_MICROMETRES = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "mm": 1e3}
_SERVER = "With a server"


def positive(value: float | None) -> float | None:
    if value is not None and not (math.isfinite(value) and value > 0):
        raise typer.BadParameter(f"it must be a positive number, not {value}.")
    return value


def _picture(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise typer.BadParameter("it must end in .png, .svg or .pdf.")
    return path


Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", callback=_picture, help="Draw it as PNG, SVG or PDF.")
]
IndexPath = Annotated[
    str,
    typer.Argument(
        metavar="INDEX", help="An index folder, or grpc://host:port (grpcs:// for TLS)."
    ),
]
IndexFolder = Annotated[Path, typer.Argument(metavar="INDEX", help="An index folder.")]
Sources = Annotated[
    list[Path], typer.Argument(metavar="SOURCE...", help="Files, folders or archives.")
]
QueryName = Annotated[
    str, typer.Argument(metavar="NEURON", help="A name in the index, else a file.")
]
Units = Annotated[
    Literal["nm", "um", "µm", "mm"] | None,
    typer.Option(help="The units of the files given. Default: um.", metavar="nm|um|mm"),
]
ScaleText = Annotated[
    str | None,
    typer.Option(
        metavar="X[,Y,Z]", help="Micrometres per unit of the files: one number, or one per axis."
    ),
]
Repair = Annotated[bool, typer.Option("--repair", help="Mend parent loops and repeated ids.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Conditions = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE", help="Only neurons with this metadata. Repeat it for more."
    ),
]
Step = Annotated[
    float | None,
    typer.Option(
        min=0,
        help="Resample at this spacing, in µm; 0 keeps the files' nodes. Default: from the cells.",
    ),
]
Radii = Annotated[
    str | None,
    typer.Option(metavar="R,R,...", help="The indexed radii, in µm. Default: 5 to 50 steps."),
]
Stride = Annotated[
    int | None, typer.Option(min=1, help="Index centers this many nodes apart. Default: 1.")
]
Bits = Annotated[
    int | None,
    typer.Option(min=8, help="Bits in a piece's feature code, a multiple of 8. Default: 64."),
]
Bridge = Annotated[
    float, typer.Option(min=0, help="Join fragments across gaps of up to this many µm.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over this Dask cluster.")
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        envvar="ARBORDEX_TOKEN_FILE",
        help="A file that holds the server's token.",
        rich_help_panel=_SERVER,
    ),
]
Authority = Annotated[
    Path | None,
    typer.Option(
        envvar="ARBORDEX_TLS_CA",
        help="Use TLS, trusting this PEM certificate.",
        rich_help_panel=_SERVER,
    ),
]
Export = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write the hits as SWC, with an .ano file for Vaa3D."),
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


def numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{flag} takes numbers between commas, not {text!r}.") from None


def scale_from(units: str | None, scale: str | None) -> list[float]:
    if units and scale:
        raise typer.BadParameter("Give --units or --scale, not both.")
    factors = numbers(scale, "--scale") or [_MICROMETRES[units or "um"]]
    if len(factors) not in (1, 3) or not all(0 < factor < math.inf for factor in factors):
        raise typer.BadParameter(f"--scale takes one positive number or three, not {scale!r}.")
    return factors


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


def token_from(path: Path | None) -> str | None:
    from arbordex_morph.formats.text import decode, read_bytes

    if path is None:
        return None
    token = decode(read_bytes(path), str(path))[0].strip()
    if not (token and token.isascii() and token.isprintable()):
        raise arbordex.ReadError(
            str(path), "it holds no token", "Put one line of ASCII text in it."
        )
    return token


def is_collection(path: str) -> bool:
    """Tell a folder or an archive from a name or one file."""
    from arbordex_morph.formats.folders import is_archive

    return os.path.isdir(path) or is_archive(Path(path))  # noqa: PTH112 - see `query_from`.


def swc_paths(out: Path, names: list[str]) -> list[Path]:
    """`out` is a folder; or, for one neuron, it may be an .swc file."""
    from arbordex_morph.formats.vaa3d import file_names

    if len(names) == 1 and out.suffix.lower() == ".swc":
        return [out]
    return [out / f"{stem}.swc" for stem in file_names(names)]


def is_address(index: str) -> bool:
    return index.startswith(("grpc://", "grpcs://"))


def open_index(index: str, token_file: Path | None, tls_ca: Path | None, **options: Any) -> "Index":
    """Options that are None were not given."""
    given = {key: value for key, value in options.items() if value is not None}
    if not is_address(index):
        return arbordex.open(index, **given)
    if fixed := [key for key in given if key != "create"]:
        raise typer.BadParameter(
            f"--{fixed[0].replace('_', '-')} is for an index folder, not for a server."
        )
    return arbordex.connect(index, token_from(token_file), tls=tls_ca or False)


def read_file(path: Path | str, scale: list[float], repair: bool) -> "Neuron":
    neuron = arbordex.read(path, scale=scale, repair=repair)
    warn([f"{path}: {warning}" for warning in neuron.warnings])
    return neuron


def query_from(db: "Index", neuron: str, scale: list[float], repair: bool) -> "str | Neuron":
    """A name in the index wins over a file."""
    from arbordex_morph.formats.names import is_neuron_file

    is_file = os.path.isfile(neuron)  # noqa: PTH113 - `Path.is_file` raises on a long name.
    if (is_file or is_neuron_file(neuron)) and neuron not in db:
        return read_file(neuron, scale, repair)
    return neuron
