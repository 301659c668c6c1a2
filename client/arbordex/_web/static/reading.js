// How files are read and sent: the controls for units and repairs, and the bytes.

import { $, confirmed, control, guarded } from "./page.js";
import { state, update, watch } from "./state.js";

/** @typedef {{file: File, path: string}} Picked `path` is empty unless it came in a folder. */

/** @type {(() => unknown)[]} */
const listeners = [];

/** @param {() => unknown} changed */
export const onReading = (changed) => listeners.push(changed);

export const reading = () => ({
  units: state.units ? state.units.split(",").map(Number) : null,
  repair: state.repair,
});

/** @param {Picked[]} picked @param {object} fields */
export function formOf(picked, fields) {
  const form = new FormData();
  const paths = picked.map(({ file, path }) => path || file.name);
  form.append("fields", JSON.stringify({ ...fields, paths }));
  for (const { file } of picked) form.append("files", file);
  return form;
}

const units = /** @type {HTMLSelectElement} */ ($("units"));

async function askForUnits() {
  units.value = state.units;
  const text = await confirmed(
    "Micrometres per unit: one number, or one for each axis.",
    "Use",
    "",
  );
  if (text === null) return null;
  const sides = text.split(/[\s,;×x]+/).map(Number);
  if (![1, 3].includes(sides.length) || !sides.every((side) => side > 0))
    throw new Error("Write the units as 0.5, or as 0.004, 0.004, 0.04.");
  return sides.join();
}

watch(
  () => [state.units, state.repair],
  () => {
    if (![...units.options].some(({ value }) => value === state.units))
      units.add(
        new Option(`${state.units.replaceAll(",", " × ")} µm`, state.units),
        units.length - 1,
      );
    units.value = state.units;
    control("repair").checked = state.repair;
  },
);

units.onchange = $("repair").onchange = guarded(async () => {
  const chosen = units.value === "other" ? await askForUnits() : units.value;
  if (chosen === null) return;
  update({ units: chosen, repair: control("repair").checked });
  for (const changed of listeners) await changed();
});
