// Shows a SHACL validation report.

import { html } from "./dom.js";
import { counted } from "./format.js";
import { pagedTable } from "./table.js";
import { parseQuad, showTerm, spell } from "./terms.js";
import { notice } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { Term } from "./terms.js" */
/** @typedef {(subject: Term | undefined, predicate: string) => Term[]} Lookup */

const SH = "http://www.w3.org/ns/shacl#";
const RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const REPEATS = { zeroOrMorePath: "*", oneOrMorePath: "+", zeroOrOnePath: "?" };

/** @param {Lookup} objects @param {Term | undefined} list @param {string} separator @returns {Child[]} */
function showPaths(objects, list, separator) {
  /** @type {Child[]} */
  const paths = [];
  for (let rest = list; objects(rest, `${RDF}first`).length; [rest] = objects(rest, `${RDF}rest`)) {
    paths.push(paths.length > 0 && separator, ...showPath(objects, objects(rest, `${RDF}first`)[0]));
  }
  return ["(", ...paths, ")"];
}

/** Spells a path as SPARQL does. The node has refused any that holds itself. @param {Lookup} objects @param {Term | undefined} path @returns {Child[]} */
function showPath(objects, path) {
  if (path?.type !== "bnode") return [showTerm(path)];
  for (const [name, sign] of Object.entries(REPEATS)) {
    const [repeated] = objects(path, SH + name);
    if (repeated) return [...showPath(objects, repeated), sign];
  }
  const [[inverse], [alternatives]] = [objects(path, `${SH}inversePath`), objects(path, `${SH}alternativePath`)];
  if (inverse) return ["^", ...showPath(objects, inverse)];
  return alternatives ? showPaths(objects, alternatives, " | ") : showPaths(objects, path, " / ");
}

/** @param {string} report in N-Triples @param {boolean} conforms @param {number} limit is the most results that were asked for. */
export function showReport(report, conforms, limit) {
  if (conforms) return [notice("done", "The data conforms.", "It breaks none of the shapes.")];
  const triples = /** @type {Term[][]} */ (report.split("\n").filter(Boolean).map(parseQuad));
  /** @type {Map<string, Term[]>} */
  const index = new Map();
  for (const [subject, predicate, object] of triples) {
    const key = `${spell(subject)} ${predicate.value}`;
    if (!index.get(key)?.push(object)) index.set(key, [object]);
  }
  /** @type {Lookup} */
  const objects = (subject, predicate) => (subject && index.get(`${spell(subject)} ${predicate}`)) ?? [];
  const results = triples.flatMap(([, predicate, object]) => (predicate.value === `${SH}result` ? object : []));
  const cellsOf = (/** @type {Term} */ result) => {
    const [severity, focus, path, value] = ["resultSeverity", "focusNode", "resultPath", "value"].map((name) => objects(result, SH + name)[0]);
    const grade = severity?.value.replace(SH, "");
    return [html("b", { class: `change ${grade === "Violation" ? "remove" : "missed"}` }, grade), showTerm(focus), html("span", {}, showPath(objects, path)),
      showTerm(value), html("div", {}, objects(result, `${SH}resultMessage`).map((message) => html("div", {}, showTerm(message))))];
  };
  return [
    notice("failed", "The data does not conform.", `${results.length >= limit ? "At least " : ""}${counted(results.length, "result")}.`),
    pagedTable(["severity", "focus node", "path", "value", "message"], results, cellsOf).element,
  ];
}
