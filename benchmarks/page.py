"""The page's frame times."""

from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import Page

import arbordex

from benchmarks.harness import heading, row, scratch
from tests import datasets
from tests.browser import chromium, log_in, site
from tests.support import forks

# Reading a pixel back waits for the drawing, which would otherwise go on behind the clock.
_TIME_FRAMES = """async ([change, count]) => {
  const canvases = [...document.querySelectorAll('canvas')], step = eval(change);
  const gl = canvases.map((c) => c.getContext('webgl2') ?? c.getContext('webgl')).find(Boolean);
  const frame = async () => {
    await new Promise(requestAnimationFrame);
    gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
  };
  await step(0), await frame(), await frame();
  const began = performance.now();
  for (let at = 1; at <= count; at++) await step(at), await frame();
  await frame(), await frame();
  return (performance.now() - began) / count / 1000;
}"""
_DRAG_RADIUS = """(at) => {
  const slider = document.querySelector('input[type=range]');
  slider.value = +slider.min + (0.3 + 0.01 * at) * (slider.max - slider.min);
  slider.dispatchEvent(new Event('input'));
}"""
_TURN = """() => document.querySelector('.surface canvas[tabindex]')
  .dispatchEvent(new KeyboardEvent('keydown', {key: 'ArrowLeft'}))"""
_FRAMES = 30
_RESTING_MS = 2_000


def _frame_time(page: Page, change: str) -> float:
    page.wait_for_timeout(_RESTING_MS)
    return float(page.evaluate(_TIME_FRAMES, [change, _FRAMES]))


def main() -> None:
    """Chromium draws in software here, with no graphics card."""
    cell = datasets.neurons("mouse-large")[0]
    view = urlencode(
        {"neuron": cell.name, "node": cell.ids[forks(cell)[:101][-1]], "mode": "piece"}
    )
    with chromium("--disable-frame-rate-limit") as browser, scratch() as folder:
        context = browser.new_context(viewport={"width": 1366, "height": 768}, bypass_csp=True)
        with arbordex.open(folder / "index", create=True) as db:
            db.add(cell)
            db.search_substructures(cell.name, node=int(cell.ids[9]), radius=50)
        with site(folder / "index") as url:
            log_in(context, url)
            page = context.new_page()
            page.goto(f"{url}#{view}")
            page.wait_for_selector("#hits li")
            heading("A frame of `mouse-large`", "ms")
            for title, change in (("Turning", _TURN), ("Dragging the radius", _DRAG_RADIUS)):
                row(title, f"{1e3 * _frame_time(page, change):.0f}")
            page.close()
        shifts = np.random.default_rng(0).normal(0, 600, (12, 3))
        arbordex.show([replace(cell, xyz=cell.xyz + by) for by in shifts]).write(
            folder / "many.html"
        )
        (page := context.new_page()).goto((folder / "many.html").as_uri())
        heading("Nodes on show", "A frame while turning, ms")
        row(f"{12 * len(cell):,}", f"{1e3 * _frame_time(page, _TURN):.0f}")


if __name__ == "__main__":
    main()
