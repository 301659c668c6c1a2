"""A copy of an index as of one moment, with nothing of the neurons that were removed from it."""

from dataclasses import replace
from pathlib import Path

from arbordex_indexer.codes.online import OnlineCoders
from arbordex_indexer.codes.spaces import all_keys, spaces_among
from arbordex_indexer.storage.backfill import Backfiller
from arbordex_indexer.storage.building import write_segment
from arbordex_indexer.storage.database import DATA
from arbordex_indexer.storage.root import ROOT_FOLDER, write_root
from arbordex_indexer.storage.segment import SEGMENTS_FOLDER, STORE_FOLDER
from arbordex_indexer.storage.snapshot import Snapshot


def copy_snapshot(snapshot: Snapshot, backfiller: Backfiller, destination: Path) -> None:
    for key in all_keys():  # What the segments have gained goes along.
        backfiller.segments_lacking(snapshot.segments, key)
    sizes = {}
    for segment in snapshot.segments:
        folder = destination / SEGMENTS_FOLDER / segment.name
        is_live = snapshot.entries.field("is_live")[segment.numbers]
        if is_live.all():
            segment.copy_to(folder)
        else:
            backfiller.backfill_descriptors([segment], all_keys())
            spaces = spaces_among(all_keys(), snapshot.settings)
            coders = {space.coder: segment.coder(space) for space in spaces}
            write_segment(
                folder,
                {},
                [(segment, is_live)],
                OnlineCoders(snapshot.settings, {}, coders),
                has_lists=segment.store.has_lists,
                format_version=snapshot.state.format_version,
            )
        sizes[segment.name] = (folder / STORE_FOLDER / DATA).stat().st_size
    state = replace(snapshot.state, segments=sizes)
    write_root(destination / ROOT_FOLDER, snapshot.contents._replace(state=state))
