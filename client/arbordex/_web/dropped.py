"""Files from the browser, in a temporary folder under their own names."""

import base64
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import arbordex
from arbordex._web.forms import for_the_page
from arbordex._web.state import Fields


class Dropped:
    """The folder goes with this object."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="arbordex-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.given: list[Path] = []
        """The files and folders that a person has dropped, without what lies in them."""
        self.file_count = 0

    def take(self, files: list[Fields]) -> "Dropped":
        """A file has a `name`, its `content` in Base64, and a `path` if it came in a folder."""
        for file in files:
            *folders, _ = _parts(file.get("path") or "")
            parts = *folders, _parts(file["name"])[-1]
            roots = (self.folder / (f"({copy})" if copy > 1 else "") for copy in count(1))
            root = next(each for each in roots if not each.joinpath(*parts).exists())
            (path := root.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(base64.b64decode(file["content"]))
            if not folders or root / parts[0] not in self.given:
                self.given.append(root / parts[0])
        self.file_count += len(files)
        return self

    def label(self, text: str) -> str:
        return text.replace(f"{self.folder}{os.sep}", "")

    def worded(self, text: str) -> str:
        return for_the_page(self.label(text))


def _parts(path: str) -> list[str]:
    """None of them can lead out of a folder."""
    return [each for each in re.split(r"[\\/:\0]", str(path)) if each.strip(". ")] or ["unnamed"]


@contextmanager
def unpacked(files: list[Fields]) -> Iterator[Dropped]:
    """Errors leave the temporary folder out."""
    dropped = Dropped().take(files)
    try:
        yield dropped
    except arbordex.ArbordexError as error:
        is_read = isinstance(error, arbordex.ReadError)
        kind = arbordex.InvalidArgumentError if is_read else type(error)
        raise kind(dropped.label(str(error))) from None
