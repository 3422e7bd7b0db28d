// Checks the stored data against SHACL shapes, and lists the shapes that the swarm enforces.

import { fill, html } from "./dom.js";
import { createEditor } from "./editor.js";
import { brokenOff, explain, getJSON, request, warningsOf } from "./http.js";
import { whenRead } from "./loading.js";
import { bareIRI, loadPrefixes } from "./prefixes.js";
import { showReport } from "./report.js";
import { showGraphs } from "./rights.js";
import { plainTable } from "./table.js";
import { button, card, field, form, heading, inferredCheckbox, notice, textInput, warningNotices } from "./widgets.js";

/** docs/limits.md states it. */
const MAX_RESULTS = 5000;
/** The node tells these by their content. It could take Turtle with a mistake for another format. */
const JSON_OR_XML = /^\s*(\[?\s*\{|<[?!]|<[-\w:]+\s)/;

async function showEnforced() {
  /** @type {{shapes: string, graph: string, verified: boolean, changed: boolean}[] | null} */
  const pairs = await getJSON("api/v1/shapes");
  if (!pairs?.length) return false;
  const rows = pairs.map(({ shapes, graph, verified, changed }) => [showGraphs([shapes]), showGraphs([graph]),
    `${verified ? "The data conforms." : "Older data has not been checked."}${changed ? " The shapes have been edited since, and the earlier ones hold." : ""}`]);
  return card("Enforced shapes", html("span", { class: "aside" }, "a write that breaks them is refused"), plainTable(["shapes", "enforced on", "state"], rows));
}

/** @returns {import("./widgets.js").View} */
export function validateView() {
  const editor = createEditor("SHACL shapes", "Paste shapes in Turtle, JSON-LD or RDF/XML, open a file, or name a stored graph below.", validate);
  /** @type {HTMLInputElement} */
  const picker = html("input", { type: "file", hidden: true, change: openFile });
  const [shapes, graph] = [textInput("shapes", "none"), textInput("data", "all graphs; or an IRI, or default")];
  const inferred = inferredCheckbox();
  const cancel = button("Cancel", () => running.abort(), { hidden: true });
  const [output, enforced] = [html("section", { class: "card", role: "status" }), html("div")];
  let running = new AbortController();

  async function openFile() {
    const [file] = picker.files ?? [];
    await file?.text().then(editor.load, (error) => fill(output, notice("failed", "The file could not be read.", explain(error))));
    picker.value = "";
  }

  /** @param {string} text @param {AbortSignal} signal */
  async function fetchReport(text, signal) {
    await loadPrefixes();
    const params = new URLSearchParams({ format: "nt", limit: String(MAX_RESULTS), inferred: String(inferred.input.checked) });
    if (shapes.value.trim()) params.set("shapes", bareIRI(shapes.value));
    if (graph.value.trim()) params.set("graph", bareIRI(graph.value));
    else params.set("union-default-graph", "true");
    const response = await request("api/v1/validate", { params, method: "POST", body: new Blob([text], { type: JSON_OR_XML.test(text) ? "" : "text/turtle" }), signal });
    const report = await response.text().catch(() => Promise.reject(brokenOff()));
    const [verdict, ...results] = showReport(report, response.headers.get("Triplemesh-Conforms") === "true", MAX_RESULTS);
    return [verdict, ...warningNotices(warningsOf(response)), ...results];
  }

  async function validate() {
    running.abort();
    const mine = (running = new AbortController());
    const text = editor.input.value.trim() ? editor.input.value : "";
    cancel.hidden = !text && !shapes.value.trim();
    if (cancel.hidden) {
      fill(output, notice("failed", "Not validated.", "Give some shapes, or name the graph that has them."));
      return;
    }
    fill(output, notice("busy", "Validating…"));
    const outcome = await fetchReport(text, mine.signal).catch((error) => {
      if (mine.signal.aborted) return notice("idle", "Cancelled.");
      return notice("failed", "Not validated.", editor.markFault(error, text) ? "The mistake is marked in the editor." : explain(error));
    });
    if (running !== mine) return;
    fill(output, outcome);
    cancel.hidden = true;
  }

  return {
    element: html("div", { class: "view" },
      heading("Validate", "Check the stored data against SHACL shapes. Nothing is written."),
      form({ class: "card" }, validate, editor.element, picker,
        html("div", { class: "fields ruled" }, field("Stored graph of shapes", shapes), field("Data to check", graph)),
        html("div", { class: "toolbar" }, html("div", { class: "row" }, html("button", { class: "primary" }, "Validate"), cancel),
          html("div", { class: "row" }, inferred.label, button("Open a file…", () => picker.click())))),
      output, enforced),
    enter: () => fill(enforced, whenRead(showEnforced)),
  };
}
