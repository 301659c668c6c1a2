"""The page's frame times beside the first release's."""

from dataclasses import replace
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import Page

import arbordex

from benchmarks import datasets, released
from benchmarks.browser import chromium, log_in, site
from benchmarks.harness import compare, forks, heading, row, scratch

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
_TURN_RELEASED = """(at) => Plotly.relayout('viewer',
  {'scene.camera.eye': {x: 1.75 * Math.sin(at / 5), y: 0, z: 1.75 * Math.cos(at / 5)}})"""
_FRAMES = 30
_TITLES = "Turning", "Dragging the radius"


def _frame_time(page: Page, change: str) -> float:
    page.wait_for_timeout(2_000)
    return float(page.evaluate(_TIME_FRAMES, [change, _FRAMES]))


def main() -> None:
    """Chromium draws in software here, with no graphics card."""
    cell, times = datasets.neurons("mouse-large")[0], []
    view = urlencode({"neuron": cell.name, "node": cell.ids[forks(cell)[100]], "mode": "piece"})
    with chromium("--disable-frame-rate-limit") as browser, scratch() as folder:
        context = browser.new_context(viewport={"width": 1366, "height": 768}, bypass_csp=True)
        with arbordex.open(folder / "ours", create=True) as db:
            db.add(cell)
            db.search_substructures(cell.name, node=int(cell.ids[9]), radius=50)
        with released.running() as release:
            release(
                "arbordex.open(to, create=True).add(paths)",
                to=folder / "theirs",
                paths=datasets.files("mouse-large"),
            )
        for name, how, turn in (
            ("ours", {}, _TURN),
            ("theirs", {"env": released.environment()}, _TURN_RELEASED),
        ):
            with site(folder / name, **how) as url:
                log_in(context, url)
                (page := context.new_page()).goto(f"{url}?{view}")
                page.wait_for_selector("#query-name >> text=nodes")
                page.wait_for_timeout(8_000)  # The server loads its kernels.
                times.append([_frame_time(page, each) for each in (turn, _DRAG_RADIUS)])
                page.close()
        heading("A frame of `mouse-large`", "arbordex", "The first release", "Ratio")
        for title, *pair in zip(_TITLES, *times, strict=True):
            compare(title, *pair)
        shifts = np.random.default_rng(0).normal(0, 600, (12, 3))
        arbordex.show([replace(cell, xyz=cell.xyz + by) for by in shifts]).write(
            folder / "many.html"
        )
        (page := context.new_page()).goto((folder / "many.html").as_uri())
        heading("Nodes on show", "A frame while turning, ms")
        row(f"{12 * len(cell):,}", f"{1e3 * _frame_time(page, _TURN):.0f}")


if __name__ == "__main__":
    main()
