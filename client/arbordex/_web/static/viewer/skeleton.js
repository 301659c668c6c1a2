// A neuron's nodes, and the segments that draw all or part of it.

/**
 * @typedef {[number, number, number]} Point
 * @typedef {Record<"name" | "ids" | "types" | "parent" | "xyz" | "radius", string> & {origin: Point}} Packed
 */

/** A segment is one end and the radius, and then the other end and the SWC type. */
export const SEGMENT = 8;
const SOMA = 1;

/** @param {string} text */
function bytesOf(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return bytes.buffer;
}

/** Parents come before their children, and positions are relative to `origin`. */
export class Skeleton {
  /** @type {Map<number, Float32Array>} */
  #levels = new Map();
  /** The distances from the last center, which stays while a radius is dragged. */
  #from = { center: -1, isSphere: false, far: new Float64Array(), nearer: new Float32Array() };

  /** @param {Packed} packed */
  constructor(packed) {
    this.name = packed.name;
    this.origin = packed.origin;
    this.ids = new BigInt64Array(bytesOf(packed.ids));
    this.types = new Uint8Array(bytesOf(packed.types));
    this.parent = new Int32Array(bytesOf(packed.parent));
    this.xyz = new Float32Array(bytesOf(packed.xyz));
    this.radius = new Float32Array(bytesOf(packed.radius));
    this.count = this.ids.length;
    /** The length from each node to its root, and to the farthest tip below it. */
    this.path = new Float64Array(this.count);
    this.reach = new Float64Array(this.count);
    this.children = new Uint32Array(this.count);
    let cable = 0;
    for (let row = 0; row < this.count; row++) {
      const above = this.parent[row];
      if (above < 0) continue;
      this.path[row] = this.path[above] + this.gap(row, above);
      this.children[above]++;
    }
    for (let row = this.count - 1; row >= 0; row--) {
      const above = this.parent[row];
      if (above < 0) continue;
      this.reach[above] = Math.max(this.reach[above], this.reach[row] + this.edge(row));
      cable += this.edge(row);
    }
    this.usualEdge = cable / this.count || 1;
  }

  /** @type {(row: number) => number} */
  edge = (row) => this.path[row] - this.path[this.parent[row]];

  /** @param {number} a @param {number} b */
  gap(a, b) {
    const xyz = this.xyz;
    const x = xyz[3 * a] - xyz[3 * b];
    const y = xyz[3 * a + 1] - xyz[3 * b + 1];
    const z = xyz[3 * a + 2] - xyz[3 * b + 2];
    return Math.sqrt(x * x + y * y + z * z);
  }

  /** @param {number} row @returns {Point} */
  point(row) {
    const [x, y, z] = this.origin;
    return [x + this.xyz[3 * row], y + this.xyz[3 * row + 1], z + this.xyz[3 * row + 2]];
  }

  /** Return -1 for an id that it lacks. @param {string} id */
  rowOf(id) {
    return /^-?\d+$/.test(id) ? this.ids.indexOf(BigInt(id)) : -1;
  }

  /** Return the next fork in either direction, going round. @param {number} row @param {number} step */
  nextFork(row, step) {
    for (let moved = 1; moved <= this.count; moved++) {
      const other = (Math.max(row, 0) + step * moved + this.count) % this.count;
      if (this.children[other] > 1) return other;
    }
    return 0;
  }

  /** Return all cable, without detail finer than a length. @param {number} finest */
  whole(finest) {
    const level = finest < this.usualEdge ? 0 : 2 ** Math.floor(Math.log2(finest));
    const segments = this.#levels.get(level) ?? this.#thinned(level);
    this.#levels.set(level, segments);
    return segments;
  }

