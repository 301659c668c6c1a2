// Teaching a detector: its questions, the answers that it has not been trained on, and its examples.

import { Marks } from "./marks.js";
import {
  $,
  confirmed,
  control,
  counted,
  guarded,
  notify,
  offerUndo,
  once,
  onKeys,
  percent,
} from "./page.js";
import { ask, follow, info, loadInfo } from "./server.js";
import { state, update, watch } from "./state.js";
import { button, element } from "./viewer/dom.js";

/**
 * @typedef {import("./marks.js").Which} Which
 * @typedef {[which: Which, node: string, label: string]} Example An empty label is none.
 * @typedef {{neuron: string, node: string, label: string | null}} Site
 * @typedef {{labels: string[], questions: Site[], examples: Site[], exampleCount: number, warnings: string[]}} Lesson
 */

/** @type {Lesson | null} */
let lesson = null;
/** @type {Map<string, string>} By detector, what its last training here said. */
const progress = new Map();

/** The one that is shown. It is empty while a new one is being started. */
export function detector() {
  const name = state.detector || (info.detectors[0] ?? "");
  return !state.isStarting && info.detectors.includes(name) ? name : "";
}

/** Those that can be given. A first label needs a second. */
export const teachable = () =>
  lesson?.labels.length === 1 && lesson.labels[0] !== "other"
    ? [...lesson.labels, "other"]
    : (lesson?.labels.toSorted((a, b) => Number(a === "other") - Number(b === "other")) ?? []);

/** @type {Marks<string>} Those that the detector has not been trained on yet, in any cell. */
const answers = new Marks(() => JSON.stringify([info.place, "detector", detector()]));

/** @type {Marks<boolean>} Detectors that were trained after their cable was put in the table. */
export const outdated = new Marks(() => JSON.stringify([info.place, "outdated cable"]));

/** @type {(which: Which, node: string, label: string | null) => void} */
export const answer = (which, node, label) =>
  answers.set({ [JSON.stringify([which, node])]: label });

/** @returns {Example[]} */
export const untrained = () =>
  Object.entries(answers.all()).map(([key, label]) => {
    const [which, node] = JSON.parse(key);
    return [which, node, label];
  });

/** @param {Site} site */
const answerTo = ({ neuron, node }) => answers.all()[JSON.stringify([{ neuron }, node])];

/** The question that the keys act on, while its cell is on show. */
export function currentQuestion() {
  const question = lesson?.questions[state.question - 1];
  return question?.neuron === state.neuron ? question : undefined;
}

/** @param {number} place From 1. */
function go(place) {
  const count = lesson?.questions.length ?? 0;
  const question = Math.min(Math.max(place, 1), count);
  if (!lesson || !count) return;
  update(
    { question, neuron: lesson.questions[question - 1].neuron, upload: "" },
    { replace: true },
  );
  $("questions").children[question - 1].scrollIntoView({ block: "nearest" });
}

/** @param {number} place @param {string | undefined} label */
function reply(place, label) {
  const question = lesson?.questions[place - 1];
  if (!question || label === undefined || $("questions").ariaBusy === "true") return;
  answer({ neuron: question.neuron }, question.node, label);
  go(place + 1);
}

/** @param {string} name */
async function afterTraining(name) {
  if (info.metadata_columns.some((column) => column.startsWith(`${name}: `)))
    outdated.set({ [name]: true });
  await loadInfo();
}

/** @param {string} name @param {Example[] | "types"} examples */
async function train(name, examples) {
  notify("Training…");
  $("questions").ariaBusy = "true";
  const report = await ask("train", { name, examples }).finally(() => {
    $("questions").ariaBusy = "false";
  });
  const scores = Object.entries(report.f1 ?? {}).map(([label, f1]) => `${label} ${f1.toFixed(2)}`);
  const sentences = [
    `${percent(report.unknown_share)} of the collection's cable is unknown.`,
    report.changed_share !== null &&
      `The last answers changed ${percent(report.changed_share)} of it.`,
    scores.length ? `F1: ${scores.join(", ")}.` : "There is no F1 yet.",
  ];
  progress.set(name, sentences.filter(Boolean).join(" "));
  await afterTraining(name);
  update({ view: "detect", detector: name, isStarting: false });
  const from = `${counted(report.example_count, "example")} in ${counted(report.neuron_count, "cell")}`;
  offerUndo(`“${name}” is trained on ${from}.`, async () => {
    await ask("untrain", { name, ...report.undoing });
    progress.delete(name);
    if (report.undoing.isNew) update({ detector: "" });
    await afterTraining(name);
  });
}

/**
 * Ask for a detector's name, train it, and show it at work.
 * @param {string} text @param {string} usual @param {(name: string) => Example[] | "types"} sitesFor
 */
export async function teach(text, usual, sitesFor) {
  const name = await confirmed(text, "Train", usual);
  if (name !== null) await train(name, sitesFor(name));
}

