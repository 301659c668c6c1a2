"""What the page asks for. Each method takes the request's fields and returns JSON or a response."""

import base64
import io
import secrets
import tempfile
import zipfile
from collections import OrderedDict
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

from starlette.responses import Response

import arbordex
from arbordex._hit import hit_rows
from arbordex._plots.drawing import cell_panel, hit_panels
from arbordex._text import columns_of, write_csv
from arbordex._web.svg import svg_of
from arbordex_morph.formats.registry import File, format_of

Fields = dict[str, Any]
_LISTED, _HITS, _KEPT_UPLOADS, _MOST_VALUES = 40, 12, 20, 200


class Api:
    def __init__(self, db: arbordex.Index, title: str) -> None:
        self._db, self._title = db, title
        self._uploads: OrderedDict[str, arbordex.Neuron] = OrderedDict()
        # Each is keyed by the index's generation too, so a change shows at once.
        self._catalogue = lru_cache(1)(lambda generation: db.metadata())
        self._stored = lru_cache(32)(lambda name, generation: db.get(name))

    def _neuron(self, name: str) -> arbordex.Neuron:
        return self._stored(name, self._db.info().generation)

    def _query(self, fields: Fields) -> str | arbordex.Neuron:
        if not fields.get("upload"):
            return str(fields["neuron"])
        if fields["upload"] in self._uploads:
            return self._uploads[fields["upload"]]
        if fields.get("session"):
            return self._db.session(fields["session"]).hits.query_neuron()
        raise arbordex.NotFoundError("That file is no longer held here. Drop it in again.")

    def info(self, fields: Fields) -> Fields:
        info = self._db.info()
        values: dict[str, set[str]] = {column: set() for column in info.metadata_columns}
        for cells in self._catalogue(info.generation).values():
            for column, value in cells.items():
                values.setdefault(column, set()).add(value)
        filters = [
            [column, sorted(each)] for column, each in values.items() if len(each) <= _MOST_VALUES
        ]
        return {"title": self._title, "filters": filters, **asdict(info)}

    def neurons(self, fields: Fields) -> Fields:
        words, start = fields.get("text", "").casefold().split(), int(fields.get("start", 0))
        found = [
            {"name": name, "metadata": cells}
            for name, cells in self._catalogue(self._db.info().generation).items()
            if all(cells.get(column) == value for column, value in _where(fields).items())
            and all(word in " ".join([name, *cells.values()]).casefold() for word in words)
        ]
        return {"total": len(found), "neurons": found[start : start + _LISTED]}

    def thumbnail(self, fields: Fields) -> Response:
        panel = cell_panel(self._db.get(fields["neuron"]), [])
        picture = svg_of(
            panel._replace(layers=[each._replace(width=1.4) for each in panel.layers]),
            panel.half_width,
            scale_bar=False,
        )
        return Response(
            picture, media_type="image/svg+xml", headers={"Cache-Control": "max-age=600"}
        )

    def geometry(self, fields: Fields) -> Fields:
        query = self._query(fields)
        neuron = self._neuron(query) if isinstance(query, str) else query
        return {
            "name": neuron.name,
            "ids": list(map(str, neuron.ids.tolist())),  # JavaScript's numbers lose 64-bit ids.
            "types": neuron.types.tolist(),
            "parent": neuron.parent.tolist(),
            "xyz": neuron.xyz.round(3).tolist(),
        }

    def upload(self, fields: Fields) -> Fields:
        with tempfile.TemporaryDirectory() as folder:
            (path,) = _unpacked(fields["files"][:1], Path(folder))
            try:
                neuron = arbordex.read(path, scale=fields["scale"])
            except arbordex.ReadError as error:
                raise arbordex.ReadError(path.name, error.cause, error.remedy, error.line) from None
        self._uploads[key := secrets.token_hex(8)] = neuron
        if len(self._uploads) > _KEPT_UPLOADS:
            self._uploads.popitem(last=False)
        return {"upload": key, "warnings": neuron.warnings}

    def add(self, fields: Fields) -> Fields:
        with tempfile.TemporaryDirectory() as folder:
            paths = _unpacked(fields["files"], Path(folder))
            table = next(filter(_is_metadata, paths), None)
            sources = [path for path in paths if path != table]
            report = self._db.add(sources, metadata=table, scale=fields["scale"])
        lines = [*report.warnings, *(report.messages[name] for name in report.failed)]
        for path in paths:
            lines = [line.replace(f"{path.parent}/", "") for line in lines]
        return {"summary": report.summary, "failed": len(report.failed), "messages": lines}

    def search(self, fields: Fields) -> Fields:
        query = self._query(fields)
        options: Fields = {"k": _HITS, "where": _where(fields), "explain": True}
        if fields.get("mode") == "piece":
            region: Fields = {
                "node": int(fields["node"]),
                "radius": float(fields["radius"]),
                "fragments": bool(fields.get("fragments")),
            }
            hits = self._db.search_substructures(query, **region, **options)
        else:
            hits = self._db.search_neurons(query, by=fields.get("by") or "shape", **options)
        return self._page(self._db.start_session(hits), {}) | {"warnings": hits.warnings}

    def page(self, fields: Fields) -> Fields:
        return self._page(self._db.session(fields["session"]), fields)

    def mark(self, fields: Fields) -> Fields:
        session = self._db.session(fields["session"])
        session.mark(fields["good"], fields["bad"])
        return self._page(session, {})

    def _page(self, session: arbordex.Session, fields: Fields) -> Fields:
        hits, first = _hits_of(session, fields)
        panels = list(
            hit_panels(
                hits.query_neuron(), hits.query_patch, hits, self._neuron, hits._shares_space
            )
        )
        half_width = max(panel.half_width for panel in panels)
        return {
            "session": session.id,
            "marks": list(session.marks.values()),
            "queryIds": hits.query_patch and list(map(str, hits.query_patch.node_ids)),
            "sharesSpace": hits._shares_space,
            "hits": [
                {
                    "rank": rank,
                    "neuron": hit.neuron,
                    "distance": hit.distance,
                    "metadata": hit.metadata,
                    "node": None if hit.node is None else str(hit.node),
                    "ids": list(map(str, hit.node_ids)),
                    "transform": None if hit.transform is None else hit.transform.tolist(),
                    "explanation": list(map(asdict, hit.explanation)),
                    "picture": svg_of(panel, half_width),
                }
                for rank, (hit, panel) in enumerate(zip(hits, panels[1:], strict=True), start=first)
            ],
        }

    def download(self, fields: Fields) -> Response:
        hits, first = _hits_of(self._db.session(fields["session"]), fields)
        if fields.get("format") == "csv":
            text, rows = io.StringIO(), hit_rows(hits, first)
            write_csv(text, columns_of(rows), rows)
            return _attachment(text.getvalue().encode("utf-8-sig"), "hits.csv", "text/csv")
        packed = io.BytesIO()
        with (
            tempfile.TemporaryDirectory() as folder,
            zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped,
        ):
            for path in sorted(hits.export(folder).parent.iterdir()):
                zipped.write(path, path.name)
        return _attachment(packed.getvalue(), "hits.zip", "application/zip")


