// A parallel projection, in which a scale bar holds at every depth and nothing is clipped.

/**
 * @typedef {import("./skeleton.js").Point} Point
 * @typedef {number[][]} Matrix The first three rows of a 4 by 4 matrix, or all four.
 */

/** The directions of the screen's right and up, in each standard view. */
export const VIEWS = {
  XY: [
    [1, 0, 0],
    [0, 1, 0],
  ],
  XZ: [
    [1, 0, 0],
    [0, 0, 1],
  ],
  ZY: [
    [0, 0, 1],
    [0, 1, 0],
  ],
};

/** @type {(a: number[], b: number[]) => number} */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @type {(p: number, a: number[], q: number, b: number[]) => Point} */
export const blend = (p, a, q, b) => [
  p * a[0] + q * b[0],
  p * a[1] + q * b[1],
  p * a[2] + q * b[2],
];

/** @type {(a: number[], b: number[]) => Point} */
const cross = (a, b) => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];

/** @type {(matrix: Matrix | null | undefined, point: Point) => Point} */
export function moved(matrix, point) {
  if (!matrix) return point;
  const [x, y, z] = matrix.map((row) => dot(row, point) + row[3]);
  return [x, y, z];
}

/** @type {(by: number[]) => Matrix} */
export const shift = (by) =>
  by.map((length, at) => [...[0, 1, 2].map((n) => Number(n === at)), length]);

export class Camera {
  right = VIEWS.XY[0];
  up = VIEWS.XY[1];
  /** @type {Point} */
  center = [0, 0, 0];
  /** Micrometres in a pixel of the page. */
  pixel = 1;

  get toward() {
    return cross(this.right, this.up);
  }

  /** Turn the scene by two angles, about the screen's axes. @param {number} x @param {number} y */
  turn(x, y) {
    this.right = blend(Math.cos(x), this.right, Math.sin(x), this.toward);
    this.up = blend(Math.cos(y), this.up, Math.sin(y), this.toward);
  }

  /** Move the scene by pixels, rightward and upward. @param {number} x @param {number} y */
  pan(x, y) {
    this.center = blend(1, this.center, -this.pixel, blend(x, this.right, y, this.up));
  }

  /** Magnify about a place, given in pixels from the middle. @param {number} factor */
  zoom(factor, x = 0, y = 0) {
    this.pan(-x, -y);
    this.pixel = Math.min(Math.max(this.pixel / factor, 1e-6), 1e9);
    this.pan(x, y);
  }

  /** Return pixels from the middle, rightward and upward. @param {Point} point */
  project(point) {
    const offset = blend(1 / this.pixel, point, -1 / this.pixel, this.center);
    return [dot(offset, this.right), dot(offset, this.up)];
  }

  /**
   * Return the two rows that take positions about an origin to pixels, by way of a matrix.
   * @param {Point} origin @param {Matrix | null | undefined} matrix
   */
  rows(origin, matrix) {
    const columns = [0, 1, 2].map((at) => (matrix ?? shift([0, 0, 0])).map((row) => row[at]));
    const offsets = this.project(moved(matrix, origin));
    return [this.right, this.up].map((axis, at) => [
      ...columns.map((column) => dot(axis, column) / this.pixel),
      offsets[at],
    ]);
  }

  /** Return the center and the pixel that would show some points. @param {Point[]} points */
  framing(points, width = 1, height = 1) {
    let center = /** @type {Point} */ ([0, 0, 0]);
    const [across, high] = [this.right, this.up, this.toward].map((axis) => {
      const along = points.map((point) => dot(point, axis));
      const [low, top] = [Math.min, Math.max].map((pick) => along.reduce((a, b) => pick(a, b)));
      center = blend(1, center, (low + top) / 2, axis);
      return top - low;
    });
    return { center, pixel: Math.max(across / width, high / height) || 0.05 };
  }
}
