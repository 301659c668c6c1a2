// A neuron's nodes, and the lines that draw all or part of it.

const MOST_POINTS = 6000; // More than this makes turning the view stutter.

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);

/** Polylines in the form Plotly takes, with the row of each point. */
class Lines {
  x = [];
  y = [];
  z = [];
  rows = [];

  add(points, rows = []) {
    for (const [at, point] of [...points, [null, null, null]].entries()) {
      this.x.push(point[0]);
      this.y.push(point[1]);
      this.z.push(point[2]);
      this.rows.push(rows[at] ?? null);
    }
  }
}

export class Tree {
  constructor({ name, ids, types, parent, xyz }) {
    Object.assign(this, { name, ids, types, parent, xyz });
    this.rowOf = new Map(ids.map((id, row) => [id, row]));
    this.children = ids.map(() => []);
    parent.forEach((above, row) => above >= 0 && this.children[above].push(row));
    this.forks = [...ids.keys()].filter((row) => this.children[row].length > 1 && parent[row] >= 0);
  }

  /** Return the same tree under a 4 by 4 matrix. */
  moved(matrix) {
    const move = ([x, y, z]) => matrix.slice(0, 3).map(([a, b, c, d]) => a * x + b * y + c * z + d);
    return new Tree({ ...this, xyz: this.xyz.map(move) });
  }

  centroid() {
    return [0, 1, 2].map((axis) => this.xyz.reduce((sum, p) => sum + p[axis], 0) / this.xyz.length);
  }

  /** Return every branch, thinned out if the neuron is large. */
  lines() {
    const lines = new Lines();
    const every = Math.ceil(this.ids.length / MOST_POINTS);
    this.parent.forEach((above, first) => {
      if (above < 0 || (this.parent[above] >= 0 && this.children[above].length === 1)) return;
      const rows = [above];
      let row = first;
      for (let count = 1; this.children[row].length === 1; count++) {
        if (count % every === 0) rows.push(row);
        row = this.children[row][0];
      }
      rows.push(row);
      lines.add(rows.map((each) => this.xyz[each]), rows);
    });
    return lines;
  }

  linesAmong(isInside) {
    const lines = new Lines();
    this.parent.forEach((above, row) => {
      if (above >= 0 && isInside(row) && isInside(above)) {
        lines.add([this.xyz[above], this.xyz[row]], [above, row]);
      }
    });
    return lines;
  }

  linesOf(ids) {
    const inside = new Set(ids);
    return this.linesAmong((row) => inside.has(this.ids[row]));
  }

  sphere(center, radius) {
    return this.linesAmong((row) => distance(this.xyz[row], this.xyz[center]) <= radius);
  }

  /** Return the cable within a length along the tree, cut where that length runs out. */
  ball(center, radius) {
    const lines = new Lines();
    const waiting = [[center, -1, radius]];
    while (waiting.length) {
      const [row, from, left] = waiting.pop();
      for (const next of [this.parent[row], ...this.children[row]]) {
        if (next < 0 || next === from) continue;
        const [a, b] = [this.xyz[row], this.xyz[next]];
        const length = distance(a, b);
        const share = Math.min(1, left / length);
        lines.add([a, a.map((value, axis) => value + share * (b[axis] - value))], [row, next]);
        if (length < left) waiting.push([next, row, left - length]);
      }
    }
    return lines;
  }
}
