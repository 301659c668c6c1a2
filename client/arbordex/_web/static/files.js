// Files that are picked or dropped: a query, other tracings, or neurons to add.

import { $, control, counted, guarded, notify } from "./page.js";
import { ask, info, loadInfo } from "./server.js";
import { state, update } from "./state.js";
import { element } from "./viewer/dom.js";

/** @typedef {{file: File, path: string}} Picked `path` is empty unless it came in a folder. */

// The first batch chooses an index's settings, so it is the largest.
const FIRST_BATCH = { files: 200, bytes: 64e6 };
const LATER_BATCH = { files: 40, bytes: 16e6 };

/** @param {Picked} picked @returns {Promise<{name: string, path: string, content: string}>} */
const encoded = ({ file, path }) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () =>
      resolve({ name: file.name, path, content: String(reader.result).split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read.`));
    reader.readAsDataURL(file);
  });

/** @param {string} route @param {Picked[]} picked */
async function send(route, picked) {
  const options = { repair: control("repair").checked, replace: control("replace").checked };
  const lengths = {
    scale: Number(control("units").value) || null,
    bridge: control("bridge").valueAsNumber,
  };
  return ask(route, { files: await Promise.all(picked.map(encoded)), ...options, ...lengths });
}

/** @param {Picked[]} picked */
async function takeQuery(picked) {
  if (picked.length > 1)
    throw new Error("A query is one file. To add several, drop them on the Add tab.");
  const { upload, warnings } = await send("upload", picked);
  notify(warnings.join("\n"));
  update({ upload, neuron: "" });
}

/** @param {Picked[]} picked */
async function takeOthers(picked) {
  const answers = await Promise.all(picked.map((each) => send("upload", [each])));
  update({ others: [...state.others, ...answers.map(({ upload }) => upload)] });
}

/** Tables go last and one at a time, so that their rows find the neurons. @param {Picked[]} picked */
function batchesOf(picked) {
  const isTable = (/** @type {Picked} */ { file }) => /\.(csv|tsv|xlsx)$/i.test(file.name);
  /** @type {Picked[][]} */
  const batches = [];
  let bytes = Infinity;
  for (const each of picked.filter((own) => !isTable(own))) {
    const most = batches.length === 1 && !info.neuron_count ? FIRST_BATCH : LATER_BATCH;
    if (bytes > most.bytes || batches[batches.length - 1].length >= most.files) {
      batches.push([]);
      bytes = 0;
    }
    batches[batches.length - 1].push(each);
    bytes += each.file.size;
  }
  return [...batches, ...picked.filter(isTable).map((each) => [each])];
}

/** @param {Picked[]} picked */
async function add(picked) {
  if (info.read_only) throw new Error("This index is read-only.");
  const bar = /** @type {HTMLProgressElement} */ ($("progress"));
  /** @type {Record<string, number>} */
  const counts = { added: 0, skipped: 0, failed: 0 };
  Object.assign(bar, { hidden: false, max: picked.length, value: 0 });
  $("added").replaceChildren();
  for (const batch of batchesOf(picked)) {
    $("added-status").textContent = `Adding ${counted(picked.length, "file")}: ${bar.value} done…`;
    /** @type {{notes: string[], neurons: {name: string, outcome: string, message: string}[]}} */
    const report = await send("add", batch).catch(({ message }) => ({
      notes: [],
      neurons: batch.map(({ file }) => ({ name: file.name, outcome: "failed", message })),
    }));
    const notes = report.notes.map((message) => ({ name: "", outcome: "note", message }));
    for (const { name, outcome, message } of [...report.neurons, ...notes]) {
      const row = element(
        "tr",
        { className: outcome },
        ...[name, outcome, message].map((text) => element("td", {}, text)),
      );
      $("added")[message ? "prepend" : "append"](row);
      if (outcome in counts) counts[outcome]++;
    }
    bar.value += batch.length;
  }
  await loadInfo();
  bar.hidden = true;
  $("added-status").textContent = `${Object.entries(counts)
    .map(([outcome, count]) => `${count} ${outcome}`)
    .join(", ")}.`;
}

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

export function startFiles() {
  const takers = {
    query: takeQuery,
    tracing: takeQuery,
    others: takeOthers,
    files: add,
    folder: add,
  };
  for (const [name, take] of Object.entries(takers)) {
    const picker = control(`${name}-picker`);
    $(`pick-${name}`).onclick = () => picker.click();
    picker.onchange = guarded(() => {
      const picked = [...(picker.files ?? [])].map((file) => ({
        file,
        path: file.webkitRelativePath,
      }));
      picker.value = "";
      return picked.length && take(visible(picked));
    });
  }

  const isAdding = () => ["add", "collection"].includes(state.view);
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
      if (!picked.length) return;
      if (!isAdding()) return takeQuery(picked);
      update({ view: "add" });
      await add(picked);
    }),
  );
}
