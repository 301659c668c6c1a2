// Going from suspect to suspect in one tracing.

import { $, counted, guarded, onKeys, percent, setRecipes } from "./page.js";
import { ask, download, follow, query, skeletonOf } from "./server.js";
import { marksOn, state, toggleMark, update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";
import { closeUp, suspectsScene } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";

/**
 * @typedef {import("./viewer/scenes.js").Hit} Site
 * @typedef {import("./page.js").Recipes & {hits: Site[], errorShare: number}} Found
 */

const ROOM = 5; // How much wider than a site the view of it is.

/** @type {{found: Found, tracing: import("./viewer/skeleton.js").Skeleton} | null} */
let shown = null;

const question = () => query() && { ...query(), verdicts: state.verdicts, others: state.others };
const sites = () => shown?.found.hits ?? [];

/** @param {number} rank */
function go(rank) {
  update({ site: Math.min(Math.max(rank, 1), sites().length) }, { replace: true });
  $("sites").children[state.site - 1]?.querySelector("button")?.focus();
}

/** @param {Site | undefined} site @param {boolean} isWrong */
function judge(site, isWrong) {
  if (!site?.node || $("sites").ariaBusy === "true") return;
  toggleMark(question(), site.node, isWrong);
  if (site.node in marksOn(question())) go(site.rank + 1);
}

/** @param {Site} site */
function card(site) {
  const open = Object.assign(
    button("", () => go(site.rank)),
    { className: "site" },
  );
  open.append(
    element("b", {}, `${site.rank}. ${site.reason}`),
    element("small", {}, `risk ${percent(site.risk)} · node ${site.node}`),
  );
  const verdicts = [
    button("✕ Wrong", () => judge(site, true), "W"),
    button("✓ Fine", () => judge(site, false), "F"),
  ];
  return element(
    "li",
    { className: "card" },
    open,
    element("div", { className: "row" }, ...verdicts),
  );
}

function showMarks() {
  const marks = marksOn(question());
  for (const [at, { node, rank }] of sites().entries()) {
    const item = $("sites").children[at];
    const [, wrong, fine] = item.querySelectorAll("button");
    item.ariaCurrent = String(rank === state.site);
    wrong.ariaPressed = String(marks[node ?? ""] === true);
    fine.ariaPressed = String(marks[node ?? ""] === false);
  }
  const all = Object.values({ ...state.verdicts, ...marks });
  $("verdicts").textContent = `${all.filter(Boolean).length} wrong of ${all.length} checked`;
}

export function startProofreading() {
  const viewer = new Viewer($("tracing"));
  /** @param {boolean} fly */
  function showSite(fly) {
    const site = sites()[state.site - 1];
    viewer.show(
      shown ? suspectsScene(shown.tracing, sites(), site) : { layers: [], labels: [], legend: [] },
    );
    viewer.frame(site && closeUp(viewer.scene, ROOM), { fly });
  }

  follow(
    "sites",
    () => state.view === "proofread" && question(),
    async (asked) => ({
      tracing: await skeletonOf(query() ?? {}),
      found: await ask("suspects", asked),
    }),
    (answer) => {
      shown = answer;
      $("sites").replaceChildren(...sites().map(card));
      $("site-actions").hidden = !shown;
      $("tracing-name").textContent = shown?.tracing.name ?? "Drop in a tracing to proofread";
      setRecipes("proofread", shown?.found);
      if (shown) {
        const others = state.others.length
          ? ` The list draws on ${counted(state.others.length, "other tracing")}.`
          : "";
        $("sites-status").textContent =
          `About ${percent(shown.found.errorShare)} of the cable is expected to be astray.${others}`;
      }
      showMarks();
      showSite(false);
    },
  );
  watch(
    () => state.site,
    () => showSite(true),
  );
  watch(() => [state.site, marksOn(question())], showMarks);

  const turn = () => update({ verdicts: { ...state.verdicts, ...marksOn(question()) } });
  $("more-sites").onclick = turn;
  $("checklist").onclick = guarded(() =>
    download("checklist", { ...question(), marks: marksOn(question()) }),
  );
  onKeys("proofread", {
    w: () => judge(sites()[state.site - 1], true),
    f: () => judge(sites()[state.site - 1], false),
    n: turn,
    j: () => go(state.site + 1),
    k: () => go(state.site - 1),
    ArrowDown: () => go(state.site + 1),
    ArrowUp: () => go(state.site - 1),
    Escape: () => update({ site: 0 }, { replace: true }),
  });
}