def _where(fields: Fields) -> dict[str, str]:
    column, _, value = (fields.get("where") or "").partition("\n")
    return {column: value} if value else {}


def _hits_of(session: arbordex.Session, fields: Fields) -> tuple[arbordex.Hits, int]:
    """Return the current page, or the best so far, and the rank of its first hit."""
    if fields.get("best"):
        return session.best(_HITS + sum(session.marks.values())), 1
    return session.hits, session.shown_count - len(session.hits) + 1


def _is_metadata(path: Path) -> bool:
    suffix = path.suffix.lower()
    is_table = suffix in (".csv", ".tsv") and not format_of(File(path.read_bytes(), "", "", suffix))
    return is_table or suffix == ".xlsx"


def _unpacked(files: list[Fields], folder: Path) -> list[Path]:
    """Write each file under its bare name, in a folder of its own."""
    paths = []
    for at, file in enumerate(files):
        name = PurePosixPath(str(file["name"]).replace("\\", "/")).name.lstrip(".") or "unnamed"
        (folder / str(at)).mkdir()
        paths.append(folder / str(at) / name)
        paths[-1].write_bytes(base64.b64decode(file["content"]))
    return paths


def _attachment(content: bytes, name: str, kind: str) -> Response:
    return Response(
        content, media_type=kind, headers={"Content-Disposition": f"attachment; filename={name}"}
    )
