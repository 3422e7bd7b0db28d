// Stores files, and shows how far that has come.

import { reword } from "./advice.js";
import { fill, html } from "./dom.js";
import { choiceOf, droppedChoices, readable } from "./files.js";
import { bytes, counted, duration, number } from "./format.js";
import { explain } from "./http.js";
import { bareIRI, loadPrefixes } from "./prefixes.js";
import { button, checkbox, field, form, heading, notice, textInput } from "./widgets.js";
import { NotSent, changesOf, sendFiles, writeFailure } from "./writes.js";

/** @import { Choice } from "./files.js" */
/** @import { Progress, Result } from "./writes.js" */

/** Files beyond these are counted but not listed. */
const LISTED_FILES = 50;

/** @param {Progress} progress */
function describe({ phase, done, total }) {
  if (phase === "deliver") return `Storing in the swarm: ${total ? Math.floor((100 * done) / total) : 0}%`;
  if (phase === "gather") return `Reading: ${counted(done, "quad")}`;
  return `Sending: ${bytes(done)} of ${bytes(total)}`;
}

/** @param {Result} result @param {number} ms */
function showResult(result, ms) {
  const { put, documents = 0, skipped = 0, problems = [], warnings = [] } = result;
  const stored = `Stored ${counted(put, "quad")}`;
  const changes = result.added === undefined ? [] : changesOf(result);
  const ignored = warnings.length ? [html("pre", { class: "plan", tabindex: 0 }, reword(warnings.join("\n")))] : [];
  if (!skipped) return [notice("done", stored, `from ${counted(documents, "file")} in ${duration(ms)}. `, ...changes, " ", html("a", { href: "#/browse" }, "Browse the data")), ...ignored];
  return [
    notice("incomplete", `${stored}, and skipped ${counted(skipped, "statement")}.`, ...changes, problems.length < skipped && ` These are the first ${number(problems.length)}.`),
    html("pre", { class: "plan", tabindex: 0 }, reword(problems.join("\n"))),
    ...ignored,
  ];
}

/** @returns {import("./widgets.js").View} */
export function uploadView() {
  /** @type {Choice[]} */
  let files = [];
  /** @type {AbortController | undefined} */
  let sending;

  /** @type {HTMLInputElement} */
  const picker = html("input", { type: "file", multiple: true, class: "unseen", change: () => add([...(picker.files ?? [])].map(choiceOf)) });
  const target = html("label", { class: "drop" }, picker, html("b", {}, "Drop files or folders here, or choose files"),
    html("span", {}, "Turtle, TriG, N-Triples, N-Quads, RDF/XML or JSON-LD; plain, or as gz, bz2 or zst"));
  const list = html("ul", { class: "files" });
  const graph = textInput("graph", "the unnamed graph");
  const base = textInput("base", "none");
  const message = textInput("message", "none");
  const lenient = checkbox("lenient", "Skip malformed statements", "Otherwise one mistake stores nothing");
  const submit = html("button", { class: "primary" }, "Upload");
  const cancel = button("Cancel", () => sending?.abort(), { hidden: true });
  const status = html("section", { class: "card", role: "status" });

  /** @param {Choice[]} chosen */
  function add(chosen) {
    if (sending) return;
    files = [...files, ...chosen];
    picker.value = "";
    fill(status);
    draw();
  }

  function draw() {
    const remove = (/** @type {Choice} */ file) => {
      files = files.filter((other) => other !== file);
      draw();
      picker.focus();
    };
    fill(list, files.slice(0, LISTED_FILES).map((file) => html("li", {}, html("bdi", {}, file.name), html("small", {}, bytes(file.size)),
      button("Remove", () => remove(file), { class: "quiet", disabled: Boolean(sending), "aria-label": `Remove ${file.name}` }))),
    files.length > LISTED_FILES && html("li", {}, `and ${number(files.length - LISTED_FILES)} more`));
    submit.setAttribute("aria-disabled", String(Boolean(sending)));
    if (!sending && document.activeElement === cancel) submit.focus();
    cancel.hidden = !sending;
  }

  /** Returns the files to send. It takes those that cannot be read off the list, and throws unless they have been chosen again. */
  async function openFiles() {
    const opened = await Promise.all(files.map(readable));
    const names = new Set(opened.map((file) => file?.name));
    const lost = files.map((file) => file.name).filter((name) => !names.has(name));
    files = files.filter((_, i) => opened[i]);
    if (!lost.length) return opened.flatMap((file) => file ?? []);
    const others = lost.length > 1 ? ` and ${counted(lost.length - 1, "other")}` : "";
    throw new Error(`the browser cannot read ${lost[0]}${others}. A file that has changed or moved since it was chosen must be chosen again, and a folder must be dropped`);
  }

  async function upload() {
    if (sending) return;
    if (!files.length) {
      picker.click();
      return;
    }
    const { signal } = (sending = new AbortController());
    draw();
    const [bar, phase, began] = [html("progress", { "aria-label": "Progress" }), html("span", { "aria-hidden": "true" }), performance.now()];
    fill(status, notice("busy", "Uploading…", phase), bar);
    try {
      const opened = await loadPrefixes().then(openFiles).catch((error) => {
        throw new NotSent(explain(error));
      });
      const options = { graph: bareIRI(graph.value), base: bareIRI(base.value), lenient: String(lenient.input.checked), message: message.value };
      const result = await sendFiles(opened, options, signal, (progress) => {
        phase.textContent = describe(progress);
        if (progress.total) bar.value = progress.done / progress.total;
        else bar.removeAttribute("value");
      });
      fill(status, showResult(result, performance.now() - began));
      files = [];
    } catch (error) {
      fill(status, writeFailure(error, signal));
    }
    sending = undefined;
    draw();
  }

  /** @param {DragEvent} event */
  function drag(event) {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    target.classList.toggle("over", event.type === "dragover");
    if (event.type !== "drop") return;
    droppedChoices(event.dataTransfer).then(
      (found) => (found.length ? add(found) : fill(status, notice("failed", "No file was added.", "The folder has no file that is named like an RDF document."))),
      (error) => fill(status, notice("failed", "No file was added.", explain(error))));
  }
  addEventListener("beforeunload", (event) => sending && event.preventDefault());

  return {
    element: html("div", { class: "view", dragover: drag, dragleave: drag, drop: drag },
      heading("Upload", "The files are stored together, as one write. Storing a file again changes nothing."),
      form({ class: "card" }, upload, target, list,
        html("div", { class: "fields" }, field("Graph, for statements that name none", graph), field("Base, for relative IRIs", base), field("Message, for the history", message)),
        html("div", { class: "toolbar" }, html("div", { class: "row" }, submit, cancel), lenient.label)),
      status),
  };
}
