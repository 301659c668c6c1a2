"""The page never acts on what is out of date, and its marks can always be seen."""

import re
from dataclasses import replace

import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import arbordex
from arbordex_morph.model.neuron import original_text
from arbordex_morph.synthetic import grow

from tests import browser
from tests.client.test_verdicts import LACKING, REFERENCES
from tests.client.web.screen import (
    agree,
    copied_text,
    count_of,
    downloaded,
    drop,
    expect_hits,
    pixels,
    settled,
    table_in,
)
from tests.support import a_fork, collection


def test_copies_are_of_what_was_just_typed_and_hold_every_mark(visit, lab):
    url, db = lab
    page = visit(url)
    page.fill("#finder", "stellate-005")
    page.keyboard.press("Enter")
    expect_hits(page, hits := db.search_neurons("stellate-005"))
    for key in ["ArrowDown"] * 9 + ["g", "g"]:  # The last row keeps its mark.
        page.keyboard.press(key)
    expect(page.locator("#tally")).to_have_text("1 good, 0 bad")
    assert [row["mark"] for row in table_in(downloaded(page, "#export-csv"))][-2:] == ["", "good"]

    page.fill("#cell-options [name=k]", "3")
    assert copied_text(page, "command").endswith(" 3")
    page.click("#next")
    expect(page.locator("#hits b").first).to_contain_text("4.")
    exec(copied_text(page, "python"), ran := {})
    expect_hits(page, ran["found"], first=4)
    assert ran["found"] != db.start_session(hits[:3]).mark()[:3]

    page.select_option("#filter-column", "family")
    page.fill("#filter-value", "basket")
    page.keyboard.press("Enter")
    expect(page.locator("#hits b").first).to_contain_text("basket")
    page.click("#best")
    expect(page.locator("#best")).to_have_attribute("aria-pressed", "true")
    settled(page)
    expect(page.locator("#hits")).not_to_contain_text("stellate")
    page.click("#all-marks summary")
    expect(page.locator("#marks li")).to_have_text(re.compile(hits[9].neuron))
    page.click("#marks button")
    expect(page.locator("#tally")).to_have_text("0 good, 0 bad")


def test_a_piece_keeps_its_mark_when_it_comes_back_a_few_nodes_along(visit, lab):
    (url, db), cell = lab, collection()[6]
    before, after = (
        {
            hit.neuron: hit.node
            for hit in db.search_substructures(cell.name, node=a_fork(cell), radius=r)
        }
        for r in (45, 50)
    )
    moved = [name for name in after if 0 < abs(after[name] - before.get(name, -99)) <= 3]
    page = visit(f"{url}#neuron={cell.name}&mode=piece&node={a_fork(cell)}&radius=45")
    card = page.locator("#hits > li", has_text=moved[0])
    card.filter(has_text=f"node {before[moved[0]]}").get_by_text("Good").click()
    page.fill("#radius", "50")
    page.keyboard.press("Enter")
    again = card.filter(has_text=f"node {after[moved[0]]}")
    expect(again.get_by_text("Good")).to_have_attribute("aria-pressed", "true")
    again.get_by_text("Bad").click()
    expect(page.locator("#tally")).to_have_text("0 good, 1 bad")


@pytest.mark.parametrize("reach", ["embedded"], indirect=True)
def test_later_pages_are_registered_too(db):
    first = db.search_neurons("bipolar-001", k=1, register=True)
    assert db.start_session(first).mark()[0].transform is not None


def test_newer_values_files_and_servers_are_respected(visit, tmp_path):
    cells, index = collection()[:8], tmp_path / "index"
    with arbordex.open(index, create=True) as db:
        db.add(cells)
    with browser.site(index) as url, arbordex.open(index) as db:
        page = visit("about:blank", viewport={"width": 1280, "height": 720})
        page.goto(f"{url}#view=collection&tool=map")
        page.fill("#dialog-input", browser.SECRET_URLS[url])
        page.keyboard.press("Enter")
        expect(page.locator("#rows-status")).to_have_text("8 neurons")
        page.check("#select-all")
        page.fill("#label-column", "lot")
        page.fill("#label-value", "old")
        page.keyboard.press("Enter")
        agree(page, "8 value(s) set")
        expect(page.locator("#headings")).to_contain_text("lot")
        page.select_option("#colour", "lot")
        picture = imread(downloaded(page, "#map-picture"), "png")
        assert max(picture.shape) == 3000 and picture[..., 3:].min(initial=1) == 1
        db.update_metadata({cells[0].name: {"lot": "newer"}})
        page.click("#undo")
        expect(page.locator("#notice")).to_contain_text("1 value(s) have changed since")
        assert [row["lot"] for row in db.metadata().values() if row] == ["newer"]

        places = table_in(downloaded(page, "#map-csv"))
        page.click("#go-add")
        page.check("#replace")
        mirrored = replace(cells[1], xyz=cells[1].xyz * [2, 1, 0.5])
        drop(page, [[f"{cells[1].name}.swc", original_text(mirrored)], ["bad.swc", "1 1 x"]])
        expect(page.locator("#drops .replaced")).to_contain_text(cells[1].name)
        commits = []
        page.on("request", lambda request: "commit" in request.url and commits.append(request))
        page.select_option("#units", label="mm")  # The drop is over, and is not run again.
        page.click("#go-collection")
        assert table_in(downloaded(page, "#map-csv")) != places
        assert not commits and db.get(cells[1].name).xyz == pytest.approx(mirrored.xyz)
        port = url.split(":")[2].strip("/")
    page.fill("#text", "basket")
    expect(page.locator("#rows-status")).to_contain_text("cannot reach")
    with browser.site(index, "--port", port):
        page.fill("#dialog-input", browser.SECRET_URLS[url])
        page.keyboard.press("Enter")
        expect(page.locator("#rows-status")).to_have_text("2 neurons")


