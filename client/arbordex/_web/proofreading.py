"""Routes for a tracing's suspects, the verdicts on them, and the corrected tracing.

`verdicts` say for some nodes whether they are wrong, and rank the list. `sites` hold, for every
node that a person has judged or written on, its row of the table of suspects.
"""

import shutil
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from starlette.responses import Response

import arbordex
from arbordex._results.mended import mended_text
from arbordex._results.rows import edit_json
from arbordex._results.scene import hits_json, packed
from arbordex._results.suspects import SuspectFiles
from arbordex._results.verdicts import Line, merged, on_tracing, read_lines
from arbordex._web.downloads import attachment, zip_download
from arbordex._web.dropped import unpacked
from arbordex._web.recipes import query_of, recipes
from arbordex._web.state import AppState, Fields
from arbordex_morph import limits
from arbordex_morph.formats.names import safe_name
from arbordex_morph.runtime.cache import LRUCache

_WORDS = {True: "wrong", False: "fine", None: ""}
_GONE = "It is no longer held here. Add it again."


def _sides(is_wrong: dict[Any, bool]) -> Fields:
    return {
        name: [int(node) for node, verdict in is_wrong.items() if verdict == side]
        for name, side in (("wrong", True), ("fine", False))
    }


class Proofreading:
    def __init__(self, state: AppState) -> None:
        self._state, self._faults = state, LRUCache(1_000)

    def _others(self, fields: Fields) -> dict[str, str]:
        """Return for each other tracing why it is no evidence, or an empty text."""
        state, query = self._state, self._state.query(fields)

        def fault(key: str) -> str:
            try:
                state.db.suspects(query, references=[state.uploaded(key)[0]], k=1)
            except arbordex.InvalidArgumentError:
                return "It comes nowhere near this tracing: another image, or other units?"
            return ""

        own = fields.get("upload") or (fields["neuron"], state.db.info().generation)
        return {
            key: self._faults.get((own, key), partial(fault, key)) if state.holds(key) else _GONE
            for key in fields.get("others", ())
        }

    def _references(self, fields: Fields) -> list[arbordex.Neuron]:
        return [
            self._state.uploaded(k)[0] for k, fault in self._others(fields).items() if not fault
        ]

    def _listed(self, fields: Fields) -> arbordex.Hits:
        query, verdicts = self._state.query(fields), _sides(fields["verdicts"])
        return self._state.db.suspects(query, references=self._references(fields), **verdicts)

    def suspects(self, fields: Fields) -> Fields:
        state, hits, faults = self._state, self._listed(fields), self._others(fields)
        files = {key: state.uploaded(key)[1] for key in faults if state.holds(key)}
        used = [file for key, file in files.items() if not faults[key]]
        options = _sides(fields["verdicts"]) | {"references": used}
        shown = {name: value for name, value in options.items() if value}
        about = recipes(state, "suspects", [query_of(state, fields)], shown)
        if fields["verdicts"]:
            about["commandNote"] = "For your verdicts, download the list, and give it as --marks."
        others = [
            {"upload": key, "name": files[key].name if key in files else "A file", "fault": fault}
            for key, fault in faults.items()
        ]
        about |= {"errorShare": hits.error_share, "warnings": hits.warnings, "others": others}
        return hits_json(hits) | about

    def checklist(self, fields: Fields) -> Response:
        """The list as it is on the screen."""
        hits, neuron = self._listed(fields), self._state.neuron(fields)

        def write(folder: Path) -> None:
            files = SuspectFiles(folder, neuron)
            files.earlier = [
                Line(int(node), None, cells) for node, cells in fields["sites"].items()
            ]
            files.write(hits)

        return zip_download(write, "suspects.zip")

    def verdicts(self, fields: Fields) -> Fields:
        """Read a list, or the archive that `checklist` gave, into `sites`."""
        neuron = self._state.neuron(fields)
        with unpacked(fields["files"][:1]) as dropped:
            path = _table_in(dropped.given[0])
            if (lines := on_tracing(read_lines(path), neuron)) is None:
                cause = f"its sites do not lie on {neuron.name!r}"
                raise arbordex.ReadError(str(path), cause, "Open the tracing that it is about.")
        typed = [each for each in merged(lines) if each.typed]
        sites = {str(each.node): _cells(each) for each in typed if each.node is not None}
        said = f"{len(typed) - len(sites):,} of its sites are no longer on the tracing."
        return {"sites": sites, "warnings": [said] * (len(sites) < len(typed))}

    def mended(self, fields: Fields) -> Fields | Response:
        """Apply the edits of the `verdicts`. With a `format`, return the file."""
        query, verdicts = self._state.query(fields), _sides(fields["verdicts"])
        found = self._state.db.mend(query, references=self._references(fields), **verdicts)
        if fields.get("format"):
            name = f"{safe_name(found.neuron.name)}.mended.swc"
            return attachment(mended_text(found).encode(), name, "text/plain")
        return {"neuron": packed(found.neuron), "edits": list(map(edit_json, found.edits))}


def _cells(line: Line) -> dict[str, str]:
    """The page knows two verdicts. Whatever else a person wrote there is kept beside them."""
    cells = {name: text for name, text in line.cells.items() if text and name != "rank"}
    if (written := cells.get("verdict", "")).lower() != (word := _WORDS[line.is_wrong]):
        cells["verdict as written"] = written
    return cells | {"verdict": word}


def _table_in(path: Path) -> Path:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return path
    with zipfile.ZipFile(path) as zipped:
        for each in zipped.infolist():
            if each.filename.endswith(".suspects.csv") and each.file_size <= limits.FILE_BYTES:
                with zipped.open(each) as table, path.with_suffix(".csv").open("wb") as file:
                    shutil.copyfileobj(table, file)
                return path.with_suffix(".csv")
    raise arbordex.ReadError(str(path), "it holds no list of suspects", "Give the .csv itself.")
