// A subscription's matches as a list, the latest first.

import { html, reconcile } from "./dom.js";
import { counted } from "./format.js";
import { parseQuad, showTerm } from "./terms.js";

/** @import { Match } from "./events.js" */
/** @typedef {{key: string, at: Date, news: Match | string}} Item A text stands for a gap. */

/**
 * @typedef {object} Display What a subscription is shown in.
 * @property {HTMLElement} element
 * @property {(match: Match) => void} take may throw, to end the subscription.
 * @property {(reason: string) => void} gap notes that matches were missed.
 * @property {() => void} renewed is called whenever the subscription has come into force.
 * @property {() => {count: number, tally: string}} draw
 */

/** Only the latest are kept. docs/limits.md states it. */
export const MAX_ITEMS = 200;

/** @param {Item} item */
function showItem({ at, news }) {
  const when = html("time", {}, at.toLocaleTimeString());
  if (typeof news === "string") return html("li", { class: "missed" }, html("b", { class: "change" }, "gap"), html("div", {}, news), when);
  const bindings = Object.entries(news.bindings ?? {}).map(([name, term]) => html("span", {}, html("var", {}, `?${name}`), showTerm(term)));
  const terms = (news.quads ?? []).flatMap(parseQuad).map((term) => showTerm(term));
  return html("li", { class: news.op }, html("b", { class: "change" }, news.op === "add" ? "added" : "removed"), html("div", {}, bindings, terms), when);
}

/** @returns {Display} */
export function createFeed() {
  const element = html("ol", { class: "feed", "aria-label": "Matches, the latest first" });
  /** @type {Item[]} */
  let items = [];
  let [count, gaps] = [0, 0];

  /** @param {Match | string} news */
  function add(news) {
    if (items.push({ key: String(count + gaps), at: new Date(), news }) > 2 * MAX_ITEMS) items = items.slice(-MAX_ITEMS);
  }

  return {
    element,
    take(match) {
      count++;
      add(match);
    },
    gap(reason) {
      gaps++;
      add(reason);
    },
    renewed() {},
    draw() {
      reconcile(element, items.slice(-MAX_ITEMS).reverse(), (item) => item.key, showItem, () => {});
      const size = `${counted(count, "match", "matches")}${gaps ? ` and ${counted(gaps, "gap")}` : ""}`;
      return { count, tally: `${size}${count > MAX_ITEMS ? `; the latest ${MAX_ITEMS} are shown` : ""}.` };
    },
  };
}
