"""Writing a file so that it has its name only once it is whole, and the user's cache."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any


def cache_folder() -> Path:
    """Return this user's own folder for arbordex. It may not exist yet.

    It holds sessions, which `platformdirs` would look for elsewhere on macOS and Windows.
    """
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "arbordex")


@contextmanager
def whole_file(path: str | PathLike[str], *, binary: bool = False) -> Iterator[Any]:
    """Yield a draft, which then takes the path's place. An `OSError` names that path."""
    how: Any = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    final = Path(path).resolve()
    draft = final.with_name(f".{secrets.token_hex(6)}.part")
    try:
        if Path(path).exists() and not Path(path).is_file():  # A pipe or a device is not replaced.
            with Path(path).open(**how) as file:
                yield file
            return
        if final.exists():
            final.open("ab").close()  # A protected file stays so.
        with draft.open(**how) as file:
            yield file
        with suppress(OSError):
            shutil.copymode(final, draft)
        draft.replace(final)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: str | PathLike[str], text: str) -> None:
    with whole_file(path) as file:
        file.write(text)


def write_bytes(path: str | PathLike[str], data: bytes) -> None:
    with whole_file(path, binary=True) as file:
        file.write(data)
