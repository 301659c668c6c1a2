"""The page in real Chromium, by clicks and keys, through `arbordex web` and a real gRPC server."""

import csv
import io
import re
import shlex
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

import arbordex
from arbordex_morph.synthetic import grow

from benchmarks import browser
from tests.support import CASES, chain, collection, invoke, served

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def chromium():
    if not browser.PATH:
        pytest.skip("needs Chromium on the PATH, or named by ARBORDEX_BROWSER")
    with browser.chromium() as running:
        yield running


@pytest.fixture
def visit(chromium):
    """Open an address as a new person would. An error in any page's script fails the test."""
    errors, contexts = [], []

    def opened(url, **options):
        allowed = ["clipboard-read", "clipboard-write"]
        contexts.append(
            chromium.new_context(permissions=allowed, reduced_motion="reduce", **options)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda said: "Security Policy" in said.text and errors.append(said.text))
        page.goto(url)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert errors == []


@pytest.fixture(scope="module")
def lab(built, tmp_path_factory):
    """The page's address, and the index behind it."""
    folder = shutil.copytree(
        built, tmp_path_factory.mktemp("lab") / "index", ignore=shutil.ignore_patterns("sessions")
    )
    with (
        served(folder) as server,
        browser.site(f"grpc://{server.address}") as url,
        arbordex.open(folder) as db,
    ):
        yield url, db


def settled(page):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def expect_hits(page, hits, first=1):
    expect(page.locator("#hits b")).to_have_text(
        [f"{n}. {h.neuron}" for n, h in enumerate(hits, first)]
    )
    settled(page)


def pixels(page, selector):
    settled(page)
    page.wait_for_timeout(800)  # The view is drawn in full once it has rested.
    return imread(io.BytesIO(page.locator(f"{selector} .surface").screenshot()))[:, :, :3]


def count_of(colour, picture):
    rgb = np.frombuffer(bytes.fromhex(colour), np.uint8) / 255
    return (np.abs(picture - rgb).max(axis=2) < 0.03).sum()


def downloaded(page, selector):
    with page.expect_download() as file:
        page.click(selector)
    return file.value.path()


def copied_text(page, kind):
    page.click(f"#copy-{kind}")
    expect(page.locator("#notice")).to_contain_text("Copied")
    page.click("#dismiss")
    return page.evaluate("navigator.clipboard.readText()")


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
    expect(page.locator("#rows .name").first).to_have_text("stellate-011")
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


def test_a_signature_leads_to_the_cells_that_have_it(visit, lab):
    page = visit(f"{lab[0]}#view=collection&tool=signatures")
    page.select_option("#signature-column", "family")
    page.select_option("#signature-value", "basket")
    page.locator("#signatures button").first.click()
    expect(page.locator("#hits b").nth(4)).to_be_visible()
    assert np.mean(["basket" in text for text in page.locator("#hits b").all_inner_texts()]) > 0.6


def test_a_tracing_is_proofread_by_keys_and_its_list_downloaded(visit, lab, tmp_path):
    (cell := grow("pyramidal", 70)).write(path := tmp_path / "mine.swc")
    page, sites = visit(f"{lab[0]}#view=proofread"), lab[1].suspects(cell)
    page.set_input_files("#tracing-picker", path)
    expect(page.locator("#sites small").first).to_contain_text(f"node {sites[0].node}")
    whole = pixels(page, "#tracing")
    for key in "jwf":
        page.keyboard.press(key)
    expect(page.locator("#sites [aria-current=true]")).to_contain_text(f"node {sites[2].node}")
    assert not np.array_equal(whole, pixels(page, "#tracing"))

    table = zipfile.ZipFile(downloaded(page, "#checklist")).read("mine.suspects.csv").decode()
    verdicts = {
        int(r["node"]): r["verdict"] for r in csv.DictReader(table.splitlines()) if r["verdict"]
    }
    assert verdicts == {sites[0].node: "wrong", sites[1].node: "fine"}
    page.keyboard.press("n")
    taught = lab[1].suspects(cell, wrong=sites[:1], fine=sites[1:2])
    expect(page.locator("#sites small")).to_have_text(
        [re.compile(f"node {h.node}$") for h in taught]
    )


def test_a_stranger_is_none_of_these(visit, lab, tmp_path):
    line = chain(np.arange(200)[:, None] * [3.0, 0, 0])
    replace(line, types=np.where(line.ids == 1, 1, 3)).write(path := tmp_path / f"{MARKUP}.swc")
    page = visit(f"{lab[0]}#field=family")
    page.set_input_files("#query-picker", path)
    expect(page.locator("#prediction-status")).to_contain_text("None of these")
    expect(page.locator("#query-name")).to_contain_text(MARKUP)


def test_an_empty_index_says_what_to_do_and_takes_a_folder(visit, tmp_path):
    arbordex.open(tmp_path / "index", create=True).close()
    (folder := tmp_path / "cells").mkdir()
    for cell in collection()[:3]:
        cell.write(folder / f"{cell.name}.swc")
    shutil.copy(CASES / "bad_cycle.swc", folder)
    (folder / "labels.csv").write_text(f"name,kind\n{collection()[0].name},first\n")
    with browser.site(tmp_path / "index") as url:
        page = visit(url)
        expect(page.locator("#welcome")).to_be_visible()
        page.set_input_files("#folder-picker", folder)
        expect(page.locator("#added-status")).to_have_text("3 added, 0 skipped, 1 failed.")
        expect(page.locator("#added .failed")).to_contain_text(re.compile("failedbad_cycle.swc:"))

        page.click("#go-collection")
        expect(page.locator("#rows")).to_contain_text("first")
        dropped = (
            "t => { const d = new DataTransfer(); d.items.add(new File([t], 'new.swc')); return d }"
        )
        transfer = page.evaluate_handle(
            dropped, (folder / f"{collection()[0].name}.swc").read_text()
        )
        page.dispatch_event("body", "drop", {"dataTransfer": transfer})
        expect(page.locator("#about")).to_contain_text("4 neurons")
    with browser.site(tmp_path / "index", "--read-only") as url:
        page = visit(f"{url}?neuron=nobody")
        expect(page.locator("#stage-status")).to_contain_text("no neuron named 'nobody'")
        page.click("#go-add")
        expect(page.locator("#read-only")).to_be_visible()
        expect(page.locator("#pick-files")).to_be_hidden()


def test_a_notebook_shows_hits_with_no_server(visit, lab, tmp_path):
    query = replace(collection()[0], name=f"</script>{MARKUP}")
    scene = arbordex.show(lab[1].search_substructures(query, node=40, radius=30), most=2)
    (tmp_path / "notebook.html").write_text(scene._repr_html_(), encoding="utf-8")
    page = visit((tmp_path / "notebook.html").as_uri())
    surface = page.frame_locator("iframe").locator(".surface")
    expect(surface).to_be_visible()
    page.wait_for_timeout(1000)
    assert count_of("009e73", imread(io.BytesIO(surface.screenshot()))[90:, :, :3]) > 50


def test_a_click_on_a_tab_counts_while_the_index_is_still_loading(lab, visit):
    page, held = visit("about:blank"), []
    page.route("**/api/info*", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/info*"):
        page.goto(lab[0])
    page.locator("#go-proofread").click()
    held[0].continue_()
    expect(page.locator("#go-proofread")).to_have_attribute("aria-current", "page")
