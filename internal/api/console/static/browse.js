// A page for each resource: what it says, what links to it, and where else it is used.

import { readAnswer } from "./answers.js";
import { fill, html } from "./dom.js";
import { counted, number } from "./format.js";
import { explain, getJSON } from "./http.js";
import { expand, loadPrefixes, shorten } from "./prefixes.js";
import { pagedTable } from "./table.js";
import { clip, pageOf, parseQuad, parseTerm, showTerm, spell } from "./terms.js";
import { card, emptyState, form, notice, textInput } from "./widgets.js";

/** @import { Term } from "./terms.js" */
/** @typedef {(Term | undefined)[]} Quad */

/** A part of the page lists no more. docs/limits.md states it. */
const MAX_QUADS = 1000;
const SUGGESTIONS = 30;

const POSITIONS = ["subject", "predicate", "object", "graph"];
const [SUBJECT, PREDICATE, OBJECT, GRAPH] = POSITIONS.keys();
const NAMING = /[#/](label|prefLabel|name|title)$/;

/** The parts of a page, each with the position that the resource has in its quads. */
const PARTS = [
  { title: "Properties and links out", position: SUBJECT, none: "Nothing is said about it." },
  { title: "Links in", position: OBJECT, none: "Nothing links to it." },
  { title: "Used as a property", position: PREDICATE },
  { title: "In this graph", position: GRAPH },
];

/** @param {Record<string, string>} pattern @param {AbortSignal} signal */
async function fetchQuads(pattern, signal) {
  /** @type {Quad[]} */
  const quads = [];
  await readAnswer("api/v1/quads", { params: { ...pattern, limit: String(MAX_QUADS + 1) }, signal }, (lines) => {
    for (const line of lines) quads.push(parseQuad(line));
  });
  return quads;
}

/** Returns a link to the query that lists all of a part. @param {string} term @param {number} position */
function queryLink(term, position) {
  const [s, p, o, g] = POSITIONS.map((name, i) => (i === position ? term : `?${name}`));
  const text = `SELECT * WHERE { ${position === GRAPH ? `GRAPH ${g} { ${s} ${p} ${o} }` : `${s} ${p} ${o}`} }`;
  return html("a", { href: `#/query?${new URLSearchParams({ text })}` }, "Open as a query");
}

/** Prefers a name in the reader's language, and then one in none. @param {Quad[]} quads */
function nameIn(quads) {
  const names = quads.filter((q) => NAMING.test(q[PREDICATE]?.value ?? "") && q[OBJECT]?.type === "literal").map((q) => q[OBJECT]);
  const language = navigator.language.split("-")[0];
  return (names.find((n) => n?.["xml:lang"]?.split("-")[0] === language) ?? names.find((n) => !n?.["xml:lang"]) ?? names[0])?.value;
}

/**
 * Fills one part of a page, and returns its quads.
 * @param {HTMLElement} into
 * @param {(typeof PARTS)[number]} part
 * @param {string} term
 * @param {AbortSignal} signal
 */
async function showPart(into, { title, position, none }, term, signal) {
  const pattern = { [POSITIONS[position][0]]: term };
  if (none) fill(into, card(title, null, notice("busy", "Loading…")));
  try {
    const quads = await fetchQuads(pattern, signal);
    if (!quads.length) {
      fill(into, none && card(title, null, html("p", { class: "none" }, none)));
      return quads;
    }
    const cut = quads.splice(MAX_QUADS).length > 0;
    const size = html("span", {}, cut ? `only the first ${counted(MAX_QUADS, "quad")}` : counted(quads.length, "quad"));
    const shown = [...POSITIONS.keys()].filter((i) => i !== position && quads.some((quad) => quad[i]));
    const table = pagedTable(shown.map((i) => POSITIONS[i]), quads, (quad) => shown.map((i) => quad[i]));
    // SPARQL cannot name a blank node.
    fill(into, card(title, html("div", { class: "row aside" }, size, term[0] === "<" && queryLink(term, position)), table.element));
    if (cut) getJSON("api/v1/count", { params: pattern, signal }).then(({ count }) => size.append(` of ${number(count)}`), () => {});
    return quads;
  } catch (error) {
    fill(into, card(title, null, notice("failed", "This could not be read.", explain(error))));
    return [];
  }
}

/** @param {HTMLElement} into @param {Term} resource @param {AbortSignal} signal */
async function showResource(into, resource, signal) {
  const term = spell(resource);
  const title = html("h1", {}, clip(resource.type === "uri" ? shorten(resource.value)[1] : "A blank node"));
  const parts = PARTS.map(() => html("div"));
  fill(into, html("div", { class: "heading" }, title, html("p", {}, html("code", {}, resource.type === "uri" ? resource.value : term))), parts);
  const [own] = PARTS.map((part, i) => (part.position !== PREDICATE || resource.type === "uri") && showPart(parts[i], part, term, signal));
  const name = nameIn((await own) || []);
  if (name) title.textContent = clip(name);
}

/** @param {HTMLElement} into @param {AbortSignal} signal */
async function showSuggestions(into, signal) {
  const subjects = new Set((await fetchQuads({}, signal)).flatMap(([subject]) => (subject ? spell(subject) : [])));
  const links = [...subjects].slice(0, SUGGESTIONS).sort().map((subject) => html("li", {}, showTerm(parseTerm(subject))));
  fill(into, links.length
    ? card("Some places to start", null, html("ul", { class: "suggestions" }, links))
    : emptyState("The swarm is empty", html("a", { href: "#/upload" }, "Upload a file"), " to have something to browse."));
}

/** @returns {import("./widgets.js").View} */
export function browseView() {
  const address = textInput("resource", "An IRI, or a name such as schema:Person");
  address.setAttribute("aria-label", "Resource");
  const page = html("div");
  let loading = new AbortController();

  function go() {
    const typed = expand(address.value);
    const hash = !typed ? "#/browse" : pageOf(/^(<.*>$|_:)/.test(typed) ? typed : `<${typed}>`);
    if (location.hash === hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = hash;
  }

  return {
    element: html("div", { class: "view" }, form({ class: "address", role: "search" }, go, address, html("button", { class: "primary" }, "Look up")), page),
    async enter(params) {
      loading.abort();
      const { signal } = (loading = new AbortController());
      const resource = parseTerm(params.get("term") ?? "");
      const into = html("div", { class: "view" }, notice("busy", "Loading…"));
      fill(page, into);
      address.value = "";
      try {
        await loadPrefixes();
        await (resource && resource.type !== "literal" ? showResource(into, resource, signal) : showSuggestions(into, signal));
      } catch (error) {
        fill(into, notice("failed", "This could not be read.", explain(error)));
      }
    },
    leave: () => loading.abort(),
  };
}
