"""Routes that list neurons and draw them."""

import json
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

from starlette.responses import Response

from arbordex._plots.drawing import cell_panel
from arbordex._results.rows import with_metadata
from arbordex._results.scene import pack_for_viewer
from arbordex._web.downloads import table_download
from arbordex._web.forms import forms
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of
from arbordex_morph.formats.text import parse_number
from arbordex_morph.runtime.cache import LRUCache

_LISTED = 40
_MOST_VALUES = 200


class Browsing:
    def __init__(self, state: AppState) -> None:
        self._state = state
        self._db = state.db
        self._recent = LRUCache(16)

    def info(self, fields: Fields) -> Fields:
        target = self._state.target
        values = defaultdict(set)
        for cells in self._state.metadata().values():
            for column, value in cells.items():
                values[column].add(value)
        few = [
            [column, sorted(distinct)]
            for column, distinct in values.items()
            if len(distinct) <= _MOST_VALUES
        ]
        place = target if "://" in target else str(Path(target).resolve())
        names = {"title": place if "://" in place else Path(place).name, "place": place}
        return names | {"filters": sorted(few), "forms": forms(), **asdict(self._db.info())}

    def matching(self, fields: Fields) -> list[str]:
        """Return the names that `filters` and the words of `text` leave, ordered by `sort`."""
        words = fields.get("text", "").casefold().split()
        column = fields.get("sort", "")
        where = json.dumps(fields.get("filters") or {})
        is_descending = bool(fields.get("descending"))

        def ordered() -> list[tuple[str, str]]:
            cells = self._state.metadata()
            names = self._db.names(where=json.loads(where)) if where != "{}" else list(cells)
            names = sorted((name for name in names if name in cells), key=str.casefold)
            values = {name: cells[name].get(column, "") if column else name for name in names}
            ranks = {value: _rank(value) for value in set(values.values())}
            names.sort(key=lambda name: ranks[values[name]], reverse=is_descending)
            names.sort(key=lambda name: not values[name])
            return [(name, " ".join([name, *cells[name].values()]).casefold()) for name in names]

        rows = self._state.fresh(self._recent, (where, column, is_descending), ordered)
        for word in words:
            rows = [row for row in rows if word in row[1]]
        return [name for name, _ in rows]

    def neurons(self, fields: Fields) -> Fields | Response:
        """Return a page of the table; or as its `format`, all its "names", or all as "csv"."""
        names = self.matching(fields)
        cells = self._state.metadata()
        if fields.get("format") == "names":
            return {"names": names}
        if fields.get("format") == "csv":
            table = [with_metadata({"name": name}, cells.get(name, {})) for name in names]
            return table_download(table, "neurons.csv", "name")
        if typed := fields.get("isFinder") and fields["text"].strip():
            names.sort(key=lambda name: _closeness(name, typed))
        last_page = max(len(names) - 1, 0) // _LISTED * _LISTED
        start = start if (start := int(fields.get("start", 0))) < len(names) else last_page
        rows = [{"name": n, "metadata": cells.get(n, {})} for n in names[start : start + _LISTED]]
        return {"total": len(names), "start": start, "neurons": rows, "pageSize": _LISTED}

    def thumbnail(self, fields: Fields) -> Response:
        panel = cell_panel(self._db.get(fields["neuron"]), [])
        bold = panel._replace(layers=[layer._replace(width=1.2) for layer in panel.layers])
        picture = svg_of(bold, panel.half_width, scale_bar=False)
        headers = {"Cache-Control": "max-age=600"}
        return Response(picture, media_type="image/svg+xml", headers=headers)

    def geometry(self, fields: Fields) -> Fields:
        return pack_for_viewer(self._state.neuron(fields))


def _closeness(name: str, typed: str) -> tuple[bool, ...]:
    folded_name = name.casefold()
    wanted = typed.casefold()
    return (
        name != typed,
        folded_name != wanted,
        not folded_name.startswith(wanted),
        wanted not in folded_name,
    )


def _rank(value: str) -> tuple[bool, float, str]:
    """Numbers come in their own order, and then texts."""
    number = parse_number(value) if value else None
    return (True, 0.0, value.casefold()) if number is None else (False, number, "")
