// What the drawings of an answer share.

import { html } from "./dom.js";
import { counted, number } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @import { Quad, Term } from "./terms.js" */
/** @typedef {{columns: string[], rows: Quad[], total: number}} Sheet The rows are the first of the total. */

const NUMERIC_TYPE = /XMLSchema#(decimal|float|double|\w*([iI]nteger|[iI]nt|[lL]ong|[sS]hort|[bB]yte))$/;
const MOST_TICKS = 7;

/** Returns NaN unless a term is a finite number. @param {Term | undefined} term */
export function numberIn(term) {
  const isNumeric = term?.type === "literal" && (term.datatype === "" || NUMERIC_TYPE.test(term.datatype ?? ""));
  return isNumeric && Number.isFinite(Number(term.value)) ? Number(term.value) : NaN;
}

/** Returns round numbers within a range that is not empty. @param {number} low @param {number} high */
export function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / MOST_TICKS));
  const step = power * ([1, 2, 5].find((factor) => (high - low) / (power * factor) <= MOST_TICKS) ?? 10);
  return Array.from({ length: MOST_TICKS + 1 }, (_, i) => Number(((Math.ceil(low / step) + i) * step).toPrecision(12))).filter((tick) => tick <= high);
}

/** @param {number[]} values @returns {[number, number]} */
export const extent = (values) => [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];

/** Says how much of an answer a drawing shows. @param {number} drawn rows @param {Sheet} sheet @param {...Child} remarks */
export const coverage = (drawn, { total }, ...remarks) => html("p", { class: "inspector" },
  drawn < total ? html("b", { class: "caution" }, `Only ${number(drawn)} of ${counted(total, "row")} are drawn. `) : `${counted(total, "row")}. `, ...remarks);
