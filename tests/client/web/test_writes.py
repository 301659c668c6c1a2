"""What the page writes to an index is what was meant: drops, labels and clusters."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import arbordex
from arbordex_morph.model.neuron import original_text

from tests import browser
from tests.client.web.screen import (
    agree,
    downloaded,
    drop,
    table_in,
)
from tests.support import collection


def expect_drops(page, *texts):
    expect(page.locator("#drops [role=status]")).to_contain_text(texts)


def test_a_drop_is_one_add(visit, tmp_path):
    cells, index = collection()[:6], tmp_path / "new.adx"
    in_nm = [original_text(replace(each, scale=(0.001,) * 3)) for each in cells]
    for at, name in enumerate(("a/cell1", "b/cell1", "a/cell2")):
        (path := tmp_path / "cells" / f"{name}.swc").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(in_nm[at])
    (tmp_path / "cells/told.swc").write_text('# Meta: {"units": "um"}\n' + original_text(cells[3]))
    with zipfile.ZipFile(tmp_path / "cells/more.zip", "w") as zipped:
        table = pd.DataFrame({"name": ["cell2", "told"], "kind": ["first", "second"]})
        zipped.writestr("labels.parquet", table.to_parquet())
    with browser.site(index) as url, arbordex.open(index) as db:
        page = visit(url)
        expect(page.locator("#welcome")).to_be_visible()
        page.set_input_files("#folder-picker", tmp_path / "cells")
        expect_drops(page, "Nothing was added")
        page.reload()
        expect_drops(page, "Nothing was added")
        page.select_option("#units", label="nm")
        expect_drops(page, "3 added, 0 skipped, 1 failed.")
        expect(page.locator("#drops .failed")).to_contain_text("“Name by path”")
        expect(page.locator("#drops")).not_to_contain_text(re.compile("/tmp|--|Passed over"))
        page.check("#byPath")
        page.click("text=Try the failed files again")
        expect_drops(page, "4 added, 0 skipped, 0 failed.")
        stored = {"cell1": 0, "b/cell1": 1, "cell2": 2, "told": 3}
        assert db.names() == sorted(stored)
        for name, at in stored.items():
            assert db.get(name).xyz == pytest.approx(cells[at].xyz, abs=1e-3)
        assert db.names(where={"kind": ["first", "second"]}) == ["cell2", "told"]

        edges = np.c_[cells[4].parent, np.arange(len(cells[4]))][cells[4].parent >= 0]
        columns = [len(cells[4]), len(edges)], cells[4].xyz * 125, edges
        data = b"".join(
            np.asarray(c, t).tobytes() for c, t in zip(columns, ("<u4", "<f4", "<u4"), strict=True)
        )
        (tmp_path / "77").write_bytes(data)
        transform = (8 * np.eye(3, 4)).ravel().tolist()
        (tmp_path / "info").write_text(
            f'{{"@type": "neuroglancer_skeletons", "transform": {transform}}}'
        )
        page.set_input_files("#files-picker", [tmp_path / "77", tmp_path / "info"])
        drop(page, [["cell2.swc", in_nm[2]]])
        expect(page.locator("#drops .skipped")).to_contain_text("already")
        expect(page.locator("#drops")).to_contain_text("1 added, 0 skipped, 0 failed.")
        assert db.get("77").xyz == pytest.approx(cells[4].xyz, abs=1e-2)

        drop(page, [["new.csv", "name,kind\ntold,third\n"]])
        page.click("text=Apply the table to stored cells")
        assert db.metadata()["told"] == {"kind": "second"}
        agree(page, "1 value(s) overwritten")
        page.click("#undo")
        expect(page.locator("#notice")).to_contain_text("Undone")
        assert db.metadata()["told"] == {"kind": "second"}

        page.route("**/api/commit", lambda route: route.abort(), times=1)
        drop(page, [["cut.swc", in_nm[5]]])
        expect_drops(page, "none was added")
    drop(page, [["late.swc", in_nm[5]]])
    expect(page.locator("#notice")).to_contain_text("cannot reach")
    expect(page.locator("progress")).to_have_count(0)

    with browser.site(index, "--read-only") as url:
        page = visit(f"{url}#neuron=nobody")
        expect(page.locator("#stage-status")).to_contain_text("no neuron named 'nobody'")
        page.click("#go-add")
        expect(page.locator("#read-only")).to_be_visible()
        expect(page.locator("#pick-files")).to_be_hidden()


def test_the_collection_writes_only_what_it_has_said(visit, tmp_path):
    names = ["162", "62", "620", "a", "B", "c", *(f"n{at}" for at in range(35))]
    cells = [replace(cell, name=name) for cell, name in zip(collection(), names, strict=False)]
    cells[0] = replace(cells[0], types=np.where(cells[0].types == 2, 3, cells[0].types))
    with arbordex.open(index := tmp_path / "index", create=True) as db:
        db.add(cells, metadata={"a": {"depth": 9}, "c": {"depth": 10, "constructor": "x"}})
    with browser.site(index) as url, arbordex.open(index) as db:
        page = visit(f"{url}#view=collection&tool=clusters&count=20&start=40")
        expect(page.locator("#rows-status")).to_have_text("41 to 41 of 41 neurons")
        page.click("#keep-clusters")
        agree(page, "20 clusters")
        page.locator("#collection-options [name=part]").fill("axon")
        page.fill("#count", "5")
        page.click("#keep-clusters")
        agree(page, "5 clusters of 40 cells", "1 value(s) erased")
        expect(page.locator("#notice")).to_contain_text("erased")
        expect(page.locator("#clusters-status")).to_contain_text("lack that part")
        kept = {name: row["cluster"] for name, row in db.metadata().items() if "cluster" in row}
        assert kept == {n: str(c) for n, c in db.clusters(count=5, part="axon").labels.items()}
        assert kept == {
            r["neuron"]: r["cluster"] for r in table_in(downloaded(page, "#clusters-csv"))
        }
        page.click("#undo")
        page.click("#open-map")
        page.select_option("#colour", "cluster")
        expect(page.locator("#legend button")).to_have_count(
            19
        )  # One had the cell without an axon.
        expect(page.locator("#map-status")).to_contain_text("lack that part")
        assert len(table_in(downloaded(page, "#map-csv"))) == 40

        page.check("#select-all")
        expect(page.locator("#selected-count")).to_have_text("41 cells selected")
        db.remove("n0")
        page.click("#view-selected")
        page.reload()
        expect(page.locator("#rows-status")).to_have_text("40 neurons")
        expect(page.locator("#cells-status")).to_contain_text("1 cell cannot be shown")
        expect(page.locator("#rows")).not_to_contain_text("function")
        assert [r["name"] for r in table_in(downloaded(page, "#table-csv"))][:6] == [
            "62",
            "162",
            "620",
            "a",
            "B",
            "c",
        ]
        for _ in range(2):
            page.click("th >> text=depth")
        expect(page.locator("#rows .name").first).to_have_text("c")

        page.fill("#text", "x")
        page.fill("#label-column", " ")
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text("needs a name")
        page.fill("#label-column", "depth")
        page.keyboard.press("Enter")
        agree(page, "1 value(s) erased", "39 selected cell(s) that the filter hides")
        expect(page.locator("#notice")).to_contain_text("erased")
        assert [name for name, row in db.metadata().items() if "depth" in row] == ["a"]

        page.click("#search-within")
        page.fill("#finder", "62")
        page.keyboard.press("Enter")
        expect(page.locator("#query-name")).to_have_text(re.compile("^62 "))
        expect(page.locator("#hits-status")).to_contain_text("no longer in the index")
        page.click("#go-collection")
        page.click("#clear-selected")
        page.click("#go-search")
        expect(page.locator("#chips li")).to_have_count(0)
