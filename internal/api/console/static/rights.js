// What the caller may do. It is never kept, since a token can be given, narrowed or revoked at any time.

import { html } from "./dom.js";
import { getJSON } from "./http.js";

/** @typedef {{read: string[] | null, write: string[] | null, token?: string}} Rights */

/** @param {AbortSignal} [signal] @returns {Promise<Rights>} */
export const ownRights = (signal) => getJSON("api/v1/rights", { signal });

/** @param {Rights} rights */
export const readsAll = (rights) => Boolean(rights.read?.includes("*"));

/** Names what the caller sees of the data, to start a sentence. @param {Rights} rights */
export const visiblePart = (rights) => (readsAll(rights) ? "The swarm" : "The part of the swarm that you may read");

/** @param {string[] | null | undefined} patterns */
export function showGraphs(patterns) {
  if (!patterns?.length) return html("span", { class: "namespace" }, "nothing");
  /** @type {Map<string, string>} */
  const words = new Map([["*", "every graph"], ["default", "the unnamed graph"]]);
  return html("div", {}, patterns.map((pattern) => html("div", {}, words.get(pattern) ?? html("code", {}, pattern))));
}
