// Files that are picked or dropped.

import { $, guarded } from "./common.js";

const encoded = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ name: file.name, content: reader.result.split(",")[1] ?? "" });
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. For a folder, drop a zip of it.`));
    reader.readAsDataURL(file);
  });

/** `takers` has a function for "query" and one for "batch". */
export function acceptFiles(takers) {
  const take = guarded(async (role, list) => {
    const files = await Promise.all([...list].map(encoded));
    if (files.length) await takers[role]({ files, scale: +$("units").value || null });
  });
  for (const [role, button] of [["query", "open-file"], ["batch", "add-files"]]) {
    const picker = $(`${role}-picker`);
    $(button).onclick = () => picker.click();
    picker.onchange = () => take(role, picker.files).then(() => (picker.value = ""));
  }
  addEventListener("dragenter", (event) => ($("drop").hidden = !event.dataTransfer.types.includes("Files")));
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("dragleave", (event) => ($("drop").hidden ||= !event.relatedTarget));
  addEventListener("drop", (event) => {
    event.preventDefault();
    $("drop").hidden = true;
    take(event.target.dataset.as ?? "query", event.dataTransfer.files);
  });
}
