"""On the page, marks and verdicts outlast all that a person does, and teach what they should."""

import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import arbordex
from arbordex_morph.model.neuron import original_text
from arbordex_morph.synthetic import grow

from tests import browser
from tests.client.web.screen import (
    agree,
    click_cable,
    count_of,
    downloaded,
    drop,
    expect_hits,
    pixels,
    settled,
)
from tests.support import CASES, collection, forks, same_neuron


def mark(page, at, word):
    page.locator("#hits > li").nth(at).get_by_text(word).click()


def expect_tally(page, good, bad):
    settled(page)
    expect(page.locator("#tally")).to_have_text(f"{good} good, {bad} bad")


def test_no_page_is_skipped_and_no_mark_is_lost(visit, lab):
    url, db = lab
    page, first = visit(f"{url}#neuron=bipolar-001"), db.search_neurons("bipolar-001")
    expect_hits(page, first)
    mark(page, 0, "Good"), mark(page, 1, "Bad")
    page.click("#best")
    expect(page.locator("#hits b")).to_have_count(11)
    page.click("#best")
    expect_hits(page, first)
    page.dblclick("#next", delay=150)
    expect_hits(page, second := db.start_session(first).mark(1, 2), first=11)
    mark(page, 0, "Good")
    page.click("#previous")
    expect_hits(page, first)
    page.click("#next")
    expect_hits(page, second, first=11)
    expect_tally(visit(page.url), 2, 1)

    for _ in range(3):
        page.go_back()
    expect_hits(page, first)
    mark(page, 2, "Bad")
    page.fill("#cell-options [name=k]", "30")
    page.keyboard.press("Enter")
    expect(page.locator("#hits b")).to_have_count(30)
    click_cable(page, "#stage")
    expect_tally(page, 0, 0)
    page.check("#mode-cell")
    expect_tally(page, 2, 2)
    page.click("#next")
    expect(page.locator("#hits b").first).to_contain_text("31.")
    expect(page.locator("#next")).to_be_disabled()
    page.click("#best")
    expect(page.locator("#hits b").first).to_have_text(f"1. {first[0].neuron}")
    mark(page, 0, "Good")
    expect_tally(page, 1, 2)
    page.click("#clear-marks")
    expect_tally(page, 0, 0)
    page.click("#undo")
    expect_tally(page, 1, 2)


def test_marks_on_pieces_count_under_other_options_and_teach_a_detector(visit, built, tmp_path):
    cell = next(each for each in collection() if each.name == "pyramidal-000")
    node = int(cell.ids[forks(cell)[cell.types[forks(cell)] == 4][-1]])
    with arbordex.open(tmp_path / "index", create=True) as db:
        db.add([each for each in collection() if each.name.startswith("pyramidal")][:6])
    with browser.site(tmp_path / "index") as url, arbordex.open(tmp_path / "index") as db:
        page = visit(f"{url}#neuron={cell.name}&mode=piece&node={node}&radius=30")
        page.locator("#piece-options [name=rank]").select_option(label="same kind")
        asked = {"node": node, "radius": 30, "rank": "kind"}
        expect_hits(page, good := db.search_substructures(cell.name, **asked))
        for at in range(3):
            mark(page, at, "Good")
        page.fill("#piece-options [name=part]", "axon")
        page.keyboard.press("Enter")
        expect_hits(page, bad := db.search_substructures(cell.name, **asked, part="axon"))
        for at in range(3):
            mark(page, at, "Bad")
        page.click("#best")
        expect(page.locator("#hits b").first).to_have_text(f"1. {good[0].neuron}")
        expect(page.locator("#hits [aria-pressed=true]")).to_have_count(3)

        page.click("#save-detector")
        page.fill("#dialog-input", "tuft")
        agree(page, "6 examples")
        db.train_detector("same", {"tuft": good[:3], "other": bad[:3]})
        cable = db.detect("same", cell.name).cable
        expect(page.locator("#labels")).to_contain_text(f"tuft: {cable['tuft']:,.0f} µm")
        assert count_of("d55e00", pixels(page, "#detected")) > 0

        page.click("#labels >> text=tuft:")
        click_cable(page, "#detected")
        text = page.locator("#corrections .name").inner_text()
        clicked, label = re.fullmatch(r".*, node (\d+): (\w+)", text).groups()
        assert db.detect("tuft", cell.name).labels[cell.ids == int(clicked)] != label
        page.click("#train-again")
        expect(page.locator("#notice")).to_contain_text("7 examples")
        expect(page.locator("#corrections li")).to_have_count(0)
        found = db.detect("tuft", cell.name)
        assert found.labels[cell.ids == int(clicked)] == label
        page.click("#add-cable")
        agree(page, "A new column “tuft: tuft µm”: 6 value(s) set")
        expect(page.locator("#rows tr").first).to_contain_text(f"{found.cable['tuft']:.1f}")


