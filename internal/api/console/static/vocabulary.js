// The classes, properties and graphs that the data uses, as far as the caller may read it.

import { readAnswer } from "./answers.js";
import { Failure } from "./http.js";
import { parseTerm } from "./terms.js";
import { authorization } from "./token.js";

/** @import { Term } from "./terms.js" */
/** @typedef {{term: Term, count: number}} Use */
/** @typedef {{uses: Use[], cut: boolean, sampled: boolean}} Census The most used come first. */
/** @typedef {{iri: string, kind: "class" | "property"}} Word */

/** docs/limits.md states these. */
const MAX_TERMS = 2000;
const COUNTING_SECONDS = 5;
export const SAMPLE = 100_000;
const KEPT_MS = 60_000;

const PATTERNS = { class: "?s a ?term", property: "?s ?term ?o", graph: "GRAPH ?term { ?s ?p ?o }" };

/** @param {string} pattern @param {AbortSignal} signal */
async function countUses(pattern, signal) {
  const query = `SELECT ?term (COUNT(*) AS ?n) { ${pattern} } GROUP BY ?term ORDER BY DESC(?n) ?term LIMIT ${MAX_TERMS + 1}`;
  const params = { query, "union-default-graph": "true", timeout: String(COUNTING_SECONDS) };
  /** @type {string[]} */
  const lines = [];
  await readAnswer("sparql", { params, post: true, accept: "text/tab-separated-values", signal, unattended: true }, (batch) => lines.push(...batch));
  const uses = lines.slice(1).flatMap((line) => {
    const [term, count] = line.split("\t").map(parseTerm);
    return term ? { term, count: Number(count?.value) } : [];
  });
  return { cut: uses.splice(MAX_TERMS).length > 0, uses };
}

/**
 * Counts the uses of each term of a kind. If that takes too long, it counts those in a sample.
 * @param {keyof typeof PATTERNS} kind
 * @param {AbortSignal} signal
 * @returns {Promise<Census>}
 */
export async function census(kind, signal) {
  try {
    return { ...(await countUses(PATTERNS[kind], signal)), sampled: false };
  } catch (error) {
    if (!(error instanceof Failure) || (error.status !== 504 && error.status !== 507)) throw error;
    return { ...(await countUses(`SELECT ?term { ${PATTERNS[kind]} } LIMIT ${SAMPLE}`, signal)), sampled: true };
  }
}

/** @type {{words: Promise<Word[]>, until: number, token: string | undefined} | undefined} */
let kept;

export function forgetVocabulary() {
  kept = undefined;
}

/** Returns the classes and then the properties. They only serve as suggestions, so a failure gives none. */
export function vocabulary() {
  const token = authorization().Authorization;
  const earlier = kept?.token === token ? kept : undefined;
  if (earlier && earlier.until > Date.now()) return earlier.words;
  const read = async (/** @type {Word["kind"]} */ kind) => (await census(kind, AbortSignal.timeout(KEPT_MS))).uses
    .filter(({ term }) => term.type === "uri").map(({ term }) => ({ iri: term.value, kind }));
  const words = Promise.all([read("class"), read("property")]).then((both) => both.flat(), () => []);
  kept = { words, until: Date.now() + KEPT_MS, token };
  // Counting can take seconds, for which the earlier words will do.
  return earlier?.words ?? words;
}
