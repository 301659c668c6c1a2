"""Routes that take files."""

import base64
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import arbordex
from arbordex._web.state import AppState, Fields
from arbordex_morph.formats.registry import File, format_of


class Files:
    def __init__(self, state: AppState) -> None:
        self._state = state

    def upload(self, fields: Fields) -> Fields:
        with _unpacked(fields["files"][:1]) as (_, (path,)):
            neuron = arbordex.read(path, scale=fields["scale"], repair=bool(fields.get("repair")))
        key = self._state.keep(neuron, {"name": path.name, "scale": fields["scale"]})
        return {"upload": key, "warnings": neuron.warnings}

    def add(self, fields: Fields) -> Fields:
        """Files with a `path` come from a folder, in which one that is no tracing is no failure."""
        options = {
            name: fields[name] for name in ("repair", "replace", "bridge") if fields.get(name)
        }
        with _unpacked(fields["files"]) as (folder, paths):
            table = next(filter(_is_metadata, paths), None)
            sources = [path for path in paths if path != table]
            if sources and all(file.get("path") for file in fields["files"]):
                sources = [folder]
            report = self._state.db.add(sources, metadata=table, scale=fields["scale"], **options)
            said = {name: _plain(text, folder) for name, text in report.messages.items()}
            warnings, notes = (
                [_plain(e, folder) for e in own] for own in (report.warnings, report.notes)
            )
        return {
            "summary": report.summary,
            "failed": len(report.failed),
            "messages": [*warnings, *(said[name] for name in report.failed)],
            "notes": notes + warnings,
            "neurons": [
                {"name": name, "outcome": outcome, "message": said.get(name, "")}
                for outcome in ("failed", "added", "skipped")
                for name in getattr(report, outcome)
            ],
        }


def _is_metadata(path: Path) -> bool:
    suffix = path.suffix.lower()
    is_table = suffix in (".csv", ".tsv") and not format_of(File(path.read_bytes(), "", "", suffix))
    return is_table or suffix == ".xlsx"


def _plain(text: str, folder: Path) -> str:
    """Leave the temporary folder out of a message."""
    inside = re.escape(f"{folder}{os.sep}") + rf"(\d+{re.escape(os.sep)})?"
    return re.sub(inside, "", text).replace(str(folder), "the folder")


@contextmanager
def _unpacked(files: list[Fields]) -> Iterator[tuple[Path, list[Path]]]:
    """Only a file's bare name is used. Its folder gets a number, as does a file that has none."""
    with tempfile.TemporaryDirectory() as temporary:
        folder, numbers, paths = Path(temporary), dict[object, int](), []
        for at, file in enumerate(files):
            name = re.split(r"[\\/:]", str(file["name"]))[-1].lstrip(".") or "unnamed"
            own = str(file["path"]).rpartition("/")[0] if file.get("path") else at
            paths.append(folder / str(numbers.setdefault(own, len(numbers))) / name)
            paths[-1].parent.mkdir(exist_ok=True)
            paths[-1].write_bytes(base64.b64decode(file["content"]))
        try:
            yield folder, paths
        except arbordex.ArbordexError as error:
            kind = (
                arbordex.InvalidArgumentError
                if isinstance(error, arbordex.ReadError)
                else type(error)
            )
            raise kind(_plain(str(error), folder)) from None
