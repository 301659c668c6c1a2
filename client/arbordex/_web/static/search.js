// The search that the state asks for, its list of hits, and their marks.

import { Marks, subjectOf } from "./marks.js";
import {
  $,
  control,
  counted,
  guarded,
  once,
  onKeys,
  percent,
  pictureAddress,
  setRecipes,
} from "./page.js";
import { anchor, movedTo, radius } from "./query.js";
import { ask, download, follow, info, query } from "./server.js";
import { refresh, state, update, watch } from "./state.js";
import { teach } from "./teaching.js";
import { button, element, figure } from "./viewer/dom.js";
import { colourOf } from "./viewer/scenes.js";

/**
 * @typedef {import("./viewer/scenes.js").Hit} Hit
 * @typedef {import("./state.js").Change} Change
 * @typedef {import("./page.js").Recipes & {hits: Hit[], queryIds: string[] | null, sharesSpace: boolean, isSphere: boolean, warnings: string[], isLast: boolean}} Page
 */

const FORMATS = ["csv", "swc", "matched"];

/** @type {Page | null} */
let page = null;
let answered = "";
/** The rank that the keys act on. */
let current = 0;
/** @type {Change[] | null} As they were when "Best so far" was opened, so that its list holds still. */
let pending = null;

/** @type {Marks<boolean>} */
const marks = new Marks(() => {
  const piece = state.mode === "piece" && (state.piece.marks ?? anchor());
  const place = state.upload ? [info.place] : []; // Marks are on the hits of one index.
  return piece === "" || !query() ? null : subjectOf(query() ?? {}, piece, ...place);
});

/** Return the page of hits, unless the search has changed since. */
export const livePage = () => (answered === JSON.stringify(question()) ? page : null);

/** @param {Hit} hit */
export const colourOnPage = (hit) => colourOf(hit.rank - (page?.hits[0].rank ?? 1) + 1);

/** The rounds that lead to the present page. */
const turned = () => state.rounds.slice(0, Math.max(state.rounds.length - state.back, 0));

function question() {
  const mode = state.mode === "piece" ? "piece" : "cell";
  const options = { ...state[mode] };
  if (mode === "piece" && !options.marks && !options.below) {
    if (!state.node) return null;
    Object.assign(options, { node: state.node }, options.hops ? {} : { radius: radius() });
  }
  if (Object.keys(state.filters).length) options.where = state.filters;
  if (state.within.length) options.within = state.within;
  pending = state.best ? (pending ?? changesSince(turned())) : null;
  const paging = { rounds: turned(), best: state.best, pending };
  return query() && info.neuron_count ? { ...query(), mode, options, ...paging } : null;
}

/** Under other options a marked piece comes back a few nodes along, and keeps its mark. @param {Hit} hit */
function keyOf({ neuron, node_text: node, coreIds = [] }) {
  const all = marks.all();
  const keys = [node, ...coreIds].map((id) => JSON.stringify([neuron, id]));
  return keys.find((key) => key in all) ?? keys[0];
}

/** @param {Change[][]} rounds */
const marksIn = (rounds) =>
  Object.fromEntries(
    rounds.flat().map(([name, node, mark]) => [JSON.stringify([name, node]), mark]),
  );

/** @param {Change[][]} rounds @returns {Change[]} */
function changesSince(rounds) {
  const [before, now] = [marksIn(rounds), marks.all()];
  return Object.keys({ ...before, ...now })
    .filter((key) => (before[key] ?? null) !== (now[key] ?? null))
    .map((key) => {
      const [neuron, node] = JSON.parse(key);
      return [neuron, node, now[key] ?? null];
    });
}

/** Pages that were seen stay as they were. Only a new one draws on the marks since. */
function turn() {
  if (!livePage() || control("next").disabled) return;
  if (state.back) update({ back: state.back - 1, best: false });
  else update({ rounds: [...state.rounds, changesSince(state.rounds)], best: false });
}

function turnBack() {
  if (turned().length) update({ back: state.back + 1, best: false });
}

