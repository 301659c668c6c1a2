"""Small neurons take less room, and every search answers as it would without that."""

from dataclasses import replace

import numpy as np

import arbordex
from arbordex_indexer.storage import building

from tests.support import bytes_in, small_cell

CELLS = [
    replace(cell, types=np.where(cell.ids > 6 + seed % 9, 2, 3))
    for seed, cell in enumerate(map(small_cell, range(70)))
]
SEARCHES = (
    {},
    {"part": "axon", "explain": True},
    {"upright": "y"},
    {"fragment": True},
    {"by": "position", "part": "dendrite"},
    {"by": "learned"},
)


def built(folder):
    """The second batch absorbs the first, so shared rows are also read to be written again."""
    with arbordex.open(folder, create=True) as db:
        for some in (CELLS[:20], CELLS[20:]):
            labels = {cell.name: {"odd": int(cell.name[-1]) % 2} for cell in some}
            db.add(some, metadata=labels, force=True)
        db.learn("odd")
        found = (db.search_neurons(CELLS[0].name, **options) for options in SEARCHES)
        return [[(hit.neuron, hit.distance) for hit in hits] for hits in found]


def test_sharing_saves_room_and_changes_no_answer(tmp_path, monkeypatch):
    shared = built(tmp_path / "shared")
    monkeypatch.setattr(building, "WORTH_SHARING_BELOW", 0)
    assert shared == built(tmp_path / "plain") and all(shared)
    assert bytes_in(tmp_path / "plain") - bytes_in(tmp_path / "shared") > 2_000 * len(CELLS)
