// What is in the store: how much, and its classes, properties and graphs.

import { barList } from "./bars.js";
import { fill, html } from "./dom.js";
import { number } from "./format.js";
import { getJSON } from "./http.js";
import { latestOnly, whenRead } from "./loading.js";
import { ownRights, readsAll } from "./rights.js";
import { showTerm } from "./terms.js";
import { SAMPLE, census } from "./vocabulary.js";
import { card, emptyState, figure, heading } from "./widgets.js";

/** docs/limits.md states it. */
const MAX_LISTED = 100;

const LISTS = /** @type {const} */ ([
  { kind: "class", title: "Classes", unit: "members" },
  { kind: "property", title: "Properties", unit: "triples" },
  { kind: "graph", title: "Named graphs", unit: "triples" },
]);

/** @param {(typeof LISTS)[number]} list @param {AbortSignal} signal */
async function showList({ kind, title, unit }, signal) {
  const { uses, cut, sampled } = await census(kind, signal);
  if (!uses.length) return card(title, null, html("p", { class: "none" }, "There are none."));
  const size = `${cut || sampled ? "at least " : ""}${number(uses.length)}, with their ${unit}`;
  const remarks = [
    uses.length > MAX_LISTED && `The first ${MAX_LISTED} are listed.`,
    sampled && `Counting all would take too long, so these counts are of ${number(SAMPLE)} triples only.`,
  ].filter(Boolean);
  return card(title, html("span", { class: "aside" }, size),
    barList(uses.slice(0, MAX_LISTED).map(({ term, count }) => ({ label: showTerm(term), value: count, text: number(count) }))),
    remarks.length > 0 && html("p", { class: "inspector" }, remarks.join(" ")));
}

/** @param {AbortSignal} signal */
async function showStore(signal) {
  const count = async (/** @type {Record<string, string>} */ params) => (await getJSON("api/v1/count", { params, signal })).count;
  const [rights, all, unnamed] = await Promise.all([ownRights(signal), count({}), count({ g: "default" })]);
  const scope = readsAll(rights) ? "in the whole swarm" : "in the graphs that you may read";
  if (!all) return emptyState(`There is nothing ${scope}`, html("a", { href: "#/upload" }, "Upload a file"), " to begin.");
  return [
    html("div", { class: "figures" }, figure("Quads", number(all), scope), figure("In the unnamed graph", number(unnamed), "the default one, without “All graphs”")),
    html("div", { class: "lists" }, LISTS.map((list) => whenRead(() => showList(list, signal)))),
  ];
}

/** @returns {import("./widgets.js").View} */
export function overviewView() {
  const page = html("div");
  const freshSignal = latestOnly();
  return {
    element: html("div", { class: "view" }, heading("Overview", "What is in the store. Choose a name to browse from there."), page),
    enter() {
      const signal = freshSignal();
      fill(page, whenRead(() => showStore(signal), "view"));
    },
    leave: freshSignal,
  };
}
