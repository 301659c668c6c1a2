// Clusters, and the signatures of a class.

import { valuesOf } from "./filters.js";
import { toolQuestion } from "./map.js";
import {
  $,
  control,
  counted,
  guarded,
  offer,
  percent,
  pictureAddress,
  plain,
  setRecipes,
} from "./page.js";
import { ask, download, follow, info } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element, figure, save } from "./viewer/dom.js";
import { write } from "./writing.js";

/**
 * @typedef {import("./page.js").Recipes} Recipes
 * @typedef {Recipes & {count: number, method: string, labels: [string, number][], picture: string, warnings: string[]}} Clusters
 * @typedef {{neuron: string, node: string, radius: number, max_distance: number, inside: number,
 *   outside: number, p_value: number, rank: string, pictures: string[]}} Signature
 */

/** @param {Clusters | null} found @param {unknown} asked */
function showClusters(found, asked) {
  if (asked) setRecipes("collection", found ?? undefined);
  $("keep-clusters").hidden = info.read_only;
  $("clusters").replaceChildren();
  if (!found) return;
  $("clusters-status").textContent = [
    `${counted(found.count, "cluster")} by ${found.method}`,
    ...found.warnings,
  ].join("\n");
  const groups = [...Map.groupBy(found.labels, ([, number]) => number)].sort(([a], [b]) => a - b);
  const keys = groups.map(([number, members]) =>
    button(
      `${number}: ${counted(members.length, "cell")}`,
      () => update({ selected: members.map(([name]) => name) }),
      "Select these",
    ),
  );
  const alt = "A dendrogram over a heat map of the distances";
  $("clusters").append(
    element("div", { className: "row" }, ...keys),
    element("img", { alt, src: `data:image/png;base64,${found.picture}` }),
  );
}

/** The whole column is replaced, since numbers of two clusterings must never meet. @param {Clusters | null} found */
function keep(found) {
  const cells = found?.labels.map(([name, number]) => [name, "cluster", number]);
  const what = `${counted(found?.count ?? 0, "cluster")} of ${counted(cells?.length ?? 0, "cell")}.`;
  return cells && write({ cells, whole: "cluster" }, { warnings: [what] });
}

function startClusters() {
  const count = control("count");
  count.oninput = () =>
    update({ count: count.valueAsNumber || 0 }, { replace: Boolean(state.count) });
  watch(
    () => state.count,
    (value) => {
      if ((count.valueAsNumber || 0) !== value) count.value = value ? String(value) : "";
    },
  );
  const question = () =>
    toolQuestion("clusters") && { ...toolQuestion("clusters"), count: state.count };
  const fresh = follow("clusters", question, (asked) => ask("clusters", asked), showClusters, {
    waitsForPause: true,
  });
  $("keep-clusters").onclick = guarded(async () => keep(await fresh()));
  $("clusters-csv").onclick = guarded(() => download("clusters", { ...question(), format: "csv" }));
  $("clusters-picture").onclick = async () => {
    const found = await fresh();
    if (found)
      save(
        new Blob([Uint8Array.from(atob(found.picture), (c) => c.charCodeAt(0))]),
        "clusters.png",
      );
  };
}

/** @param {Signature} found */
function signatureCard(found) {
  const { neuron, node, radius, max_distance, inside, outside, p_value, rank, pictures } = found;
  const piece = { max_distance, per_neuron: 1, ...(rank !== "shape" && { rank }) };
  const search = () =>
    update({
      view: "search",
      neuron,
      upload: "",
      mode: "piece",
      node,
      radius,
      piece,
      within: [],
    });
  const facts = `In ${percent(inside)} of the class and ${percent(outside)} of the rest, by ${rank}; p = ${p_value.toExponential(1)}`;
  return element(
    "li",
    { className: "card" },
    element("b", { className: "name" }, `${neuron}, ${figure(radius)} µm around node ${node}`),
    element("p", {}, facts),
    element(
      "div",
      { className: "gallery" },
      ...pictures.map((svg) => element("img", { alt: "", src: pictureAddress(svg) })),
    ),
    button("Find every cell that has it", search),
  );
}

/** @param {(Recipes & {signatures: Signature[]}) | null} found @param {unknown} asked */
function showSignatures(found, asked) {
  if (asked) setRecipes("collection", found ?? undefined);
  $("signatures").replaceChildren(...(found?.signatures ?? []).map(signatureCard));
  if (!found) return;
  $("signatures-status").textContent = found.signatures.length
    ? "Each is shown in blue, and then under its matches in other cells of the class."
    : "No piece is typical of this class beyond what chance explains.";
}

export function startGroups() {
  startClusters();
  const [column, value] = [control("signature-column"), control("signature-value")];
  column.onchange = () => update({ signature: [column.value] });
  value.onchange = () => update({ signature: [column.value, value.value] });
  watch(
    () => [state.signature, info.generation],
    () => {
      offer(column.id, plain(info.filters.map(([name]) => name)), state.signature[0]);
      offer(
        value.id,
        [["", "choose a class"], ...plain(valuesOf(column.value))],
        state.signature[1],
      );
    },
  );
  const signing = () =>
    toolQuestion("signatures") &&
    state.signature[1] && {
      field: state.signature[0],
      value: state.signature[1],
      text: state.text,
      filters: state.filters,
    };
  follow("signatures", signing, (asked) => ask("signatures", asked), showSignatures);
}
