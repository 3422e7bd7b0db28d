// The first view: write a query or an update, and run it.

import { fill, html } from "./dom.js";
import { createEditor } from "./editor.js";
import { examples } from "./examples.js";
import { counted, number } from "./format.js";
import { explain, getJSON } from "./http.js";
import { adopt, commonPrefixes, declarePrefixes, loadPrefixes } from "./prefixes.js";
import { showQuery } from "./results.js";
import { remembered } from "./storage.js";
import { prologue } from "./syntax.js";
import { allGraphsCheckbox, button, checkbox, menu, notice, warningNotices } from "./widgets.js";
import { sendUpdate, writeFailure } from "./writes.js";

/** @import { Example } from "./examples.js" */

/** @returns {import("./widgets.js").View} */
export function queryView() {
  const draft = remembered("sessionStorage", "query");
  const editor = createEditor("SPARQL query or update", "Write a SPARQL query or update, or pick an example below.", run);
  editor.load(draft.get());
  editor.input.addEventListener("input", () => draft.set(editor.input.value));
  const union = allGraphsCheckbox();
  const inferred = checkbox("inferred", "Inferred", "A query also sees the triples that reasoning has inferred");
  const cancel = button("Cancel", () => running?.abort(), { hidden: true, title: "Esc" });

  const exampleMenu = menu("Examples", (title) => examples.filter((e) => e.title === title).forEach(tryOut));
  exampleMenu.offer(examples.map(({ title, about }) => [title, about]));
  const prefixMenu = menu("Prefixes", (name) => editor.prepend(`PREFIX ${name}: <${new Map(commonPrefixes()).get(name)}>\n`));

  const greeting = html("p", {}, "Pick a question to ask.");
  const welcome = html("section", { class: "welcome" }, html("h2", {}, "Start here"), greeting,
    html("div", { class: "starters" }, examples.map((example) =>
      html("button", { type: "button", click: () => tryOut(example) }, html("b", {}, example.title), html("span", {}, example.about)))));
  const output = html("div", { id: "output" }, welcome);

  /** @type {AbortController | undefined} */
  let running;
  /** A query gives way to the next text. An update does not, or its outcome would go untold. */
  let updating = false;

  /** An update is never run unread. @param {Example} example */
  function tryOut({ text }) {
    editor.replace(text);
    if (!prologue(text).updates) run();
  }

  /** @param {URLSearchParams} params @param {AbortSignal} signal @param {HTMLElement} into */
  async function showUpdate(params, signal, into) {
    const progress = html("span");
    report(into, notice("busy", "Updating…", progress));
    const { put, deleted, added = put, removed = deleted, warnings = [] } = await sendUpdate(params, signal, ({ done, total }) => {
      if (total) progress.textContent = `${Math.floor((100 * done) / total)}% stored`;
    });
    report(into, notice("done", "Updated.", `${counted(added, "quad")} inserted, ${number(removed)} deleted.`), ...warningNotices(warnings));
    into.append(welcome);
    greet();
  }

  /** @param {HTMLElement} into @param {...HTMLElement} outcome */
  const report = (into, ...outcome) => fill(into, html("section", { class: "card", role: "status" }, ...outcome));

  async function run() {
    const text = editor.input.value;
    if (!text.trim() || updating) {
      editor.input.focus();
      return;
    }
    running?.abort();
    const mine = (running = new AbortController());
    const { prefixes, updates } = prologue(text);
    updating = updates;
    // Each run has an element of its own, so that one that was replaced changes nothing on the page.
    const into = html("div");
    fill(output, into);
    cancel.hidden = false;
    try {
      await loadPrefixes();
      adopt(prefixes);
      const params = declarePrefixes(new URLSearchParams({ [updates ? "update" : "query"]: text }), text);
      if (union.input.checked) params.set("union-default-graph", "true");
      if (inferred.input.checked) params.set("inferred", "true");
      await (updates ? showUpdate : showQuery)(params, mine.signal, into);
    } catch (error) {
      if (running !== mine) return;
      if (editor.markFault(error, text)) report(into, notice("failed", "Not run.", "The mistake is marked in the editor."));
      else if (updates) report(into, writeFailure(error, mine.signal));
      else if (mine.signal.aborted) report(into, notice("incomplete", "Cancelled.", "No row had come."));
      else report(into, notice("failed", "The query failed.", explain(error)));
    }
    if (running !== mine) return;
    running = undefined;
    updating = false;
    if (document.activeElement === cancel) editor.input.focus();
    cancel.hidden = true;
  }

  async function greet() {
    try {
      await loadPrefixes();
      prefixMenu.offer(commonPrefixes());
      if (!welcome.isConnected) return;
      const { count } = await getJSON("api/v1/count", { params: { timeout: "10" } });
      fill(greeting, count
        ? `The swarm holds ${counted(count, "quad")}. Pick a question to ask.`
        : ["The swarm is empty. ", html("a", { href: "#/upload" }, "Upload a file"), ", or add the sample data."]);
    } catch (error) {
      fill(greeting, notice("failed", "The quads could not be counted.", explain(error)));
    }
  }

  const keydown = (/** @type {KeyboardEvent} */ event) => event.key === "Escape" && running?.abort();
  return {
    element: html("div", { class: "view", keydown },
      html("h1", { class: "unseen" }, "Query"),
      html("section", { class: "card" }, editor.element,
        html("div", { class: "toolbar" },
          html("div", { class: "row" }, button("Run", run, { class: "primary" }), cancel,
            html("kbd", {}, /Mac|iP/.test(navigator.platform) ? "⌘ Enter" : "Ctrl Enter")),
          html("div", { class: "row" }, union.label, inferred.label, exampleMenu.element, prefixMenu.element))),
      output),
    enter(params) {
      // A link may bring a text, but only the user runs it.
      const text = params.get("text");
      if (text) {
        editor.replace(text);
        if (!updating) {
          running?.abort();
          fill(output);
        }
        history.replaceState(null, "", "#/query");
      }
      greet();
    },
  };
}
