// Shows that something is being read, and why it could not be.

import { fill, html } from "./dom.js";
import { explain } from "./http.js";
import { loadPrefixes } from "./prefixes.js";
import { notice } from "./widgets.js";

/** @import { Child } from "./dom.js" */

/** @param {unknown} error */
export const readFailure = (error) => notice("failed", "This could not be read.", explain(error));

/**
 * Returns an element that gets its content once that has been read.
 * @param {() => Promise<Child | Child[]>} read
 * @param {string} [kind] is the element's class.
 */
export function whenRead(read, kind) {
  const element = html("div", { class: kind }, notice("busy", "Loading…"));
  loadPrefixes().then(read).catch(readFailure).then((content) => fill(element, content));
  return element;
}

/** Returns a function that gives a fresh signal, and aborts the one that it gave before. */
export function latestOnly() {
  let latest = new AbortController();
  return () => {
    latest.abort();
    latest = new AbortController();
    return latest.signal;
  };
}
