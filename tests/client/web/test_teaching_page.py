"""Teaching a detector by the page alone. Answers are simulated from known parts."""

import csv
import re

import numpy as np
from playwright.sync_api import expect

import arbordex
from arbordex_morph.model.neuron import APICAL

from tests import browser, datasets
from tests.client.web.screen import agree, count_of, pixels, settled
from tests.support import collection


def synthetic():
    cells = [cell for cell in collection() if cell.name.startswith(("pyramidal", "bipolar"))]
    return cells, {cell.name: set(cell.ids[cell.types == APICAL].tolist()) for cell in cells}


def projection_neurons():
    folder, tufts = datasets.folder("fly-pn-2007"), {}
    with (folder / "parts.csv").open() as file:
        for row in csv.DictReader(file):
            if row["part"] == "lateral_horn":
                tufts.setdefault(row["name"], set()).add(int(row["node"]))
    return [arbordex.read(folder / "swc" / f"{name}.swc") for name in list(tufts)[::2]], tufts


def click_in_tuft(page, tuft):
    """Click along the cell until the page offers to start from a node of the tuft."""
    rows, columns = np.nonzero(pixels(page, "#detected")[60:-60, 60:-90].min(axis=2) < 0.8)
    for at in np.random.default_rng(0).permutation(len(rows))[:60]:
        place = {"x": int(columns[at]) + 60, "y": int(rows[at]) + 60}
        page.locator("#detected .surface").click(position=place)
        if int(re.search(r"node (\d+)", page.inner_text("#dialog-text"))[1]) in tuft:
            return
        page.click("#dialog-no")
    raise AssertionError("no click lay in the tuft")


def test_a_click_and_keys_teach_a_tuft(visit, tmp_path):
    """It takes real tufts where they are at hand, and else synthetic ones."""
    try:
        cells, tufts = projection_neurons()
    except FileNotFoundError:
        cells, tufts = synthetic()
    with arbordex.open(index := tmp_path / "index", create=True) as db:
        db.add(cells)
    with browser.site(index) as url, arbordex.open(index) as db:
        page = visit(f"{url}#view=detect&detector=absent")
        expect(page.locator("#absent-detector")).to_contain_text("no detector “absent”")
        page.fill("#detect-finder", cells[0].name)
        page.keyboard.press("Enter")
        expect(page.locator("#detected-name")).to_have_text(cells[0].name)
        click_in_tuft(page, tufts[cells[0].name])
        page.fill("#dialog-input", "tuft")
        page.keyboard.press("Enter")
        for count in ("1 example", "11 examples", "21 examples"):
            expect(page.locator("#example-count")).to_have_text(count)
            expect(page.locator("#questions [aria-current=true] b")).to_contain_text("1. ")
            for text in page.locator("#questions .site").all_inner_texts():
                name, node = re.match(r"\d+\. (\S+)\s+node (\d+)", text).groups()
                page.keyboard.press("1" if int(node) in tufts[name] else "2")
            page.keyboard.press("t")
        expect(page.locator("#example-count")).to_have_text("31 examples")
        expect(page.locator("#questions-status")).to_contain_text(re.compile(r"\b\d% .* unknown"))
        assert count_of("0072b2", pixels(page, "#detected")) > 5  # The question.
        page.screenshot(path=tmp_path / "teaching.png")
        is_right = [
            (db.detect("tuft", c.name).labels == "tuft") == np.isin(c.ids, list(tufts[c.name]))
            for c in cells[:24]
        ]
        assert np.concatenate(is_right).mean() > 0.92

        page.click("#add-cable")
        agree(page, "A new column")
        expect(page.locator("#rows")).to_be_visible()
        page.click("#go-detect")
        page.click("#example-count")
        settled(page)
        page.click("#examples >> text=Take back >> nth=0")
        expect(page.locator("#example-count")).to_have_text("30 examples")
        expect(page.locator("#outdated-here")).to_contain_text("from before the last training")
        page.click("#undo")  # The training, and not the write before it.
        expect(page.locator("#example-count")).to_have_text("31 examples")
        assert "tuft: tuft µm" in db.info().metadata_columns
        page.click("#remove-detector")
        agree(page, "31 examples")
        expect(page.locator("#no-detector")).to_be_visible()
        assert db.info().detectors == ()
