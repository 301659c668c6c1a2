// Going from suspect to suspect in one tracing, and on to the corrected tracing.

import { Marks, subjectOf } from "./marks.js";
import { $, control, counted, guarded, once, onKeys, percent, setRecipes } from "./page.js";
import { ask, download, follow, query, skeletonOf } from "./server.js";
import { contentOf, state, update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";
import { closeUp, mendedScene, suspectsScene } from "./viewer/scenes.js";
import { Skeleton } from "./viewer/skeleton.js";
import { Viewer } from "./viewer/viewer.js";

/**
 * @typedef {import("./viewer/scenes.js").Site & {key: string, row?: Row}} Site Its key names its edit too.
 * @typedef {{upload: string, name: string, fault: string}} Other
 * @typedef {import("./page.js").Recipes & {hits: Site[], scale: number[], errorShare: number, missingShare: number | null, warnings: string[], others: Other[]}} Found
 * @typedef {Record<string, string>} Row Of the table of suspects: `verdict`, `risk` and so on.
 */

const ROOM = 5; // How much wider than a site the view of it is.

/** @type {{found: Found, tracing: Skeleton, references: Skeleton[], subject: string | null} | null} */
let shown = null;
/** @type {Site[]} Those of the list, and then those that were judged before it. */
let sites = [];

/** @type {Marks<Row>} */
export const rows = new Marks(() => query() && subjectOf(query() ?? {}, "verdicts"));

/** @type {Marks<string>} By content. They outlast the server that held the files. */
export const fileNames = new Marks(() => "file names");

/** Return the rows of the sites that have left the list. */
function judgedRows() {
  const all = rows.all();
  return Object.fromEntries(
    Object.entries(state.verdicts).map(([key, isWrong]) => [
      key,
      { ...all[key], verdict: isWrong ? "wrong" : "fine" },
    ]),
  );
}

const question = () => query() && { ...query(), judged: judgedRows(), others: state.others };

/** Return whether each judged site is wrong. */
function verdicts() {
  const judged = Object.entries(rows.all()).filter(([, { verdict }]) => verdict);
  return Object.fromEntries(judged.map(([key, { verdict }]) => [key, verdict === "wrong"]));
}

/** Before the first arrow, the keys act on the first site that has no verdict. */
const current = () => state.site || sites.findIndex(({ key }) => !(key in verdicts())) + 1;

/** @param {number} place From 1. */
function go(place) {
  update({ site: Math.min(Math.max(place, 1), sites.length), corrected: false }, { replace: true });
  $("sites").children[state.site - 1]?.querySelector("button")?.focus();
}

/** @param {number} place @param {string} word */
function judge(place, word, { toggles = true } = {}) {
  const site = sites[place - 1];
  if (!site || $("sites").ariaBusy === "true") return;
  const { "verdict as written": _, ...old } = rows.all()[site.key] ?? {};
  const verdict = toggles && old.verdict === word ? "" : word;
  rows.set({ [site.key]: { ...old, ...site.row, verdict } });
  if (verdict) go(place + 1);
}

/** @param {Site} site @param {number} at */
function card(site, at) {
  const open = button("", () => go(at + 1));
  const risk = Number.isNaN(site.risk) ? "" : `risk ${percent(site.risk)} · `;
  open.className = "site";
  open.append(
    element("b", {}, `${site.rank ? `${site.rank}.` : "Earlier:"} ${site.reason}`),
    element("small", {}, `${risk}node ${site.node_text}`),
    element("span", { className: "edit" }, site.edit?.text ? `If wrong: ${site.edit.text}` : ""),
  );
  const buttons = [
    button("✕ Wrong", () => judge(at + 1, "wrong"), "W"),
    button("✓ Fine", () => judge(at + 1, "fine"), "F"),
  ];
  return element(
    "li",
    { className: "card" },
    open,
    element("div", { className: "row" }, ...buttons),
  );
}

/** Return the keys that have a row and are not on the list. */
function earlier() {
  if (shown?.subject !== rows.subject()) return [];
  const listed = new Set(shown.found.hits.map(({ key }) => key));
  return Object.keys(rows.all()).filter((key) => !listed.has(key));
}

/** Return the edit that a row keeps, to be drawn if the tracing still has its nodes. @param {Row} row */
function editIn({ edit: text = "", edit_nodes: nodes = "", edit_points: written = "" }) {
  const ids = nodes.split(" ").filter(Boolean);
  const isThere = ids.length && ids.every((id) => (shown?.tracing.rowOf(id) ?? -1) >= 0);
  const edit = { action: isThere ? text.split(" ")[0] : "", node_ids_text: ids, text };
  if (edit.action !== "add") return edit;
  const points = written.split("|").map((point) => point.slice(1, -1).split(" ").map(Number));
  const [sx, sy, sz] = shown?.found.scale ?? [];
  /** @type {import("./viewer/skeleton.js").Point[]} */
  const xyz = points.map(([x, y, z]) => [sx * x, sy * y, sz * z]);
  return { ...edit, xyz, parents: points.map((point) => point[3]) };
}

function showSites() {
  const [all, tracing] = [rows.all(), shown?.tracing];
  const judged = earlier().map((key) => {
    const [node] = key.split(":");
    const row = tracing?.rowOf(node) ?? -1;
    return {
      key,
      rank: 0,
      node_text: node,
      node_ids_text: [node],
      center: tracing && row >= 0 ? tracing.point(row) : null,
      risk: Number(all[key].risk),
      reason: all[key].reason ?? "a site",
      edit: editIn(all[key]),
    };
  });
  sites = [...(shown?.found.hits ?? []), ...judged];
  $("sites").replaceChildren(...sites.map(card));
  showVerdicts();
}

function showVerdicts() {
  const [isWrong, place] = [verdicts(), current()];
  for (const [at, { key }] of sites.entries()) {
    const item = $("sites").children[at];
    const [, wrong, fine] = item.querySelectorAll("button");
    item.ariaCurrent = String(at + 1 === place);
    wrong.ariaPressed = String(isWrong[key] === true);
    fine.ariaPressed = String(isWrong[key] === false);
  }
  const all = Object.values(isWrong);
  $("verdicts").textContent = `${all.filter(Boolean).length} wrong of ${all.length} checked`;
  $("corrected").ariaPressed = String(state.corrected);
  control("clear-verdicts").disabled = !Object.keys(rows.all()).length;
}

/** @param {Other} other */
function chip({ upload, name: held, fault }) {
  const name = held || (fileNames.all()[contentOf(upload)] ?? "Another tracing");
  const remove = () => update({ others: state.others.filter((each) => each !== upload) });
  const cross = Object.assign(button("✕", remove), { ariaLabel: `Remove ${name}` });
  const text = fault ? `${name} is not used. ${fault}` : name;
  return element("li", { className: fault ? "name failed" : "name" }, text, cross);
}

/** @param {Found} found */
function summary({ hits, errorShare, missingShare, others, warnings }) {
  const used = others.filter(({ fault }) => !fault).length;
  return [
    `About ${percent(errorShare)} of the cable is expected to be astray.`,
    missingShare === null
      ? "Missing branches are not looked for. For those, add other tracings."
      : `About ${percent(missingShare)} of the true cable is expected to be missing.`,
    used && `The list draws on ${counted(used, "other tracing")}.`,
    !hits.length && "No site is left to check. “Corrected” shows what your verdicts make of it.",
    ...warnings,
  ].filter(Boolean);
}

export function startProofreading() {
  const viewer = new Viewer($("tracing"));
  /** @param {boolean} fly */
  function showSite(fly) {
    if (state.corrected && shown) return;
    const site = sites[state.site - 1];
    viewer.show(
      shown
        ? suspectsScene(shown.tracing, sites, site, shown.references)
        : { layers: [], labels: [], legend: [] },
    );
    const around = site &&
      shown && { skeleton: shown.tracing, piece: shown.tracing.among(site.node_ids_text ?? []) };
    const edits = viewer.scene.layers.filter(({ piece }) => piece);
    const near = around
      ? [
          ...closeUp({ layers: [around] }, ROOM),
          ...closeUp({ layers: edits.length ? edits : [around] }, 1.2),
        ]
      : [];
    viewer.frame(site && near, { fly });
  }

  rows.share("proofread", judgedRows);
  const fresh = follow(
    "sites",
    () => state.view === "proofread" && question(),
    async (asked) => {
      const subject = rows.subject();
      const tracing = await skeletonOf(query() ?? {});
      /** @type {Found} */
      const found = await ask("suspects", asked);
      const used = found.others.filter(({ fault }) => !fault);
      const references = await Promise.all(used.map(({ upload }) => skeletonOf({ upload })));
      return { subject, tracing, found, references };
    },
    (answer) => {
      shown = answer;
      $("site-actions").hidden = !shown;
      $("others").replaceChildren(...(shown?.found.others ?? []).map(chip));
      $("tracing-name").textContent = shown?.tracing.name ?? "Drop in a tracing to proofread";
      setRecipes("proofread", shown?.found);
      if (shown) $("sites-status").textContent = summary(shown.found).join("\n");
      showSites();
      showSite(false);
    },
  );
  watch(earlier, showSites);
  watch(
    () => [state.site, state.corrected],
    () => showSite(true),
  );
  watch(() => [state.site, state.corrected, rows.all()], showVerdicts);

  const mending = () => ({ ...question(), sites: rows.all() });
  follow(
    "mended",
    () => state.view === "proofread" && state.corrected && query() && mending(),
    async (asked) => ({
      tracing: await skeletonOf(query() ?? {}),
      ...(await ask("mended", asked)),
    }),
    (found) => {
      if (!found || !state.corrected) return;
      const summary = `The corrected tracing, with ${counted(found.edits.length, "edit")}.`;
      $("mended-status").textContent = [summary, ...found.warnings].join("\n");
      viewer.show(mendedScene(found.tracing, new Skeleton(found.neuron), found.edits));
      viewer.frame();
    },
  );
  $("corrected").onclick = () => update({ corrected: !state.corrected });
  $("download-mended").onclick = guarded(() => download("mended", { ...mending(), format: "swc" }));
  $("checklist").onclick = guarded(
    async () => (await fresh()) && download("checklist", { ...question(), sites: rows.all() }),
  );
  $("clear-verdicts").onclick = () => {
    rows.replace(rows.none(), "This tracing's verdicts are cleared.");
    update({ verdicts: {} });
  };
  const turn = once(() => update({ verdicts: verdicts(), corrected: false }));
  $("more-sites").onclick = turn;
  const keys = {
    w: once(() => judge(current(), "wrong", { toggles: false })),
    f: once(() => judge(current(), "fine", { toggles: false })),
    n: turn,
    j: () => go(state.site + 1),
    k: () => go(state.site - 1),
    ArrowDown: () => go(state.site + 1),
    ArrowUp: () => go(state.site - 1),
    Escape: () => update({ site: 0, corrected: false }, { replace: true }),
  };
  onKeys("proofread", keys, { first: true });
}
