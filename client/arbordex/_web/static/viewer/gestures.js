// Mouse, touch and keys on a view.

/** @typedef {import("./camera.js").Camera} Camera */

const RADIANS_A_PIXEL = 0.008;
const TAP_SLACK = 6; // Pixels that a finger may slip.
const KEY_PIXELS = 24;
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
/** @type {Record<string, number>} */
const ZOOMS = { "+": 1.25, "=": 1.25, "-": 0.8 };

/**
 * Places are pixels from the middle, rightward and upward.
 * @param {HTMLElement} surface @param {Camera} camera
 * @param {{moved: () => void, tapped: (x: number, y: number) => void}} on
 */
export function listen(surface, camera, on) {
  /** @type {Map<number, number[]>} */
  const down = new Map();
  let travelled = 0;
  /** @param {MouseEvent} event */
  const placeOf = ({ clientX, clientY }) => {
    const { left, top, width, height } = surface.getBoundingClientRect();
    return [clientX - left - width / 2, top + height / 2 - clientY];
  };
  /** @type {(x: number, y: number, isPan: boolean) => void} */
  const drag = (x, y, isPan) =>
    isPan ? camera.pan(x, y) : camera.turn(x * RADIANS_A_PIXEL, y * RADIANS_A_PIXEL);

  surface.onpointerdown = (event) => {
    surface.setPointerCapture(event.pointerId);
    travelled = down.size || event.button ? Infinity : 0;
    down.set(event.pointerId, placeOf(event));
  };
  surface.onpointermove = (event) => {
    const before = down.get(event.pointerId);
    if (!before) return;
    const [x, y] = placeOf(event);
    const [dx, dy] = [x - before[0], y - before[1]];
    down.set(event.pointerId, [x, y]);
    travelled += Math.hypot(dx, dy);
    if (travelled < TAP_SLACK) return;
    const other = [...down].find(([id]) => id !== event.pointerId)?.[1];
    if (other) {
      const [was, is] = [before, [x, y]].map(
        ([a, b]) => Math.hypot(a - other[0], b - other[1]) || 1,
      );
      camera.zoom(is / was, (x + other[0]) / 2, (y + other[1]) / 2);
      camera.pan(dx / 2, dy / 2);
    } else drag(dx, dy, event.shiftKey || event.buttons > 1);
    on.moved();
  };
  surface.onpointerup = (event) => {
    const [x, y] = placeOf(event);
    if (down.delete(event.pointerId) && travelled < TAP_SLACK) on.tapped(x, y);
  };
  surface.onpointercancel = (event) => down.delete(event.pointerId);
  surface.oncontextmenu = () => false;
  surface.onwheel = (event) => {
    event.preventDefault();
    const [x, y] = placeOf(event);
    camera.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), x, y);
    on.moved();
  };
  surface.onkeydown = (event) => {
    const [arrow, zoom] = [ARROWS[event.key], ZOOMS[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey || !(arrow || zoom)) return;
    if (arrow) drag(KEY_PIXELS * arrow[0], KEY_PIXELS * arrow[1], event.shiftKey);
    else camera.zoom(zoom);
    event.preventDefault();
    on.moved();
  };
}
