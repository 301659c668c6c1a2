"""The flags that cap a command's work. Every command that computes has them."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

import typer

from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.resources import capped, checked_memory

_PANEL = "Caps on the work"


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
        rich_help_panel=_PANEL,
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        callback=_size,
        help="The most memory, such as 4GB. Default: ARBORDEX_MEMORY, else what the job may have.",
        rich_help_panel=_PANEL,
    ),
]


@dataclass
class Caps:
    threads: Threads = None
    memory: Memory = None

    def held(self) -> AbstractContextManager[None]:
        return capped(self.threads, self.memory)