let wantsQuestion = false;

/** @param {Which} which @param {string} node */
export async function startWith(which, node) {
  wantsQuestion = true;
  await teach(`Name the kind of structure at node ${node}.`, "", (name) => [[which, node, name]]);
}

async function trainAgain() {
  if (!untrained().length || $("questions").ariaBusy === "true") return;
  const [subject, used] = [answers.subject(), answers.none()];
  wantsQuestion = Boolean(currentQuestion());
  await train(detector(), untrained());
  answers.set(used, subject);
}

/** @param {Site} question @param {number} at */
function card({ neuron, node, label }, at) {
  const open = button("", () => go(at + 1));
  open.className = "site";
  open.append(
    element("b", { className: "name" }, `${at + 1}. ${neuron}`),
    element("small", {}, `node ${node} · ${label ? `guess: ${label}` : "no guess"}`),
  );
  const choices = [...teachable(), ""].map((choice, number) =>
    button(choice ? `${number + 1} ${choice}` : "0 Cannot tell", () => reply(at + 1, choice)),
  );
  return element(
    "li",
    { className: "card" },
    open,
    element("div", { className: "row" }, ...choices),
  );
}

/** @type {(text: string, show: () => void, action: string, act: () => unknown) => HTMLElement} */
function line(text, show, action, act) {
  const name = Object.assign(button(text, show), { className: "wide name link" });
  return element(
    "li",
    { className: "row" },
    name,
    info.read_only ? "" : button(action, guarded(act)),
  );
}

function showAnswers() {
  const choices = [...teachable(), ""];
  for (const [at, question] of (lesson?.questions ?? []).entries()) {
    const item = $("questions").children[at];
    item.ariaCurrent = String(question === currentQuestion());
    for (const [number, choice] of [...item.querySelectorAll(".row button")].entries())
      choice.ariaPressed = String(answerTo(question) === choices[number]);
  }
  const asked = new Set(lesson?.questions.map(({ neuron, node }) => `${node} ${neuron}`));
  const corrections = untrained().filter(([{ neuron }, node]) => !asked.has(`${node} ${neuron}`));
  $("corrections").replaceChildren(
    ...corrections.map(([which, node, label]) =>
      line(
        `${which.neuron ?? "A dropped file"}, node ${node}: ${label || "no label"}`,
        () => update({ neuron: "", upload: "", ...which }),
        "Remove",
        () => answer(which, node, null),
      ),
    ),
  );
  control("train-again").disabled = !untrained().length;
}

/** @param {Lesson | null} latest */
function showLesson(latest) {
  lesson = latest;
  $("questions").replaceChildren(...(lesson?.questions ?? []).map(card));
  $("example-count").textContent = counted(lesson?.exampleCount ?? 0, "example");
  $("examples").replaceChildren(
    ...(lesson?.examples ?? []).map(({ neuron, node, label }) =>
      line(
        `${neuron}, node ${node}: ${label}`,
        () => update({ neuron, upload: "", question: 0 }),
        "Take back",
        () => train(detector(), [[{ neuron }, node, ""]]),
      ),
    ),
  );
  if (!lesson) return;
  $("questions-status").textContent = [progress.get(detector()), ...lesson.warnings]
    .filter(Boolean)
    .join("\n");
  showAnswers();
  if (wantsQuestion) go(1);
  wantsQuestion = false;
}

async function remove() {
  const name = detector();
  const text = `Remove “${name}” with its ${counted(lesson?.exampleCount ?? 0, "example")}? This cannot be undone.`;
  if ((await confirmed(text, "Remove")) === null) return;
  await ask("remove_detector", { name });
  progress.delete(name);
  update({ detector: "" });
  await loadInfo();
}

export function startTeaching() {
  follow(
    "questions",
    () => state.view === "detect" && detector() && { name: detector() },
    (asked) => ask("lesson", asked),
    showLesson,
  );
  watch(() => [answers.all(), state.question, state.neuron], showAnswers);
  $("train-again").onclick = guarded(trainAgain);
  $("remove-detector").onclick = guarded(remove);
  const fromTypes =
    "The detector learns axon, basal and apical from the types in this index's own files. Name it.";
  $("train-types").onclick = guarded(() => teach(fromTypes, "compartments", () => "types"));
  const digits = [..."0123456789"].map((digit) => [
    digit,
    once(() => currentQuestion() && reply(state.question, ["", ...teachable()][Number(digit)])),
  ]);
  const step = (/** @type {number} */ by) => () => go(currentQuestion() ? state.question + by : 1);
  const keys = {
    t: once(guarded(trainAgain)),
    j: step(1),
    k: step(-1),
    ArrowDown: step(1),
    ArrowUp: step(-1),
  };
  onKeys("detect", { ...keys, ...Object.fromEntries(digits) }, { first: true });
}
