// The map of the collection, coloured by a column.

import { $, control, guarded, offer, own, plain, setRecipes } from "./page.js";
import { Scatter, SHAPES } from "./scatter.js";
import { ask, download, follow, info } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element, figure, save, themed } from "./viewer/dom.js";
import { colourOf } from "./viewer/scenes.js";

/** @typedef {import("./page.js").Recipes & {names: string[], xy: number[][], metadata: Record<string, string>[], warnings: string[]}} Found */

const MOST_CLASSES = 60;
const LEAST_FOR_BANDS = 13;
// All can be seen on light and on dark paper.
const BANDS = ["#3d6fe0", "#9a4fc0", "#de4968", "#f08a3c", "#bfae00"];

/** What a tool of the collection is asked about, while it is open. @param {string} tool */
export function toolQuestion(tool) {
  const { view, text, filters, collection } = state;
  return view === "collection" && state.tool === tool && { text, filters, options: collection };
}

/** Return classes from the largest, with each value's class. Measurements fall into five bands.
 * @param {string[]} values @returns {[string[], string[], boolean]} */
function classesOf(values) {
  const given = values.filter(Boolean);
  const numbers = given.map(Number).sort((a, b) => a - b);
  const count = new Set(given).size;
  const isNumbering =
    numbers.every((each) => Number.isInteger(each) && each >= 0) &&
    (/cluster/i.test(state.colour) ||
      (numbers[numbers.length - 1] <= count && count <= MOST_CLASSES));
  if (count >= LEAST_FOR_BANDS && numbers.every(Number.isFinite) && !isNumbering) {
    const tops = BANDS.map(
      (_, at) => numbers[Math.ceil(((at + 1) * numbers.length) / BANDS.length) - 1],
    );
    const names = tops.map((top) => `up to ${figure(top)}`);
    const bandOf = (/** @type {string} */ value) =>
      value && names[tops.findIndex((top) => Number(value) <= top)];
    return [[...new Set(names)], values.map(bandOf), true];
  }
  const sizes = [...Map.groupBy(given, String)].sort((a, b) => b[1].length - a[1].length);
  return [sizes.slice(0, MOST_CLASSES).map(([value]) => value), values, false];
}

export function startMap() {
  /** @type {Found | null} */
  let found = null;
  /** @type {import("./scatter.js").Dot[]} */
  let dots = [];
  /** @type {import("./scatter.js").Key[]} */
  let legend = [];
  /** @type {(names: string[], isAdded?: boolean) => void} */
  const select = (names, isAdded) =>
    update({ selected: [...new Set([...(isAdded ? state.selected : []), ...names])] });
  const scatter = new Scatter(/** @type {HTMLCanvasElement} */ ($("scatter")), select);

  function paint() {
    const { names, xy, metadata } = found ?? { names: [], xy: [], metadata: [] };
    const [classes, classOf, isBanded] = classesOf(
      metadata.map((cells) => own(cells, state.colour) ?? ""),
    );
    const looks = classes.map((_, at) => ({
      colour: isBanded ? BANDS[at] : themed(colourOf(at + 1)),
      shape: at % SHAPES.length,
    }));
    const rest = { colour: themed(classes.length ? "context" : "query"), shape: 0 };
    dots = names.map((name, at) => ({
      name,
      xy: xy[at],
      ...(looks[classes.indexOf(classOf[at])] ?? rest),
    }));
    legend = classes.map((text, at) => ({ text, ...looks[at] }));
    const keys = classes.map((value, at) => {
      const key = button(
        value,
        () => select(names.filter((_, row) => classOf[row] === value)),
        "Select these",
      );
      const sign = element("span", { ariaHidden: "true" }, `${SHAPES[looks[at].shape][0]} `);
      sign.style.color = looks[at].colour;
      key.prepend(sign);
      return key;
    });
    $("legend").replaceChildren(...keys);
    offer("colour", [["", "nothing"], ...plain(info.metadata_columns)], state.colour);
    scatter.show(dots, state.selected);
  }

  $("colour").onchange = () => update({ colour: control("colour").value });
  watch(() => [state.colour, document.documentElement.dataset.theme], paint);
  watch(
    () => state.selected,
    (selected) => scatter.show(dots, selected),
  );
  const fresh = follow(
    "map",
    () => toolQuestion("map"),
    (asked) => ask("map", asked),
    (/** @type {Found | null} */ answer, asked) => {
      found = answer;
      if (asked) setRecipes("collection", found ?? undefined);
      if (found) $("map-status").textContent = found.warnings.join("\n");
      paint();
    },
  );
  $("map-csv").onclick = guarded(() => download("map", { ...toolQuestion("map"), format: "csv" }));
  $("map-picture").onclick = async () =>
    (await fresh()) && scatter.picture(legend).toBlob((blob) => blob && save(blob, "map.png"));
}
