// The search that the state asks for, its list of hits, and their marks.

import { $, control, guarded, onKeys, percent, pictureAddress, setRecipes } from "./page.js";
import { radius } from "./query.js";
import { ask, download, follow, info, query } from "./server.js";
import { marksOn, refresh, state, toggleMark, update, watch } from "./state.js";
import { button, element, figure } from "./viewer/dom.js";
import { colourOf } from "./viewer/scenes.js";

/**
 * @typedef {import("./viewer/scenes.js").Hit} Hit
 * @typedef {import("./page.js").Recipes & {hits: Hit[], queryIds: string[] | null, sharesSpace: boolean, warnings: string[]}} Page
 */

/** @type {Page | null} */
let page = null;
let answered = "";
/** The rank that the keys act on. */
let current = 0;

/** Return the page of hits, unless the search has changed since. */
export const livePage = () => (answered === JSON.stringify(question()) ? page : null);

function question() {
  const mode = state.mode === "piece" ? "piece" : "cell";
  const options = { ...state[mode] };
  if (mode === "piece" && !options.marks && !options.below) {
    if (!state.node) return null;
    Object.assign(options, { node: state.node }, options.hops ? {} : { radius: radius() });
  }
  if (Object.keys(state.filters).length) options.where = state.filters;
  if (state.within.length) options.within = state.within;
  const { rounds, best } = state;
  return query() && info.neuron_count ? { ...query(), mode, options, rounds, best } : null;
}

/** @param {Hit} hit */
const keyOf = (hit) => JSON.stringify([hit.neuron, hit.node]);

function allMarks() {
  const earlier = state.rounds
    .flat()
    .map(([neuron, node, mark]) => [JSON.stringify([neuron, node]), mark]);
  return { ...Object.fromEntries(earlier), ...marksOn(question()) };
}

/** The marks on this page, as a round. @returns {import("./state.js").Mark[]} */
function pendingRound() {
  return Object.entries(marksOn(question())).map(([key, mark]) => {
    const [neuron, node] = JSON.parse(key);
    return [neuron, node, mark];
  });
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
const mark = (hit, isGood) => toggleMark(question(), keyOf(hit), isGood);

/** @param {Hit} hit */
function card(hit) {
  const facts = [
    `distance ${figure(hit.distance)}`,
    hit.node && `node ${hit.node}`,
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
  item.style.setProperty("--own", `var(--${colourOf(hit.rank)})`);
  item.addEventListener("focusin", () => {
    current = hit.rank;
    refresh();
  });
  return item;
}

function showMarks() {
  const marks = allMarks();
  for (const [at, hit] of (page?.hits ?? []).entries()) {
    const item = $("hits").children[at];
    const [open, good, bad, shown] = item.querySelectorAll("button");
    item.ariaCurrent = String(hit.rank === current);
    open.ariaExpanded = String(hit.rank === state.opened);
    good.ariaPressed = String(marks[keyOf(hit)] === true);
    bad.ariaPressed = String(marks[keyOf(hit)] === false);
    shown.ariaPressed = String(state.shown.includes(hit.rank));
  }
  const [good, bad] = [true, false].map(
    (side) => Object.values(marks).filter((own) => own === side).length,
  );
  $("tally").textContent = `${good} good, ${bad} bad`;
  $("best").ariaPressed = String(state.best);
  control("best").disabled = !good && !bad && !state.best;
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
  setRecipes("search", found ?? undefined);
  const hint = query()
    ? "Click or tap the neuron to mark a piece."
    : "Choose a neuron, or drop in a file.";
  if (!asked) $("hits-status").textContent = hint;
  if (found)
    $("hits-status").textContent = found.hits.length
      ? found.warnings.join("\n")
      : "There are no more hits.";
  if (hadFocus) $("hits").querySelector("button")?.focus();
  showMarks();
  refresh();
}

function showDetails() {
  const hit = livePage()?.hits.find(({ rank }) => rank === state.opened);
  $("details").hidden = !hit;
  if (!hit) return;
  $("details-name").textContent = `${hit.rank}. ${hit.neuron}`;
  $("details-metadata").textContent = Object.entries(hit.metadata)
    .map((pair) => pair.join(": "))
    .join(" · ");
  $("requery").onclick = () => update({ neuron: hit.neuron, upload: "", node: hit.node ?? "" });
  const rows = hit.explanation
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
  if (hit) mark(hit, isGood);
  move(1);
}

export function startSearch() {
  follow(
    "hits",
    () => state.view === "search" && question(),
    (asked) => ask("hits", asked),
    showPage,
    { waitsForPause: true },
  );
  watch(() => [allMarks(), state.shown, state.opened, current], showMarks);
  watch(() => [state.opened, answered, question()], showDetails);
  const turn = () =>
    livePage() && update({ rounds: [...state.rounds, pendingRound()], best: false });
  $("next").onclick = turn;
  $("best").onclick = () => {
    const round = pendingRound();
    update({ rounds: round.length ? [...state.rounds, round] : state.rounds, best: !state.best });
  };
  $("close").onclick = () => update({ opened: 0 });
  for (const format of ["csv", "swc", "matched"]) {
    $(`export-${format}`).onclick = guarded(() => download("export", { ...question(), format }));
  }
  onKeys("search", {
    g: () => markCurrent(true),
    b: () => markCurrent(false),
    s: () => toggleShown(current),
    n: turn,
    j: () => move(1),
    k: () => move(-1),
    ArrowDown: () => move(1),
    ArrowUp: () => move(-1),
    Escape: () => update({ opened: 0 }),
  });
}
