// What all views use: the page's elements, its notice, its keys and its copy buttons.

import { state } from "./state.js";

/** @type {(id: string) => HTMLElement} */
export const $ = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** An input, a select or a button. @type {(id: string) => HTMLInputElement} */
export const control = (id) => /** @type {HTMLInputElement} */ ($(id));

/** @param {string} text */
export function notify(text, isError = false) {
  $("notice").hidden = !text;
  $("notice").classList.toggle("error", isError);
  $("notice-text").textContent = text;
}

/**
 * Wrap a handler, so that a failure shows as a notice.
 * @template {unknown[]} Given @param {(...given: Given) => unknown} action
 */
export const guarded =
  (action) =>
  async (/** @type {Given} */ ...given) => {
    try {
      await action(...given);
    } catch (error) {
      notify(/** @type {Error} */ (error).message, true);
    }
  };

/** @param {string} id @param {[value: string, text: string][]} choices @param {string} chosen */
export function offer(id, choices, chosen) {
  $(id).replaceChildren(
    ...choices.map(([value, text]) => new Option(text, value, false, value === chosen)),
  );
}

/** @type {(values: string[]) => [string, string][]} */
export const plain = (values) => values.map((value) => [value, value]);

/** @param {number} share */
export const percent = (share) => `${Math.round(100 * share)}%`;

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} svg */
export const pictureAddress = (svg) => `data:image/svg+xml,${encodeURIComponent(svg)}`;

/** Take keys anywhere in a view, but where they are being typed. @param {string} view @param {Record<string, () => unknown>} actions */
export function onKeys(view, actions) {
  addEventListener("keydown", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    const action = actions[event.key.length === 1 ? event.key.toLowerCase() : event.key];
    const isTyped = target.matches(
      "select, textarea, input:not([type=checkbox], [type=range], [type=radio])",
    );
    const isOwnArrow = event.key.startsWith("Arrow") && target.matches("input");
    const isTaken = event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey;
    if (state.view !== view || !action || isTyped || isOwnArrow || isTaken) return;
    event.preventDefault();
    action();
  });
}

/** @typedef {{python: string, command: string}} Recipes */

/** @type {Record<string, Recipes | undefined>} The calls behind each view. */
const recipes = {};

export function showRecipes() {
  control("copy-python").disabled = control("copy-command").disabled = !recipes[state.view];
}

/** @param {string} view @param {Recipes | undefined} own */
export function setRecipes(view, own) {
  recipes[view] = own;
  showRecipes();
}

for (const [id, text] of Object.entries({
  "copy-link": () => location.href,
  "copy-python": () => recipes[state.view]?.python ?? "",
  "copy-command": () => recipes[state.view]?.command ?? "",
})) {
  $(id).onclick = guarded(async () => {
    await navigator.clipboard.writeText(text());
    notify(`Copied:\n${text().slice(0, 600)}`);
  });
}
$("dismiss").onclick = () => notify("");
