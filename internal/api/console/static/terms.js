// Reads RDF terms, and shows them as text. The only link that data can make is to its own page in the console.

import { html } from "./dom.js";
import { number } from "./format.js";
import { shorten } from "./prefixes.js";
import { button } from "./widgets.js";

/**
 * A term, as in SPARQL JSON results.
 * @typedef {{type: "uri" | "bnode" | "literal", value: string, datatype?: string, "xml:lang"?: string}} Term
 */

/** A longer text is cut short until it is asked for. */
const SHOWN_CHARACTERS = 300;
/** Only a longer term, or namespace, is broken into lines. */
const WRAPPED_CHARACTERS = 24;

/** @type {Record<string, string>} */
const ESCAPES = { b: "\b", t: "\t", n: "\n", f: "\f", r: "\r" };

/**
 * Reads a term as the node writes it in N-Quads or TSV.
 * @param {string | undefined} text
 * @returns {Term | undefined}
 */
export function parseTerm(text) {
  if (!text) return undefined;
  if (text[0] === "<") return { type: "uri", value: text.slice(1, -1) };
  if (text[0] === "_") return { type: "bnode", value: text.slice(2) };
  if (text[0] !== '"') return { type: "literal", value: text, datatype: "" };
  const end = text.lastIndexOf('"');
  const tail = text.slice(end + 1);
  const value = text.slice(1, end).replace(/\\(?:u(\w{4})|(.))/g, (_, hex, letter) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[letter] ?? letter));
  if (tail[0] === "@") return { type: "literal", value, "xml:lang": tail.slice(1) };
  return { type: "literal", value, datatype: tail.slice(3, -1) || undefined };
}

/** Returns the subject, predicate, object and graph of a line of N-Quads. @param {string} line */
export function parseQuad(line) {
  const [subject, predicate] = line.split(" ", 2);
  const rest = line.slice(subject.length + predicate.length + 2);
  const end = rest.indexOf(" ", rest[0] === '"' ? rest.lastIndexOf('"') : 0);
  return [subject, predicate, rest.slice(0, end), rest.slice(end + 1, -2)].map(parseTerm);
}

/** Spells an IRI or a blank node. @param {Term} term */
export const spell = (term) => (term.type === "uri" ? `<${term.value}>` : `_:${term.value}`);

/** Returns the address of a resource's page. @param {string} spelled */
export const pageOf = (spelled) => `#/browse?${new URLSearchParams({ term: spelled })}`;

/** Cuts a long text short, but never in the middle of a character. @param {string} text */
export const clip = (text) => (text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS).replace(/[\ud800-\udbff]$/, "")}…` : text);

/** @param {string} text */
const termClass = (text) => (text.length > WRAPPED_CHARACTERS ? "term long" : "term");

/** @param {Term} term */
function showLiteral({ value, datatype, "xml:lang": language }) {
  // TSV leaves out the datatype of a plain number or boolean, and so does the console.
  const plainValue = datatype === "" || /XMLSchema#(integer|decimal|boolean)$/.test(datatype ?? "");
  const text = html("bdi", { class: plainValue ? "value" : "text", lang: language }, clip(value));
  const more = value.length > SHOWN_CHARACTERS && button(`Show all ${number(value.length)} characters`, () => {
    text.textContent = value;
    if (more) more.remove();
  }, { class: "link" });
  const note = language ? `@${language}` : value === "" ? "empty" : "";
  return html("span", { class: termClass(value + (plainValue ? "" : (datatype ?? ""))) }, text, note && html("small", {}, note),
    datatype && !plainValue && html("small", { title: datatype }, clip(shorten(datatype).join(""))), more);
}

/** @param {Term | undefined} term @returns {HTMLElement | undefined} */
export function showTerm(term) {
  if (!term) return undefined;
  if (term.type === "literal") return showLiteral(term);
  const [namespace, local] = term.type === "uri" ? shorten(term.value) : ["_:", term.value];
  return html("a", { class: termClass(namespace + local), href: pageOf(spell(term)), title: term.value, dir: "ltr" },
    html("span", { class: "namespace" }, clip(namespace)), namespace.length > WRAPPED_CHARACTERS && html("wbr"), clip(local));
}
