"""Routes that list neurons, draw them and label them."""

import json
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

from starlette.responses import Response

from arbordex._plots.drawing import cell_panel
from arbordex._results.scene import packed
from arbordex._web.forms import forms
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of
from arbordex_morph.formats.text import parse_number
from arbordex_morph.runtime.cache import LRUCache

_LISTED, _MOST_VALUES = 40, 200


def one_condition(fields: Fields) -> dict[str, list[str]]:
    """`where` is a column and a value on two lines."""
    column, _, value = (fields.get("where") or "").partition("\n")
    return {column: [value]} if value else {}


class Browsing:
    def __init__(self, state: AppState) -> None:
        self._state, self._db, self._recent = state, state.db, LRUCache(16)

    def metadata(self) -> dict[str, dict[str, str]]:
        return self._state.fresh(self._recent, "metadata", self._db.metadata)

    def info(self, fields: Fields) -> Fields:
        target, values = self._state.target, defaultdict(set)
        for cells in self.metadata().values():
            for column, value in cells.items():
                values[column].add(value)
        few = [[column, sorted(own)] for column, own in values.items() if len(own) <= _MOST_VALUES]
        title = target if "://" in target else Path(target).resolve().name
        return {"title": title, "filters": sorted(few), "forms": forms(), **asdict(self._db.info())}

    def matching(self, fields: Fields) -> list[str]:
        """Return the names that `filters` and the words of `text` leave, ordered by `sort`."""
        words, column = fields.get("text", "").casefold().split(), fields.get("sort", "")
        where = json.dumps(fields.get("filters") or one_condition(fields))

        def ordered() -> list[tuple[str, str]]:
            cells = self.metadata()
            names = self._db.names(where=json.loads(where)) if where != "{}" else list(cells)
            names = [name for name in names if name in cells]
            if column:
                ranks = {v: _rank(v) for v in {cells[name].get(column, "") for name in names}}
                names.sort(key=lambda name: ranks[cells[name].get(column, "")])
            return [(name, " ".join([name, *cells[name].values()]).casefold()) for name in names]

        rows = self._state.fresh(self._recent, (where, column), ordered)
        for word in words:
            rows = [row for row in rows if word in row[1]]
        return [name for name, _ in rows][:: -1 if fields.get("descending") else 1]

    def neurons(self, fields: Fields) -> Fields:
        names, cells, start = self.matching(fields), self.metadata(), int(fields.get("start", 0))
        rows = [{"name": n, "metadata": cells.get(n, {})} for n in names[start : start + _LISTED]]
        return {"total": len(names), "neurons": rows, "pageSize": _LISTED}

    def thumbnail(self, fields: Fields) -> Response:
        panel = cell_panel(self._db.get(fields["neuron"]), [])
        bold = panel._replace(layers=[each._replace(width=1.2) for each in panel.layers])
        picture = svg_of(bold, panel.half_width, scale_bar=False)
        headers = {"Cache-Control": "max-age=600"}
        return Response(picture, media_type="image/svg+xml", headers=headers)

    def geometry(self, fields: Fields) -> Fields:
        neuron = self._state.neuron(fields)
        if fields.get("packed"):
            return packed(neuron)
        columns = {"types": neuron.types, "parent": neuron.parent, "xyz": neuron.xyz.round(3)}
        lists = {name: column.tolist() for name, column in columns.items()}
        return {"name": neuron.name, "ids": list(map(str, neuron.ids.tolist())), **lists}

    def label(self, fields: Fields) -> Fields:
        """`values` pairs each name with its new value in `column`."""
        column = str(fields["column"]).strip()
        return {"warnings": self._db.update_metadata({n: {column: v} for n, v in fields["values"]})}


def _rank(value: str) -> tuple[int, float, str]:
    """Numbers come in their own order, then texts, and empty cells last."""
    number = parse_number(value) if value else None
    return (0, number, "") if number is not None else (1 if value else 2, 0.0, value.casefold())
