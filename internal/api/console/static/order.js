// Puts the rows of a live table in the order that its query asks for. Notifications come in no such order.

import { numberIn } from "./drawing.js";
import { tokens } from "./syntax.js";

/** @import { Term } from "./terms.js" */
/** @typedef {Record<string, Term | undefined>} Solution */

const RANKS = [undefined, "bnode", "uri", "literal", "triple"];

/** Numbers compare by value, and all else by its text. @param {Term | undefined} a @param {Term | undefined} b */
function compareTerms(a, b) {
  const difference = numberIn(a) - numberIn(b);
  if (!Number.isNaN(difference)) return difference;
  const [x, y] = [String(a?.value), String(b?.value)];
  return RANKS.indexOf(a?.type) - RANKS.indexOf(b?.type) || Number(x > y) - Number(x < y);
}

/**
 * Reads the outermost ORDER BY. The keys are undefined if it has more than variables.
 * @param {string} query
 * @returns {{name: string, sign: number}[] | undefined}
 */
export function sortKeys(query) {
  const words = [...tokens(query)].filter(({ kind }) => kind !== "space" && kind !== "comment").map(({ kind, text }) => (kind === "string" ? '""' : text));
  const modifiers = `${words.slice(words.lastIndexOf("}")).join(" ")} `;
  const clause = / ORDER BY (.*? )(LIMIT |OFFSET |$)/i.exec(modifiers)?.[1] ?? "";
  const keys = [...clause.matchAll(/(?:(ASC|DESC) \( [?$](\S+) \)|[?$](\S+)) /giy)];
  if (keys.map(([text]) => text).join("") !== clause) return undefined;
  return keys.map(([, direction, inner, bare]) => ({ name: inner ?? bare, sign: direction?.toUpperCase() === "DESC" ? -1 : 1 }));
}

/** @param {Solution[]} rows @param {{name: string, sign: number}[]} keys */
export const sortBy = (rows, keys) => rows.sort((a, b) => keys.reduce((order, { name, sign }) => order || sign * compareTerms(a[name], b[name]), 0));
