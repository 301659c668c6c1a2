// Files that are picked or dropped: a query, other tracings, verdicts, or neurons to add.

import { add } from "./adding.js";
import { $, control, counted, guarded, notify } from "./page.js";
import { fileNames, rows } from "./proofread.js";
import { formOf, onReading, reading } from "./reading.js";
import { ask, askAgain, query } from "./server.js";
import { contentOf, state, update } from "./state.js";

/** @typedef {import("./reading.js").Picked} Picked */

const EMPTY = "That holds no file, apart from hidden ones.";

/** @type {{picked: Picked[], query: string} | null} The last query file, and the query since. */
let opened = null;

/** @param {string} route @param {Picked[]} picked */
const send = (route, picked, fields = {}) =>
  ask(route, formOf(picked, { ...reading(), ...fields }));

/** @param {Picked[]} picked */
async function takeQuery(picked, { replace = false } = {}) {
  if (picked.length > 1)
    throw new Error("A query is one file. To add several, drop them on the Add tab.");
  opened = { picked, query: JSON.stringify(query()) };
  const { upload, warnings } = await send("upload", picked);
  const { node, verdicts, others } = state;
  const kept = contentOf(upload) === contentOf(state.upload) && { node, verdicts, others };
  notify(warnings.join("\n"));
  update({ upload, neuron: "", ...kept }, { replace });
  askAgain();
  opened = { picked, query: JSON.stringify(query()) };
}

/** @param {Picked[]} picked */
async function takeOthers(picked) {
  const { uploads, names, warnings } = await send("others", picked, {
    ...query(),
    others: state.others,
  });
  const fresh = uploads.map(contentOf);
  fileNames.set(
    Object.fromEntries(
      fresh.map((/** @type {string} */ content, /** @type {number} */ at) => [content, names[at]]),
    ),
  );
  notify(warnings.join("\n"));
  update({
    others: [...state.others.filter((own) => !fresh.includes(contentOf(own))), ...uploads],
  });
  askAgain();
}

/** @param {Picked[]} picked */
async function takeVerdicts(picked) {
  const { sites, warnings } = await send("verdicts", picked, query() ?? {});
  const loaded = `${counted(Object.keys(sites).length, "site")} loaded. “Next list” leaves them out.`;
  rows.replace(sites, [loaded, ...warnings].join("\n"));
}

/** @param {Picked[]} picked */
function takeDropped(picked) {
  if (isAdding()) return add(picked);
  const isList = /\.marker$|suspects.*\.(csv|xlsx|json|zip)$/i.test(picked[0].file.name);
  return state.view === "proofread" && query() && isList ? takeVerdicts(picked) : takeQuery(picked);
}

/** The server rescales the files that it holds. One that it could not read is sent again. */
async function readAgain() {
  if (isAdding()) return;
  if (opened?.query === JSON.stringify(query())) await takeQuery(opened.picked, { replace: true });
  const held = [state.upload, ...state.others];
  const [upload, ...others] = (await ask("rescale", { uploads: held, ...reading() })).uploads;
  const { node, verdicts, site } = state;
  update({ upload, others, node, verdicts, site }, { replace: true });
  if (opened?.query === JSON.stringify({ upload: held[0] })) opened.query = JSON.stringify(query());
}

const isAdding = () => ["add", "collection"].includes(state.view);

/** @param {FileSystemEntry} entry @returns {Promise<Picked[]>} */
async function filesIn(entry, isInFolder = false) {
  if (entry.isFile) {
    const file = await new Promise((done, fail) =>
      /** @type {FileSystemFileEntry} */ (entry).file(done, fail),
    );
    return [{ file, path: isInFolder ? entry.fullPath : "" }];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  const found = [];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const some = await new Promise((done, fail) => reader.readEntries(done, fail));
    if (!some.length) return found;
    for (const each of some) found.push(...(await filesIn(each, true)));
  }
}

/** @param {Picked[]} picked */
const visible = (picked) => picked.filter(({ path }) => !path.includes("/."));

/** @param {Promise<void>} started Files wait for the rest of the page. */
export function startFiles(started) {
  const takers = {
    query: takeQuery,
    tracing: takeQuery,
    others: takeOthers,
    verdicts: takeVerdicts,
    files: add,
    folder: add,
  };
  for (const [name, take] of Object.entries(takers)) {
    const picker = control(`${name}-picker`);
    $(`pick-${name}`).onclick = () => picker.click();
    picker.onchange = guarded(async () => {
      const picked = [...(picker.files ?? [])].map((file) => ({
        file,
        path: file.webkitRelativePath,
      }));
      picker.value = "";
      await started;
      return visible(picked).length ? take(visible(picked)) : notify(EMPTY, true);
    });
    // A browser reports an empty folder as it does a dialog that was closed.
    if (name === "folder")
      picker.oncancel = () => notify("No folder was chosen, or it holds no file.");
  }

  onReading(readAgain);

  addEventListener("dragenter", (event) => {
    $("drop").hidden = !event.dataTransfer?.types.includes("Files");
    $("drop").textContent = isAdding()
      ? "Drop files or a folder to add them"
      : "Drop one tracing to open it";
  });
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("dragleave", (event) => {
    $("drop").hidden ||= !event.relatedTarget;
  });
  addEventListener(
    "drop",
    guarded(async (event) => {
      event.preventDefault();
      $("drop").hidden = true;
      const lists = [...(event.dataTransfer?.items ?? [])].map((item) => {
        const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
        return entry ? filesIn(entry) : file ? [{ file, path: "" }] : [];
      });
      const picked = visible((await Promise.all(lists)).flat());
      await started;
      if (picked.length) await takeDropped(picked);
      else if (lists.length) notify(EMPTY, true);
    }),
  );
}
