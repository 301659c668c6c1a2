// What can be done with selected cells, and the tabs of the collection's tools.

import { buildOptions } from "./options.js";
import { $, control, counted, guarded, setRecipes } from "./page.js";
import { follow, info, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import { cellsScene } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";
import { write } from "./writing.js";

const MOST_VIEWED = 60;
const TOOLS = ["map", "clusters", "signatures", "cells"];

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
  $("clear-selected").onclick = () => update({ selected: [], within: [] });
  const labelSelected = guarded(() => {
    const [column, value] = ["label-column", "label-value"].map((id) => control(id).value.trim());
    const { selected, text, filters } = state;
    return write({
      cells: selected.map((name) => [name, column, value]),
      listed: { text, filters },
    });
  });
  $("labelling").onsubmit = (event) => {
    event.preventDefault();
    labelSelected();
  };

  const viewer = new Viewer($("cells"));
  follow(
    "cells",
    () => state.view === "collection" && state.tool === "cells" && state.selected,
    (names) =>
      Promise.allSettled(names.slice(0, MOST_VIEWED).map((neuron) => skeletonOf({ neuron }))),
    (all, names) => {
      viewer.show(cellsScene((all ?? []).flatMap((own) => ("value" in own ? [own.value] : []))));
      viewer.frame();
      if (!all || !names) return;
      const failures = all.flatMap((own) => ("reason" in own ? [own.reason.message] : []));
      $("cells-status").textContent = [
        names.length ? "" : "Select cells in the table or on the map.",
        names.length > all.length ? `These are the first ${all.length}.` : "",
        failures.length
          ? `${counted(failures.length, "cell")} cannot be shown. ${failures[0]}`
          : "",
      ]
        .join(" ")
        .trim();
    },
  );
}
