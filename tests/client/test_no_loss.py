"""No default destroys a detector, a metric, a tracing or a table."""

from contextlib import closing

import pytest

import arbordex
from arbordex_indexer.index import Index

from tests.support import collection, invoke, moved

CLICKS = {
    label: [(f"basket-00{cell}", node) for cell in range(2)]
    for label, node in (("near", 5), ("far", 400))
}


def test_a_detector_is_replaced_only_on_request(reach, copied):
    db, others = reach(copied), {"a": CLICKS["near"], "b": CLICKS["far"]}
    db.train_detector("clicks", CLICKS)
    with pytest.raises(arbordex.InvalidArgumentError, match=r"extend=True.*replace=True"):
        db.train_detector("clicks", others)
    with pytest.raises(arbordex.InvalidArgumentError, match="not both"):
        db.train_detector("clicks", others, extend=True, replace=True)
    assert list(db.detect("clicks", "basket-003").cable) == ["far", "near", "unknown"]
    assert db.train_detector("clicks", others, replace=True).labels == ["a", "b"]


def test_the_metric_of_another_column_is_replaced_only_on_request(copied):
    for _ in range(2):
        assert invoke("learn", copied, "family").returncode == 0
    refusal = invoke("learn", copied, "lot")
    assert refusal.returncode and "'family'" in refusal.stderr and "--replace" in refusal.stderr
    with arbordex.open(copied) as db:
        assert db.info().learned_field == "family"
        assert invoke("learn", copied, "lot", "--replace").returncode == 0
        assert db.info().learned_field == "lot"


WRITERS = {
    "proofread a.swc --mended mine.swc": "mine.swc",
    "proofread a.swc -o out": "out/a.suspects.swc",
    "motifs a.swc b.swc b.swc -o .": "a.sites.csv",
    "register a.swc far.swc --rigid -o out": "out/a.transform.txt",
    "density a.swc --voxel 20 -o mine.nrrd": "mine.nrrd",
    "distances INDEX basket-000 basket-001 -o mine.csv": "mine.csv",
    "similar INDEX basket-000 --by position -k 1 --matched mine.csv": "mine.csv",
    "similar INDEX basket-000 --within basket-001 --export out": "out/01_basket-001.swc",
    "search INDEX basket-000 --node 100 --radius 30 -k 1 --export out": "out/hits.marker",
    "export INDEX basket-000": "basket-000.swc",
}


@pytest.mark.parametrize(("line", "written"), WRITERS.items())
def test_a_command_overwrites_a_file_only_by_force(built, tmp_path, line, written):
    cell = collection()[0]
    for name, tracing in (("a", cell), ("b", cell), ("far", moved(cell, 0))):
        tracing.write(tmp_path / f"{name}.swc")
    (tmp_path / "out").mkdir()
    (tmp_path / written).write_text("my work")
    arguments = [built if word == "INDEX" else word for word in line.split()]

    refusal = invoke(*arguments, cwd=tmp_path)
    assert refusal.returncode and "--force" in refusal.stderr
    assert (tmp_path / written).read_bytes() == b"my work"
    assert invoke(*arguments, "--force", cwd=tmp_path).returncode == 0
    assert (tmp_path / written).read_bytes() != b"my work"


def test_a_record_replaces_only_an_earlier_record(built, tmp_path):
    search = "similar", built, "basket-000", "--record"
    assert [invoke(*search, tmp_path / "run.json").returncode for _ in range(2)] == [0, 0]
    (tmp_path / "cell.json").write_text("my work")
    assert "no earlier record" in invoke(*search, tmp_path / "cell.json").stderr
    assert (tmp_path / "cell.json").read_text() == "my work"


def test_a_backup_holds_nothing_of_a_removed_neuron(copied, tmp_path):
    with arbordex.open(copied) as db:
        db.train_detector("clicks", CLICKS)
        assert db.remove("stellate-002") == []
        kept = db.search_substructures("basket-003", node=100, radius=30)
    assert invoke("backup", copied, tmp_path / "backup").returncode == 0
    with closing(Index(copied)) as index, closing(Index(tmp_path / "backup")) as copy:
        stored = [
            sum(len(segment.store.tables()["records"]) for segment in each.snapshot().segments)
            for each in (index, copy)
        ]
        trees = sum(len(segment.tree_sizes) for segment in copy.snapshot().segments)
    assert (stored, trees) == ([48, 47], 47)
    assert "47 neurons checked, 0 problems" in invoke("check", tmp_path / "backup").stdout
    with arbordex.open(tmp_path / "backup") as db:
        assert db.search_substructures("basket-003", node=100, radius=30) == kept
    assert "'clicks' keeps a copy" in invoke("remove", copied, "basket-001").stderr
