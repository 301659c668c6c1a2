// What is written over a view: a scale bar, the axes, a legend and labels.

import { figure, themed } from "./dom.js";

/**
 * @typedef {import("./camera.js").Camera} Camera
 * @typedef {{text: string, at: import("./skeleton.js").Point, colour: string, isRing?: boolean}} Label
 * @typedef {{labels: Label[], legend: [string, string][]}} Notes
 */

const MARGIN = 16;

/** Return 1, 2 or 5 times a power of ten, at most a length. @param {number} most */
function roundLength(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

/**
 * Sizes are in pixels of the page.
 * @param {CanvasRenderingContext2D} pen @param {Camera} camera @param {Notes} notes
 * @param {number} width @param {number} height
 */
export function drawOverlay(pen, camera, { labels, legend }, width, height) {
  const [ink, paper] = ["ink", "paper"].map(themed);
  /** @type {(text: string, x: number, y: number, align?: CanvasTextAlign) => void} */
  const write = (text, x, y, align = "left") => {
    Object.assign(pen, { textAlign: align, strokeStyle: paper, fillStyle: ink, lineWidth: 3 });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  };
  /** @type {(colour: string, lineWidth: number, path: string) => void} */
  const stroke = (colour, lineWidth, path) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth });
    pen.stroke(new Path2D(path));
  };
  Object.assign(pen, {
    font: "13px system-ui, sans-serif",
    textBaseline: "middle",
    lineJoin: "round",
  });

  const length = roundLength(Math.min(140, width / 3) * camera.pixel);
  stroke(ink, 3, `M${MARGIN} ${height - MARGIN}h${length / camera.pixel}`);
  write(
    length < 1000 ? `${figure(length)} µm` : `${figure(length / 1000)} mm`,
    MARGIN,
    height - MARGIN - 13,
  );

  const [x, y] = [width - 46, height - 46];
  for (const [axis, name] of [..."xyz"].entries()) {
    const [dx, dy] = [camera.right[axis], -camera.up[axis]];
    if (Math.hypot(dx, dy) < 0.1) continue;
    stroke(ink, 1.2, `M${x} ${y}l${26 * dx} ${26 * dy}`);
    write(name, x + 35 * dx, y + 35 * dy, "center");
  }

  const rows = Math.max(Math.floor((height - 70) / 18), 2);
  const listed = legend.length > rows ? legend.slice(0, rows - 1) : legend;
  for (const [row, [text, colour]] of listed.entries()) {
    stroke(themed(colour), 3, `M${MARGIN} ${MARGIN + 18 * row}h14`);
    write(text, MARGIN + 20, MARGIN + 18 * row);
  }
  if (listed !== legend)
    write(`and ${legend.length - listed.length} more`, MARGIN, MARGIN + 18 * listed.length);

  for (const { text, at, colour, isRing } of labels) {
    const [right, up] = camera.project(at);
    const [x, y] = [width / 2 + right, height / 2 - up];
    if (isRing) stroke(themed(colour), 2, `M${x - 7} ${y}a7 7 0 1 0 14 0a7 7 0 1 0 -14 0`);
    write(text, x + 9, y - 9);
  }
}
