// Forms for search options. The server describes them, so the page offers all that it has.

import { $ } from "./page.js";
import { info } from "./server.js";
import { state, update, watch } from "./state.js";
import { element } from "./viewer/dom.js";

/** @typedef {"piece" | "cell" | "collection"} Kind */

const COMMON = ["rank", "by", "part", "fragments", "k"];
const NOT_BY_KIND = ["thickness", "weights", "size_range"];
const SET_BY_POSITION = ["mirror", "both_sides", "one_sided"];
const SET_BY_SHAPE = ["upright", "size_free", "fragment"];
/** @type {Record<string, string>} */
const WORDS = {
  "rank shape": "same shape",
  "rank kind": "same kind",
  "rank features": "same features",
  true: "yes",
  false: "no",
  null: "default",
};

/** @param {unknown} name */
const worded = (name) => WORDS[String(name)] ?? String(name).replaceAll("_", " ");

/** Return the options that do not go with a way of comparing. @param {Kind} kind @param {Record<string, unknown>} options */
function unfit(kind, { by = "shape", rank }) {
  if (kind === "piece") return rank === "kind" ? NOT_BY_KIND : [];
  return [...(by === "position" ? [] : SET_BY_POSITION), ...(by === "shape" ? [] : SET_BY_SHAPE)];
}

/** @param {Kind} kind @param {import("./server.js").Option} option @param {unknown} value */
function change(kind, option, value) {
  const options = { ...state[kind], [option.name]: value };
  if (value === "" || value === option.default) delete options[option.name];
  for (const name of unfit(kind, options)) delete options[name];
  update({ [kind]: options });
}

/** @param {Kind} kind @param {import("./server.js").Option} option */
function fieldFor(kind, option) {
  const { name, choices, example } = option;
  const field = choices ? element("select", { name }) : element("input", { name });
  const values = choices && (option.default === null ? [null, ...choices] : choices);
  if (field instanceof HTMLSelectElement) {
    for (const value of values ?? [])
      field.add(new Option(WORDS[`${name} ${value}`] ?? worded(value), JSON.stringify(value)));
  } else if (option.kind === "switch") field.type = "checkbox";
  else
    Object.assign(field, {
      type: option.kind,
      step: "any",
      placeholder: example ?? option.default ?? "",
    });

  field.onchange = () => {
    if (field instanceof HTMLSelectElement) change(kind, option, JSON.parse(field.value));
    else if (field.type === "checkbox") change(kind, option, field.checked);
    else
      change(
        kind,
        option,
        field.type === "number" && field.value ? Number(field.value) : field.value.trim(),
      );
  };
  const label = element("label", { title: option.help }, element("span", {}, option.label), field);
  watch(
    () => [state[kind][name], unfit(kind, state[kind]).includes(name)],
    ([value, isUnfit]) => {
      if (field instanceof HTMLSelectElement) field.value = JSON.stringify(value ?? option.default);
      else Object.assign(field, { checked: Boolean(value), value: value ?? "" });
      label.hidden = Boolean(isUnfit);
    },
  );
  return label;
}

/** Fill the element `KIND-options`, with the rarer options folded away. @param {Kind} kind */
export function buildOptions(kind) {
  const rare = element("details", {}, element("summary", {}, "More options"));
  const isRank = (/** @type {{name: string}} */ { name }) => Number(name === "rank");
  for (const option of info.forms[kind].toSorted((a, b) => isRank(b) - isRank(a))) {
    (COMMON.includes(option.name) ? $(`${kind}-options`) : rare).append(fieldFor(kind, option));
  }
  rare.open = Object.keys(state[kind]).some((name) => !COMMON.includes(name));
  $(`${kind}-options`).append(rare);
}
