// Runs a query, and shows its answer, its plan and how it ended.

import { fetchAnswer, readAnswer } from "./answers.js";
import { fill, html } from "./dom.js";
import { bytes, counted, duration } from "./format.js";
import { explain } from "./http.js";
import { pagedTable } from "./table.js";
import { parseQuad, parseTerm } from "./terms.js";
import { button, emptyState, notice, tabs, warningNotices } from "./widgets.js";

/** The page keeps no more of an answer. docs/limits.md states these. */
const MAX_ROWS = 200_000;
const MAX_CHARACTERS = 100_000_000;

/** Labels by format, whose name is also the file's extension. */
const TABLE_FORMATS = { csv: "CSV", tsv: "TSV", json: "JSON", xml: "XML" };
const GRAPH_FORMATS = { ttl: "Turtle", nt: "N-Triples", jsonld: "JSON-LD", rdf: "RDF/XML" };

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

  table() {
    if (this.form === "graph") return pagedTable(["subject", "predicate", "object"], this.rows, parseQuad);
    const columns = this.header ? this.header.split("\t").map((name) => name.slice(1)) : [];
    return pagedTable(columns, this.rows, (line) => line.split("\t").map(parseTerm));
  }
}

/**
 * Returns buttons that run a query again and save its whole answer.
 * @param {URLSearchParams} query
 * @param {Record<string, string>} formats
 * @param {HTMLElement} status
 */
function downloads(query, formats, status) {
  let saving = new AbortController();
  /** @param {string} format */
  async function save(format) {
    saving.abort();
    const mine = (saving = new AbortController());
    fill(status, notice("busy", "Downloading…", button("Cancel", () => mine.abort(), { class: "link" })));
    try {
      const params = new URLSearchParams([...query, ["format", format], ["spreadsheet", "true"]]);
      const blob = await fetchAnswer("sparql", { params, post: true, signal: mine.signal });
      const href = URL.createObjectURL(blob);
      html("a", { href, download: `answer.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      fill(status, notice("done", `Downloaded answer.${format}`, bytes(blob.size)));
    } catch (error) {
      if (mine === saving) fill(status, !mine.signal.aborted && notice("failed", "Nothing was saved.", explain(error)));
    }
  }
  return html("div", { class: "downloads", role: "group", "aria-label": "Download" }, html("span", {}, "Download"),
    Object.entries(formats).map(([format, label]) => button(label, () => save(format), { class: "quiet" })));
}

/** Sets the costs in a plan's lines apart from its steps. @param {string} plan */
const showPlan = (plan) => html("pre", { class: "plan", tabindex: 0 }, plan.trimEnd().split("\n").map((line) => {
  const cost = line.endsWith("]") ? line.lastIndexOf("  [") : -1;
  return cost < 0 ? html("div", {}, line) : html("div", {}, line.slice(0, cost), html("span", {}, line.slice(cost)));
}));

/**
 * Shows a query's answer as it comes. It throws only if nothing had come.
 * @param {URLSearchParams} params
 * @param {AbortSignal} signal
 * @param {HTMLElement} output
 */
export async function showQuery(params, signal, output) {
  const answer = new Answer();
  const began = performance.now();
  const elapsed = () => duration(performance.now() - began);
  const progress = html("span", { "aria-hidden": "true" });
  const status = html("div", { role: "status" }, notice("busy", "Running…", progress));
  const [tools, saved, rows, plan] = [html("div"), html("div", { role: "status" }), html("div"), html("div", { hidden: true })];
  const warned = html("div", { role: "status" });
  const element = html("section", { class: "card results" }, status, warned, tools, saved, rows, plan);
  fill(output, element);

  /** @type {ReturnType<Answer["table"]> | undefined} */
  let table;
  function draw() {
    progress.textContent = answer.rows.length ? `${answer.size()} so far, ${elapsed()}` : elapsed();
    if (!table && answer.rows.length) fill(rows, (table = answer.table()).element);
    table?.refresh();
  }
  const drawing = setInterval(draw, 100);
  try {
    const accept = "text/tab-separated-values, application/n-triples";
    const explained = await readAnswer("sparql", { params, post: true, accept, signal }, (lines, type) => answer.take(lines, type),
      (warnings) => fill(warned, ...warningNotices(warnings)));
    fill(status, notice("done", answer.form === "boolean" ? "Answered" : answer.size(), `in ${elapsed()}`));
    fill(plan, showPlan(explained));
    if (answer.form === "boolean") {
      fill(rows, html("p", { class: "verdict" }, answer.header));
    } else if (!answer.rows.length) {
      fill(rows, emptyState("Nothing matches", params.has("union-default-graph")
        ? "The query ran to its end. Check the spelling of its IRIs, or loosen a pattern."
        : "Only the unnamed graph was the default one. Tick “All graphs” to look in the named graphs too."));
    }
  } catch (error) {
    if (!answer.rows.length) throw error;
    element.classList.add("partial");
    fill(status, notice("incomplete", `Incomplete: only the first ${answer.size()}.`, signal.aborted ? "You cancelled the query." : explain(error)));
  } finally {
    clearInterval(drawing);
    draw();
  }
  const switcher = tabs(["Results", "Plan"], (label) => {
    rows.hidden = label !== "Results";
    plan.hidden = label !== "Plan";
  });
  fill(tools, html("div", { class: "toolbar" }, plan.hasChildNodes() && switcher.element,
    downloads(params, answer.form === "graph" ? GRAPH_FORMATS : TABLE_FORMATS, saved)));
}
