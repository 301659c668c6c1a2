// 3D views, at one scale along all axes.

export const BLUE = "#0072b2";
export const ORANGE = "#d55e00";
export const GREY = "#8a94a0";

export const cable = ({ x, y, z, rows }, color, width, hoverinfo = "skip") => ({
  type: "scatter3d", mode: "lines", x, y, z, customdata: rows, line: { color, width }, hoverinfo,
});

export const dot = (point, color) => ({
  type: "scatter3d", mode: "markers", hoverinfo: "skip", marker: { color, size: 7 },
  ...Object.fromEntries(["x", "y", "z"].map((axis, at) => [axis, point ? [point[at]] : []])),
});

/** Return a cube around some traces. */
function cubeAround(traces, margin) {
  const bounds = ["x", "y", "z"].map((axis) => {
    const values = traces.flatMap((trace) => trace[axis]).filter((value) => value !== null);
    return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
  });
  const half = (margin * Math.max(1, ...bounds.map(([low, high]) => high - low))) / 2;
  return bounds.map(([low, high]) => [(low + high) / 2 - half, (low + high) / 2 + half]);
}

/** Draw traces, framing those of `focus`. The camera stays while `view` is the same. */
export function draw(box, traces, { focus = traces, margin = 1.02, view = "" } = {}) {
  const [xaxis, yaxis, zaxis] = cubeAround(focus, margin).map((range) => ({
    range, visible: false, showspikes: false,
  }));
  const camera = { eye: { x: 0, y: 0, z: 1.75 }, up: { x: 0, y: 1, z: 0 } };
  const layout = {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    uirevision: view,
    scene: { xaxis, yaxis, zaxis, camera, aspectmode: "cube", dragmode: "orbit" },
  };
  return Plotly.react(box, traces, layout, { displayModeBar: false, responsive: true });
}

/** Call back with the row under the pointer when it is clicked, and not dragged. */
export function onPick(box, picked) {
  let hovered = null;
  let pressed = null;
  box.on("plotly_hover", (event) => (hovered = event.points[0].customdata));
  box.on("plotly_unhover", () => (hovered = null));
  box.addEventListener("pointerdown", (event) => (pressed = { event, row: hovered }), true);
  box.addEventListener("pointerup", ({ clientX, clientY }) => {
    const moved = pressed && Math.hypot(clientX - pressed.event.clientX, clientY - pressed.event.clientY);
    if (pressed && moved < 5 && (pressed.row ?? hovered) !== null) picked(pressed.row ?? hovered);
  });
}
