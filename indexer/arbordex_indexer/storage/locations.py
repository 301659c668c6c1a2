"""Folders beside an index: drafts, and the user's cache."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from arbordex_indexer.storage.faults import translate_storage_errors
from arbordex_morph.runtime.files import cache_folder

DRAFT_SIGN = ".draft-"


def user_cache(index: Path | None) -> Path:
    """Return this user's own folder for what belongs to an index and cannot be kept in it."""
    return cache_folder() / hashlib.sha256(os.fsencode(index or "")).hexdigest()[:16]


@contextmanager
def draft_folder(draft: Path) -> Iterator[Path]:
    """Yield a new folder, and delete it afterwards unless it has been given another name."""
    shutil.rmtree(draft, ignore_errors=True)
    try:
        with translate_storage_errors(draft.parent, writing=True):
            draft.mkdir(parents=True)
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def whole_folder(destination: Path) -> Iterator[Path]:
    """Yield a draft, which then takes the place of a folder that is absent or empty."""
    name = f".{destination.name}{DRAFT_SIGN}{secrets.token_hex(4)}"
    with draft_folder(destination.with_name(name)) as draft:
        yield draft
        with suppress(FileNotFoundError):
            destination.rmdir()  # Windows renames onto nothing that exists.
        draft.rename(destination)