def expect_verdicts(page, wrong, checked):
    expect(page.locator("#site-actions")).to_be_visible()
    settled(page)
    expect(page.locator("#verdicts")).to_have_text(f"{wrong} wrong of {checked} checked")


def test_verdicts_stay_with_their_tracing_and_end_in_a_corrected_one(visit, lab, tmp_path):
    (url, db), cell = lab, grow("pyramidal", 70)
    cell.write(path := tmp_path / "mine.swc")
    page, sites = visit(f"{url}#view=proofread"), db.suspects(cell := arbordex.read(path))
    page.set_input_files("#tracing-picker", path)
    expect(page.locator("#sites .edit").first).to_have_text(f"If wrong: {sites[0].edit}")
    whole = pixels(page, "#tracing")
    page.keyboard.press("w")
    page.locator("#tracing .surface").click()
    for key in ("f", "ArrowDown", "ArrowUp", "w"):
        page.keyboard.press(key)
    expect(page.locator("#sites [aria-current=true]")).to_contain_text(f"node {sites[3].node}")
    assert count_of("d55e00", pixels(page, "#tracing")[60:]) > count_of("d55e00", whole[60:])

    archive = downloaded(page, "#checklist").rename(tmp_path / "suspects.zip")
    table = pd.read_csv(
        io.BytesIO(zipfile.ZipFile(archive).read("mine.suspects.csv")), keep_default_na=False
    )
    assert table.node.tolist() == [each.node for each in sites] and table["rank"][2] == 3
    assert table.verdict[:4].tolist() == ["wrong", "fine", "wrong", ""]
    page.click("#corrected")
    mended = db.mend(cell, wrong=[sites[0], sites[2]], fine=sites[1])
    expect(page.locator("#mended-status")).to_contain_text(f"with {len(mended.edits)} edit")
    assert same_neuron(arbordex.read(downloaded(page, "#download-mended")), mended.neuron)

    page.keyboard.press("n")
    taught = db.suspects(cell, wrong=[sites[0], sites[2]], fine=sites[1])
    expect(page.locator("#sites small")).to_have_text(
        [re.compile(f"node {hit.node}$") for hit in taught] + [re.compile("^risk")] * 3
    )
    later = zipfile.ZipFile(downloaded(page, "#checklist")).read("mine.suspects.csv").decode()
    assert f"{sites[0].risk:.3f},{sites[0].reason}" in later
    page.go_back()
    page.locator("#sites > li").nth(1).get_by_text("Wrong", exact=False).last.click()
    expect_verdicts(page, 3, 3)
    drop(page, [["second.swc", original_text(collection()[0])]])
    expect_verdicts(page, 0, 0)
    (again := page.context.new_page()).goto(f"{url}#view=proofread")
    again.set_input_files("#tracing-picker", path)
    expect_verdicts(again, 3, 3)

    colleague = visit(f"{url}#view=proofread")
    colleague.set_input_files("#tracing-picker", path)
    expect_verdicts(colleague, 0, 0)
    colleague.set_input_files("#verdicts-picker", archive)
    expect_verdicts(colleague, 2, 3)


def test_other_tracings_are_named_and_none_spoils_the_rest(visit, tmp_path):
    cell, rng = grow("bipolar", 71), np.random.default_rng(0)
    cell.write(path := tmp_path / "mine.swc")
    near = replace(cell, xyz=cell.xyz + rng.normal(0, 0.2, cell.xyz.shape))
    with zipfile.ZipFile(archive := tmp_path / "others.zip", "w") as zipped:
        others = {"a": near, "b": near, "far": replace(cell, xyz=cell.xyz + 1e4), "own": cell}
        for name, each in others.items():
            zipped.writestr(f"{name}.swc", original_text(each))
        zipped.write(CASES / "bad_cycle.swc", "broken.swc")
    with browser.site(tmp_path / "new.adx") as url:
        page = visit(f"{url}#view=proofread")
        page.set_input_files("#tracing-picker", path)
        expect_verdicts(page, 0, 0)
        page.keyboard.press("w")
        page.set_input_files("#others-picker", archive)
        expect(page.locator("#others li")).to_have_text(
            [re.compile("a.swc✕"), re.compile("far.swc is not used")]
        )
        expect(page.locator("#notice")).to_contain_text(
            re.compile("b.swc is among.*broken.swc.*own.swc is the", re.DOTALL)
        )
        expect_verdicts(page, 1, 1)
        with arbordex.open_file(cell) as db:
            top = db.suspects(cell, references=[near])[0]
        expect(page.locator("#sites small").first).to_have_text(
            f"risk {top.risk:.0%} · node {top.node}"
        )
        page.click("#others button >> nth=0")
        expect(page.locator("#sites-status")).not_to_contain_text("draws on")
    with browser.site(tmp_path / "new.adx", "--port", url.split(":")[2].strip("/")):
        browser.log_in(page.context, url)
        page.reload()
        expect(page.locator("#sites-status")).to_contain_text("Drop it in again")
        page.set_input_files("#tracing-picker", path)
        expect_verdicts(page, 1, 1)
