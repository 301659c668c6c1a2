// The page's one state. It lives in the URL, but for marks that have not turned a page yet.

/** @typedef {[neuron: string, node: string | null, isGood: boolean]} Mark */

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
  rounds: /** @type {Mark[][]} */ ([]),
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
  /** Whether each checked node is wrong. */
  verdicts: /** @type {Record<string, boolean>} */ ({}),
  others: /** @type {string[]} */ ([]),
  site: 0,
};

/** @typedef {typeof DEFAULTS} State */

/** A change to any of the first names makes the second ones meaningless. */
const RESETS = [
  ["neuron upload", "node verdicts others site"],
  ["neuron upload mode node radius piece cell filters within", "rounds best shown opened"],
  ["rounds best", "shown opened"],
  ["filters text sort descending", "start"],
  ["verdicts others", "site"],
].map((pair) => pair.map((names) => /** @type {(keyof State)[]} */ (names.split(" "))));

/** @type {(a: unknown, b: unknown) => boolean} */
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** Links of the first release have their fields in the query string. @returns {State} */
function fromAddress() {
  const given = new URLSearchParams(location.hash.slice(1) || location.search);
  const entries = Object.entries(DEFAULTS).map(([name, usual]) => {
    const text = given.get(name);
    if (text === null || typeof usual === "string") return [name, text ?? usual];
    try {
      const value = JSON.parse(text);
      return [name, value?.constructor === usual.constructor ? value : usual];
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

/** With `replace`, the change adds no step for the Back button. @param {Partial<State>} changes */
export function update(changes, { replace = false } = {}) {
  const next = { ...state, ...changes };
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

/** Return this tab's own marks on one page of results. They outlast a reload, and no link has them.
 * @param {unknown} page @returns {Record<string, boolean>} */
export const marksOn = (page) => JSON.parse(sessionStorage.getItem(JSON.stringify(page)) ?? "{}");

/** Set a mark, or take it off if it is set already. @param {unknown} page @param {string} key @param {boolean} mark */
export function toggleMark(page, key, mark) {
  const { [key]: before, ...others } = marksOn(page);
  const marks = before === mark ? others : { ...others, [key]: mark };
  sessionStorage.setItem(JSON.stringify(page), JSON.stringify(marks));
  refresh();
}
