// A box that finds a neuron by its name or metadata, and makes it the query.

import { $, control, guarded } from "./page.js";
import { ask, info, query } from "./server.js";
import { update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";

const SUGGESTED = 8;

/** @param {string} boxId @param {string} listId */
export function startFinder(boxId, listId) {
  const [box, list] = [control(boxId), $(listId)];
  /** @param {{name: string}} neuron */
  function item({ name }) {
    const choose = () => {
      update({ neuron: name, upload: "" });
      box.value = "";
      list.replaceChildren();
      box.blur(); // The keys now act on the view.
    };
    return element("li", {}, button(name, choose));
  }
  const suggest = guarded(async () => {
    const text = box.value;
    const { neurons, total } = await ask("neurons", { text, isFinder: true });
    if (text !== box.value) return;
    if (!text && query()) return list.replaceChildren();
    list.replaceChildren(...neurons.slice(0, SUGGESTED).map(item));
    const more = `These are ${SUGGESTED} of ${total.toLocaleString("en")}. Type to narrow them.`;
    const note = total > SUGGESTED ? more : text && !total && "No neuron matches.";
    if (note) list.append(element("li", {}, element("small", {}, note)));
  });
  box.oninput = suggest;
  box.onkeydown = (event) => {
    if (event.key === "Enter") suggest().then(() => list.querySelector("button")?.click());
  };
  watch(
    () => [query(), info.generation],
    () => {
      box.value = "";
      list.replaceChildren();
      if (!query()) suggest();
    },
  );
}
