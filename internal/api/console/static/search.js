// The search box of every page, and the view of what it finds.

import { addressOf, go, pageInAddress, paramsOf, setTitle } from "./address.js";
import { readQuads } from "./answers.js";
import { fill, html } from "./dom.js";
import { counted } from "./format.js";
import { latestOnly, whenRead } from "./loading.js";
import { bareIRI, shorten } from "./prefixes.js";
import { pagedTable } from "./table.js";
import { showTerm } from "./terms.js";
import { vocabulary } from "./vocabulary.js";
import { card, emptyState, field, form, heading, labelled, textInput } from "./widgets.js";

/** @import { Settings } from "./address.js" */

/** docs/limits.md states it. */
const MAX_HITS = 500;
const MAX_NAMED = 30;

export function searchBox() {
  const input = labelled("Search the data", textInput("search", "Search…"));
  return form({ role: "search" }, () => {
    go(addressOf("search", { text: input.value.trim() }));
    input.value = "";
  }, input);
}

/** @param {Settings} asked @param {AbortSignal} signal */
async function showHits({ text, lang, property = "" }, signal) {
  const hits = await readQuads("api/v1/search", paramsOf({ text, lang, property: bareIRI(property), limit: String(MAX_HITS + 1) }), signal);
  if (!hits.length) return card("Texts", null, emptyState("No text has those words", "Only whole words match. Put * after the start of one, as in light*."));
  const size = hits.splice(MAX_HITS).length ? `only the best ${MAX_HITS}` : `${counted(hits.length, "hit")}, best first`;
  const columns = ["resource", "property", "text", ...(hits.some(([, , , graph]) => graph) ? ["graph"] : [])];
  return card("Texts", html("span", { class: "aside" }, size), pagedTable(columns, hits, (hit) => hit.map((term) => showTerm(term)), pageInAddress("page")).element);
}

/** A class or a property often has no label, and so is found by the end of its IRI. @param {string} text */
async function showNamed(text) {
  const wanted = text.toLowerCase().replace(/[*\s]/g, "");
  const named = (await vocabulary()).filter(({ iri }) => wanted && shorten(iri)[1].toLowerCase().includes(wanted)).slice(0, MAX_NAMED);
  return named.length > 0 && card("Classes and properties", null,
    html("ul", { class: "suggestions" }, named.map(({ iri, kind }) => html("li", {}, showTerm({ type: "uri", value: iri }), " ", html("small", {}, kind)))));
}

/** @returns {import("./widgets.js").View} */
export function searchView() {
  const inputs = [textInput("text", "gold AND coin*"), textInput("lang", "any, or such as en"), textInput("property", "any, or such as rdfs:label")];
  const asked = () => Object.fromEntries(inputs.map((input) => [input.name, input.value.trim()]));
  const found = html("div", { class: "view" });
  const freshSignal = latestOnly();
  return {
    element: html("div", { class: "view" },
      heading("Search", "Finds texts by their words, whatever their case and accents. It takes \"phrases\", AND, NOT and *."),
      form({ class: "card fields with-action" }, () => go(addressOf("search", asked())),
        ["Words", "Language", "Property"].map((label, i) => field(label, inputs[i])), html("button", { class: "primary" }, "Search")),
      found),
    enter(params) {
      const signal = freshSignal();
      for (const input of inputs) input.value = params.get(input.name) ?? "";
      const search = asked();
      setTitle("Search", search.text);
      fill(found, search.text && [whenRead(() => showNamed(search.text)), whenRead(() => showHits(search, signal))]);
    },
    leave: freshSignal,
  };
}
