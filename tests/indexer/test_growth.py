"""No step grows with the index: the catalogue's pages, and segments that are left alone."""

import shutil
from contextlib import closing
from unittest.mock import patch

import pytest
from hypothesis import given, strategies as st

import arbordex
from arbordex_indexer.index import Index
from arbordex_indexer.ingest import merging
from arbordex_indexer.storage import catalogue
from arbordex_indexer.storage.catalogue import Catalogue, Entry
from arbordex_morph.synthetic import grow
from arbordex_server.service.service import Service

from tests.support import collection, random_tree

CELLS = st.dictionaries(st.sampled_from("abµ"), st.text(min_size=1, max_size=2))
CHANGES = st.lists(st.dictionaries(st.integers(0, 19), st.none() | CELLS), max_size=6)


@given(CHANGES)
def test_a_catalogue_holds_what_a_dict_would(changes):
    entries, expected = Catalogue({}, 0), {}
    with patch.object(catalogue, "PAGE", 4):
        for change in changes:
            lines = {
                at: None
                if cells is None
                else Entry(f"n{at}", f"{at:032x}", at, 2, True, False, False, cells)
                for at, cells in change.items()
            }
            entries = entries.changed(lines, 20)
            expected = {at: line for at, line in (expected | lines).items() if line}
        assert dict(entries) == expected
        assert entries.headings == sorted({key for e in expected.values() for key in e.metadata})
        for at in [*range(20)] * 3:  # The later ones go by the sorted hashes.
            assert entries.number_of(f"n{at}") == (at if at in expected else None)


def test_a_name_a_filter_and_an_addition_read_the_names_of_few_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "PAGE", 4)
    cells = [random_tree(seed, 30, f"cell {seed}") for seed in range(41)]
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add(cells[:40], metadata={f"cell {at}": {"lot": at // 4} for at in range(40)})
    with closing(Index(tmp_path / "index")) as index:
        db, pages = arbordex.Index(Service(index)), index.snapshot().entries.pages
        assert ("cell 5" in db, "cell 99" in db) == (True, False)
        assert len(db.search_substructures("cell 5", node=3, radius=9.0, where={"lot": 1})) > 0
        assert db.add(cells[40]).added == ["cell 40"]
        assert [at for at, page in pages.items() if "names" in vars(page)] == [1]
        after = index.snapshot().entries.pages
        assert all(after[at].version == page.version for at, page in pages.items())


@pytest.mark.parametrize("listed_from", [0, 10**9], ids=["in lists", "flat"])
def test_full_segments_keep_their_coder_and_are_still_found(tmp_path, monkeypatch, listed_from):
    monkeypatch.setattr(merging, "SEGMENT_NODES", 20_000)
    monkeypatch.setattr(merging, "LISTED_FROM", listed_from)
    with (
        arbordex.open(tmp_path / "index", create=True) as db,
        closing(Index(tmp_path / "index")) as index,
    ):
        db.add(collection()[:12])
        first = index.snapshot().segments[0]
        db.add(collection()[12:])
        segments = index.snapshot().segments
        assert first in segments and first.store.coder_keys != segments[-1].store.coder_keys
        for cell in collection()[::7]:
            hit = db.search_substructures(cell, node=100, radius=30.0)[0]
            assert (hit.neuron, hit.distance < 0.01) == (cell.name, True)


def test_names_and_metadata_are_read_without_opening_a_segment(tmp_path):
    with arbordex.open(tmp_path, create=True) as db:
        db.add(cell := grow("basket", 0), metadata={cell.name: {"lot": "1"}})
    shutil.rmtree(derived := next(tmp_path.glob("segments/*/faiss")))
    with arbordex.open(tmp_path) as db:
        assert cell.name in db and db.metadata() == {cell.name: {"lot": "1"}}
        assert not derived.exists()
        assert len(db.get(cell.name)) == len(cell) and derived.exists()
