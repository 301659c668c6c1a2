"""Files that hold a token. A server writes its own where only its user can read it."""

import os
import socket
from contextlib import suppress
from os import PathLike
from pathlib import Path

from arbordex_morph.errors import AccessError, ReadError
from arbordex_morph.formats.text import decode, read_bytes
from arbordex_morph.runtime.files import cache_folder


def own_token_file(port: int | str) -> Path:
    """Several machines may share one home folder."""
    return cache_folder() / "tokens" / f"{socket.gethostname()}-{port}"


def write_own_token(port: int | str, token: str) -> None:
    path = own_token_file(port)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f"{token}\n")
    except OSError as error:
        raise AccessError(
            f"Cannot write the server's token to {path}: {error.strerror}. Give --token-file."
        ) from None


def read_own_token(port: int | str) -> str | None:
    try:
        return own_token_file(port).read_text().strip()
    except OSError:
        return None


def remove_own_token(port: int | str) -> None:
    with suppress(OSError):
        own_token_file(port).unlink()


def read_token_file(path: str | PathLike[str] | None) -> str | None:
    if not path:
        return None
    token = decode(read_bytes(Path(path)), str(path))[0].strip()
    if not (token and token.isascii() and token.isprintable()):
        raise ReadError(str(path), "it holds no token", "Put one line of ASCII text in it.")
    return token
