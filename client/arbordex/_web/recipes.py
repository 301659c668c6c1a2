"""The call behind a view, as Python and as a command."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arbordex._web.state import AppState, Fields, File

_COMMANDS = {"search_substructures": "search", "search_neurons": "similar", "suspects": "proofread"}


def query_of(state: AppState, fields: Fields) -> str | File:
    return state.uploaded(fields["upload"])[1] if fields.get("upload") else str(fields["neuron"])


def recipes(
    state: AppState, method: str, given: Sequence[Any], options: Fields, then: Sequence[str] = ()
) -> Fields:
    """`then` has further lines of Python, which the command leaves out."""
    opener = "connect" if "://" in state.target else "open"
    arguments = [*map(repr, given), *(f"{name}={value!r}" for name, value in options.items())]
    lines = [f"found = db.{method}({', '.join(arguments)})", *then, "print(found)"]
    python = f"import arbordex\n\nwith arbordex.{opener}({state.target!r}) as db:\n"
    words = [*_before_flags(state.target, method, given), *_flags(options)]
    files = [each for each in (*given, *options.get("references", ())) if isinstance(each, File)]
    if files and files[0].scale:
        words += ["--scale", ",".join(map(str, np.atleast_1d(files[0].scale).tolist()))]
    words += ["--repair"] * any(each.repair for each in files)
    command = shlex.join(["arbordex", _COMMANDS.get(method, method), *words])
    if "marks" in options:
        rows = (",".join(map(str, point)) for point in options["marks"])
        command = f"printf '%s\\n' x,y,z {' '.join(rows)} > marks.csv\n{command}"
    return {"python": python + "".join(f"    {line}\n" for line in lines), "command": command}


def _before_flags(target: str, method: str, given: Sequence[Any]) -> list[str]:
    texts = [str(each.name if isinstance(each, File) else each) for each in given]
    if method != "suspects":
        return [target, *texts]
    return texts if isinstance(given[0], File) else [*texts, "--index", target]


def _flags(options: Fields) -> Iterator[str]:
    for name, value in options.items():
        flag = "-k" if name == "k" else f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            yield flag if value else f"--no-{flag[2:]}"
            continue
        values = [value]
        match name:
            case "where":
                values = [f"{column}={each}" for column, own in value.items() for each in own]
            case "weights":
                flag, values = "--weight", [f"{feature}={w}" for feature, w in value.items()]
            case "within":
                values = value
            case "mirror" if isinstance(value, tuple):
                values = ["=".join(map(str, value))]
            case "marks":
                values = ["marks.csv"]
            case "names":
                yield from value
                continue
            case "references":
                flag, values = "--with", [each.name for each in value]
            case "wrong" | "fine":  # The command takes these from a file.
                continue
        for each in values:
            yield from (flag, str(each))
