"""Routes for a tracing's suspects, the verdicts on them, and the corrected tracing.

A site's key is its node and the seal of its edit. `sites` hold, by key, the row of the table for
every site that a person has judged or written on. Those that have left the list are in `judged`.
"""

from functools import partial

from starlette.responses import Response

import arbordex
from arbordex._api.review import Review, read_verdicts
from arbordex._results.mended import mended_text
from arbordex._results.rows import edit_json
from arbordex._results.scene import hits_json, pack_for_viewer
from arbordex._results.suspect_files import SuspectFiles, line_of
from arbordex._results.verdicts import Line
from arbordex._web.downloads import attachment, zip_download
from arbordex._web.dropped import unpacked
from arbordex._web.recipes import query_of, recipes
from arbordex._web.state import AppState, Fields
from arbordex_morph.formats.names import safe_name
from arbordex_morph.runtime.cache import LRUCache

_WORDS = {True: "wrong", False: "fine", None: ""}
_GONE = "It is no longer held here. Add it again."


class Proofreading:
    def __init__(self, state: AppState) -> None:
        self._state = state
        self._faults = LRUCache(1_000)

    def _others(self, fields: Fields) -> dict[str, str]:
        """Return for each other tracing why it is no evidence, or an empty text."""
        state = self._state
        query = self._state.query(fields)

        def fault(key: str) -> str:
            try:
                state.db.suspects(query, references=[state.uploaded(key)[0]], k=1)
            except arbordex.InvalidArgumentError:
                return "It comes nowhere near this tracing: another image, or other units?"
            return ""

        query_key = fields.get("upload") or (fields["neuron"], state.db.info().generation)
        return {
            key: self._faults.get((query_key, key), partial(fault, key))
            if state.holds(key)
            else _GONE
            for key in fields.get("others", ())
        }

    def _review(self, fields: Fields, sites: dict[str, Fields]) -> Review:
        usable = (key for key, fault in self._others(fields).items() if not fault)
        references = [self._state.uploaded(key)[0] for key in usable]
        lines = []
        for key, cells in sites.items():
            node, _, seal = key.partition(":")
            lines.append(Line(int(node), None, cells | {"edit_seal": seal}))
        return Review(self._state.db, self._state.query(fields), references, lines)

    def suspects(self, fields: Fields) -> Fields:
        state = self._state
        review = self._review(fields, fields["judged"])
        hits = review.suspects()
        faults = self._others(fields)
        files = {key: state.uploaded(key)[1] for key in faults if state.holds(key)}
        used = [file for key, file in files.items() if not faults[key]]
        options: Fields = {
            name: [site for site in review.judged(wrong=is_wrong) if isinstance(site, int)]
            for name, is_wrong in (("wrong", True), ("fine", False))
        }
        options["references"] = used
        shown = {name: value for name, value in options.items() if value}
        summary = recipes(state, "suspects", [query_of(state, fields)], shown)
        if fields["judged"]:
            summary["commandNote"] = "For your verdicts, download the list, and give it as --marks."
        others = [
            {"upload": key, "name": files[key].name if key in files else "", "fault": fault}
            for key, fault in faults.items()
        ]
        summary |= {"errorShare": hits.error_share, "missingShare": hits.missing_share}
        summary |= {"warnings": review.warnings + hits.warnings, "others": others}
        page = hits_json(hits)
        tracing = state.neuron(fields)
        for record, hit in zip(page["hits"], hits, strict=True):
            line = line_of(hit, tracing, None)
            record |= {"key": _key(line), "row": _cells(line)}
        return page | summary | {"scale": tracing.scale}

    def checklist(self, fields: Fields) -> Response:
        """The list as it is on the screen."""
        hits = self._review(fields, fields["judged"]).suspects()
        review = self._review(fields, fields["sites"])
        tracing = self._state.neuron(fields)
        return zip_download(
            lambda to: review.write(SuspectFiles(to, tracing), hits), "suspects.zip"
        )

    def verdicts(self, fields: Fields) -> Fields:
        """Read a list, or the archive that `checklist` gave, into `sites`."""
        with unpacked(fields["files"][:1]) as dropped:
            lines = read_verdicts(dropped.given[0], self._state.neuron(fields))
        typed = [line for line in lines if line.typed]
        sites = {_key(line): _cells(line) for line in typed if line.node is not None}
        warnings = []
        if len(sites) < len(typed):
            warnings.append(
                f"{len(typed) - len(sites):,} of its sites are no longer on the tracing."
            )
        return {"sites": sites, "warnings": warnings}

    def mended(self, fields: Fields) -> Fields | Response:
        """Apply the edits of the `sites` that are wrong. With a `format`, return the file."""
        review = self._review(fields, fields["sites"])
        mended = review.mend()
        if fields.get("format"):
            name = f"{safe_name(mended.neuron.name)}.mended.swc"
            return attachment(mended_text(mended).encode(), name, "text/plain")
        edits = list(map(edit_json, mended.edits))
        return {
            "neuron": pack_for_viewer(mended.neuron),
            "edits": edits,
            "warnings": review.warnings,
        }


def _key(line: Line) -> str:
    return f"{line.node}:{line.seal}"


def _cells(line: Line) -> dict[str, str]:
    """The page knows two verdicts. Whatever else a person wrote there is kept beside them."""
    cells = {name: text for name, text in line.cells.items() if text and name != "rank"}
    written = cells.get("verdict", "")
    word = _WORDS[line.is_wrong]
    if written.lower() != word:
        cells["verdict as written"] = written
    return cells | {"verdict": word}
