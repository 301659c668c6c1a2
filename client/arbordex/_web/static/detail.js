// One hit: in its own neuron, over the query, and why it matched.

import { $, element, figure, get } from "./common.js";
import { BLUE, GREY, ORANGE, cable, draw } from "./scene.js";
import { Tree } from "./tree.js";

const LISTED = 6;

function explain(differences) {
  const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const group = (title, some) =>
    element(
      "tbody",
      {},
      element("tr", {}, element("th", { colSpan: 3 }, title)),
      ...some.map((d) => row("td", d.feature.replaceAll("_", " "), figure(d.query), figure(d.hit))),
    );
  for (const body of [...$("why").tBodies]) body.remove();
  $("why").append(
    group("Agrees best", differences.slice(-LISTED).reverse()),
    group("Differs most", differences.slice(0, LISTED)),
  );
}

function centeredOn(query, tree) {
  const [ours, theirs] = [query.centroid(), tree.centroid()];
  return [0, 1, 2].map((axis) => [...[0, 1, 2].map((at) => +(at === axis)), ours[axis] - theirs[axis]]);
}

export async function openDetail(hit, page, query, requery) {
  const tree = new Tree(await get("geometry", { neuron: hit.neuron }));
  const place = hit.node === null ? "" : `, node ${hit.node}`;
  $("detail-name").textContent = `${hit.rank}. ${hit.neuron}${place}`;
  $("requery").onclick = () => {
    $("detail").close();
    requery(hit);
  };
  explain(hit.explanation);
  $("detail").showModal();

  const view = `${page.session} ${hit.rank}`;
  const isPiece = hit.node !== null;
  const own = isPiece
    ? [cable(tree.lines(), GREY, 2), cable(tree.linesOf(hit.ids), ORANGE, 8)]
    : [cable(tree.lines(), ORANGE, 3)];
  const laid = page.sharesSpace ? tree : tree.moved(hit.transform ?? centeredOn(query, tree));
  const over = isPiece
    ? [cable(query.linesOf(page.queryIds), BLUE, 7), cable(laid.linesOf(hit.ids), ORANGE, 7)]
    : [cable(query.lines(), BLUE, 3), cable(laid.lines(), ORANGE, 3)];
  const how = isPiece ? "aligned" : page.sharesSpace ? "as they lie" : "centered";
  $("over-caption").textContent = `The hit (orange) over the query (blue), ${how}`;
  await draw($("detail-own"), own, { view });
  await draw($("detail-over"), over, { view });
}
