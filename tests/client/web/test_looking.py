"""The page in real Chromium, by clicks and keys, through `arbordex web` and a real gRPC server."""

import csv
import io
import shlex
import zipfile
from dataclasses import replace

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

import arbordex
from arbordex_morph.model.neuron import original_text
from arbordex_server.analysis import signatures

from tests import browser
from tests.client.web.screen import (
    MARKUP,
    agree,
    copied_text,
    count_of,
    downloaded,
    drop,
    expect_hits,
    pixels,
    settled,
)
from tests.support import chain, collection, forks, invoke


def test_a_tap_marks_a_piece_which_grows_and_whose_hits_follow_the_radius(visit, lab):
    (url, db), page = lab, visit(lab[0], has_touch=True)
    page.fill("#finder", "stellate 003")
    page.keyboard.press("Enter")
    expect_hits(page, db.search_neurons("stellate-003"))
    page.locator("#stage .surface").tap()
    expect(page.locator("#node")).not_to_have_value("")
    node, small = int(page.input_value("#node")), count_of("0072b2", pixels(page, "#stage"))

    page.locator("#radius-slider").press("PageUp")
    radius = float(page.input_value("#radius"))
    expect_hits(page, hits := db.search_substructures("stellate-003", node=node, radius=radius))
    assert count_of("0072b2", pixels(page, "#stage")) > small > 0
    expect(page.locator(".similarity").first).to_have_text(f"similarity {hits[0].similarity:.2f}")

    page.click("#hits .open >> nth=1")
    page.keyboard.press("s")
    page.keyboard.press("ArrowUp")
    expect(page.locator("#details-name")).to_have_text(f"1. {hits[0].neuron}")
    for place in ("over", "apart"):
        page.select_option("#apart", place)
        picture = pixels(page, "#stage")
        assert min(count_of(each, picture[90:]) for each in ("d55e00", "009e73")) > 20
    page.select_option("#theme", "dark")
    assert np.median(pixels(page, "#stage")) < 0.2
    assert max(imread(downloaded(page, "#stage >> text=Save picture"), "png").shape) == 3000
    assert page.url.startswith(f"{url}#")


def test_marks_outlast_a_reload_and_back_and_a_link_shares_none(visit, lab):
    url, db = lab
    page, hits = visit(f"{url}#neuron=basket-001"), db.search_neurons("basket-001")
    expect_hits(page, hits)
    page.click("#hits .open >> nth=0")  # The keys work in an opened hit too.
    for key in "gbjg":
        page.keyboard.press(key)
    page.reload()
    expect(page.locator("#tally")).to_have_text("2 good, 1 bad")
    expect_hits(page, hits)
    page.keyboard.press("n")
    session = db.start_session(hits)
    expect_hits(page, second := session.mark([1, 4], 2), first=11)

    colleague = visit(copied_text(page, "link"))
    expect_hits(colleague, second, first=11)
    for key in "bbn":
        colleague.keyboard.press(key)
    expect_hits(colleague, session.mark([], [11, 12]), first=21)
    page.reload()
    expect(page.locator("#tally")).to_have_text("2 good, 1 bad")
    expect_hits(page, second, first=11)

    rows = csv.DictReader(downloaded(page, "#export-csv").read_text("utf-8-sig").splitlines())
    names = zipfile.ZipFile(downloaded(page, "#export-swc")).namelist()
    assert [f"{row['rank']}_{row['neuron']}.swc" for row in rows] == names[:10]
    exec(copied_text(page, "python"), ran := {})
    assert ran["found"] == second
    page.go_back()
    expect_hits(page, hits)
    page.go_forward()
    expect_hits(page, second, first=11)
    page.click("#best")
    expect(page.locator("#hits b").nth(1)).to_have_text(f"2. {hits[3].neuron}")


