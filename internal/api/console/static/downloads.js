// Saves whole answers as files. A download outlasts the answer that it was started from, so it is shown apart from that.

import { fetchAnswer } from "./answers.js";
import { fill, html } from "./dom.js";
import { bytes } from "./format.js";
import { explain } from "./http.js";
import { button, notice } from "./widgets.js";

/** @typedef {{label: string, format: string, forExcel?: boolean}} Format The format's name is also the file's extension. */

/** @type {Format[]} */
export const TABLE_FORMATS = [
  { label: "CSV", format: "csv" }, { label: "CSV for Excel", format: "csv", forExcel: true },
  { label: "TSV", format: "tsv" }, { label: "JSON", format: "json" }, { label: "XML", format: "xml" },
];
/** @type {Format[]} */
export const GRAPH_FORMATS = [
  { label: "Turtle", format: "ttl" }, { label: "N-Triples", format: "nt" }, { label: "JSON-LD", format: "jsonld" }, { label: "RDF/XML", format: "rdf" },
];

const EXCEL_NOTE = "Text that a spreadsheet would run as a formula has an apostrophe before it.";
/** Without it, Excel does not read a file as UTF-8. */
const BYTE_ORDER_MARK = "\ufeff";

export function createDownloads() {
  const element = html("div", { class: "card saving", role: "status" });
  /** @type {Set<AbortController>} */
  const running = new Set();

  /** @param {URLSearchParams} query @param {Format} chosen */
  async function save(query, { format, forExcel = false }) {
    const mine = new AbortController();
    const name = `answer.${format}`;
    const status = html("div", {}, notice("busy", `Downloading ${name}…`, button("Cancel", () => mine.abort(), { class: "link" })));
    clearEnded();
    element.append(status);
    running.add(mine);
    try {
      const params = new URLSearchParams([...query, ["format", format], ["spreadsheet", String(forExcel)]]);
      const blob = await fetchAnswer("sparql", { params, post: true, signal: mine.signal });
      const href = URL.createObjectURL(forExcel ? new Blob([BYTE_ORDER_MARK, blob], { type: blob.type }) : blob);
      html("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      fill(status, notice("done", `Downloaded ${name}`, `${bytes(blob.size)}. `, forExcel && EXCEL_NOTE));
    } catch (error) {
      fill(status, mine.signal.aborted ? notice("idle", "Nothing was saved.", "You cancelled the download.") : notice("failed", "Nothing was saved.", explain(error)));
    }
    running.delete(mine);
  }

  function clearEnded() {
    for (const status of [...element.children]) if (!status.querySelector(".busy")) status.remove();
  }

  return {
    element,
    clearEnded,
    cancel: () => running.forEach((download) => download.abort()),
    /** Returns buttons that run a query again and save its answer. @param {URLSearchParams} query @param {Format[]} formats */
    buttons: (query, formats) => html("div", { class: "downloads", role: "group", "aria-label": "Download" }, html("span", {}, "Download"),
      formats.map((format) => button(format.label, () => save(query, format), { class: "quiet", title: format.forExcel && EXCEL_NOTE }))),
  };
}
