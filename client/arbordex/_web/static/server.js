// Asking `arbordex web`, and keeping a part of the page in step with its answers.

import { $, awaited, confirmed, notify } from "./page.js";
import { refresh, state, watch } from "./state.js";
import { save } from "./viewer/dom.js";
import { Skeleton } from "./viewer/skeleton.js";

/**
 * @typedef {{name: string, label: string, help: string, default: unknown, kind: string, choices?: unknown[], example?: string}} Option
 * @typedef {{title: string, place: string, detectors: string[], neuron_count: number, generation: number, read_only: boolean,
 *   radii: number[], learned_field: string | null, metadata_columns: string[],
 *   filters: [string, string[]][], forms: Record<string, Option[]>}} Info
 */

const KEPT_SKELETONS = 64;
// A costly question waits for a slider to pause, but not for long.
const PAUSE_MS = 60;
const MOST_PAUSES = 12;

const UNREACHABLE = "The page cannot reach `arbordex web`. Is it still running?";
const RETRY_MS = 1500;
let retry = 0;
/** @type {Promise<boolean> | undefined} */
let loggingIn;

/** Once the server is back, ask everything again. */
function waitForServer() {
  clearTimeout(retry);
  retry = setTimeout(async () => {
    if (
      !(await loadInfo().then(
        () => true,
        () => false,
      ))
    )
      return;
    if ($("notice-text").textContent === UNREACHABLE) notify("");
    askAgain();
  }, RETRY_MS);
}

/** Return whether a person has given a secret. The server keeps a right one in a cookie. */
async function logIn() {
  const text = "This page needs its secret. Paste the address that `arbordex web` printed.";
  const given = await confirmed(text, "Open", "");
  const token = given?.split("token=").at(-1)?.split("#")[0];
  if (token) await fetch(`./?${new URLSearchParams({ token })}`);
  loggingIn = undefined;
  return Boolean(token);
}

/** @param {string} path @param {unknown} [fields] @returns {Promise<Response>} */
async function request(path, fields) {
  const body =
    fields instanceof FormData
      ? { body: fields }
      : { body: JSON.stringify(fields), headers: { "Content-Type": "application/json" } };
  const response = await fetch(`api/${path}`, fields ? { method: "POST", ...body } : {}).catch(
    () => {
      waitForServer();
      throw new Error(UNREACHABLE);
    },
  );
  if (response.status === 401) {
    loggingIn ??= logIn();
    if (await loggingIn) return request(path, fields);
  }
  if (response.ok) return response;
  const { error } = await response
    .json()
    .catch(() => ({ error: "The server failed; see its log." }));
  throw new Error(error);
}

/** @param {string} path @param {unknown} [fields] */
export const ask = async (path, fields) => (await request(path, fields)).json();

/** @param {string} path @param {unknown} fields */
export async function download(path, fields) {
  const response = await request(path, fields);
  const name = response.headers.get("Content-Disposition")?.split("=")[1] ?? path;
  save(await response.blob(), decodeURIComponent(name));
}

/** @type {Info} */
export let info;
/** @type {Map<string, Promise<Skeleton>>} */
const skeletons = new Map();

let attempt = 0;

export async function loadInfo() {
  const earlier = info;
  info = await ask("info");
  if (info.generation !== earlier?.generation) skeletons.clear();
  refresh();
}

/** Ask every question anew: the server now holds a file that it may have lacked. */
export function askAgain() {
  attempt++;
  refresh();
}

/** The neuron that the page is about, if there is one. */
export const query = () =>
  state.upload ? { upload: state.upload } : state.neuron ? { neuron: state.neuron } : null;

/** @param {{neuron?: string, upload?: string}} which */
export function skeletonOf(which) {
  const path = `geometry?${new URLSearchParams(which)}`;
  const skeleton = skeletons.get(path) ?? ask(path).then((packed) => new Skeleton(packed));
  skeletons.delete(path);
  skeletons.set(path, skeleton);
  skeleton.catch(() => skeletons.delete(path));
  if (skeletons.size > KEPT_SKELETONS) skeletons.delete([...skeletons.keys()][0]);
  return skeleton;
}

/**
 * Show the answer to a question whenever it changes; null for no question, or after a failure.
 *
 * One request is under way at a time, so a dragged slider cannot pile them up. Meanwhile the old
 * answer is dimmed and out of reach.
 * @template Question, Answer
 * @param {string} id Of the part of the page. Its element `ID-status` takes errors.
 * @param {() => Question | null | false | ""} select
 * @param {(question: Question) => Promise<Answer>} load
 * @param {(answer: Answer | null, question: Question | null) => void} show
 * @returns {() => Promise<Answer | null>} Gives the answer once it is up to date, for buttons.
 */
export function follow(id, select, load, show, { waitsForPause = false } = {}) {
  /** @type {(Question | null)[]} At most the latest. */
  const waiting = [];
  let [isRunning, running] = [false, Promise.resolve()];
  /** @type {Answer | null} */
  let answer = null;
  const [part, status] = [$(id), $(`${id}-status`)];

  async function run() {
    isRunning = true;
    while (waiting.length) {
      for (let turn = 0, seen; waitsForPause && turn < MOST_PAUSES && seen !== waiting[0]; turn++) {
        seen = waiting[0];
        await new Promise((resume) => setTimeout(resume, PAUSE_MS));
      }
      const [question] = waiting.splice(0);
      const [outcome] = await Promise.allSettled([question && load(question)]);
      const failure = outcome.status === "rejected" ? outcome.reason.message : "";
      if (waiting.length && (failure || !waiting[0])) continue;
      status.textContent = failure;
      status.classList.toggle("error", Boolean(failure));
      answer = outcome.status === "fulfilled" ? outcome.value || null : null;
      show(answer, question);
    }
    part.ariaBusy = "false";
    isRunning = false;
  }

  watch(
    () => ({ question: select() || null, generation: info.generation, attempt }),
    ({ question }) => {
      waiting[0] = question;
      part.ariaBusy = "true";
      if (isRunning) return;
      const started = run().finally(() => awaited.delete(started));
      awaited.add(started);
      running = started;
    },
  );
  return () => running.then(() => answer);
}
