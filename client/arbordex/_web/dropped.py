"""Files from the browser, in a temporary folder under their own names."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

import arbordex
from arbordex._web.forms import for_the_page

Files = list[tuple[str, BinaryIO]]
"""Each with its name, after its folders if it came in one."""


class Dropped:
    """The folder goes with this object."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="arbordex-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.given: list[Path] = []
        """The files and folders that a person has dropped, without what lies in them."""
        self.file_count = 0

    def take(self, files: Files) -> "Dropped":
        for name, content in files:
            parts = _parts(name)
            roots = (self.folder / (f"({copy})" if copy > 1 else "") for copy in count(1))
            root = next(root for root in roots if not root.joinpath(*parts).exists())
            path = root.joinpath(*parts)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                shutil.copyfileobj(content, file)
            if len(parts) == 1 or root / parts[0] not in self.given:
                self.given.append(root / parts[0])
        self.file_count += len(files)
        return self

    def label(self, text: str) -> str:
        return text.replace(f"{self.folder}{os.sep}", "")

    def hide_folder(self, text: str) -> str:
        return for_the_page(self.label(text))


def _parts(path: str) -> list[str]:
    """None of them can lead out of a folder."""
    return [piece for piece in re.split(r"[\\/:\0]", str(path)) if piece.strip(". ")] or ["unnamed"]


@contextmanager
def unpacked(files: Files) -> Iterator[Dropped]:
    """Errors leave the temporary folder out."""
    dropped = Dropped().take(files)
    try:
        yield dropped
    except arbordex.ArbordexError as error:
        is_read = isinstance(error, arbordex.ReadError)
        kind = arbordex.InvalidArgumentError if is_read else type(error)
        raise kind(dropped.label(str(error))) from None
