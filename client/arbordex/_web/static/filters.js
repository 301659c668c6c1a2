// The filters, which the table and every search share.

import { $, control, counted, offer, own, plain } from "./page.js";
import { info } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";

/** @param {string} column */
export const valuesOf = (column) => info.filters.find(([name]) => name === column)?.[1] ?? [];

/** @param {string} column @param {string[]} values */
function setFilter(column, values) {
  const entries = Object.entries({ ...state.filters, [column]: values });
  update({ filters: Object.fromEntries(entries.filter(([, kept]) => kept.length)) });
}

/** @param {string} text @param {() => void} remove */
function chip(text, remove) {
  const cross = Object.assign(button("✕", remove), { ariaLabel: `Remove the filter ${text}` });
  return element("li", {}, text, cross);
}

export function startFilters() {
  const [column, value] = [control("filter-column"), control("filter-value")];
  column.onchange = () => offer("filter-values", plain(valuesOf(column.value)), "");
  $("filters").onsubmit = (event) => {
    event.preventDefault();
    const values = new Set([...(own(state.filters, column.value) ?? []), value.value.trim()]);
    if (value.value.trim()) setFilter(column.value, [...values]);
    value.value = "";
  };
  watch(
    () => [info.metadata_columns, info.generation],
    () => {
      offer("filter-column", plain(info.metadata_columns), column.value);
      column.dispatchEvent(new Event("change"));
    },
  );
  watch(
    () => [state.view, state.filters, state.within.length, info.metadata_columns.length],
    () => {
      const chips = Object.entries(state.filters).flatMap(([name, values]) =>
        values.map((one) =>
          chip(`${name}: ${one}`, () =>
            setFilter(
              name,
              values.filter((each) => each !== one),
            ),
          ),
        ),
      );
      if (state.within.length && state.view === "search") {
        chips.push(
          chip(`within ${counted(state.within.length, "cell")}`, () => update({ within: [] })),
        );
      }
      $("chips").replaceChildren(...chips);
      const hasUse = chips.length || info.metadata_columns.length;
      $("filters").hidden = !hasUse || !["search", "collection"].includes(state.view);
    },
  );
}
