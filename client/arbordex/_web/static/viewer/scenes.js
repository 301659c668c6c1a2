// What a viewer shows for neurons, for hits and for suspects.

import { blend, Camera, moved, shift } from "./camera.js";
import { pointsOf, TYPE_COLOURS } from "./viewer.js";

/**
 * @typedef {import("./skeleton.js").Point} Point
 * @typedef {import("./skeleton.js").Skeleton} Skeleton
 * @typedef {import("./viewer.js").Scene} Scene
 * @typedef {import("./viewer.js").Layer} Layer
 *
 * @typedef {object} Hit
 * @property {number} rank
 * @property {string} neuron
 * @property {string} [node_text]
 * @property {string[]} [node_ids_text]
 * @property {string[]} [coreIds] Those in the inner half of the piece.
 * @property {Point | null} [center]
 * @property {number} distance
 * @property {number} similarity
 * @property {boolean} [mirrored]
 * @property {Record<string, string>} metadata
 * @property {number[][]} [transform]
 * @property {{feature: string, query: number, hit: number, share: number}[]} [explanation]
 * @property {number} risk
 * @property {string} reason
 * @property {Edit} [edit]
 * @property {Record<string, string | number | null>} columns Those that a table has after the metadata.
 * @property {string} [picture]
 * @property {string} [colour]
 *
 * @typedef {{action: string, node_ids_text: string[], text: string, xyz?: Point[], parents?: number[]}} Edit
 * @typedef {Pick<Hit, "rank" | "node_text" | "node_ids_text" | "center" | "risk" | "reason" | "edit">} Site
 */

const TYPE_NAMES = ["", "soma", "axon", "basal dendrite", "apical dendrite"];
const HIT_COLOURS = 10;

/** Beyond the theme's own, colours go round the hues from purple to green. @param {number} number From 1. */
export function colourOf(number) {
  if (number <= HIT_COLOURS) return `hit-${number - 1}`;
  const [hue, middle] = [(280 + 240 * ((0.618 * number) % 1)) / 360, 100 + 25 * (number % 3)];
  const levels = [0, 1, 2].map((third) => middle + 85 * Math.cos(2 * Math.PI * (hue - third / 3)));
  return `#${levels.map((level) => Math.round(level).toString(16).padStart(2, "0")).join("")}`;
}

/** @type {(layers: Layer[]) => {center: Point, pixel: number}} `pixel` is then the extent. */
const boxOf = (layers) => new Camera().framing(pointsOf(layers));

/** One neuron has the colours of its types, and several have one each. @param {Skeleton[]} cells @returns {Scene} */
export function cellsScene(cells) {
  if (cells.length !== 1) {
    return {
      layers: cells.map((skeleton, at) => ({ skeleton, colour: colourOf(at + 1) })),
      labels: cells.map((cell, at) => ({ text: `${at + 1}`, at: cell.point(0), colour: "ink" })),
      legend: cells.map((cell, at) => [`${at + 1}. ${cell.name}`, colourOf(at + 1)]),
    };
  }
  const types = [1, 2, 3, 4].filter((type) => cells[0].types.includes(type));
  return {
    layers: [{ skeleton: cells[0] }],
    labels: [],
    legend: types.map((type) => [TYPE_NAMES[type], TYPE_COLOURS[type]]),
  };
}

/**
 * The query, with hits laid over it or beside it in their own cells.
 * @param {Skeleton} query @param {Float32Array | undefined} piece
 * @param {[Hit, Skeleton][]} hits @param {{isApart: boolean, sharesSpace: boolean}} how
 * @returns {Scene}
 */
