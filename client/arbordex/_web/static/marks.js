// Marks, verdicts and corrections: one set for each subject, apart from pages and options.
//
// They live in the browser's own storage, so neither Back nor a closed tab loses one. One that was
// taken off stays there as null, so that an older link does not bring it back.

import { notify, offerUndo } from "./page.js";
import { info } from "./server.js";
import { contentOf, refresh, state, update, watch } from "./state.js";

/** @typedef {{neuron?: string, upload?: string}} Which */

/** @type {Map<string, string>} Those for which the storage had no room. */
const unsaved = new Map();

/** @param {Which} which @param {...unknown} rest */
export const subjectOf = ({ neuron, upload }, ...rest) =>
  JSON.stringify([upload ? contentOf(upload) : [info.place, neuron], ...rest]);

/** @template Mark */
export class Marks {
  /** @param {() => string | null} subject What they are about now, if anything. */
  constructor(subject) {
    this.subject = subject;
  }

  /** @param {string | null} subject @returns {Record<string, Mark | null>} */
  #stored(subject = this.subject()) {
    return JSON.parse((subject && (unsaved.get(subject) ?? localStorage.getItem(subject))) ?? "{}");
  }

  /** @returns {Record<string, Mark>} */
  all() {
    const set = Object.entries(this.#stored()).filter(([, mark]) => mark !== null);
    return Object.fromEntries(/** @type {[string, Mark][]} */ (set));
  }

  /** @param {Record<string, Mark | null>} changes */
  set(changes, subject = this.subject()) {
    if (!subject) return;
    const text = JSON.stringify({ ...this.#stored(subject), ...changes });
    try {
      localStorage.setItem(subject, text);
      unsaved.delete(subject);
    } catch {
      unsaved.set(subject, text);
      notify("This browser's storage is full, so only the link keeps these marks. Copy it.", true);
    }
    refresh();
  }

  /** Change many at once, with an undo. @param {Record<string, Mark | null>} changes @param {string} what */
  replace(changes, what) {
    const [subject, old] = [this.subject(), this.#stored()];
    const before = Object.fromEntries(Object.keys(changes).map((key) => [key, old[key] ?? null]));
    this.set(changes);
    offerUndo(what, () => this.set(before, subject));
  }

  /** Return the changes that take all off. */
  none() {
    return Object.fromEntries(Object.keys(this.all()).map((key) => [key, null]));
  }

  /**
   * While a view is open, keep a copy in its link, and take from a link those that are new here.
   * @param {string} view @param {() => Record<string, Mark | null>} implied By the rest of the link.
   */
  share(view, implied) {
    watch(
      () => state.view === view && this.subject() && [this.#stored(), state.marks, implied()],
      (isOpen) => {
        if (!isOpen) return;
        const [known, linked] = [this.#stored(), { ...implied(), ...state.marks }];
        const fresh = Object.entries(linked).filter(([key]) => !Object.hasOwn(known, key));
        if (fresh.length) this.set(/** @type {Record<string, Mark>} */ (Object.fromEntries(fresh)));
        // The link must outvote what its rounds imply about a mark that was taken off since.
        const off = Object.keys(implied()).map((key) => [key, null]);
        update({ marks: { ...Object.fromEntries(off), ...this.all() } }, { replace: true });
      },
    );
  }
}

addEventListener("storage", refresh);
