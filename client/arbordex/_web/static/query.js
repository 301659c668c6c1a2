// Choosing the query and its region, and its predicted type.

import { buildOptions } from "./options.js";
import { $, control, guarded, offer, percent, plain } from "./page.js";
import { ask, follow, info, query, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element, figure } from "./viewer/dom.js";

const SUGGESTED = 8;
const BEYOND_RUNGS = 1.3;
const LEAST_CONFIDENCE = 0.02;

export const radius = () =>
  state.radius || Number(figure(info.radii[info.radii.length >> 1] ?? 30));

/** @param {string} neuron */
function choose(neuron) {
  update({ neuron, upload: "" });
  $(`mode-${state.mode}`)?.focus(); // The list that had the focus is gone.
}

function startFinder() {
  const finder = control("finder");
  const suggest = guarded(async () => {
    const text = finder.value;
    const { neurons } = await ask("neurons", { text });
    if (text !== finder.value) return;
    const items = neurons.slice(0, SUGGESTED).map((/** @type {{name: string}} */ { name }) =>
      element(
        "li",
        {},
        button(name, () => choose(name)),
      ),
    );
    $("suggestions").replaceChildren(...(items.length || !text ? items : ["No neuron matches."]));
  });
  finder.oninput = suggest;
  finder.onkeydown = (event) => {
    if (event.key === "Enter")
      suggest().then(() => $("suggestions").querySelector("button")?.click());
  };
  watch(
    () => [query(), info.generation],
    () => {
      finder.value = "";
      $("suggestions").replaceChildren();
      $("region").hidden = !query();
      if (!query()) suggest();
    },
  );
}

function startRegion() {
  const [slider, exact] = [control("radius-slider"), control("radius")];
  let isDragged = false; // A whole drag is one step for the Back button.
  slider.oninput = () => {
    update({ radius: Number(figure(Math.exp(slider.valueAsNumber))) }, { replace: isDragged });
    isDragged = true;
  };
  slider.onchange = () => {
    isDragged = false;
  };
  exact.onchange = () => update({ radius: exact.valueAsNumber || 0 });
  control("node").onchange = () => update({ node: control("node").value.trim() });
  for (const [id, step] of Object.entries({ "previous-fork": -1, "next-fork": 1 })) {
    $(id).onclick = guarded(async () => {
      const cell = await skeletonOf(query() ?? {});
      update({ node: String(cell.ids[cell.nextFork(cell.rowOf(state.node), step)]) });
    });
  }
  for (const mode of ["cell", "piece"]) $(`mode-${mode}`).onchange = () => update({ mode });
  watch(
    () => [state.mode, state.node, radius(), info.radii],
    () => {
      const isPiece = state.mode === "piece";
      control(isPiece ? "mode-piece" : "mode-cell").checked = true;
      [$("for-piece").hidden, $("for-cell").hidden] = [!isPiece, isPiece];
      const [least, most] = [info.radii[0] ?? 10, info.radii.at(-1) ?? 100];
      const [min, max] = [least / BEYOND_RUNGS, most * BEYOND_RUNGS].map(Math.log);
      Object.assign(slider, { min, max, ariaValueText: `${radius()} µm` });
      if (!isDragged) slider.valueAsNumber = Math.log(radius());
      [control("node").value, exact.value] = [state.node, String(radius())];
    },
  );
}

function startPrediction() {
  $("field").onchange = () => update({ field: control("field").value });
  watch(
    () => [state.field, info.metadata_columns],
    () => offer("field", [["", "column…"], ...plain(info.metadata_columns)], state.field),
  );
  follow(
    "prediction",
    () =>
      state.view === "search" &&
      state.mode === "cell" &&
      state.field &&
      query() && { ...query(), field: state.field, options: state.cell },
    (question) => ask("predict", question),
    (
      /** @type {{values: [string, number][], novelty: number, isNovel: boolean} | null} */ found,
    ) => {
      const rows = (found?.values ?? []).filter(([, confidence]) => confidence >= LEAST_CONFIDENCE);
      $("prediction").replaceChildren(
        ...rows.map(([text, value]) =>
          element("li", {}, element("span", {}, text), element("meter", { value }), percent(value)),
        ),
      );
      if (!found?.isNovel) return;
      const why = ` It is stranger than ${percent(found.novelty)} of the labelled cells.`;
      $("prediction-status").append(element("b", {}, "None of these."), why);
    },
  );
}

export function startQuery() {
  buildOptions("piece");
  buildOptions("cell");
  startFinder();
  startRegion();
  startPrediction();
}
