"""A file that says what gave a command's result."""

import json
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Protocol, TypeVar

import typer

from arbordex._cli.shared.flag_groups import FlagGroup
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.runtime.files import write_text
from arbordex_proto.options import OUTPUT

if TYPE_CHECKING:
    from arbordex import Provenance


class _HasProvenance(Protocol):
    @property
    def provenance(self) -> "Provenance | None": ...


Result = TypeVar("Result", bound=_HasProvenance)
Key = TypeVar("Key")


@dataclass
class Record(FlagGroup):
    record: Annotated[
        Path | None,
        typer.Option(
            metavar="JSON",
            help="Write down this command, the version, and the index's settings and content.",
            rich_help_panel=OUTPUT,
        ),
    ] = None

    def __post_init__(self) -> None:
        self._sources: list[Provenance | None] = []
        if self.record and self.record.is_file():
            with self.record.open("rb") as file:
                start = b"".join(file.read(100).split())
            if start and not start.startswith(b'{"command":["arbordex"'):
                raise InvalidArgumentError(
                    f"{self.record} exists, and is no earlier record. Give another --record."
                )

    def of(self, result: Result) -> Result:
        """Note a result's source. A stream has several if the index changes meanwhile."""
        if self.record and (source := result.provenance) not in self._sources:
            self._sources.append(source)
            sources = [asdict(source) for source in self._sources if source]
            told = {"command": ["arbordex", *sys.argv[1:]], "provenance": sources}
            write_text(self.record, json.dumps(told, indent=2) + "\n")
        return result

    def of_each(self, results: Iterable[tuple[Key, Result]]) -> Iterator[tuple[Key, Result]]:
        return ((key, self.of(result)) for key, result in results)