def test_options_and_filters_change_the_hits_and_the_command_repeats_them(visit, lab):
    url, db = lab
    page = visit(f"{url}#neuron=basket-001&field=family")
    expect(page.locator("#prediction li").first).to_contain_text("basket")
    page.locator("#cell-options [name=by]").select_option(label="position")
    page.click("#cell-options summary")
    page.locator("#cell-options [name=mirror]").fill("x=40")
    page.locator("#cell-options [name=both_sides]").check()
    for column, value in (("family", "stellate"), ("lot", "1..2")):
        page.select_option("#filter-column", column)
        page.fill("#filter-value", value)
        page.keyboard.press("Enter")
    where = {"family": "stellate", "lot": [1, 2]}
    hits = db.search_neurons(
        "basket-001", by="position", mirror=("x", 40), both_sides=True, where=where
    )
    expect_hits(page, hits)
    expect(page.locator("#prediction-status")).to_contain_text("whatever the filters")
    printed = invoke(*shlex.split(copied_text(page, "command"))[1:], "--csv").stdout
    assert [row["neuron"] for row in csv.DictReader(printed.splitlines())] == [
        h.neuron for h in hits
    ]

    page.fill("#filter-value", "no such lot")
    page.keyboard.press("Enter")
    expect(page.locator("#hits-status")).to_contain_text("No neuron has lot")
    expect(page.locator("#hits li")).to_have_count(0)


def test_the_collection_is_sorted_mapped_lassoed_labelled_and_searched_within(visit, lab):
    url, db = lab
    page = visit(f"{url}#view=collection&tool=map&colour=family")
    page.click("th >> text=family")
    page.click("th >> text=family")
    expect(page.locator("#rows .name").first).to_have_text("stellate-000")
    expect(page.locator("#legend button")).to_have_count(4)
    settled(page)

    box, found = page.locator("#scatter").bounding_box(), db.embedding()
    x, y, width, height = box.values()
    page.mouse.move(x + 1, y + 1)
    page.mouse.down()
    for across, down in ((width / 2, 1), (width / 2, height - 1), (1, height - 1)):
        page.mouse.move(x + across, y + down)
    page.mouse.up()
    middle = (found.xy[:, 0].min() + found.xy[:, 0].max()) / 2
    left = [name for name, xy in zip(found.names, found.xy, strict=True) if xy[0] < middle]
    page.fill("#label-column", "group")
    page.fill("#label-value", MARKUP)
    page.keyboard.press("Enter")
    agree(page, f"{len(left)} value(s) set")
    expect(page.locator("#headings")).to_contain_text("group")
    assert db.names(where={"group": MARKUP}) == left
    page.click("#view-selected")
    assert count_of("d55e00", pixels(page, "#cells")[:, 200:]) > 0

    page.click("#open-clusters")
    page.fill("#count", "4")
    page.keyboard.press("Enter")
    expect(page.locator("#clusters button")).to_have_text([f"{n}: 12 cells" for n in (1, 2, 3, 4)])
    page.click("#search-within")
    page.click("#suggestions >> text=basket-000")
    expect_hits(page, db.search_neurons("basket-000", within=left))


def test_a_signature_leads_to_the_cells_that_have_it(visit, lab, monkeypatch):
    monkeypatch.setattr(signatures, "_TRIED", 24)
    page = visit(f"{lab[0]}#view=collection&tool=signatures")
    page.select_option("#signature-column", "family")
    page.select_option("#signature-value", "basket")
    page.locator("#signatures button").first.click()
    expect(page.locator("#hits b").nth(4)).to_be_visible()
    assert np.mean(["basket" in text for text in page.locator("#hits b").all_inner_texts()]) > 0.6


def test_a_stranger_is_none_of_these(visit, lab, tmp_path):
    line = chain(np.arange(200)[:, None] * [3.0, 0, 0])
    replace(line, types=np.where(line.ids == 1, 1, 3)).write(path := tmp_path / f"{MARKUP}.swc")
    page = visit(f"{lab[0]}#field=family")
    page.set_input_files("#query-picker", path)
    expect(page.locator("#prediction-status")).to_contain_text("None of these")
    expect(page.locator("#prediction li")).to_have_count(0)
    expect(page.locator("#query-name")).to_contain_text(MARKUP)


