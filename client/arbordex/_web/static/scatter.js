// A map of points on a canvas, with a lasso.

import { element, onTheme, themed } from "./viewer/dom.js";

/** @typedef {{name: string, xy: number[], colour: string, shape: number}} Dot */
/** @typedef {{text: string, colour: string, shape: number}} Key */

/** Each is a character for legends, and the outline of its mark. */
export const SHAPES = /** @type {[string, string][]} */ ([
  ["●", "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0 -2 0"],
  ["■", "M-.9 -.9h1.8v1.8h-1.8z"],
  ["▲", "M0 -1.3L1.2 .9H-1.2z"],
  ["◆", "M0 -1.3L1.3 0 0 1.3 -1.3 0z"],
  ["▼", "M0 1.3L1.2 -.9H-1.2z"],
]);
const PATHS = SHAPES.map(([, outline]) => new Path2D(outline));
const MARGIN = 14;
const TAP_PIXELS = 12;
const PICTURE_PIXELS = 3000;
const KEY = { width: 170, height: 18 };

/** @param {number[]} point @param {number[][]} loop */
function isInside([x, y], loop) {
  let crossings = 0;
  for (const [at, [ax, ay]] of loop.entries()) {
    const [bx, by] = loop[(at + 1) % loop.length];
    if (ay > y !== by > y && x < ax + ((y - ay) / (by - ay)) * (bx - ax)) crossings++;
  }
  return crossings % 2 === 1;
}

export class Scatter {
  /** @type {Dot[]} */
  #dots = [];
  /** @type {number[][]} */
  #places = [];
  /** @type {number[][] | undefined} */
  #loop;
  #selected = new Set();

  /** @param {HTMLCanvasElement} canvas @param {(names: string[], isAdded: boolean) => void} onSelect */
  constructor(canvas, onSelect) {
    this.canvas = canvas;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#loop = [[event.offsetX, event.offsetY]];
    };
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      canvas.title = this.#nearest([offsetX, offsetY]).join();
      if (this.#loop?.push([offsetX, offsetY])) this.#draw();
    };
    canvas.onpointerup = ({ shiftKey }) => {
      const loop = this.#loop;
      if (!loop) return;
      const inside = this.#dots
        .filter((_, at) => isInside(this.#places[at], loop))
        .map(({ name }) => name);
      this.#loop = undefined;
      onSelect(inside.length ? inside : this.#nearest(loop[0]), shiftKey);
      this.#draw();
    };
    new ResizeObserver(() => this.#draw()).observe(canvas);
    onTheme(() => this.#draw());
  }

  /** @param {Dot[]} dots @param {string[]} selected */
  show(dots, selected) {
    [this.#dots, this.#selected] = [dots, new Set(selected)];
    this.#draw();
  }

  /** Return the name of the dot under a finger, if there is one. @param {number[]} point */
  #nearest([x, y]) {
    const gaps = this.#places.map(([a, b]) => Math.hypot(a - x, b - y));
    const at = gaps.indexOf(gaps.reduce((a, b) => Math.min(a, b), TAP_PIXELS));
    return at < 0 ? [] : [this.#dots[at].name];
  }

  /** Return the map as it is for print: large, on paper, and with its legend. @param {Key[]} legend */
  picture(legend) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const rows = Math.floor((height - MARGIN) / KEY.height);
    const whole = width + KEY.width * Math.ceil(legend.length / rows);
    const density = PICTURE_PIXELS / Math.max(whole, height);
    const picture = element("canvas", {
      width: Math.round(whole * density),
      height: Math.round(height * density),
    });
    const pen = /** @type {CanvasRenderingContext2D} */ (picture.getContext("2d"));
    pen.fillStyle = themed("paper");
    pen.fillRect(0, 0, picture.width, picture.height);
    this.#draw(density);
    pen.drawImage(this.canvas, 0, 0);
    this.#draw();
    pen.scale(density, density);
    pen.font = "13px system-ui, sans-serif";
    for (const [at, { text, colour, shape }] of legend.entries()) {
      const [x, y] = [width + KEY.width * Math.floor(at / rows), MARGIN + KEY.height * (at % rows)];
      pen.fillStyle = colour;
      pen.fillText(SHAPES[shape][0], x, y);
      pen.fillStyle = themed("ink");
      pen.fillText(text, x + KEY.height, y, KEY.width - 2 * KEY.height);
    }
    return picture;
  }

  #draw(density = devicePixelRatio) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * density, height: height * density });
    const pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    const [[left, right], [low, high]] = [0, 1].map((axis) =>
      [Math.min, Math.max].map((pick) => pick(...this.#dots.map(({ xy }) => xy[axis]))),
    );
    const scale = Math.min(
      (width - 2 * MARGIN) / (right - left || 1),
      (height - 2 * MARGIN) / (high - low || 1),
    );
    this.#places = this.#dots.map(({ xy: [x, y] }) => [
      width / 2 + scale * (x - (left + right) / 2),
      height / 2 - scale * (y - (low + high) / 2),
    ]);
    const size = density * Math.min(Math.max(70 / Math.sqrt(this.#dots.length), 1.5), 5);
    Object.assign(pen, { strokeStyle: themed("ink"), lineWidth: 0.4 });
    for (const [at, { name, colour, shape }] of this.#dots.entries()) {
      const [x, y] = this.#places[at];
      const isSelected = this.#selected.has(name);
      pen.setTransform(size, 0, 0, size, density * x, density * y);
      pen.globalAlpha = isSelected || !this.#selected.size ? 1 : 0.35;
      pen.fillStyle = colour;
      pen.fill(PATHS[shape]);
      if (isSelected) pen.stroke(PATHS[shape]);
    }
    pen.setTransform(density, 0, 0, density, 0, 0);
    Object.assign(pen, { globalAlpha: 1, lineWidth: 1.5 });
    if (this.#loop) pen.stroke(new Path2D(`M${this.#loop.join("L")}z`));
  }
}
