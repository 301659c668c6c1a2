// A 3D view of neurons, with its toolbar.

import { blend, Camera, moved, VIEWS } from "./camera.js";
import { button, element, onTheme, save, themed } from "./dom.js";
import { listen } from "./gestures.js";
import { drawOverlay } from "./overlay.js";
import { Renderer } from "./renderer.js";
import { SEGMENT } from "./skeleton.js";

/**
 * @typedef {import("./skeleton.js").Point} Point
 * @typedef {import("./skeleton.js").Skeleton} Skeleton
 *
 * @typedef {object} Layer
 * @property {Skeleton} skeleton
 * @property {Float32Array} [piece] Some of its segments, drawn boldly. Default: all of it.
 * @property {boolean} [isThin] Draws a piece like the rest of a neuron.
 * @property {import("./camera.js").Matrix | null} [matrix]
 * @property {string} [colour] A name in viewer.css. Default: by SWC type.
 *
 * @typedef {import("./overlay.js").Notes & {layers: Layer[]}} Scene
 */

export const TYPE_COLOURS = ["other", "soma", "axon", "basal", "apical", "other"];
const PICKING_PIXELS = 40;
const FINEST_PIXELS = 3; // Cable is drawn in steps of between a half of this and all of it.
const REST_MS = 300; // After this long without a change, the view is drawn in full.
const FLIGHT_MS = 350;
const PICTURE_PIXELS = 3000;
const HELP =
  "Drag to turn, Shift-drag to move, scroll to zoom. With the focus here: arrows, + and −.";

/** Return enough of some layers' points to frame them. @param {Layer[]} layers */
export function pointsOf(layers) {
  return layers.flatMap(({ skeleton, piece, matrix }) => {
    const segments = piece ?? skeleton.whole(skeleton.reach[0] / 100);
    const every = SEGMENT * Math.ceil(segments.length / SEGMENT / 3000);
    const points = piece ? [] : [skeleton.point(0)];
    for (let at = 4; at < segments.length; at += every) {
      points.push(blend(1, skeleton.origin, 1, [...segments.subarray(at, at + 3)]));
    }
    return points.map((point) => moved(matrix, point));
  });
}

