"""Files that the page hands out."""

import io
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO
from urllib.parse import quote

from starlette.responses import Response

from arbordex._text import Row, columns_of, write_csv


def table_download(rows: Sequence[Row], name: str, *headings: str) -> Response:
    """`headings` are for a table without rows."""
    return text_download(lambda file: write_csv(file, columns_of(rows) or headings, rows), name)


def text_download(write: Callable[[TextIO], object], name: str) -> Response:
    text = io.StringIO()
    write(text)
    return attachment(text.getvalue().encode("utf-8-sig"), name, "text/csv")


def zip_download(write: Callable[[Path], object], name: str) -> Response:
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped,
    ):
        write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            zipped.write(path, path.name)
    return attachment(packed.getvalue(), name, "application/zip")


def attachment(content: bytes, name: str, kind: str) -> Response:
    headers = {"Content-Disposition": f"attachment; filename={quote(name)}"}
    return Response(content, media_type=kind, headers=headers)
