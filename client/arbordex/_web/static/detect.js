// A cell in the colours of a detector's labels, and corrections by clicking.

import { startFinder } from "./finder.js";
import { Marks } from "./marks.js";
import {
  $,
  confirmed,
  control,
  counted,
  guarded,
  notify,
  offer,
  plain,
  setRecipes,
} from "./page.js";
import { ask, follow, info, loadInfo, query, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element, themed } from "./viewer/dom.js";
import { colourOf } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";
import { write } from "./writing.js";

/**
 * @typedef {import("./page.js").Recipes & {cable: [string, number][], rows: number[], warnings: string[]}} Found
 * @typedef {[which: import("./marks.js").Which, node: string, label: string]} Example
 */

/** @type {{found: Found, cell: import("./viewer/skeleton.js").Skeleton} | null} */
let shown = null;
/** The label that a click gives. */
let chosen = "";

const detector = () =>
  info.detectors.includes(state.detector) ? state.detector : (info.detectors[0] ?? "");
const labels = () => shown?.found.cable.map(([label]) => label) ?? [];
/** @param {string} label */
const colourFor = (label) =>
  label === "other"
    ? "context"
    : label === "unknown"
      ? "ink"
      : colourOf(
          labels()
            .filter((own) => own !== "other")
            .indexOf(label) + 1,
        );

/** @type {Marks<string>} Those that the detector has not been trained on yet, in any cell. */
const corrections = new Marks(() => JSON.stringify([info.place, "detector", detector()]));

/** @returns {Example[]} */
const examples = () =>
  Object.entries(corrections.all()).map(([key, label]) => {
    const [which, node] = JSON.parse(key);
    return [which, node, label];
  });

/** @param {string} name @param {Example[] | "types"} sites */
async function train(name, sites) {
  notify("Training…");
  const report = await ask("train", { name, examples: sites });
  await loadInfo();
  update({ view: "detect", detector: name });
  const scores = Object.entries(report.f1 ?? {}).map(([label, f1]) => `${label} ${f1.toFixed(2)}`);
  const from = `${counted(report.example_count, "example")} in ${counted(report.neuron_count, "cell")}`;
  const tested = scores.length ? ` F1 on the collection: ${scores.join(", ")}.` : "";
  notify(
    [
      `“${name}” is trained on ${from}. ${Math.round(100 * report.unknown_share)}% of the cable is unknown.${tested}`,
      ...report.warnings,
    ].join("\n"),
  );
}

/**
 * Ask for a detector's name, train it, and show it at work.
 * @param {string} text @param {string} usual @param {(name: string) => Example[] | "types"} sitesFor
 */
export async function teach(text, usual, sitesFor) {
  const name = await confirmed(text, "Train", usual);
  if (name !== null) await train(name, sitesFor(name));
}

/** @param {number} row */
function correct(row) {
  if (!shown || info.read_only || $("labels").ariaBusy === "true") return;
  const [all, given] = [labels().slice(0, -1), shown.found.rows[row]];
  const label = all.includes(chosen) ? chosen : all.length === 2 && all[1 - given];
  if (!label) return notify("First choose the right label, and then click a wrong stretch.");
  corrections.set({ [JSON.stringify([query(), String(shown.cell.ids[row])])]: label });
}

/** @returns {import("./viewer/viewer.js").Scene} */
function scene() {
  if (!shown) return { layers: [], labels: [], legend: [] };
  const { cell: skeleton, found } = shown;
  const stretches = labels().map((label, number) => ({
    skeleton,
    piece: skeleton.edgesTo((row) => found.rows[row] === number),
    colour: colourFor(label),
    isThin: true,
  }));
  const soma = { skeleton, piece: skeleton.edgesTo((row) => found.rows[row] < 0), colour: "soma" };
  const here = examples().filter(([which]) => JSON.stringify(which) === JSON.stringify(query()));
  return {
    layers: [...stretches, soma],
    labels: here.map(([, node, text]) => ({
      text,
      at: skeleton.point(skeleton.rowOf(node)),
      colour: "ink",
      isRing: true,
    })),
    legend: labels().map((label) => [label, colourFor(label)]),
  };
}

function showLabels() {
  const rows = (shown?.found.cable ?? []).map(([label, cable]) => {
    const radio = element("input", { type: "radio", name: "label", checked: label === chosen });
    radio.disabled = label === "unknown";
    radio.onchange = () => {
      chosen = label;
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

function showCorrections() {
  const rows = examples().map(([which, node, label]) => {
    const remove = () => corrections.set({ [JSON.stringify([which, node])]: null });
    const text = `${which.neuron ?? "A file"}, node ${node}: ${label}`;
    return element(
      "li",
      { className: "row" },
      element("span", { className: "wide name" }, text),
      button("Remove", remove),
    );
  });
  $("corrections").replaceChildren(...rows);
  control("train-again").disabled = !rows.length;
}

export function startDetecting() {
  const viewer = new Viewer($("detected"));
  let framed = "";
  viewer.onPick = correct;
  startFinder("detect-finder", "detect-suggestions", () => $("detector").focus());
  $("detector").onchange = () => update({ detector: control("detector").value });
  watch(
    () => [info.detectors, detector(), info.read_only],
    () => {
      offer("detector", plain(info.detectors), detector());
      [$("no-detector").hidden, $("with-detector").hidden] = [Boolean(detector()), !detector()];
      $("teaching").hidden = $("train-types").hidden = info.read_only;
    },
  );
  follow(
    "labels",
    () => state.view === "detect" && detector() && query() && { ...query(), detector: detector() },
    async (asked) => ({ cell: await skeletonOf(query() ?? {}), found: await ask("detect", asked) }),
    (answer) => {
      shown = answer;
      setRecipes("detect", shown?.found);
      $("detected-name").textContent = shown?.cell.name ?? "Choose a neuron, or drop in a file";
      if (shown) $("labels-status").textContent = shown.found.warnings.join("\n");
      showLabels();
      viewer.show(scene());
      if (!shown || framed === JSON.stringify(query())) return;
      framed = JSON.stringify(query());
      viewer.frame();
    },
  );
  watch(
    () => corrections.all(),
    () => {
      showCorrections();
      viewer.show(scene());
    },
  );

  $("train-again").onclick = guarded(async () => {
    const [subject, used] = [corrections.subject(), corrections.none()];
    await train(detector(), examples());
    corrections.set(used, subject);
  });
  const fromTypes =
    "The detector learns axon, basal and apical from the types in this index's own files. Name it.";
  $("train-types").onclick = guarded(() => teach(fromTypes, "compartments", () => "types"));
  $("add-cable").onclick = guarded(async () => {
    notify("Labelling every cell…");
    const { cells, warnings } = await ask("cable", { detector: detector() });
    notify("");
    await write({ cells }, { warnings, view: "collection" });
  });
}
