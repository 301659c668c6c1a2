// The page's state, which lives in its URL, and what changes it.

import { highlight, list, showFilters } from "./collection.js";
import { $, address, figure, get, guarded, latestOnly, notify, post } from "./common.js";
import { openDetail } from "./detail.js";
import { acceptFiles } from "./files.js";
import { focusHit, onHitKey, ranksMarked, showHits } from "./hits.js";
import { BLUE, GREY, ORANGE, cable, dot, draw, onPick } from "./scene.js";
import { Tree } from "./tree.js";

const state = Object.fromEntries(new URLSearchParams(location.search));
const [latestQuery, latestPage] = [latestOnly(), latestOnly()];
let info, tree, wholeCell, frame;

function remember(changes) {
  Object.assign(state, changes);
  history.replaceState(null, "", address(location.pathname, state));
}

async function loadCollection() {
  info = await get("info");
  document.title = `${info.title} · arbordex`;
  $("about").textContent = info.title + (info.read_only ? " (read-only)" : "");
  $("add-files").hidden = $("drop").lastElementChild.hidden = info.read_only;
  $("by").lastElementChild.hidden = !info.learned_field;
  const radii = info.radii.length ? info.radii : [10, 100];
  Object.assign($("radius"), { min: Math.log(radii[0] / 1.3), max: Math.log(radii.at(-1) * 1.3) });
  $("radius").value = Math.log(state.radius ?? radii[radii.length >> 1]);
  showFilters(info.filters, state.where);
  await list(state, info, pickNeuron);
}

const radius = () => figure(Math.exp($("radius").value));

async function drawQuery() {
  const row = tree.rowOf.get(state.node);
  const isMarked = row !== undefined;
  const marked = !isMarked ? tree.linesOf([]) : tree[state.fragments ? "sphere" : "ball"](row, +radius());
  const piece = cable(marked, BLUE, 9, "none");
  const center = dot(tree.xyz[row], ORANGE);
  $("radius-text").value = `${radius()} µm`;
  $("search-piece").disabled = !isMarked;
  const focus = isMarked && $("zoom").checked ? { focus: [piece, center], margin: 1.8 } : { focus: [wholeCell] };
  const isFirst = !$("viewer").on;
  await draw($("viewer"), [wholeCell, piece, center], { ...focus, view: tree.name });
  if (isFirst) onPick($("viewer"), (picked) => mark({ node: tree.ids[picked] }));
}

function mark(changes) {
  remember({ ...changes, radius: radius() });
  $("node").value = state.node ?? "";
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(guarded(drawQuery));
}

async function loadQuery() {
  Object.assign($("viewer-state"), { hidden: false, textContent: "Loading…" });
  $("controls").disabled = true;
  const { neuron, upload, session } = state;
  const geometry = await latestQuery(get("geometry", { neuron, upload, session })).catch((error) => {
    $("viewer-state").textContent = "This neuron could not be loaded. Pick another.";
    throw error;
  });
  if (!geometry) return;
  tree = new Tree(geometry);
  wholeCell = cable(tree.lines(), GREY, 3, "none");
  $("query-name").textContent = `${tree.name} · ${tree.ids.length.toLocaleString()} nodes`;
  $("node").value = state.node ?? "";
  highlight(state.neuron);
  $("controls").disabled = false;
  await drawQuery();
  $("viewer-state").hidden = true;
}

async function newQuery(query) {
  remember({ neuron: null, upload: null, node: null, session: null, best: null, ...query });
  latestPage(Promise.resolve());
  showHits([], {});
  $("actions").hidden = true;
  $("results-state").textContent = "Drag to turn the neuron. Click it to mark a piece, or search by the whole cell.";
  notify("");
  await loadQuery();
}

const pickNeuron = (neuron) => newQuery({ neuron });

