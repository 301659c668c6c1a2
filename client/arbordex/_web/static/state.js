// The page's one state. It lives in the URL.

/** @typedef {[neuron: string, node: string | null, isGood: boolean | null]} Change */

const DEFAULTS = {
  view: "search",
  neuron: "",
  upload: "",
  mode: "cell",
  node: "",
  radius: 0,
  piece: /** @type {Record<string, unknown>} */ ({}),
  cell: /** @type {Record<string, unknown>} */ ({}),
  filters: /** @type {Record<string, string[]>} */ ({}),
  within: /** @type {string[]} */ ([]),
  /** For each page that was turned, how the marks had changed by then. */
  rounds: /** @type {Change[][]} */ ([]),
  /** How many pages before the last of those the present one is. */
  back: 0,
  /** A copy of the marks on what is shown, for whoever gets the link. See marks.js. */
  marks: /** @type {Record<string, unknown>} */ ({}),
  best: false,
  /** The ranks of the hits in the viewer, and of the one whose details are open. */
  shown: /** @type {number[]} */ ([]),
  opened: 0,
  apart: false,
  field: "",
  text: "",
  sort: "",
  descending: false,
  start: 0,
  tool: "",
  collection: /** @type {Record<string, unknown>} */ ({}),
  colour: "",
  count: 0,
  signature: /** @type {string[]} */ ([]),
  selected: /** @type {string[]} */ ([]),
  /** Whether each site is wrong, of those that have left the list of suspects. */
  verdicts: /** @type {Record<string, boolean>} */ ({}),
  others: /** @type {string[]} */ ([]),
  site: 0,
  corrected: false,
  detector: "",
  isStarting: false,
  question: 0,
  /** How files are read: µm per unit, one number or three; and whether they are repaired. */
  units: "",
  repair: false,
};

/** @typedef {typeof DEFAULTS} State */

/** A change to any of the first names makes the second ones meaningless. */
const RESETS = [
  ["neuron upload", "node verdicts others site corrected"],
  ["view neuron upload mode node piece", "marks"],
  ["neuron upload mode node radius piece cell filters within", "rounds back best shown opened"],
  ["rounds back best", "shown opened"],
  ["filters text sort descending", "start"],
  ["verdicts others", "site"],
  ["detector", "question"],
].map((pair) => pair.map((names) => /** @type {(keyof State)[]} */ (names.split(" "))));

/** @type {(a: unknown, b: unknown) => boolean} */
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** @param {unknown} value */
const kindOf = (value) => Object.prototype.toString.call(value);

/** @returns {State} */
function fromAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const entries = Object.entries(DEFAULTS).map(([name, usual]) => {
    const text = given.get(name);
    if (text === null || typeof usual === "string") return [name, text ?? usual];
    try {
      const value = JSON.parse(text);
      return [name, kindOf(value) === kindOf(usual) ? value : usual];
    } catch {
      return [name, usual];
    }
  });
  return Object.fromEntries(entries);
}

export let state = fromAddress();
/** @type {(() => void)[]} */
const watchers = [];

export function refresh() {
  for (const watcher of watchers) watcher();
}

/** An upload's key begins with what stays when it is read in other units. @param {string} upload */
export const contentOf = (upload) => upload.split("-")[0];

/** @type {(a: string, b: string) => boolean} */
const isSameFile = (a, b) => contentOf(a) === contentOf(b);

/** With `replace`, the change adds no step for the Back button. @param {Partial<State>} changes */
export function update(changes, { replace = false } = {}) {
  const next = { ...state, ...changes };
  if (!changes.piece && (next.neuron !== state.neuron || !isSameFile(next.upload, state.upload))) {
    const { below, marks, ...others } = state.piece; // These are places in the old neuron.
    next.piece = others;
  }
  for (const [causes, effects] of RESETS) {
    if (causes.every((name) => same(state[name], next[name]))) continue;
    for (const name of effects)
      if (!(name in changes)) Object.assign(next, { [name]: DEFAULTS[name] });
  }
  if (same(state, next)) return;
  state = next;
  const fields = Object.entries(state)
    .filter(([name, value]) => !same(value, DEFAULTS[/** @type {keyof State} */ (name)]))
    .map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
  history[replace ? "replaceState" : "pushState"](
    null,
    "",
    `${location.pathname}#${new URLSearchParams(fields)}`,
  );
  refresh();
}

addEventListener("popstate", () => {
  state = fromAddress();
  refresh();
});

/**
 * Act whenever a part of the state changes.
 * @template Part @param {() => Part} select @param {(part: Part) => void} act
 */
export function watch(select, act) {
  /** @type {string | undefined} */
  let before;
  watchers.push(() => {
    const part = select();
    const text = JSON.stringify(part ?? null);
    if (text === before) return;
    before = text;
    act(part);
  });
}
