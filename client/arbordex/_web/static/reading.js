// How files are read and sent: the controls for units and repairs, and the bytes.

import { $, confirmed, control, guarded } from "./page.js";

/** @typedef {{file: File, path: string}} Picked `path` is empty unless it came in a folder. */

/** @type {(() => unknown)[]} */
const listeners = [];

/** @param {() => unknown} changed */
export const onReading = (changed) => listeners.push(changed);

export const reading = () => ({
  units: control("units").value ? control("units").value.split(",").map(Number) : null,
  repair: control("repair").checked,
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
let lastUnits = "";

async function askForUnits() {
  units.value = lastUnits;
  const text = await confirmed(
    "Micrometres per unit: one number, or one for each axis.",
    "Use",
    "",
  );
  if (text === null) return false;
  const sides = text.split(/[\s,;×x]+/).map(Number);
  if (![1, 3].includes(sides.length) || !sides.every((side) => side > 0))
    throw new Error("Write the units as 0.5, or as 0.004, 0.004, 0.04.");
  units.add(new Option(`${sides.join(" × ")} µm`, sides.join(), false, true), units.length - 1);
  return true;
}

units.onchange = $("repair").onchange = guarded(async () => {
  if (units.value === "other" && !(await askForUnits())) return;
  lastUnits = units.value;
  await Promise.all(listeners.map((changed) => changed()));
});
