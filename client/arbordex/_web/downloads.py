"""Files that the page hands out."""

import io
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from starlette.responses import Response

import arbordex
from arbordex._hit import hit_rows
from arbordex._results.export import export_hits
from arbordex._text import columns_of, write_csv


def hits_download(hits: arbordex.Hits, first_rank: int, kind: str | None) -> Response:
    if kind == "csv":
        rows = hit_rows(hits, first_rank)
        return text_download(lambda file: write_csv(file, columns_of(rows), rows), "hits.csv")
    return zip_download(lambda to: export_hits(hits, to, first_rank), "hits.zip")


def text_download(write: Callable[[TextIO], object], name: str) -> Response:
    write(text := io.StringIO())
    return _attachment(text.getvalue().encode("utf-8-sig"), name, "text/csv")


def zip_download(write: Callable[[Path], object], name: str) -> Response:
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped,
    ):
        write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            zipped.write(path, path.name)
    return _attachment(packed.getvalue(), name, "application/zip")


def _attachment(content: bytes, name: str, kind: str) -> Response:
    headers = {"Content-Disposition": f"attachment; filename={name}"}
    return Response(content, media_type=kind, headers=headers)