  /** @param {number} length */
  #thinned(length) {
    const out = new Segments(this);
    const drawn = new Int32Array(this.count); // The nearest row at or above that is drawn.
    for (let row = 0; row < this.count; row++) {
      const above = this.parent[row];
      const from = above < 0 ? row : drawn[above];
      const gone = this.path[row] - this.path[from];
      const isEnd = this.children[row] !== 1 && gone + this.reach[row] >= length / 2;
      const isKept = above < 0 || isEnd || gone >= length || this.types[row] === SOMA;
      drawn[row] = isKept ? row : from;
      if (isKept && above >= 0) out.add(from, row);
    }
    for (let row = 0; row < this.count; row++) {
      const isAlone = this.parent[row] < 0 && !this.children[row];
      if (this.types[row] === SOMA || isAlone) out.add(row, row);
    }
    return out.done();
  }

  /** Return the edges between some nodes. @param {string[]} ids */
  among(ids) {
    const wanted = new Set(ids.map(BigInt));
    const inside = Uint8Array.from(this.ids, (id) => Number(wanted.has(id)));
    const out = new Segments(this);
    for (let row = 0; row < this.count; row++) {
      if (inside[row]) out.add(inside[this.parent[row]] ? this.parent[row] : row, row);
    }
    return out.done();
  }

  /** Return the edges above some rows. @param {(row: number) => boolean} isWanted */
  edgesTo(isWanted) {
    const out = new Segments(this);
    for (let row = 0; row < this.count; row++) {
      if (isWanted(row)) out.add(this.parent[row] < 0 ? row : this.parent[row], row);
    }
    return out.done();
  }

  /** Return a line between two nodes, which need not be joined. @param {string[]} ids */
  between([a, b]) {
    const out = new Segments(this);
    out.add(this.rowOf(a), this.rowOf(b));
    return out.done();
  }

  /**
   * Return the cable within a radius: along the tree, or in a straight line.
   * @param {number} center @param {number} radius @param {boolean} isSphere
   */
  around(center, radius, isSphere) {
    if (this.#from.center !== center || this.#from.isSphere !== isSphere)
      this.#from = { center, isSphere, ...this.#distances(center, isSphere) };
    const { far, nearer } = this.#from;
    const out = new Segments(this);
    for (let row = 0; row < this.count; row++) {
      if (nearer[row] >= radius) continue;
      const above = this.parent[row];
      const [near, other] = far[row] < far[above] ? [row, above] : [above, row];
      out.add(near, other, Math.min(1, (radius - far[near]) / (far[other] - far[near])));
    }
    return out.done();
  }

  /**
   * Return how far each node is from a center, and the nearer end of the edge above it.
   * @param {number} center @param {boolean} isSphere
   */
  #distances(center, isSphere) {
    const far = new Float64Array(this.count).fill(Infinity);
    const nearer = new Float32Array(this.count).fill(Infinity);
    for (let row = center; row >= 0; row = this.parent[row]) {
      far[row] = this.path[center] - this.path[row];
    }
    for (let row = 0; row < this.count; row++) {
      const above = this.parent[row];
      if (isSphere) far[row] = this.gap(row, center);
      if (above < 0) continue;
      far[row] = Math.min(far[row], isSphere ? Infinity : far[above] + this.edge(row));
      nearer[row] = Math.min(far[row], far[above]);
    }
    return { far, nearer };
  }
}

class Segments {
  #data = new Float32Array(64 * SEGMENT);
  #length = 0;

  /** @param {Skeleton} skeleton */
  constructor(skeleton) {
    this.skeleton = skeleton;
  }

  /** Add a share of the way from one row to another. @param {number} from @param {number} to */
  add(from, to, share = 1) {
    if (this.#length === this.#data.length) {
      const larger = new Float32Array(2 * this.#length);
      larger.set(this.#data);
      this.#data = larger;
    }
    const { xyz, radius, types } = this.skeleton;
    const [data, at] = [this.#data, this.#length];
    for (let axis = 0; axis < 3; axis++) {
      data[at + axis] = xyz[3 * from + axis];
      data[at + 4 + axis] = data[at + axis] + share * (xyz[3 * to + axis] - data[at + axis]);
    }
    const own = types[to] === SOMA ? from : to; // A soma's radius is not that of its stems.
    data[at + 3] = radius[own];
    data[at + 7] = types[own];
    this.#length += SEGMENT;
  }

  done() {
    return this.#data.slice(0, this.#length);
  }
}
