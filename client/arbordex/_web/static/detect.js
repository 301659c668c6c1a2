// A cell in the colours of a detector's labels. A click on it starts a detector, or corrects one.

import { startFinder } from "./finder.js";
import { $, control, guarded, notify, offer, plain, setRecipes } from "./page.js";
import { ask, follow, info, query, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import {
  answer,
  currentQuestion,
  detector,
  outdated,
  startTeaching,
  startWith,
  teachable,
  untrained,
} from "./teaching.js";
import { element, themed } from "./viewer/dom.js";
import { colourOf } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";
import { write } from "./writing.js";

/** @typedef {import("./page.js").Recipes & {cable: [string, number][], rows: number[], warnings: string[]}} Found */

const SITE_SHARE = 0.04; // Of the cell's longest path: the piece that is drawn around a question.
/** @type {Map<string, string>} */
const QUIET = new Map([
  ["other", "other"],
  ["unknown", "context"],
]);

/** @type {{found: Found | null, cell: import("./viewer/skeleton.js").Skeleton} | null} */
let shown = null;
/** The label that a click gives. */
let chosen = "";

const labels = () => shown?.found?.cable.map(([label]) => label) ?? [];
/** @param {string} label */
const colourFor = (label) =>
  QUIET.get(label) ??
  colourOf(
    labels()
      .filter((own) => !QUIET.has(own))
      .indexOf(label) + 1,
  );

/** @param {number} row */
function clicked(row) {
  if (!shown || info.read_only || $("labels").ariaBusy === "true") return;
  const [which, node] = [query() ?? {}, String(shown.cell.ids[row])];
  if (!detector()) return startWith(which, node);
  const others = teachable().filter((label) => label !== labels()[shown?.found?.rows[row] ?? -1]);
  const label = teachable().includes(chosen) ? chosen : others.length === 1 && others[0];
  if (!label) return notify("First choose the right label, and then click a wrong stretch.");
  answer(which, node, label);
}

/** @returns {import("./viewer/viewer.js").Scene} */
function scene() {
  if (!shown) return { layers: [], labels: [], legend: [] };
  const { cell: skeleton, found } = shown;
  /** @type {import("./viewer/viewer.js").Layer[]} */
  const layers = labels().map((label, number) => ({
    skeleton,
    piece: skeleton.edgesTo((row) => found?.rows[row] === number),
    colour: colourFor(label),
    isThin: true,
  }));
  const soma = {
    skeleton,
    piece: skeleton.edgesTo((row) => found?.rows[row] === -1),
    colour: "soma",
  };
  layers.push(found ? soma : { skeleton, colour: "other" });
  /** @type {[string, string][]} */
  const legend = labels().map((label) => [label, colourFor(label)]);
  const here = untrained().filter(([which]) => JSON.stringify(which) === JSON.stringify(query()));
  const rings = new Map(here.map(([, node, text]) => [node, text]));
  const asked = currentQuestion();
  if (asked && skeleton.name === asked.neuron) {
    const piece = skeleton.around(
      skeleton.rowOf(asked.node),
      SITE_SHARE * skeleton.reach[0],
      false,
    );
    layers.push({ skeleton, piece, colour: "query" });
    legend.push(["the question", "query"]);
    rings.set(asked.node, rings.get(asked.node) || "?");
  }
  const ring = (/** @type {[string, string]} */ [node, text]) => ({
    text,
    at: skeleton.point(skeleton.rowOf(node)),
    colour: "ink",
    isRing: true,
  });
  return { layers, legend, labels: [...rings].map(ring) };
}

function showLabels() {
  const rows = (shown?.found?.cable ?? []).map(([label, cable]) => {
    const radio = element("input", { type: "radio", name: "label", checked: label === chosen });
    radio.disabled = label === "unknown";
    radio.onchange = () => {
      chosen = label;
      radio.blur(); // Or the arrows would go on changing it.
    };
    const sign = element("span", { ariaHidden: "true" }, "● ");
    sign.style.color = themed(colourFor(label));
    return element(
      "label",
      {},
      radio,
      sign,
      `${label}: ${Math.round(cable).toLocaleString("en")} µm`,
    );
  });
  $("labels").replaceChildren(...rows);
}

function showDetectors() {
  const isAbsent = state.detector && !state.isStarting && !detector();
  offer("detector", [...(detector() ? [] : plain([""])), ...plain(info.detectors)], detector());
  $("absent-detector").textContent = isAbsent
    ? `This index has no detector “${state.detector}”.`
    : "";
  $("no-detector").hidden = Boolean(detector()) || info.read_only;
  $("with-detector").hidden = !detector();
  $("teaching").hidden = $("detector-actions").hidden = info.read_only;
  control("remove-detector").disabled = control("new-detector").disabled = !detector();
}

async function addCable() {
  const name = detector();
  notify("Labelling every cell…");
  const { cells, warnings } = await ask("cable", { detector: name });
  notify("");
  if (await write({ cells }, { warnings, view: "collection" })) outdated.set({ [name]: null });
}

export function startDetecting() {
  const viewer = new Viewer($("detected"));
  let framed = "";
  viewer.onPick = guarded(clicked);
  startFinder("detect-finder", "detect-suggestions");
  startTeaching();
  $("detector").onchange = () => {
    update({ detector: control("detector").value, isStarting: false });
    $("detector").blur(); // Or typing would go on changing it.
  };
  $("new-detector").onclick = () => update({ isStarting: true });
  $("add-cable").onclick = guarded(addCable);
  watch(() => [info.detectors, state.detector, detector(), info.read_only], showDetectors);
  watch(
    () => Object.keys(outdated.all()).map((name) => `“${name}”`),
    (names) => {
      const text = `The cable columns of ${names.join(", ")} are from before the last training. Put the cable in the table again, on the tab Detectors.`;
      $("outdated-cable").textContent = $("outdated-here").textContent = names.length ? text : "";
    },
  );
  follow(
    "labels",
    () => state.view === "detect" && query() && { ...query(), detector: detector() },
    async ({ detector: name, ...which }) => ({
      cell: await skeletonOf(which),
      found: name ? (await ask("detect", { ...which, detector: name })).found : null,
    }),
    (latest) => {
      shown = latest;
      setRecipes("detect", shown?.found ?? undefined);
      $("detected-name").textContent = shown?.cell.name ?? "Choose a neuron, or drop in a file";
      if (shown) $("labels-status").textContent = shown.found?.warnings.join("\n") ?? "";
      showLabels();
      viewer.show(scene());
      if (!shown || framed === JSON.stringify(query())) return;
      framed = JSON.stringify(query());
      viewer.frame();
    },
  );
  watch(
    () => [untrained(), state.question],
    () => viewer.show(scene()),
  );
}
