// What can be done with selected cells, and the tabs of the collection's tools.

import { buildOptions } from "./options.js";
import { $, control, counted, guarded, notify, setRecipes } from "./page.js";
import { ask, follow, info, loadInfo, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import { cellsScene } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";

const MOST_VIEWED = 60;
const TOOLS = ["map", "clusters", "signatures", "cells"];

/** @param {string} column @param {[string, string | number][]} values */
export async function label(column, values) {
  await ask("label", { column, values });
  await loadInfo();
  notify(`${column} is set for ${counted(values.length, "cell")}.`);
}

export function startSelection() {
  buildOptions("collection");
  for (const tool of TOOLS) $(`open-${tool}`).onclick = () => update({ tool });
  watch(
    () => state.tool,
    (open) => {
      for (const tool of TOOLS) {
        $(`open-${tool}`).ariaPressed = String(tool === open);
        $(`tool-${tool}`).hidden = tool !== open;
      }
      $("tool-none").hidden = TOOLS.includes(open);
      $("collection-options").hidden = !["map", "clusters"].includes(open);
      setRecipes("collection", undefined);
    },
  );

  watch(
    () => [state.selected.length, info.read_only],
    () => {
      $("selection").hidden = !state.selected.length;
      $("selected-count").textContent = `${counted(state.selected.length, "cell")} selected`;
      $("labelling").hidden = info.read_only;
    },
  );
  $("view-selected").onclick = () => update({ tool: "cells" });
  $("search-within").onclick = () => update({ view: "search", within: state.selected });
  $("clear-selected").onclick = () => update({ selected: [] });
  const labelSelected = guarded(() => {
    const [column, value] = ["label-column", "label-value"].map((id) => control(id).value.trim());
    return label(
      column,
      state.selected.map((name) => [name, value]),
    );
  });
  $("labelling").onsubmit = (event) => {
    event.preventDefault();
    labelSelected();
  };

  const viewer = new Viewer($("cells"));
  follow(
    "cells",
    () => state.view === "collection" && state.tool === "cells" && state.selected,
    (names) => Promise.all(names.slice(0, MOST_VIEWED).map((neuron) => skeletonOf({ neuron }))),
    (cells, names) => {
      viewer.show(cellsScene(cells ?? []));
      viewer.frame();
      if (cells && !cells.length)
        $("cells-status").textContent = "Select cells in the table or on the map.";
      if (cells && names && names.length > cells.length)
        $("cells-status").textContent = `These are the first ${cells.length}.`;
    },
  );
}
