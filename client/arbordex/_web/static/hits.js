// The grid of hits, and its marks.

import { $, describe, figure, guarded } from "./common.js";

function toggle(card, mark) {
  if (card.querySelector(".marks").hidden) return;
  card.dataset.mark = card.dataset.mark === mark ? "" : mark;
  for (const button of card.querySelectorAll("[data-mark]")) {
    button.setAttribute("aria-pressed", button.dataset.mark === card.dataset.mark);
  }
}

export function showHits(hits, { open, markable }) {
  const cards = hits.map((hit) => {
    const card = $("card").content.firstElementChild.cloneNode(true);
    const find = (selector) => card.querySelector(selector);
    card.dataset.rank = hit.rank;
    find("img").src = `data:image/svg+xml,${encodeURIComponent(hit.picture)}`;
    find("b").textContent = `${hit.rank}. ${hit.neuron}`;
    find(".distance").textContent =
      hit.node === null ? `distance ${figure(hit.distance)}` : `${figure(hit.distance)} µm, node ${hit.node}`;
    find(".metadata").textContent = describe(hit.metadata);
    find(".open").title = [hit.neuron, ...Object.entries(hit.metadata).map((pair) => pair.join(": "))].join("\n");
    find(".open").onclick = guarded(() => open(hit));
    find(".marks").hidden = !markable;
    for (const button of card.querySelectorAll("[data-mark]")) {
      button.onclick = () => toggle(card, button.dataset.mark);
    }
    return card;
  });
  $("hits").replaceChildren(...cards);
  $("hits").scrollTop = 0;
}

export const ranksMarked = (mark) =>
  [...$("hits").children].filter((card) => card.dataset.mark === mark).map((card) => +card.dataset.rank);

export const focusHit = (card = $("hits").firstElementChild) => card?.querySelector(".open").focus();

/** G and B mark the hit in focus and move on; arrows move. */
export function onHitKey(event) {
  const cards = [...$("hits").children];
  const at = cards.indexOf(event.target.closest(".card"));
  const across = getComputedStyle($("hits")).gridTemplateColumns.split(" ").length;
  const key = event.key.toLowerCase();
  const move = { g: 1, b: 1, arrowright: 1, arrowleft: -1, arrowdown: across, arrowup: -across }[key];
  if (at < 0 || !move) return;
  event.preventDefault();
  if (key.length === 1) toggle(cards[at], key === "g" ? "good" : "bad");
  focusHit(cards[at + move] ?? cards[at]);
}
