// The table of neurons. The server sorts and filters it, and sends one page.

import { $, control, counted, guarded, own } from "./page.js";
import { ask, download, follow, info } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";

/** @typedef {{name: string, metadata: Record<string, string>}} Row */

const everyone = element("input", {
  type: "checkbox",
  id: "select-all",
  ariaLabel: "Select all that are listed",
});
let listedCount = 0;

function question() {
  const { view, text, filters, sort, descending, start } = state;
  return view === "collection" && { text, filters, sort, descending, start };
}

async function selectAll() {
  const isOn = everyone.checked;
  const listed = new Set((await ask("neurons", { ...question(), format: "names" })).names);
  update({
    selected: [...state.selected.filter((name) => !listed.has(name)), ...(isOn ? listed : [])],
  });
}

/** The headings outlast the rows, so that a click on one is never lost to a new page of them. */
function showHeadings() {
  const sortBy = (/** @type {string} */ column) => () =>
    update({ sort: column, descending: state.sort === column && !state.descending });
  const headings = ["", ...info.metadata_columns].map((column) =>
    element("th", { scope: "col" }, button(column || "Name", sortBy(column))),
  );
  $("headings").replaceChildren(element("td", {}, everyone), ...headings);
  showOrder();
}

function showOrder() {
  const sorted = ["", ...info.metadata_columns].indexOf(state.sort);
  for (const [at, heading] of $("headings").querySelectorAll("th").entries())
    heading.ariaSort = at !== sorted ? "none" : state.descending ? "descending" : "ascending";
}

/** @param {Row} row */
function line({ name, metadata }) {
  const box = element("input", { type: "checkbox", value: name, ariaLabel: `Select ${name}` });
  box.onchange = () => {
    const others = state.selected.filter((each) => each !== name);
    update({ selected: box.checked ? [...others, name] : others }, { replace: true });
  };
  const src = `api/thumbnail?${new URLSearchParams({ neuron: name })}`;
  const open = button(
    "",
    () => update({ view: "search", neuron: name, upload: "", mode: "cell" }),
    "Search with it",
  );
  open.append(
    element("img", { src, alt: "", loading: "lazy" }),
    element("span", { className: "name" }, name),
  );
  const cells = [box, open, ...info.metadata_columns.map((column) => own(metadata, column) ?? "")];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

function showSelected() {
  const selected = new Set(state.selected);
  const boxes = [...$("rows").querySelectorAll("input")];
  for (const box of boxes) box.checked = selected.has(box.value);
  everyone.checked = selected.size >= (listedCount || 1) && boxes.every((box) => box.checked);
}

/** @param {{total: number, start: number, neurons: Row[], pageSize: number} | null} found */
function showRows(found) {
  const { total, start, neurons, pageSize } = found ?? {
    total: 0,
    start: 0,
    neurons: [],
    pageSize: 0,
  };
  listedCount = total;
  $("rows").replaceChildren(...neurons.map(line));
  showSelected();
  const range = total > neurons.length ? `${start + 1} to ${start + neurons.length} of ` : "";
  if (found) $("rows-status").textContent = range + counted(total, "neuron");
  for (const [id, to] of Object.entries({
    "rows-before": start - pageSize,
    "rows-after": start + pageSize,
  })) {
    control(id).disabled = to < 0 || to >= total;
    $(id).onclick = () => update({ start: to });
  }
}

export function startTable() {
  $("text").oninput = () =>
    update({ text: control("text").value }, { replace: Boolean(state.text) });
  watch(
    () => state.text,
    (text) => {
      control("text").value = text;
    },
  );
  watch(() => state.selected, showSelected);
  watch(() => info.metadata_columns, showHeadings);
  watch(() => [state.sort, state.descending], showOrder);
  everyone.onchange = guarded(selectAll);
  $("table-csv").onclick = guarded(() => download("neurons", { ...question(), format: "csv" }));
  follow("rows", question, (asked) => ask("neurons", asked), showRows);
}
