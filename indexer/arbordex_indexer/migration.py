"""From format 1 to format 2: a converted copy for readers, and the migration in place."""

import secrets
import shutil
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from arbordex_indexer.ingest.adding import add_again
from arbordex_indexer.ingest.batches import Upload
from arbordex_indexer.ingest.writer import writer_of
from arbordex_indexer.settings import Options, Settings, from_json
from arbordex_indexer.storage import format1
from arbordex_indexer.storage.arrays import dump_arrays
from arbordex_indexer.storage.database import DATA
from arbordex_indexer.storage.faults import OvertakenError
from arbordex_indexer.storage.folders import draft_folder, user_cache
from arbordex_indexer.storage.format1 import Format1
from arbordex_indexer.storage.locking import force_to_disk
from arbordex_indexer.storage.root import ROOT_FOLDER, Contents, State, write_root
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER
from arbordex_indexer.storage.store import Store
from arbordex_morph.runtime.progress import monitor

_DRAFT = "upgrade.draft"
_DRAFT_LIFE_SECONDS = 24 * 3600  # After this, whoever was writing it has been killed.


def state_of(old: Format1) -> State:
    fields = old.state
    settings = fields["settings"] and from_json(Settings, fields["settings"])
    options = from_json(Options, fields["options"])
    return State(
        options, settings, fields["generation"], fields["next_number"], {}, bool(old.entries)
    )


def _convert(old: Format1, folder: Path) -> None:
    """Write a new index. Numbers and working trees stay the same, so open sessions still hold."""
    state = state_of(old)
    before = replace(state, generation=state.generation - bool(old.entries or old.models))
    write_root(folder / ROOT_FOLDER, Contents.empty(before))
    monitor().expect(len(old.entries))
    uploads = (
        Upload(entry["name"], entry["name"], old.neuron(number), entry["bridge"], number)
        for number, entry in old.entries.items()
    )
    with closing(Store(folder)) as store, writer_of(store) as writer:
        add_again(writer, uploads, {e["name"]: e["metadata"] for e in old.entries.values()})
        converted = writer.catalogue()
        for number, entry in old.entries.items():
            if converted[number].digest != entry["digest"]:
                if old.has_changed():
                    raise OvertakenError
                # The original was damaged, and `check` must still find that.
                writer.enter(number, replace(converted[number], digest=entry["digest"]))
        writer.models |= {name: dump_arrays(arrays) for name, arrays in old.models.items()}
        writer.publish()


def copy_in(cache: Path, old: Format1) -> Path:
    return cache / f"converted-{old.fingerprint}"


def write_copy(cache: Path, old: Format1) -> None:
    """Convert into a cache, in the place of any copy of an earlier state. Readers may race to."""
    _remove_copies(cache, but=(copy := copy_in(cache, old)))
    with draft_folder(cache / f"converting-{secrets.token_hex(4)}") as draft:
        _convert(old, draft)
        try:
            draft.rename(copy)
        except OSError:
            if not copy.exists():
                raise


def _remove_copies(cache: Path, but: Path | None = None) -> None:
    with suppress(OSError):
        drafts = cache.glob("converting-*")
        stale = [
            each for each in drafts if time.time() - each.stat().st_mtime > _DRAFT_LIFE_SECONDS
        ]
        for folder in {*stale, *cache.glob("converted-*")} - {but}:
            # Renamed first, so that nobody takes half of it for a whole one.
            shutil.rmtree(folder.rename(cache / f"converting-{secrets.token_hex(4)}"))


def migrate(index: Path) -> None:
    """The caller holds the index's lock. Format 1 is whole until a rename replaces its root."""
    with draft_folder(index / _DRAFT) as draft:
        with closing(Format1(index)) as old:
            copy = copy_in(user_cache(index), old)
            if copy.exists():
                shutil.copytree(copy, draft, dirs_exist_ok=True, copy_function=shutil.copyfile)
                force_to_disk(*draft.rglob("*"))
            else:
                _convert(old, draft)
        (draft / SEGMENTS_FOLDER).mkdir(exist_ok=True)
        shutil.rmtree(index / SEGMENTS_FOLDER, ignore_errors=True)
        (draft / SEGMENTS_FOLDER).rename(index / SEGMENTS_FOLDER)
        shutil.copymode(index / ROOT_FOLDER / DATA, draft / ROOT_FOLDER / DATA)
        force_to_disk(index)
        with format1.retiring(index):
            (draft / ROOT_FOLDER / DATA).replace(index / ROOT_FOLDER / DATA)
            force_to_disk(index / ROOT_FOLDER)
    _remove_copies(user_cache(index))


def remove_remains(index: Path) -> None:
    """Delete what a migration has left, or would have deleted had it not been killed."""
    for name in ("faiss", _DRAFT):
        shutil.rmtree(index / name, ignore_errors=True)
