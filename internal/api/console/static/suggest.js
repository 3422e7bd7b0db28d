// Works out what the word before the caret may become.

import { commonPrefixes, shorten } from "./prefixes.js";
import { prologue, tokens } from "./syntax.js";

/** @import { Word } from "./vocabulary.js" */
/** @typedef {{text: string, about: string}} Suggestion */

const MAX_SUGGESTIONS = 8;
/** A local name that SPARQL takes without escapes. */
const PLAIN_LOCAL = /^[\p{L}\p{N}_](?:[-.\p{L}\p{N}_]*[-\p{L}\p{N}_])?$/u;

/**
 * Returns the word that is being typed, unless that is in a string or a comment, or is a variable.
 * @param {string} line up to the caret
 */
export function wordAtEnd(line) {
  const last = [...tokens(line)].at(-1)?.kind ?? "";
  const unclosedIRI = /<[^\s<>"?$=]+$/.exec(line)?.[0];
  if (last === "string" || (!unclosedIRI && ["comment", "variable", "language", "number"].includes(last))) return undefined;
  return unclosedIRI ?? /[-\p{L}\p{N}_:]*$/u.exec(line)?.[0];
}

/** Offers declarations: of the data's namespaces, under names made from their ends, and of the common ones. @param {Word[]} words */
function declarations(words) {
  const common = commonPrefixes();
  const own = [...new Set(words.map(({ iri }) => /^.*[/#:]/.exec(iri)?.[0] ?? iri))].filter((namespace) => !common.some(([, iri]) => iri === namespace));
  const nameFor = (/** @type {string} */ namespace) => namespace.toLowerCase().match(/[a-z][a-z0-9]*/g)?.at(-1) ?? "ns";
  return [
    ...own.map((namespace) => ({ text: `${nameFor(namespace)}: <${namespace}>`, about: "in the data" })),
    ...common.map(([name, iri]) => ({ text: `${name}: <${iri}>`, about: "common" })),
  ];
}

/** @param {string} iri @param {[string, string][]} prefixes */
function spellWith(iri, prefixes) {
  const fitting = prefixes.find(([, namespace]) => iri.startsWith(namespace) && PLAIN_LOCAL.test(iri.slice(namespace.length)));
  return fitting ? `${fitting[0]}:${iri.slice(fitting[1].length)}` : `<${iri}>`;
}

/**
 * @param {string} before the text before the word
 * @param {string} word
 * @param {Word[]} words
 * @returns {Suggestion[]}
 */
export function suggest(before, word, words) {
  const typed = word.toLowerCase();
  const fits = (/** @type {string} */ text) => text.toLowerCase().startsWith(typed) && text !== word;
  const lead = before.slice(-100);
  if (/\bPREFIX\s+$/i.test(lead)) return declarations(words).filter(({ text }) => fits(text)).slice(0, MAX_SUGGESTIONS);

  const declared = prologue(before).prefixes;
  // The prefix that was typed comes first, since two may stand for one namespace.
  const prefixes = [...declared, ...commonPrefixes().filter(([name]) => !declared.has(name))]
    .sort(([a], [b]) => Number(word.startsWith(`${b}:`)) - Number(word.startsWith(`${a}:`)));
  const wanted = /(\sa|rdf:type)\s+$/.test(lead) ? "class" : "property";
  const terms = words.toSorted((a, b) => Number(b.kind === wanted) - Number(a.kind === wanted)).flatMap(({ iri, kind }) => {
    const text = word.startsWith("<") ? `<${iri}>` : spellWith(iri, prefixes);
    return fits(text) || fits(shorten(iri)[1]) ? { text, about: kind } : [];
  });
  const names = prefixes.map(([name, iri]) => ({ text: `${name}:`, about: iri })).filter(({ text }) => fits(text));
  return (typed ? [...names, ...terms] : terms).slice(0, MAX_SUGGESTIONS);
}
