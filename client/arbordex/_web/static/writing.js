// Every change to metadata says first what it will do, and can be undone.

import { confirmed, offerUndo } from "./page.js";
import { ask, loadInfo } from "./server.js";
import { state, update } from "./state.js";

/**
 * @param {{cells: unknown[][], listed?: unknown, whole?: string}} change As `Writing.preview` takes it.
 * @param {{warnings?: string[], view?: string}} options `view` is opened afterwards.
 * @returns {Promise<boolean>} Whether it was made.
 */
export async function write(change, { warnings = [], view = state.view } = {}) {
  const { cells, lines } = await ask("preview", change);
  if ((await confirmed([...warnings, ...lines].join("\n"), cells.length ? "Write" : "")) === null)
    return false;
  const done = await ask("write", { cells });
  await loadInfo();
  update({ view });
  offerUndo([...done.lines, ...done.warnings].join("\n"), async () => {
    const { warnings } = await ask("write", { cells: done.undoing });
    await loadInfo();
    return warnings.join("\n");
  });
  return true;
}
