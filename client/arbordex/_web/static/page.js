// What all views use: the page's elements, its notice and dialog, its keys and its copy buttons.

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

/** @type {[string, () => unknown][]} */
const undoable = [];

function showUndo() {
  $("undo").hidden = !undoable.length;
  $("undo").title = undoable.at(-1)?.[0] ?? "";
}

/** Say what was done, and let the Undo button take it back. @param {string} done @param {() => unknown} undo */
export function offerUndo(done, undo) {
  undoable.push([done, undo]);
  showUndo();
  notify(`${done}\n“Undo” takes this back.`);
}

$("undo").onclick = guarded(async () => {
  const [done, undo] = /** @type {[string, () => unknown]} */ (undoable.at(-1));
  $("undo").hidden = true;
  try {
    const remark = await undo();
    undoable.pop();
    notify([`Undone: ${done}`, remark].filter(Boolean).join("\n"));
  } finally {
    showUndo();
  }
});

/**
 * Ask before doing something. With `value`, ask for a text as well.
 * @param {string} text @param {string} action @param {string} [value]
 * @returns {Promise<string | null>} The text, or null for no.
 */
export function confirmed(text, action, value) {
  const dialog = /** @type {HTMLDialogElement} */ ($("dialog"));
  const isAsked = value !== undefined;
  [$("dialog-text").textContent, $("dialog-yes").textContent] = [text, action];
  Object.assign($("dialog-input"), { hidden: !isAsked, required: isAsked, value: value ?? "" });
  $("dialog-yes").hidden = !action;
  $("dialog-no").onclick = () => dialog.close();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () =>
      resolve(dialog.returnValue ? control("dialog-input").value.trim() : null);
  });
}

/** A column may be called "constructor". @template Value @param {Record<string, Value>} record @param {string} key */
export const own = (record, key) => (Object.hasOwn(record, key) ? record[key] : undefined);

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

/**
 * Take keys anywhere in a view, but where they are being typed. A 3D view that has the focus keeps
 * its own keys, unless these come `first`.
 * @param {string} view @param {Record<string, (event: KeyboardEvent) => unknown>} actions
 */
export function onKeys(view, actions, { first = false } = {}) {
  /** @param {KeyboardEvent} event */
  function take(event) {
    const target = /** @type {HTMLElement} */ (event.target);
    const action = own(actions, event.key.length === 1 ? event.key.toLowerCase() : event.key);
    const isTyped = target.matches(
      "dialog *, select, textarea, input:not([type=checkbox], [type=range], [type=radio])",
    );
    const isOwnArrow = event.key.startsWith("Arrow") && target.matches("input");
    const isTaken = event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey;
    if (state.view !== view || !action || isTyped || isOwnArrow || isTaken) return;
    event.preventDefault();
    event.stopPropagation();
    action(event);
  }
  addEventListener("keydown", take, { capture: first });
}

/** Make a double click, or a key that is held, count once. @param {() => unknown} action */
export const once = (action) => (/** @type {MouseEvent | KeyboardEvent} */ event) =>
  event.detail > 1 || ("repeat" in event && event.repeat) || action();

/** @typedef {{python: string, command: string, commandNote?: string}} Recipes */

/** @type {Set<Promise<unknown>>} The answers that are on their way. */
export const awaited = new Set();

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

for (const [id, copied] of Object.entries({
  "copy-link": () => [location.href],
  "copy-python": () => [recipes[state.view]?.python],
  "copy-command": () => [recipes[state.view]?.command, recipes[state.view]?.commandNote],
})) {
  $(id).onclick = guarded(async () => {
    // The click may have just sent off what was being typed.
    while (id !== "copy-link" && awaited.size) await Promise.all(awaited);
    const [text, note = ""] = copied();
    if (!text) throw new Error("There is nothing to copy, since this view has no result.");
    await navigator.clipboard.writeText(text);
    notify(`Copied. ${note}\n${text.slice(0, 600)}`);
  });
}
$("dismiss").onclick = () => notify("");
