// A page for each resource: what it says, what links to it, and where else it is used, now or at an earlier moment.

import { addressOf, currentAddress, go, pageInAddress, paramsOf, setTitle } from "./address.js";
import { readQuads } from "./answers.js";
import { fill, html } from "./dom.js";
import { counted, number } from "./format.js";
import { getJSON } from "./http.js";
import { latestOnly, readFailure, whenRead } from "./loading.js";
import { expand, shorten } from "./prefixes.js";
import { ownRights, visiblePart } from "./rights.js";
import { pagedTable } from "./table.js";
import { clip, isResource, parseTerm, showTerm, spell } from "./terms.js";
import { card, emptyState, form, inferredCheckbox, labelled, notice, textInput } from "./widgets.js";

/** @import { Settings } from "./address.js" */
/** @import { Quad, Term } from "./terms.js" */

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

/** @param {Settings} selection @param {AbortSignal} signal */
const fetchQuads = (selection, signal) => readQuads("api/v1/quads", paramsOf({ ...selection, limit: String(MAX_QUADS + 1) }), signal);

/** Returns a link to the query that lists all of a part. @param {string} term @param {number} position @param {Settings} settings */
function queryLink(term, position, { inferred }) {
  const [s, p, o, g] = POSITIONS.map((name, i) => (i === position ? term : `?${name}`));
  const text = `SELECT * WHERE { ${position === GRAPH ? `GRAPH ${g} { ${s} ${p} ${o} }` : `${s} ${p} ${o}`} }`;
  return html("a", { href: addressOf("query", { text, inferred }) }, "Open as a query");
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
 * @param {Settings} settings
 * @param {AbortSignal} signal
 */
async function showPart(into, { title, position, none }, term, settings, signal) {
  const letter = POSITIONS[position][0];
  const selection = { [letter]: term, ...settings };
  if (none) fill(into, card(title, null, notice("busy", "Loading…")));
  const quads = await fetchQuads(selection, signal).catch((error) => {
    fill(into, card(title, null, readFailure(error)));
    throw error;
  });
  if (!quads.length) {
    fill(into, none && card(title, null, html("p", { class: "none" }, none)));
    return quads;
  }
  const cut = quads.splice(MAX_QUADS).length > 0;
  const size = html("span", {}, cut ? `only the first ${counted(MAX_QUADS, "quad")}` : counted(quads.length, "quad"));
  const shown = [...POSITIONS.keys()].filter((i) => i !== position && quads.some((quad) => quad[i]));
  const table = pagedTable(shown.map((i) => POSITIONS[i]), quads, (quad) => shown.map((i) => showTerm(quad[i], settings)), pageInAddress(`${letter}-page`));
  // SPARQL cannot name a blank node, and the Query view reads the present.
  const query = term[0] === "<" && !settings["as-of"] && queryLink(term, position, settings);
  const changes = html("a", { href: addressOf("history", { [letter]: term }) }, "History");
  fill(into, card(title, html("div", { class: "row aside" }, size, query, changes), table.element));
  if (cut) getJSON("api/v1/count", { params: paramsOf(selection), signal }).then(({ count }) => size.append(` of ${number(count)}`), () => {});
  return quads;
}

/** @param {Term} resource @param {Settings} settings @param {AbortSignal} signal */
function showResource(resource, settings, signal) {
  const term = spell(resource);
  const title = html("h1");
  const entitle = (/** @type {string} */ name) => {
    title.textContent = clip(name);
    if (!signal.aborted) setTitle("Browse", settings["as-of"] ? `${name} as of ${settings["as-of"]}` : name);
  };
  entitle(resource.type === "uri" ? shorten(resource.value)[1] : "A blank node");
  const body = html("div", { class: "view" });
  const reads = PARTS.filter((part) => part.position !== PREDICATE || resource.type === "uri")
    .map((part) => showPart(body.appendChild(html("div")), part, term, settings, signal));
  reads[0].then((quads) => entitle(nameIn(quads) || (title.textContent ?? "")), () => {});
  // What is wrong with the term, the moment or the node is said once.
  Promise.any(reads).catch(({ errors }) => fill(body, readFailure(errors[0])));
  const past = settings["as-of"] && html("div", { class: "card" }, notice("idle", `As it was at ${settings["as-of"]}.`,
    html("a", { href: addressOf("browse", { term, inferred: settings.inferred }) }, "See it as it is now")));
  return [html("div", { class: "heading" }, title, html("p", {}, html("code", {}, resource.type === "uri" ? resource.value : term))), past, body];
}

/** @param {Settings} settings @param {AbortSignal} signal */
async function showSuggestions(settings, signal) {
  const subjects = new Set((await fetchQuads(settings, signal)).flatMap(([subject]) => (subject ? spell(subject) : [])));
  const links = [...subjects].slice(0, SUGGESTIONS).sort().map((subject) => html("li", {}, showTerm(parseTerm(subject), settings)));
  if (links.length) return card("Some places to start", null, html("ul", { class: "suggestions" }, links));
  return emptyState(`${visiblePart(await ownRights(signal))} is empty`, html("a", { href: "#/upload" }, "Upload a file"), " to have something to browse.");
}

/** Returns the term that was typed, or nothing if it is rather words to search for. @param {string} typed */
function termIn(typed) {
  const term = expand(typed);
  if (/^(<.*>$|_:)/.test(term)) return term;
  return /^[a-z][-+.a-z0-9]*:[^ ]+$/i.test(term) ? `<${term}>` : undefined;
}

/** @returns {import("./widgets.js").View} */
export function browseView() {
  const address = labelled("Resource", textInput("resource", "An IRI, a name such as schema:Person, or words"));
  const moment = labelled("As of a commit, a time or an age", textInput("as-of", "As of now, 2h, a commit…"));
  const inferred = inferredCheckbox();
  const page = html("div");
  const freshSignal = latestOnly();
  const settings = () => ({ inferred: inferred.input.checked ? "true" : "", "as-of": moment.value.trim() });

  /** With nothing typed, it applies the settings to the resource that is shown. */
  function lookUp() {
    const typed = address.value.trim();
    const term = typed ? termIn(typed) : (currentAddress().params.get("term") ?? "");
    go(term === undefined ? addressOf("search", { text: typed }) : addressOf("browse", { term, ...settings() }));
  }
  inferred.input.addEventListener("change", lookUp);

  return {
    element: html("div", { class: "view" }, form({ class: "address" }, lookUp, address, moment, inferred.label, html("button", { class: "primary" }, "Look up")), page),
    enter(params) {
      const signal = freshSignal();
      const resource = parseTerm(params.get("term") ?? "");
      address.value = "";
      moment.value = params.get("as-of") ?? "";
      inferred.input.checked = params.get("inferred") === "true";
      const chosen = settings();
      fill(page, whenRead(async () => (isResource(resource) ? showResource(resource, chosen, signal) : showSuggestions(chosen, signal)), "view"));
    },
    leave: freshSignal,
  };
}
