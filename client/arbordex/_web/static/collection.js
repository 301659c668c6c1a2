// The list of neurons on the left.

import { $, address, describe, element, get, guarded, latestOnly } from "./common.js";

const latest = latestOnly();

export function showFilters(filters, chosen) {
  const groups = filters.map(([column, values]) =>
    element("optgroup", { label: column }, ...values.map((v) => new Option(`${column}: ${v}`, `${column}\n${v}`))),
  );
  $("where").replaceChildren(new Option("All neurons", ""), ...groups);
  $("where").value = chosen ?? "";
  $("where").hidden = !filters.length;
}

export function highlight(name) {
  for (const button of $("neurons").querySelectorAll(".neuron")) {
    button.setAttribute("aria-current", button.title === name);
  }
}

export async function list(state, info, pick, start = 0) {
  const found = await latest(get("neurons", { text: $("text").value, where: state.where, start }));
  if (!found) return;
  const items = found.neurons.map(({ name, metadata }) => {
    const src = address("api/thumbnail", { neuron: name, generation: info.generation });
    const button = element(
      "button",
      { className: "neuron", title: name, onclick: guarded(() => pick(name)) },
      element("img", { loading: "lazy", alt: "", src }),
      element("b", {}, name),
      element("span", { className: "quiet" }, describe(metadata)),
    );
    return element("li", {}, button);
  });
  const listed = start + items.length;
  if (listed < found.total) {
    const onclick = guarded(() => list(state, info, pick, listed));
    items.push(element("li", {}, element("button", { onclick }, "Show more")));
  }
  if (start) $("neurons").lastElementChild.remove();
  else $("neurons").replaceChildren();
  $("neurons").append(...items);
  if (start) items[0]?.firstChild.focus();
  highlight(state.neuron);

  const none = info.neuron_count ? "No neuron matches." : "The index is empty. Add files to begin.";
  const scope = state.where ? "; searches keep to this filter" : "";
  $("count").textContent = found.total ? `${found.total.toLocaleString()} neurons${scope}` : none;
}