def test_a_notebook_shows_hits_with_no_server(visit, lab, tmp_path):
    query = replace(collection()[0], name=f"</script>{MARKUP}")
    scene = arbordex.show(lab[1].search_substructures(query, node=40, radius=30), most=2)
    (tmp_path / "notebook.html").write_text(scene._repr_html_(), encoding="utf-8")
    page = visit((tmp_path / "notebook.html").as_uri())
    surface = page.frame_locator("iframe").locator(".surface")
    expect(surface).to_be_visible()
    expect(page.frame_locator("iframe").locator("[data-unfinished]")).to_have_count(0)
    assert count_of("009e73", imread(io.BytesIO(surface.screenshot()))[90:, :, :3]) > 50


def test_a_click_and_a_file_count_while_the_index_is_still_loading(lab, visit):
    page, held = visit("about:blank"), []
    browser.log_in(page.context, lab[0])
    page.route("**/api/info*", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/info*"):
        page.goto(lab[0])
    page.locator("#go-proofread").click()
    drop(page, [["early.swc", original_text(collection()[0])]])
    held[0].continue_()
    expect(page.locator("#go-proofread")).to_have_attribute("aria-current", "page")
    expect(page.locator("#site-actions")).to_be_visible()


def test_the_screen_says_what_is_searched(visit, lab, tmp_path):
    (url, db), cell = lab, collection()[0]
    below = int(cell.ids[forks(cell)[-1]])
    page = visit(f'{url}#neuron={cell.name}&mode=piece&node=1&piece={{"below":"{below}"}}')
    expect_hits(page, hits := db.search_substructures(cell.name, below=below))
    expect(page.locator("#node")).to_have_value(str(below))
    expect(page.locator("#radius")).to_be_disabled()
    colours = page.eval_on_selector_all(
        "#hits > li", "all => all.map(each => getComputedStyle(each).getPropertyValue('--own'))"
    )
    assert len(set(colours)) == 10
    page.click("#hits .open >> nth=2")
    page.click("#requery")
    expect(page.locator("#piece-options [name=below]")).to_have_value(str(hits[2].node))
    expect(page.locator("#node")).to_have_value(str(hits[2].node))

    page.fill("#piece-options [name=below]", "")
    page.keyboard.press("Enter")
    radius = page.input_value("#radius")
    page.fill("#radius", "0")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text(f"stays {radius}")
    page.fill("#piece-options [name=max_distance]", "0")
    page.keyboard.press("Enter")
    expect(page.locator("#hits-status")).to_contain_text("Nothing matches")
    expect(page.locator("#hits-status")).not_to_contain_text("--")
    expect(page.locator("#next")).to_be_disabled()
    page.fill("#finder", "basket")
    expect(page.locator("#suggestions")).to_contain_text("8 of 12")
    assert page.locator("#theme").bounding_box()["y"] < 15  # At 1280 pixels, on the first row.


def test_a_file_is_read_again_when_a_control_changes_and_the_recipes_follow(
    visit, lab, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = original_text(replace(collection()[0], scale=(0.001,) * 3))
    (path := tmp_path / "nm.swc").write_text(text + "9001 3 0 0 0 1 9002\n9002 3 900 0 0 1 9001\n")
    page = visit(lab[0])
    page.set_input_files("#query-picker", path)
    expect(page.locator("#notice")).to_contain_text("with “Repair”")
    page.check("#repair")
    expect(page.locator("#query-name")).to_contain_text("nm")
    page.select_option("#units", label="nm")
    expect_hits(page, hits := lab[1].search_neurons(arbordex.read(path, scale=0.001, repair=True)))
    exec(copied_text(page, "python"), ran := {})
    assert ran["found"] == hits
    assert copied_text(page, "command").endswith("nm.swc --units nm --repair")
