// Runs a query, and shows its answer, its plan and how it ended.

import { addressOf, amendAddress, currentAddress, pageInAddress } from "./address.js";
import { readAnswer } from "./answers.js";
import { drawChart } from "./chart.js";
import { fill, html } from "./dom.js";
import { GRAPH_FORMATS, TABLE_FORMATS } from "./downloads.js";
import { counted, duration } from "./format.js";
import { explain } from "./http.js";
import { drawMap } from "./map.js";
import { drawNetwork } from "./network.js";
import { pagedTable } from "./table.js";
import { parseQuad, parseTerm, showTerm } from "./terms.js";
import { emptyState, notice, tabs, warningNotices } from "./widgets.js";

/** @import { Sheet } from "./drawing.js" */

/** The page keeps no more of an answer. docs/limits.md states these. */
const MAX_ROWS = 200_000;
const MAX_CHARACTERS = 100_000_000;
/** A drawing is made from no more. */
const DRAWN_ROWS = 5000;

const DRAWINGS = { Graph: drawNetwork, Chart: drawChart, Map: drawMap };

class TooLarge extends Error {}

/** Answer gathers lines of TSV or N-Triples, which are parsed only when they are shown. */
class Answer {
  /** @type {"unknown" | "table" | "graph" | "boolean"} */
  form = "unknown";
  header = "";
  /** @type {string[]} */
  rows = [];
  characters = 0;

  /** @param {string[]} lines @param {string} mediaType */
  take(lines, mediaType) {
    if (mediaType.includes("n-triples")) this.form = "graph";
    for (const line of lines) {
      if (this.form === "unknown") {
        this.header = line;
        this.form = line === "true" || line === "false" ? "boolean" : "table";
      } else if (this.rows.length === MAX_ROWS || (this.characters += line.length) > MAX_CHARACTERS) {
        throw new TooLarge("the console shows no more of one answer; a download has all of it");
      } else {
        this.rows.push(line);
      }
    }
  }

  size() {
    return counted(this.rows.length, this.form === "graph" ? "triple" : "row");
  }

  columns() {
    if (this.form === "graph") return ["subject", "predicate", "object"];
    return this.header ? this.header.split("\t").map((name) => name.slice(1)) : [];
  }

  /** @param {string} line */
  parse(line) {
    return this.form === "graph" ? parseQuad(line).slice(0, 3) : line.split("\t").map(parseTerm);
  }

  /** @returns {Sheet} */
  sheet() {
    return { columns: this.columns(), rows: this.rows.slice(0, DRAWN_ROWS).map((line) => this.parse(line)), total: this.rows.length };
  }
}

/** Sets the costs in a plan's lines apart from its steps. @param {string} plan */
const showPlan = (plan) => html("pre", { class: "plan", tabindex: 0 }, plan.trimEnd().split("\n").map((line) => {
  const cost = line.endsWith("]") ? line.lastIndexOf("  [") : -1;
  return cost < 0 ? html("div", {}, line) : html("div", {}, line.slice(0, cost), html("span", {}, line.slice(cost)));
}));

/**
 * Returns the tabs that choose how an answer is shown. The choice is kept in the address.
 * @param {Answer} answer
 * @param {HTMLElement} into shows the table at first.
 * @param {string | undefined} plan
 * @param {string | null} chosen
 */
function forms(answer, into, plan, chosen) {
  const table = [...into.children];
  /** @type {Map<string, () => Element | Element[]>} */
  const shows = new Map([["Table", () => table]]);
  if (answer.rows.length) for (const [label, draw] of Object.entries(DRAWINGS)) shows.set(label, () => draw(answer.sheet()));
  if (plan !== undefined) shows.set("Plan", () => showPlan(plan));
  const switcher = tabs([...shows.keys()], (label) => {
    fill(into, shows.get(label)?.());
    if (into.checkVisibility()) amendAddress({ show: label === "Table" ? "" : label });
  });
  if (chosen && shows.has(chosen)) switcher.press(chosen);
  return switcher.element;
}

/**
 * Shows a query's answer as it comes. It throws only if nothing had come.
 * @param {URLSearchParams} params
 * @param {AbortSignal} signal
 * @param {HTMLElement} output
 * @param {ReturnType<typeof import("./downloads.js").createDownloads>} downloads
 */
export async function showQuery(params, signal, output, downloads) {
  const answer = new Answer();
  const began = performance.now();
  const elapsed = () => duration(performance.now() - began);
  const progress = html("span", { "aria-hidden": "true" });
  const status = html("div", { role: "status" }, notice("busy", "Running…", progress));
  const [tools, rows] = [html("div"), html("div")];
  const warned = html("div", { role: "status" });
  const element = html("section", { class: "card results" }, status, warned, tools, rows);
  fill(output, element);

  const [paging, chosenForm] = [pageInAddress("page"), currentAddress().params.get("show")];
  const settings = { inferred: params.get("inferred") ?? "" };
  const cellsOf = (/** @type {string} */ line) => answer.parse(line).map((term) => showTerm(term, settings));
  /** @type {string | undefined} */
  let plan;
  /** @type {ReturnType<typeof pagedTable<string>> | undefined} */
  let table;
  function draw() {
    progress.textContent = answer.rows.length ? `${answer.size()} so far, ${elapsed()}` : elapsed();
    if (!table && answer.rows.length) fill(rows, (table = pagedTable(answer.columns(), answer.rows, cellsOf, paging)).element);
    table?.refresh();
  }
  const drawing = setInterval(draw, 100);
  try {
    const accept = "text/tab-separated-values, application/n-triples";
    plan = await readAnswer("sparql", { params, post: true, accept, signal }, (lines, type) => answer.take(lines, type),
      (warnings) => fill(warned, ...warningNotices(warnings)));
    fill(status, notice("done", answer.form === "boolean" ? "Answered" : answer.size(), `in ${elapsed()}`));
    if (answer.form === "boolean") {
      fill(rows, html("p", { class: "verdict" }, answer.header));
    } else if (!answer.rows.length) {
      fill(rows, emptyState("Nothing matches", params.get("union-default-graph") === "true"
        ? "The query ran to its end. Check the spelling of its IRIs, or loosen a pattern."
        : "Only the unnamed graph was the default one. Tick “All graphs” to look in the named graphs too."));
    }
  } catch (error) {
    if (!answer.rows.length) throw error;
    fill(status, notice("incomplete", `Incomplete: only the first ${answer.size()}.`, signal.aborted ? "You cancelled the query." : explain(error)));
  } finally {
    clearInterval(drawing);
    draw();
  }
  const live = addressOf("live", { text: params.get("query") ?? "", union: params.get("union-default-graph") ?? "", ...settings });
  fill(tools, html("div", { class: "toolbar" },
    html("div", { class: "row" }, forms(answer, rows, plan, chosenForm), answer.form === "table" && html("a", { href: live, class: "aside-link" }, "Keep it live")),
    downloads.buttons(params, answer.form === "graph" ? GRAPH_FORMATS : TABLE_FORMATS)));
}
