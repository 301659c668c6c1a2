// Starts the page's parts, and switches between its views and themes.

import { startAdding } from "./adding.js";
import { startDetecting } from "./detect.js";
import { startFiles } from "./files.js";
import { startFilters } from "./filters.js";
import { startGroups } from "./groups.js";
import { startMap } from "./map.js";
import { $, control, counted, guarded, notify, showRecipes } from "./page.js";
import { startProofreading } from "./proofread.js";
import { startQuery } from "./query.js";
import { startSearch } from "./search.js";
import { startSelection } from "./selection.js";
import { info, loadInfo } from "./server.js";
import { startStage } from "./stage.js";
import { refresh, state, update, watch } from "./state.js";
import { startTable } from "./table.js";
import { useTheme } from "./viewer/dom.js";

const VIEWS = ["search", "collection", "detect", "proofread", "add"];

function startTheme() {
  control("theme").value = localStorage.getItem("theme") ?? "";
  const apply = () => {
    localStorage.setItem("theme", control("theme").value);
    useTheme(control("theme").value);
    refresh();
  };
  $("theme").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = apply;
  apply();
}

function startViews() {
  if (!info.neuron_count && !location.hash && !location.search)
    update({ view: "add" }, { replace: true });
  watch(
    () => [state.view, state.neuron, info.generation],
    () => {
      for (const view of VIEWS) {
        $(view).hidden = view !== state.view;
        $(`go-${view}`).ariaCurrent = view === state.view ? "page" : "false";
      }
      document.title = [state.neuron, info.title, "arbordex"].filter(Boolean).join(" · ");
      $("about").textContent =
        `${info.title} · ${counted(info.neuron_count, "neuron")}${info.read_only ? " · read-only" : ""}`;
      [$("welcome").hidden, $("adding").hidden, $("read-only").hidden] = [
        info.neuron_count > 0,
        info.read_only,
        !info.read_only,
      ];
      showRecipes();
    },
  );
  watch(
    () => state.view,
    () => notify(""),
  );
}

async function start() {
  await loadInfo();
  startViews();
  startFilters();
  startQuery();
  startSearch();
  startStage();
  startTable();
  startSelection();
  startMap();
  startGroups();
  startDetecting();
  startProofreading();
  startAdding();
  refresh();
  // A command may have changed the index meanwhile.
  addEventListener("focus", () => loadInfo().catch(() => {}));
}

startTheme();
const started = start();
guarded(() => started)();
// At once, since a large index takes seconds to answer, and no click or file may be lost.
for (const view of VIEWS) $(`go-${view}`).onclick = () => update({ view });
startFiles(started);
