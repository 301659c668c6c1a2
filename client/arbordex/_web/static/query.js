// Choosing the query and its region, and its predicted type.

import { startFinder } from "./finder.js";
import { buildOptions } from "./options.js";
import { $, control, guarded, notify, offer, percent, plain } from "./page.js";
import { ask, follow, info, query, skeletonOf } from "./server.js";
import { state, update, watch } from "./state.js";
import { element, figure } from "./viewer/dom.js";

const BEYOND_RUNGS = 1.3;
const LEAST_CONFIDENCE = 0.02;

export const radius = () =>
  state.radius || Number(figure(info.radii[info.radii.length >> 1] ?? 30));

/** The node that the piece lies about or below; empty if points mark it. */
export const anchor = () => (state.piece.marks ? "" : String(state.piece.below ?? state.node));

/** Return the changes that move the piece to a node, whichever way it is given. @param {string} node */
export function movedTo(node) {
  const { marks, below, ...piece } = state.piece;
  return { node, piece: below && node ? { ...piece, below: node } : piece };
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
  exact.onchange = () => {
    const isValid = exact.valueAsNumber > 0;
    notify(isValid ? "" : `The radius must be above 0, so it stays ${radius()} µm.`, true);
    if (isValid) update({ radius: exact.valueAsNumber });
    else exact.value = String(radius());
  };
  control("node").onchange = () => update(movedTo(control("node").value.trim()));
  for (const [id, step] of Object.entries({ "previous-fork": -1, "next-fork": 1 })) {
    $(id).onclick = guarded(async () => {
      const cell = await skeletonOf(query() ?? {});
      update(movedTo(String(cell.ids[cell.nextFork(cell.rowOf(anchor()), step)])));
    });
  }
  for (const mode of ["cell", "piece"]) $(`mode-${mode}`).onchange = () => update({ mode });
  watch(
    () => [query(), state.mode, anchor(), state.piece, radius(), info.radii],
    () => {
      const isPiece = state.mode === "piece";
      const instead = ["below", "hops", "marks"].find((name) => state.piece[name]);
      $("region").hidden = !query();
      slider.disabled = exact.disabled = Boolean(instead);
      $("instead").textContent = instead
        ? `“${instead}”, under “More options”, sets the piece.`
        : "";
      control(isPiece ? "mode-piece" : "mode-cell").checked = true;
      [$("for-piece").hidden, $("for-cell").hidden] = [!isPiece, isPiece];
      const [least, most] = [info.radii[0] ?? 10, info.radii.at(-1) ?? 100];
      const [min, max] = [least / BEYOND_RUNGS, most * BEYOND_RUNGS].map(Math.log);
      Object.assign(slider, { min, max, ariaValueText: `${radius()} µm` });
      if (!isDragged) slider.valueAsNumber = Math.log(radius());
      [control("node").value, exact.value] = [anchor(), instead ? "" : String(radius())];
    },
  );
}

/** @typedef {{values: [string, number][], novelty: number, isNovel: boolean, warnings: string[]}} Prediction */

const isFiltered = () => Object.keys(state.filters).length + state.within.length > 0;

/** @param {Prediction | null} found */
function showPrediction(found) {
  const rows = (found?.values ?? []).filter(([, confidence]) => confidence >= LEAST_CONFIDENCE);
  $("prediction").replaceChildren(
    ...(found?.isNovel ? [] : rows).map(([text, value]) =>
      element("li", {}, element("span", {}, text), element("meter", { value }), percent(value)),
    ),
  );
  if (!found) return;
  const why = `It is stranger than ${percent(found.novelty)} of the labelled cells. The nearest are mostly ${found.values[0][0]}.`;
  if (found.isNovel) $("prediction-status").append(element("b", {}, "None of these."), ` ${why}\n`);
  const unfiltered = isFiltered() ? ["All labelled cells vote, whatever the filters."] : [];
  $("prediction-status").append([...unfiltered, ...found.warnings].join("\n"));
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
      query() && { ...query(), field: state.field, options: state.cell, isFiltered: isFiltered() },
    (question) => ask("predict", question),
    showPrediction,
  );
}

export function startQuery() {
  buildOptions("piece");
  buildOptions("cell");
  startFinder("finder", "suggestions");
  startRegion();
  startPrediction();
}
