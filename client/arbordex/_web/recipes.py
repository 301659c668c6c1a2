"""The call behind a view, as Python and as a command."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import arbordex
from arbordex._api.replay import Round, hit_numbers
from arbordex._spelling import command_words
from arbordex._web.state import AppState, Fields, File
from arbordex_morph.advice import Option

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
    files = [
        argument
        for argument in (*given, *options.get("references", ()))
        if isinstance(argument, File)
    ]
    if files and files[0].scale:
        words += command_words(Option("scale", files[0].scale))
    if any(file.repair for file in files):
        words.append("--repair")
    command = shlex.join(["arbordex", _COMMANDS.get(method, method), *words])
    if "marks" in options:
        rows = (",".join(map(str, point)) for point in options["marks"])
        command = f"printf '%s\\n' x,y,z {' '.join(rows)} > marks.csv\n{command}"
    return {"python": python + "".join(f"    {line}\n" for line in lines), "command": command}


def _before_flags(target: str, method: str, given: Sequence[Any]) -> list[str]:
    texts = [str(argument.name if isinstance(argument, File) else argument) for argument in given]
    if method != "suspects":
        return [target, *texts]
    return texts if isinstance(given[0], File) else [*texts, "--index", target]


def _flags(options: Fields) -> Iterator[str]:
    for name, value in options.items():
        if name == "names":
            yield from value
        elif name == "marks":
            yield from command_words(Option(name, "marks.csv"))
        elif name == "references":
            yield from command_words(Option(name, [file.name for file in value]))
        elif name not in ("wrong", "fine"):  # The command takes these from a file.
            yield from command_words(Option(name, value))


def session_lines(pages: list[arbordex.Hits], rounds: list[Round]) -> tuple[list[str], bool]:
    """Return the Python of a session, and whether it holds every change of a mark."""
    lines = ["session = db.start_session(found)"]
    is_whole = True
    for page_count, changes in enumerate(rounds, start=1):
        numbers = hit_numbers(pages[:page_count])
        marked = [(numbers.get((name, node)), mark) for name, node, mark in changes]
        good = [number for number, mark in marked if number and mark]
        bad = [number for number, mark in marked if number and mark is False]
        is_whole &= len(good) + len(bad) == len(changes)
        lines.append(f"found = session.mark(relevant={good}, irrelevant={bad})")
    return lines, is_whole


def replay_lines(rounds: list[Round], is_best: bool) -> list[str]:
    """Return the Python for marks that a session cannot take: made elsewhere, or taken off."""
    lines = [f"rounds = {rounds!r}", "replay = arbordex.Replay(db, found)"]
    if is_best:
        return [*lines, "found = replay.best(replay.pages(rounds[:-1]), rounds)"]
    return [*lines, "found = replay.pages(rounds)[-1]"]
