// The solutions of a query as a table, which a chain's notifications keep up to date.

import { fill, html } from "./dom.js";
import { counted } from "./format.js";
import { sortBy, sortKeys } from "./order.js";
import { prologue, tokens } from "./syntax.js";
import { pagedTable } from "./table.js";
import { parseQuad, showTerm } from "./terms.js";

/** @import { Match } from "./events.js" */
/** @import { Solution } from "./order.js" */

/** docs/limits.md states it. */
const MAX_SOLUTIONS = 50_000;

/** A CONSTRUCT notifies of triples. @param {Match} match @returns {Solution} */
function solutionOf({ bindings, quads }) {
  const [subject, predicate, object] = !bindings && quads?.length ? parseQuad(quads[0]) : [];
  // Without a prototype, a variable may have any name.
  return Object.assign(Object.create(null), subject ? { subject, predicate, object } : bindings);
}

/** @param {string} query @returns {import("./feed.js").Display} */
export function createSolutions(query) {
  const element = html("div", { class: "solutions" });
  const isAsk = /^ASK/i.test(prologue(query).body);
  const keys = sortKeys(query);
  // A notification does not give the order of its variables.
  const order = [...tokens(query)].flatMap(({ kind, text }) => (kind === "variable" ? text.slice(1) : []));
  /** Equal solutions can hold several times. @type {Map<string, Solution[]>} */
  const holding = new Map();
  /** @type {Set<string>} */
  const variables = new Set();
  /** @type {ReturnType<typeof pagedTable<Solution>> | undefined} */
  let table;
  let [count, drawnColumns] = [0, 0];

  return {
    element,
    take(match) {
      const [op, bindings] = [match.op, solutionOf(match)];
      const key = JSON.stringify(Object.keys(bindings).sort().map((name) => [name, bindings[name]]));
      const copies = holding.get(key) ?? [];
      if (op === "add" && count === MAX_SOLUTIONS) throw new Error(`a live table has at most ${counted(MAX_SOLUTIONS, "row")}; narrow the query`);
      count -= copies.length;
      if (op === "add") copies.push(bindings);
      else copies.pop();
      count += copies.length;
      if (copies.length) holding.set(key, copies);
      else holding.delete(key);
      for (const name of Object.keys(bindings)) variables.add(name);
    },
    // After a gap, the node leads from the last solutions that it gave to the present ones.
    gap() {},
    renewed() {
      holding.clear();
      count = 0;
    },
    draw() {
      const rows = sortBy([...holding.values()].flat(), keys ?? []);
      if (isAsk) {
        fill(element, html("p", { class: "verdict" }, String(count > 0)));
      } else if (variables.size > drawnColumns) {
        const columns = [...variables].sort((a, b) => order.indexOf(a) - order.indexOf(b));
        table = pagedTable(columns, rows, (row) => columns.map((name) => showTerm(row[name])));
        drawnColumns = columns.length;
        fill(element, table.element);
      } else {
        table?.replace(rows);
      }
      const isSorted = !count || keys?.every(({ name }) => variables.has(name));
      return { count, tally: isAsk ? "" : `${counted(count, "row")}.${isSorted ? "" : " They are not in order: a live table sorts only by its own columns."}` };
    },
  };
}