async function showPage(request) {
  const before = $("results-state").textContent;
  $("results-state").textContent = "Searching…";
  $("hits").ariaBusy = $("next").disabled = true;
  notify("");
  const page = await latestPage(request)
    .catch((error) => {
      $("results-state").textContent = before;
      throw error;
    })
    .finally(() => ($("hits").ariaBusy = $("next").disabled = false));
  if (!page) return;
  remember({ session: page.session });
  if (page.warnings) notify(page.warnings.join("\n"));
  const requery = guarded((hit) => newQuery({ neuron: hit.neuron, node: hit.node }));
  showHits(page.hits, { open: (hit) => openDetail(hit, page, tree, requery), markable: !state.best });
  const good = page.marks.filter(Boolean).length;
  const tally = page.marks.length ? `${good} good and ${page.marks.length - good} bad so far. ` : "";
  const hint = state.best ? "Good hits come first." : "Mark hits with G or B.";
  const key = page.queryIds || page.sharesSpace ? " Hits are orange, over the query in blue." : "";
  $("results-state").textContent = tally + (page.hits.length ? hint + key : "There are no more hits.");
  $("actions").hidden = false;
  $("best").ariaPressed = Boolean(state.best);
  $("next").hidden = Boolean(state.best) || !page.hits.length;
  for (const format of ["csv", "swc"]) {
    $(format).href = address("api/download", { session: page.session, best: state.best, format });
  }
  focusHit();
}

function search(mode) {
  remember({ mode, by: mode === "cell" && $("by").value, best: null });
  return showPage(post("search", { ...state, radius: radius() }));
}

const marks = () => ({ session: state.session, good: ranksMarked("good"), bad: ranksMarked("bad") });
const nextPage = guarded(() => showPage(post("mark", marks())));

async function toggleBest() {
  const pending = marks();
  if (pending.good.length || pending.bad.length) await post("mark", pending);
  remember({ best: state.best ? null : 1 });
  await showPage(get("page", { session: state.session, best: state.best }));
}

$("notice").lastElementChild.onclick = () => notify("");
$("text").oninput = guarded(() => list(state, info, pickNeuron));
$("where").onchange = guarded(() => {
  remember({ where: $("where").value });
  return list(state, info, pickNeuron);
});
$("node").onchange = () => {
  const node = $("node").value.trim();
  notify(!node || tree.rowOf.has(node) ? "" : `${tree.name} has no node ${node}.`, true);
  mark({ node });
};
$("next-fork").onclick = () => {
  const row = tree.forks.find((fork) => fork > (tree.rowOf.get(state.node) ?? -1)) ?? tree.forks[0] ?? 0;
  mark({ node: tree.ids[row] });
};
$("radius").oninput = $("zoom").onchange = () => mark({});
$("fragments").onchange = () => mark({ fragments: $("fragments").checked });
$("search-piece").onclick = guarded(() => search("piece"));
$("search-cell").onclick = guarded(() => search("cell"));
$("next").onclick = nextPage;
$("best").onclick = guarded(toggleBest);
$("share").onclick = guarded(async () => {
  await navigator.clipboard.writeText(location.href);
  notify("The link is copied. It opens this view for as long as the feedback session lasts.");
});
$("results").onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key.toLowerCase() !== "n") onHitKey(event);
  else if ($("next").checkVisibility()) $("next").click();
};
acceptFiles({
  async query(fields) {
    const { upload, warnings } = await post("upload", fields);
    await newQuery({ upload });
    notify(warnings.join("\n"));
  },
  async batch(fields) {
    notify(`Adding ${fields.files.length} file(s)…`);
    const report = await post("add", fields);
    await loadCollection();
    notify([`${report.summary}.`, ...report.messages].join("\n"), report.failed > 0);
  },
});

guarded(async () => {
  $("fragments").checked = Boolean(state.fragments);
  $("by").value = state.by ?? "shape";
  await loadCollection();
  if (state.neuron || state.upload) await loadQuery();
  if (state.session) await showPage(get("page", { session: state.session, best: state.best }));
})();
