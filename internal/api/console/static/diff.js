// Shows what is different between two states of the store.

import { paramsOf } from "./address.js";
import { checkForFailure } from "./answers.js";
import { html } from "./dom.js";
import { counted } from "./format.js";
import { brokenOff, lineBatches, request } from "./http.js";
import { pagedTable } from "./table.js";
import { parseQuad, showTerm } from "./terms.js";
import { notice } from "./widgets.js";

/** docs/limits.md states it. */
const MAX_CHANGES = 10_000;

/** Returns the rows of the RDF Patch, and whether they are all. @param {string} from @param {string} to @param {AbortSignal} signal */
async function readPatch(from, to, signal) {
  const response = await request("api/v1/diff", { params: paramsOf({ from, to }), signal });
  /** @type {string[]} */
  const changes = [];
  for await (const lines of lineBatches(response, signal)) {
    for (const line of lines) {
      checkForFailure(line);
      if (line === "TC .") return { changes, isWhole: true };
      if (!/^[AD] /.test(line)) continue;
      if (changes.length === MAX_CHANGES) return { changes, isWhole: false };
      changes.push(line);
    }
  }
  throw brokenOff();
}

/**
 * Each term links to its page as it was while the quad was there.
 * @param {string} from
 * @param {string} to is empty for the present.
 * @param {AbortSignal} signal
 */
export async function showDiff(from, to, signal) {
  const { changes, isWhole } = await readPatch(from, to, signal);
  if (!changes.length) return html("p", { class: "none" }, "Nothing that you may read is different.");
  const cellsOf = (/** @type {string} */ line) => {
    const isAdded = line[0] === "A";
    const terms = parseQuad(line.slice("A ".length)).map((term) => showTerm(term, { "as-of": isAdded ? to : from }));
    return [html("b", { class: `change ${isAdded ? "add" : "remove"}` }, isAdded ? "added" : "removed"), ...terms];
  };
  return [
    !isWhole && notice("incomplete", `Incomplete: only the first ${counted(MAX_CHANGES, "change")}.`, "The console shows no more of one difference."),
    pagedTable(["change", "subject", "predicate", "object", "graph"], changes, cellsOf).element,
  ];
}