def test_branches_are_added_and_units_reach_every_file_after_a_reload(visit, lab, tmp_path):
    paths = [tmp_path / f"{name}.swc" for name in ("mine", "a", "b", "c")]
    for path, cell in zip(paths, (LACKING, *REFERENCES), strict=True):
        replace(cell, xyz=cell.xyz * 1000, radius=cell.radius * 1000).write(path)
    page = visit(f"{lab[0]}#view=proofread", viewport={"width": 1280, "height": 720})
    page.set_input_files("#tracing-picker", paths[0])
    expect(page.locator("#sites-status")).to_contain_text("not looked for")
    page.set_input_files("#others-picker", paths[1:])
    expect(page.locator("#sites b").first).to_contain_text("a missing branch")
    page.reload()
    expect(page.locator("#sites b").first).to_contain_text("a missing branch")
    with page.expect_response("**/api/suspects"):
        page.select_option("#units", label="nm")
    page.reload()
    expect(page.locator("#units")).to_have_value("0.001")
    expect(page.locator("#sites-status")).to_contain_text("draws on 3 other tracings")
    assert "--units nm" in copied_text(page, "command")
    button = page.locator("#pick-others").bounding_box()
    assert button["x"] + button["width"] <= 1280

    for key in "ww":
        page.keyboard.press(key)
    picture = pixels(page, "#tracing")
    assert count_of("009e73", picture) > 100 and count_of("b4bcc6", picture) > 100
    page.screenshot(path=tmp_path / "proofreading.png")
    page.keyboard.press("n")
    page.locator("#sites .site", has_text="Earlier").first.click()
    assert count_of("009e73", pixels(page, "#tracing")) > 100
    assert downloaded(page, "#download-mended").read_text().count("# add: ") == 2

    drop(page, [["other.swc", original_text(grow("basket", 71))]])
    expect(page.locator("#verdicts")).to_have_text("0 wrong of 0 checked")


def test_marks_stay_with_their_index_and_a_lost_file_keeps_its_name(visit, built, copied, tmp_path):
    grow("basket", 71).write(query := tmp_path / "query.swc")
    REFERENCES[0].write(other := tmp_path / "colleague.swc")
    LACKING.write(mine := tmp_path / "mine.swc")
    with browser.site(built, "--read-only") as url:
        page = visit(url)
        page.set_input_files("#query-picker", query)
        page.locator("#hits > li").first.get_by_text("Good").click()
        expect(page.locator("#tally")).to_have_text("1 good, 0 bad")
        page.click("#go-proofread")
        page.set_input_files("#tracing-picker", mine)
        expect(page.locator("#tracing-name")).to_contain_text("mine")
        page.set_input_files("#others-picker", other)
        expect(page.locator("#others")).to_contain_text("colleague")
        link = page.url
    with browser.site(copied, "--port", url.split(":")[2].strip("/")):
        browser.log_in(page.context, url)
        page.goto("about:blank")
        page.goto(link)
        page.set_input_files("#tracing-picker", mine)
        expect(page.locator("#others")).to_contain_text(re.compile("colleague.*no longer held"))
        page.goto("about:blank")
        page.goto(url)
        page.set_input_files("#query-picker", query)
        expect(page.locator("#hits b").first).to_contain_text("basket")
        expect(page.locator("#tally")).to_have_text("0 good, 0 bad")
        page.click("#go-add")
        page.dispatch_event("#folder-picker", "cancel")  # As a browser reports an empty folder.
        expect(page.locator("#notice")).to_contain_text("holds no file")