export function hitsScene(query, piece, hits, { isApart, sharesSpace }) {
  const scene = cellsScene([query]);
  if (hits.length) {
    scene.layers[0].colour = piece ? "context" : "query";
    scene.legend = [];
  }
  if (piece) scene.layers.push({ skeleton: query, piece, colour: "query" });
  if (piece || hits.length) scene.legend.push(["query", "query"]);
  if (!hits.length) return scene;

  const boxes = [query, ...hits.map(([, cell]) => cell)].map((skeleton) => boxOf([{ skeleton }]));
  const side = 1.1 * Math.max(...boxes.map(({ pixel }) => pixel));
  const columns = Math.ceil(Math.sqrt(boxes.length));
  for (const [at, [hit, skeleton]] of hits.entries()) {
    const colour = hit.colour ?? colourOf(hit.rank);
    const centered = blend(1, boxes[0].center, -1, boxes[at + 1].center);
    const tile = [(at + 1) % columns, -Math.floor((at + 1) / columns), 0];
    const over =
      hit.transform ?? (sharesSpace ? null : shift(piecesMeet(query, piece, hit) ?? centered));
    const matrix = isApart ? shift(blend(1, centered, side, tile)) : over;
    if (hit.center && isApart) scene.layers.push({ skeleton, matrix, colour: "context" });
    const layer = {
      skeleton,
      matrix,
      colour,
      piece: hit.center ? skeleton.among(hit.node_ids_text ?? []) : undefined,
    };
    scene.layers.push(layer);
    // Over the query all centers meet, so a label goes to one of the hit's own ends.
    const points = pointsOf([layer]);
    const end = points[Math.floor((points.length - 1) * (1 - ((0.382 * at) % 1)))];
    const place = isApart ? moved(matrix, hit.center ?? skeleton.point(0)) : end;
    scene.labels.push({ text: `${hit.rank}`, at: place, colour, isRing: isApart && !!hit.center });
    scene.legend.push([`${hit.rank}. ${hit.neuron}`, colour]);
  }
  return scene;
}

/** Return the shift that brings a piece that was not aligned onto the query's.
 * @param {Skeleton} query @param {Float32Array | undefined} piece @param {Hit} hit */
function piecesMeet(query, piece, hit) {
  if (!piece?.length || !hit.center) return undefined;
  return blend(1, boxOf([{ skeleton: query, piece }]).center, -1, hit.center);
}

/** @param {Skeleton} skeleton @param {Edit} edit @returns {Layer} */
function editLayer(skeleton, { action, node_ids_text: ids, xyz, parents }) {
  if (xyz && parents) {
    const anchor = skeleton.point(skeleton.rowOf(ids[0]));
    const local = (/** @type {Point} */ point) => blend(1, point, -1, skeleton.origin);
    const edges = xyz.flatMap((point, at) => [
      ...local(point),
      0,
      ...local(xyz[parents[at]] ?? anchor),
      0,
    ]);
    return { skeleton, piece: Float32Array.from(edges), colour: "hit-1" };
  }
  const cut = new Set(ids.map(BigInt));
  const piece =
    action === "cut"
      ? skeleton.edgesTo((row) => cut.has(skeleton.ids[row]))
      : skeleton.between(ids);
  return { skeleton, piece, colour: action === "join" ? "hit-1" : "hit-0" };
}

/** @param {Skeleton} tracing @param {Site[]} sites @param {Site} [current]
 * @param {Skeleton[]} [references] @returns {Scene} */
export function suspectsScene(tracing, sites, current, references = []) {
  const scene = cellsScene([tracing]);
  if (current) {
    scene.layers[0].colour = "other";
    scene.layers.unshift(...references.map((skeleton) => ({ skeleton, colour: "context" })));
    scene.legend = [["the tracing; the site is ringed", "other"]];
    if (references.length) scene.legend.push(["other tracings", "context"]);
  }
  if (current?.edit?.action) {
    const layer = editLayer(tracing, current.edit);
    scene.layers.push(layer);
    scene.legend.push([`if wrong: ${current.edit.text}`, layer.colour ?? ""]);
  }
  for (const { rank, center } of current ? [current] : sites) {
    if (center)
      scene.labels.push({ text: `${rank || ""}`, at: center, colour: "ink", isRing: true });
  }
  return scene;
}

/** @param {Skeleton} tracing @param {Skeleton} mended @param {Edit[]} edits @returns {Scene} */
export function mendedScene(tracing, mended, edits) {
  const changes = edits.map((edit) => ({
    ...editLayer(tracing, edit),
    isThin: edit.action === "cut",
  }));
  return {
    layers: [{ skeleton: mended, colour: "query" }, ...changes],
    labels: [],
    legend: [
      ["corrected", "query"],
      ["taken away", "hit-0"],
      ["joined or added", "hit-1"],
    ],
  };
}

/** Return points that frame a scene's pieces with some room, or else all of it. @param {{layers: Layer[]}} scene */
export function closeUp({ layers }, room = 1.4) {
  const pieces = pointsOf(layers.filter(({ piece }) => piece));
  if (!pieces.length) return pointsOf(layers);
  const { center, pixel } = new Camera().framing(pieces);
  const half = (room * Math.max(pixel, 4 * layers[0].skeleton.usualEdge)) / 2;
  return shift([0, 0, 0]).flatMap((axis) =>
    [half, -half].map((way) => blend(1, center, way, axis)),
  );
}