async function saveAsDetector() {
  const sites = Object.entries(marks.all()).map(([key, isGood]) => [...JSON.parse(key), isGood]);
  const text = `Name the kind of structure. Good marks get that label, and bad ones “other”. A detector that has this name already gains these ${counted(sites.length, "example")}.`;
  await teach(text, "", (name) =>
    sites.map(([neuron, node, isGood]) => [{ neuron }, node, isGood ? name : "other"]),
  );
}

/** @param {number} rank */
function toggleShown(rank) {
  const others = state.shown.filter((each) => each !== rank);
  update(
    { shown: others.length < state.shown.length ? others : [...others, rank] },
    { replace: true },
  );
}

/** @param {Hit} hit @param {boolean} isGood */
const mark = (hit, isGood) =>
  livePage() && marks.set({ [keyOf(hit)]: marks.all()[keyOf(hit)] === isGood ? null : isGood });

/** @param {Hit} hit */
function card(hit) {
  const facts = [
    `distance ${figure(hit.distance)}`,
    hit.node_text && `node ${hit.node_text}`,
    hit.mirrored && "mirrored",
  ];
  const open = button(
    "",
    () => update({ opened: state.opened === hit.rank ? 0 : hit.rank }),
    "Open it (Enter)",
  );
  open.className = "open";
  open.append(
    hit.picture ? element("img", { alt: "", src: pictureAddress(hit.picture) }) : element("span"),
    element(
      "span",
      {},
      element("b", { className: "name" }, `${hit.rank}. ${hit.neuron}`),
      element("span", { className: "similarity" }, `similarity ${hit.similarity.toFixed(2)}`),
      element("small", {}, facts.filter(Boolean).join(" · ")),
      element("small", { className: "metadata" }, Object.values(hit.metadata).join(" · ")),
    ),
  );
  const actions = [
    button("✓ Good", () => mark(hit, true), "G"),
    button("✕ Bad", () => mark(hit, false), "B"),
    button("Show", () => toggleShown(hit.rank), "S"),
  ];
  const item = element(
    "li",
    { className: "card" },
    open,
    element("div", { className: "row" }, ...actions),
  );
  item.style.setProperty("--own", colourOnPage(hit).replace(/^hit-.*/, "var(--$&)"));
  item.addEventListener("focusin", () => {
    current = hit.rank;
    refresh();
  });
  return item;
}

function showMarks() {
  const all = marks.all();
  for (const [at, hit] of (page?.hits ?? []).entries()) {
    const item = $("hits").children[at];
    const [open, good, bad, shown] = item.querySelectorAll("button");
    item.ariaCurrent = String(hit.rank === current);
    open.ariaExpanded = String(hit.rank === state.opened);
    good.ariaPressed = String(all[keyOf(hit)] === true);
    bad.ariaPressed = String(all[keyOf(hit)] === false);
    shown.ariaPressed = String(state.shown.includes(hit.rank));
  }
  const [good, bad] = [true, false].map(
    (side) => Object.values(all).filter((own) => own === side).length,
  );
  $("tally").textContent = `${good} good, ${bad} bad`;
  const listed = Object.entries(all).map(([key, isGood]) => {
    const [neuron, node] = JSON.parse(key);
    const text = `${isGood ? "✓" : "✕"} ${neuron}${node ? `, node ${node}` : ""}`;
    const off = button("Take off", () => marks.set({ [key]: null }));
    return element(
      "li",
      { className: "row" },
      element("span", { className: "wide name" }, text),
      off,
    );
  });
  $("marks").replaceChildren(...listed);
  $("all-marks").hidden = !listed.length;
  $("best").ariaPressed = String(state.best);
  control("best").disabled = !good && !bad && !state.best;
  control("clear-marks").disabled = control("save-detector").disabled = !good && !bad;
  $("save-detector").hidden = state.mode !== "piece" || info.read_only;
}

