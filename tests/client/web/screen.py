"""Ways to use the page, and to read its screen."""

import csv
import io

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=90_000)


def settled(page):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def expect_hits(page, hits, first=1):
    expect(page.locator("#hits b")).to_have_text(
        [f"{n}. {h.neuron}" for n, h in enumerate(hits, first)]
    )
    settled(page)


def pixels(page, selector):
    settled(page)
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.locator("[data-unfinished]")).to_have_count(0)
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


def drop(page, files):
    """Drop some texts, by their names, on the page."""
    script = """files => {
        const transfer = new DataTransfer();
        for (const [name, text] of files) transfer.items.add(new File([text], name));
        return transfer;
    }"""
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, files)})


def agree(page, *said):
    for text in said:
        expect(page.locator("#dialog-text")).to_contain_text(text)
    page.click("#dialog-yes")


def table_in(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def click_cable(page, selector):
    rows, columns = np.nonzero(pixels(page, selector)[100:-100, 150:-100].min(axis=2) < 0.9)
    place = {"x": int(columns[len(rows) // 2]) + 150, "y": int(rows[len(rows) // 2]) + 100}
    page.locator(f"{selector} .surface").click(position=place)
