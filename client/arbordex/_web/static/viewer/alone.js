// The viewer in a document of its own, as `arbordex.show` writes it.

import { element, useTheme } from "./dom.js";
import { cellsScene, closeUp, hitsScene, suspectsScene } from "./scenes.js";
import { Skeleton } from "./skeleton.js";
import { Viewer } from "./viewer.js";

/**
 * @type {{neurons: import("./skeleton.js").Packed[], query?: import("./skeleton.js").Packed,
 *   hits: import("./scenes.js").Hit[], queryIds: string[] | null, sharesSpace: boolean}}
 */
const content = JSON.parse(document.getElementById("content")?.textContent ?? "");
const cells = content.neurons.map((packed) => new Skeleton(packed));
const query = content.query && new Skeleton(content.query);
const viewer = new Viewer(document.body);

/** @param {boolean} isApart */
function show(isApart) {
  const { hits, queryIds, sharesSpace } = content;
  if (!query) viewer.show(cellsScene(cells));
  else if (hits[0]?.reason) viewer.show(suspectsScene(query, hits));
  else {
    /** @type {[import("./scenes.js").Hit, Skeleton][]} */
    const found = hits.map((hit) => [hit, cells.find(({ name }) => name === hit.neuron) ?? query]);
    viewer.show(
      hitsScene(query, queryIds ? query.among(queryIds) : undefined, found, {
        isApart,
        sharesSpace,
      }),
    );
  }
  viewer.frame(isApart ? undefined : closeUp(viewer.scene));
}

useTheme("");
const apart = element("input", { type: "checkbox", onchange: () => show(apart.checked) });
if (query && !content.hits[0]?.reason) {
  apart.checked = !content.queryIds && !content.sharesSpace;
  document.querySelector(".tools")?.append(element("label", {}, apart, "In their own cells"));
}
show(apart.checked);
