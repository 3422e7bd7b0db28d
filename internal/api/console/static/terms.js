// Reads RDF terms, and shows them as text. The only link that data can make is to its own page in the console.

import { addressOf } from "./address.js";
import { html } from "./dom.js";
import { number } from "./format.js";
import { shorten } from "./prefixes.js";
import { button } from "./widgets.js";

/**
 * A term, as in SPARQL JSON results, except that a triple term has its subject, predicate and object in parts, and no value.
 * @typedef {{type: "uri" | "bnode" | "literal" | "triple", value: string, datatype?: string, "xml:lang"?: string, "its:dir"?: string, parts?: (Term | undefined)[]}} Term
 */

/** @typedef {(Term | undefined)[]} Quad */
/** @import { Settings } from "./address.js" */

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
  if (text.startsWith("<<( ")) return { type: "triple", value: "", parts: splitTriple(text.slice(4, -4)).map(parseTerm) };
  if (text[0] === "<") return { type: "uri", value: text.slice(1, -1) };
  if (text[0] === "_") return { type: "bnode", value: text.slice(2) };
  if (text[0] !== '"') return { type: "literal", value: text, datatype: "" };
  const end = text.lastIndexOf('"');
  const tail = text.slice(end + 1);
  const value = text.slice(1, end).replace(/\\(?:u(\w{4})|(.))/g, (_, hex, letter) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[letter] ?? letter));
  const [language, direction] = tail.slice(1).split("--");
  if (tail[0] === "@") return { type: "literal", value, "xml:lang": language, "its:dir": direction };
  return { type: "literal", value, datatype: tail.slice(3, -1) || undefined };
}

/** Returns the subject and the predicate that start a text, and all that follows them. @param {string} text */
function splitTriple(text) {
  const [subject, predicate] = text.split(" ", 2);
  return [subject, predicate, text.slice(subject.length + predicate.length + 2)];
}

/** Returns the subject, predicate, object and graph of a line of N-Quads. @param {string} line */
export function parseQuad(line) {
  const [subject, predicate, rest] = splitTriple(line);
  // The object's last space, if it has any, comes before its closing quote or brackets.
  const end = rest.indexOf(" ", Math.max(rest.lastIndexOf('"'), rest.lastIndexOf(")>>"), 0));
  return [subject, predicate, rest.slice(0, end), rest.slice(end + 1, -2)].map(parseTerm);
}

/** Spells an IRI or a blank node. @param {Term} term */
export const spell = (term) => (term.type === "uri" ? `<${term.value}>` : `_:${term.value}`);

/** Returns the address of a resource's page. @param {Term} term @param {Settings} [settings] */
export const pageOf = (term, settings) => addressOf("browse", { term: spell(term), ...settings });

/** @param {Term | undefined} term @returns {term is Term} */
export const isResource = (term) => term?.type === "uri" || term?.type === "bnode";

/** Returns a few words that stand for a term in a drawing. @param {Term | undefined} term @param {number} most characters */
export function caption(term, most) {
  if (!term) return "";
  const text = { uri: () => shorten(term.value)[1], bnode: () => spell(term), literal: () => term.value, triple: () => "<<( … )>>" }[term.type]();
  const characters = [...text.slice(0, 2 * most + 2)];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

/** Cuts a long text short, but never in the middle of a character. @param {string} text */
export const clip = (text) => (text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS).replace(/[\ud800-\udbff]$/, "")}…` : text);

/** @param {string} text */
const termClass = (text) => (text.length > WRAPPED_CHARACTERS ? "term long" : "term");

/** @param {Term} term */
function showLiteral({ value, datatype, "xml:lang": language, "its:dir": direction }) {
  // TSV leaves out the datatype of a plain number or boolean, and so does the console.
  const plainValue = datatype === "" || /XMLSchema#(integer|decimal|boolean)$/.test(datatype ?? "");
  const text = html("bdi", { class: plainValue ? "value" : "text", lang: language, dir: direction }, clip(value));
  const more = value.length > SHOWN_CHARACTERS && button(`Show all ${number(value.length)} characters`, () => {
    text.textContent = value;
    if (more) more.remove();
  }, { class: "link" });
  const note = language ? `@${language}${direction ? `--${direction}` : ""}` : value === "" ? "empty" : "";
  return html("span", { class: termClass(value + (plainValue ? "" : (datatype ?? ""))) }, text, note && html("small", {}, note),
    datatype && !plainValue && html("small", { title: datatype }, clip(shorten(datatype).join(""))), more);
}

/** @param {Term} term @param {Settings} [settings] */
function showTriple(term, settings) {
  // SPARQL JSON results have the parts as the value.
  const { subject, predicate, object } = /** @type {any} */ (term.value);
  const parts = (term.parts ?? [subject, predicate, object]).flatMap((part) => [showTerm(part, settings), " "]);
  return html("span", { class: "term long", dir: "ltr" }, html("span", { class: "namespace" }, "<<( "), ...parts, html("span", { class: "namespace" }, ")>>"));
}

/** @param {Term | undefined} term @param {Settings} [settings] of the pages that it links to @returns {HTMLElement | undefined} */
export function showTerm(term, settings) {
  if (!term) return undefined;
  if (term.type === "literal") return showLiteral(term);
  if (term.type === "triple") return showTriple(term, settings);
  const [namespace, local] = term.type === "uri" ? shorten(term.value) : ["_:", term.value];
  return html("a", { class: termClass(namespace + local), href: pageOf(term, settings), title: term.value, dir: "ltr" },
    html("span", { class: "namespace" }, clip(namespace)), namespace.length > WRAPPED_CHARACTERS && html("wbr"), clip(local));
}