export class Viewer {
  camera = new Camera();
  /** @type {Scene} */
  scene = { layers: [], labels: [], legend: [] };
  /** Called with the row of the first layer that was clicked or tapped. */
  onPick = (/** @type {number} */ _row) => {};
  #picture = element("canvas");
  #notes = element("canvas", {
    tabIndex: 0,
    role: "img",
    ariaLabel: `Neurons in 3D. ${HELP}`,
    title: HELP,
  });
  #key = element("div", { className: "key" });
  #thickness = element("input", { type: "checkbox", checked: true, onchange: () => this.redraw() });
  /** @type {Renderer | undefined} */
  #renderer;
  #frame = 0;
  #rest = 0;
  /** @type {{center: Point, pixel: number, began: number, to: {center: Point, pixel: number}} | undefined} */
  #flight;
  /** @type {Point[] | undefined} What stays framed as the view is resized, until a person moves it. */
  #framed;

  /** @param {HTMLElement} box */
  constructor(box) {
    const views = Object.entries(VIEWS).map(([name, axes]) =>
      button(name, () => this.#face(axes), `Look at the ${name} plane`),
    );
    const upsideDown = () =>
      this.#face([this.camera.right, blend(-1, this.camera.up, 0, [0, 0, 0])]);
    const tools = element(
      "div",
      { className: "tools" },
      ...views,
      button("Flip", upsideDown, "Turn it upside down"),
      button("Fit", () => this.frame(), "Show all of it"),
      element("label", {}, this.#thickness, "Thickness"),
      button("Save picture", () => this.#save(), "A PNG of this view, large enough for print"),
    );
    box.classList.add("viewer");
    box.append(
      tools,
      element("div", { className: "surface" }, this.#picture, this.#notes),
      this.#key,
    );
    this.#start();
    this.#picture.addEventListener("webglcontextlost", (event) => event.preventDefault());
    this.#picture.addEventListener("webglcontextrestored", () => this.#start());
    listen(this.#notes, this.camera, {
      moved: () => {
        this.#flight = this.#framed = undefined;
        this.redraw();
      },
      tapped: (x, y) => this.#pick(x, y),
    });
    new ResizeObserver(() => (this.#framed ? this.frame(this.#framed) : this.redraw())).observe(
      this.#notes,
    );
    onTheme(() => this.redraw());
  }

  #start() {
    const gl = this.#picture.getContext("webgl2", { antialias: false, depth: false, alpha: false });
    if (gl) this.#renderer = new Renderer(gl);
    else
      this.#notes.after(
        element("p", {}, "This browser has no WebGL2, so it cannot show neurons in 3D."),
      );
    this.redraw();
  }

  /** @param {Scene} scene */
  show(scene) {
    this.scene = scene;
    const entries = scene.legend.map(([text, colour]) => {
      const sign = element("span", { ariaHidden: "true" }, "━ ");
      sign.style.color = colour.startsWith("#") ? colour : `var(--${colour})`;
      return element("span", {}, sign, text);
    });
    this.#key.replaceChildren(...entries);
    this.redraw();
  }

  /** Bring some points into view; by default all that is shown. */
  frame(points = pointsOf(this.scene.layers), { fly = false } = {}) {
    this.#framed = points;
    const { clientWidth, clientHeight } = this.#notes;
    if (!points.length || !clientWidth) return;
    const to = this.camera.framing(points, 0.86 * clientWidth, 0.86 * clientHeight);
    const isCalm = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const { center, pixel } = this.camera;
    this.#flight = fly && !isCalm ? { center, pixel, began: performance.now(), to } : undefined;
    if (!this.#flight) Object.assign(this.camera, to);
    this.redraw();
  }

  /** @param {number[][]} axes */
  #face([right, up]) {
    Object.assign(this.camera, { right, up });
    if (this.#framed) this.frame(this.#framed);
    this.redraw();
  }

  redraw() {
    clearTimeout(this.#rest);
    this.#picture.toggleAttribute("data-unfinished", true);
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#fly();
      this.#draw(devicePixelRatio, true);
      if (this.#flight) this.redraw();
      else this.#rest = setTimeout(() => this.#finish(), REST_MS);
    });
  }

  #finish() {
    this.#draw(devicePixelRatio, false);
    this.#picture.toggleAttribute("data-unfinished", false);
  }

  #fly() {
    if (!this.#flight) return;
    const { center, pixel, began, to } = this.#flight;
    const share = Math.min((performance.now() - began) / FLIGHT_MS, 1);
    const eased = share * share * (3 - 2 * share);
    // On the way it draws back, so that the eye can follow from one place to the next.
    const apart = Math.hypot(...blend(1, center, -1, to.center)) / this.#notes.clientWidth;
    const height = pixel ** (1 - eased) * to.pixel ** eased;
    this.camera.center = blend(1 - eased, center, eased, to.center);
    this.camera.pixel = Math.max(height, 4 * share * (1 - share) * apart);
    if (share === 1) this.#flight = undefined;
  }

  /** @param {number} density @param {boolean} isHurried */
  #draw(density, isHurried, { withLegend = false } = {}) {
    const { clientWidth: width, clientHeight: height } = this.#notes;
    const { camera, scene } = this;
    if (!width || !this.#renderer) return;
    const size = { width: Math.round(density * width), height: Math.round(density * height) };
    for (const canvas of [this.#picture, this.#notes]) {
      if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    }
    const finest = (FINEST_PIXELS * camera.pixel * (isHurried ? 2 : 1)) / density;
    const segments = scene.layers.map(({ skeleton, piece }) => piece ?? skeleton.whole(finest));
    const count = segments.reduce((sum, each) => sum + each.length / SEGMENT, 0);
    const { budget } = this.#renderer;
    const isDraft = isHurried && count > budget;
    const byType = TYPE_COLOURS.map(themed);
    const strokes = scene.layers.map(({ skeleton, piece, isThin, matrix, colour }, at) => ({
      segments: segments[at],
      rows: camera.rows(skeleton.origin, matrix),
      colours: colour ? Array(byType.length).fill(themed(colour)) : byType,
      least: piece && !isThin ? 3.5 : 1.1,
      growth: Number(this.#thickness.checked) / camera.pixel,
      isDraft: isDraft && (!piece || isThin || piece.length > SEGMENT * budget),
    }));
    this.#renderer.draw(strokes, themed("paper"), density);
    const pen = /** @type {CanvasRenderingContext2D} */ (this.#notes.getContext("2d"));
    pen.setTransform(density, 0, 0, density, 0, 0);
    pen.clearRect(0, 0, width, height);
    const notes = withLegend ? scene : { ...scene, legend: [] }; // On the page it has a row of its own.
    if (scene.layers.length) drawOverlay(pen, camera, notes, width, height);
  }

  /** Find the edge that passes nearest on the screen. @param {number} x @param {number} y */
  #pick(x, y) {
    if (!this.scene.layers.length) return;
    const [{ skeleton, matrix }] = this.scene.layers;
    const [xs, ys] = this.camera.rows(skeleton.origin, matrix).map(([a, b, c, d], axis) => {
      const { xyz, count } = skeleton;
      const offset = d - (axis ? y : x);
      return new Float32Array(count).map(
        (_, row) => a * xyz[3 * row] + b * xyz[3 * row + 1] + c * xyz[3 * row + 2] + offset,
      );
    });
    let [picked, least] = [-1, PICKING_PIXELS ** 2];
    skeleton.parent.forEach((parent, row) => {
      const above = parent < 0 ? row : parent;
      const [dx, dy] = [xs[above] - xs[row], ys[above] - ys[row]];
      const share = Math.min(
        Math.max(-(xs[row] * dx + ys[row] * dy) / (dx * dx + dy * dy || 1), 0),
        1,
      );
      const squared = (xs[row] + share * dx) ** 2 + (ys[row] + share * dy) ** 2;
      if (squared < least) [picked, least] = [share < 0.5 ? row : above, squared];
    });
    if (picked >= 0) this.onPick(picked);
  }

  #save() {
    const { clientWidth, clientHeight } = this.#notes;
    this.#draw(PICTURE_PIXELS / Math.max(clientWidth, clientHeight), false, { withLegend: true });
    const whole = element("canvas", { width: this.#notes.width, height: this.#notes.height });
    for (const part of [this.#picture, this.#notes]) whole.getContext("2d")?.drawImage(part, 0, 0);
    whole.toBlob((blob) => blob && save(blob, "arbordex.png"));
    this.redraw();
  }
}