/** @param {Page | null} found @param {unknown} asked */
function showPage(found, asked) {
  const hadFocus = $("hits").contains(document.activeElement);
  [page, answered] = [found, JSON.stringify(asked)];
  current = state.opened || (found?.hits[0]?.rank ?? 0);
  $("hits").replaceChildren(...(found?.hits ?? []).map(card));
  $("hits").scrollTop = 0;
  $("hit-actions").hidden = !found;
  $("export-matched").hidden = !found?.sharesSpace;
  control("previous").disabled = !turned().length;
  control("next").disabled = Boolean(found?.isLast);
  for (const format of FORMATS) control(`export-${format}`).disabled = !found?.hits.length;
  setRecipes("search", found ?? undefined);
  const hint = query()
    ? "Click or tap the neuron to mark a piece."
    : "Choose a neuron, or drop in a file.";
  if (!asked) $("hits-status").textContent = hint;
  const none = turned().length ? "There are no more hits." : "Nothing matches this search.";
  if (found)
    $("hits-status").textContent = [...(found.hits.length ? [] : [none]), ...found.warnings].join(
      "\n",
    );
  if (hadFocus) $("hits").querySelector("button")?.focus();
  showMarks();
  refresh();
}

function showDetails() {
  const hit = livePage()?.hits.find(({ rank }) => rank === state.opened);
  $("details").hidden = !hit;
  if (!hit) return;
  $("details-name").textContent = `${hit.rank}. ${hit.neuron}`;
  $("details-metadata").textContent = [hit.metadata, hit.columns]
    .flatMap(Object.entries)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}: ${typeof value === "number" ? figure(value) : value}`)
    .join(" · ");
  $("requery").onclick = () =>
    update({ neuron: hit.neuron, upload: "", ...movedTo(hit.node_text ?? "") });
  const rows = (hit.explanation ?? [])
    .slice(0, 4)
    .map((each) => [
      each.feature.replaceAll("_", " "),
      figure(each.query),
      figure(each.hit),
      percent(each.share),
    ]);
  $("why").replaceChildren(
    ...rows.map((cells) => element("tr", {}, ...cells.map((text) => element("td", {}, text)))),
  );
}

/** @param {number} step */
function move(step) {
  const at = page?.hits.findIndex(({ rank }) => rank === current) ?? 0;
  const next = $("hits").children[at + step] ?? $("hits").children[at];
  next?.querySelector("button")?.focus();
  if (state.opened) update({ opened: current }, { replace: true });
}

/** @param {boolean} isGood */
function markCurrent(isGood) {
  const hit = livePage()?.hits.find(({ rank }) => rank === current);
  if (hit) marks.set({ [keyOf(hit)]: isGood });
  move(1);
}

export function startSearch() {
  marks.share("search", () => marksIn(state.rounds));
  const fresh = follow(
    "hits",
    () => state.view === "search" && question(),
    (asked) => ask("hits", asked),
    showPage,
    { waitsForPause: true },
  );
  watch(() => [marks.all(), state.shown, state.opened, current], showMarks);
  watch(() => [state.opened, answered, question()], showDetails);
  $("next").onclick = once(turn);
  $("previous").onclick = once(turnBack);
  $("best").onclick = once(() => update({ best: !state.best }));
  $("clear-marks").onclick = () => marks.replace(marks.none(), "This query's marks are cleared.");
  $("save-detector").onclick = guarded(saveAsDetector);
  $("close").onclick = () => update({ opened: 0 });
  for (const format of FORMATS) {
    $(`export-${format}`).onclick = guarded(async () => {
      const hits = (await fresh())?.hits ?? [];
      await download("export", {
        ...question(),
        format,
        marks: hits.map((hit) => marks.all()[keyOf(hit)] ?? null),
      });
    });
  }
  onKeys("search", {
    g: () => markCurrent(true),
    b: () => markCurrent(false),
    s: () => toggleShown(current),
    n: once(turn),
    p: once(turnBack),
    j: () => move(1),
    k: () => move(-1),
    ArrowDown: () => move(1),
    ArrowUp: () => move(-1),
    Escape: () => update({ opened: 0 }),
  });
}
