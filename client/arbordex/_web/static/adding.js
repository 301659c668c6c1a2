// The Add tab. A drop is sent in parts, and then added as one; the server keeps its outcome.

import { $, control, counted, guarded, notify } from "./page.js";
import { formOf, onReading, reading } from "./reading.js";
import { ask, info, loadInfo } from "./server.js";
import { state, update } from "./state.js";
import { button, element } from "./viewer/dom.js";
import { write } from "./writing.js";

/**
 * @typedef {{name: string, outcome: string, message: string}} Outcome
 * @typedef {{drop: string, stage: string, done: number, total: number, text: string, isHeld: boolean,
 *   neurons: Outcome[], notes: string[], cells: string[][]}} Drop
 */

const PART = { files: 100, bytes: 16e6 };
const POLL_MS = 400;

/** @type {Drop[]} The latest first. */
let drops = [];
/** Those that this page is sending. */
const sending = new Set();
let [polls, timer] = [0, 0];

/** @param {Drop} drop */
const isRunning = ({ drop, stage }) => stage === "adding" || sending.has(drop);

/** @param {string} drop */
async function commit(drop, more = {}) {
  const switches = ["replace", "force", "byPath"].map((id) => [id, control(id).checked]);
  const bridge = control("bridge").valueAsNumber;
  await ask("commit", { drop, ...reading(), ...Object.fromEntries(switches), bridge, ...more });
  sending.delete(drop);
  await poll();
}

/** @param {Drop} drop */
function statusOf(drop) {
  const { stage, done, total, text } = drop;
  if (isRunning(drop))
    return stage === "sending" ? `Sending ${done} of ${counted(total, "file")}…` : "Adding…";
  if (stage !== "sending") return text;
  return `Only ${done} of ${counted(total, "file")} arrived, so none was added. Drop them again.`;
}

/** @param {Drop} own */
function section(own) {
  const { drop, stage, done, total, cells } = own;
  const notes = own.notes.map((message) => ({ name: "", outcome: "note", message }));
  const rows = [...notes, ...own.neurons].map(({ name, outcome, message }) =>
    element(
      "tr",
      { className: outcome },
      ...[name, outcome, message].map((text) => element("td", {}, text)),
    ),
  );
  /** @type {[unknown, string, () => unknown][]} */
  const actions = [
    [stage === "asking", "Add them as they are", () => commit(drop, { isConfirmed: true })],
    [stage === "done" && own.isHeld, "Try the failed files again", () => commit(drop)],
    [cells.length, "Apply the table to stored cells", () => write({ cells })],
    [!isRunning(own), "Dismiss", () => poll({ dismissed: drop })],
  ];
  const status = element("p", { role: "status", className: "wide" }, statusOf(own));
  const buttons = actions
    .filter(([isApt]) => isApt)
    .map(([, text, act]) => button(text, guarded(act)));
  const bar = element("progress", done < total ? { max: total, value: done } : {});
  return element(
    "li",
    {},
    element("div", { className: "row" }, status, ...buttons),
    isRunning(own) ? bar : element("table", {}, ...rows),
  );
}

async function poll(fields = {}) {
  clearTimeout(timer);
  const turn = ++polls;
  /** @type {Drop[]} */
  const found = await ask("drops", fields).catch((error) => {
    const text =
      "The server has stopped answering. Once it runs, drop the files again: what is in the index is skipped.";
    const ended = (/** @type {Drop} */ drop) =>
      isRunning(drop) ? { ...drop, stage: "lost", text } : drop;
    drops = drops.map(ended);
    sending.clear();
    $("drops").replaceChildren(...drops.map(section));
    throw error;
  });
  if (turn !== polls) return;
  const stages = (/** @type {Drop[]} */ some) => some.map(({ stage, text }) => stage + text).join();
  if (stages(found) !== stages(drops)) await loadInfo();
  if (turn !== polls) return;
  drops = found;
  $("drops").replaceChildren(...drops.map(section));
  if (drops.some(isRunning))
    timer = setTimeout(
      guarded(() => poll()),
      POLL_MS,
    );
}

/** @param {import("./reading.js").Picked[]} picked */
export async function add(picked) {
  if (info.read_only) throw new Error("This index is read-only.");
  update({ view: "add" });
  const [drop, left] = [crypto.randomUUID(), picked.toReversed()];
  sending.add(drop);
  try {
    await ask("send", { drop, total: picked.length, files: [] });
    await poll();
    while (left.length) {
      const part = [];
      for (let bytes = 0; left.length && bytes < PART.bytes && part.length < PART.files; ) {
        part.push(...left.splice(-1));
        bytes += part[part.length - 1].file.size;
      }
      await ask("send", formOf(part, { drop }));
    }
    await commit(drop);
  } catch (error) {
    sending.delete(drop);
    await poll();
    throw error;
  }
}

export function startAdding() {
  addEventListener("beforeunload", (event) => sending.size && event.preventDefault());
  // Only a drop that has asked about its units, and added nothing, takes a change as its answer.
  onReading(() => state.view === "add" && drops[0]?.stage === "asking" && commit(drops[0].drop));
  guarded(async () => {
    await poll();
    if (state.view !== "add" && drops.some(({ stage }) => stage !== "done"))
      notify("A drop is not finished. See the Add tab.");
  })();
}
