// The search's 3D view: the query, its piece, and the hits that are on show.

import { $, control, counted } from "./page.js";
import { anchor, movedTo, radius } from "./query.js";
import { colourOnPage, livePage } from "./search.js";
import { follow, query, skeletonOf } from "./server.js";
import { state, update } from "./state.js";
import { closeUp, hitsScene } from "./viewer/scenes.js";
import { Viewer } from "./viewer/viewer.js";

function wanted() {
  const page = livePage();
  const hits =
    page?.hits.filter(({ rank }) => state.shown.includes(rank) || rank === state.opened) ?? [];
  const isPiece = state.mode === "piece";
  const { hops, below, marks, fragments } = state.piece;
  return {
    which: query() ?? {},
    hits: hits.map((hit) => ({ ...hit, picture: "", colour: colourOnPage(hit) })),
    node: isPiece ? anchor() : "",
    // Only a radius can be followed without the server.
    ids: isPiece && (hops || below || marks) ? (page?.queryIds ?? []) : null,
    radius: radius(),
    isSphere: Boolean(fragments ?? page?.isSphere),
    isApart: state.apart,
    sharesSpace: hits.length > 0 && Boolean(page?.sharesSpace),
  };
}

/** @param {ReturnType<typeof wanted>} view */
async function sceneOf(view) {
  const cell = await skeletonOf(view.which);
  const others = await Promise.all(view.hits.map(({ neuron }) => skeletonOf({ neuron })));
  const row = cell.rowOf(view.node);
  const ball = () => (row < 0 ? undefined : cell.around(row, view.radius, view.isSphere));
  const scene = hitsScene(
    cell,
    view.ids ? cell.among(view.ids) : ball(),
    view.hits.map((hit, at) => [hit, others[at]]),
    view,
  );
  if (row >= 0) scene.labels.push({ text: "", at: cell.point(row), colour: "ink", isRing: true });
  return scene;
}

export function startStage() {
  const viewer = new Viewer($("stage"));
  const zoom = () => viewer.frame(closeUp(viewer.scene, 1.8), { fly: true });
  let framed = { which: "", hits: "", isApart: false };
  viewer.onPick = (row) =>
    update({ mode: "piece", ...movedTo(String(viewer.scene.layers[0].skeleton.ids[row])) });
  $("zoom").onclick = zoom;
  $("apart").onchange = () =>
    update({ apart: control("apart").value === "apart" }, { replace: true });

  follow(
    "stage",
    () => state.view === "search" && query() && wanted(),
    sceneOf,
    (scene, view) => {
      viewer.show(scene ?? { layers: [], labels: [], legend: [] });
      const cell = scene?.layers[0].skeleton;
      $("query-name").textContent = cell
        ? `${cell.name} · ${counted(cell.count, "node")}`
        : "No query yet";
      if (!scene || !view) return;
      control("apart").value = view.isApart ? "apart" : "over";
      $("apart").hidden = !view.hits.length;
      // The camera moves only when something new comes on show.
      const which = JSON.stringify(view.which);
      const hits = view.hits.map(({ rank }) => rank).join();
      const isApart = view.isApart && Boolean(hits);
      if (hits && (hits !== framed.hits || isApart !== framed.isApart))
        viewer.frame(isApart ? undefined : closeUp(scene), { fly: which === framed.which });
      else if (which !== framed.which || isApart !== framed.isApart) viewer.frame();
      framed = { which, hits, isApart };
    },
  );
}
