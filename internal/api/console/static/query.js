// The first view: write a query or an update, and run it.

import { addressOf, setTitle } from "./address.js";
import { fill, html } from "./dom.js";
import { createDownloads } from "./downloads.js";
import { createEditor } from "./editor.js";
import { examples } from "./examples.js";
import { counted } from "./format.js";
import { explain, getJSON } from "./http.js";
import { adopt, commonPrefixes, declarePrefixes, loadPrefixes } from "./prefixes.js";
import { showQuery } from "./results.js";
import { ownRights, visiblePart } from "./rights.js";
import { remembered } from "./storage.js";
import { prologue } from "./syntax.js";
import { allGraphsCheckbox, button, inferredCheckbox, menu, notice } from "./widgets.js";
import { sendUpdate, updateOutcome, writeFailure } from "./writes.js";

/** @import { Example } from "./examples.js" */

/** A longer text is left out of the address. docs/limits.md states it. */
const ADDRESS_CHARACTERS = 100_000;
/** The same update again within this time is taken for the second half of a double click. */
const ECHO_MS = 700;

/** Returns an address without the page and the form in which its answer is shown. @param {URLSearchParams} params */
const questionIn = (params) => addressOf("query", Object.fromEntries(["text", "union", "inferred"].map((name) => [name, params.get(name) ?? ""])));

/** @returns {import("./widgets.js").View} */
export function queryView() {
  const draft = remembered("sessionStorage", "query");
  const editor = createEditor("SPARQL query or update", "Write a SPARQL query or update, or pick an example below.", run);
  editor.load(draft.get());
  editor.input.addEventListener("input", () => draft.set(editor.input.value));
  const union = allGraphsCheckbox();
  const inferred = inferredCheckbox();
  const cancel = button("Cancel", () => running?.abort(), { hidden: true, title: "Esc" });
  const downloads = createDownloads();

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
  let lastUpdate = { text: "", ended: 0 };
  /** The question that the view shows, and its whole address when the view was last left. */
  let [shown, left] = ["", ""];

  /** An update is never run unread. @param {Example} example */
  function tryOut({ text }) {
    editor.replace(text);
    if (!prologue(text).updates) run();
  }

  /** @param {URLSearchParams} params @param {AbortSignal} signal @param {HTMLElement} into */
  async function showUpdate(params, signal, into) {
    const progress = html("span");
    report(into, notice("busy", "Updating…", progress));
    const result = await sendUpdate(params, signal, ({ done, total }) => {
      if (total) progress.textContent = `${Math.floor((100 * done) / total)}% stored`;
    });
    lastUpdate = { text: params.get("update") ?? "", ended: performance.now() };
    report(into, ...updateOutcome(result, lastUpdate.text));
    into.append(welcome);
    greet();
  }

  /** @param {HTMLElement} into @param {...HTMLElement} outcome */
  const report = (into, ...outcome) => fill(into, html("section", { class: "card", role: "status" }, ...outcome));

  /** Gives each question that is run a step in the browser's history. @param {string} text */
  function record(text) {
    const settings = { union: union.input.checked ? "" : "false", inferred: inferred.input.checked ? "true" : "" };
    const question = addressOf("query", { text: text.length > ADDRESS_CHARACTERS ? "" : text, ...settings });
    if (question === shown) history.replaceState({ ran: true }, "");
    else history[shown ? "pushState" : "replaceState"]({ ran: true }, "", question);
    [shown, left] = [question, ""];
    setTitle("Query", prologue(text).body);
  }

  /** @param {MouseEvent} [click] */
  async function run(click) {
    const text = editor.input.value;
    const isEcho = text === lastUpdate.text && ((click?.detail ?? 0) > 1 || performance.now() - lastUpdate.ended < ECHO_MS);
    if (!text.trim() || updating || isEcho) {
      editor.input.focus();
      return;
    }
    running?.abort();
    const mine = (running = new AbortController());
    const { prefixes, updates } = prologue(text);
    updating = updates;
    record(text);
    downloads.clearEnded();
    // Each run has an element of its own, so that one that was replaced changes nothing on the page.
    const into = html("div");
    fill(output, into);
    cancel.hidden = false;
    try {
      await loadPrefixes();
      adopt(prefixes);
      const params = declarePrefixes(new URLSearchParams({ [updates ? "update" : "query"]: text, "union-default-graph": String(union.input.checked) }), text);
      if (inferred.input.checked) params.set("inferred", "true");
      await (updates ? showUpdate(params, mine.signal, into) : showQuery(params, mine.signal, into, downloads));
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
      const [{ count }, rights] = await Promise.all([getJSON("api/v1/count", { params: { timeout: "10" } }), ownRights()]);
      fill(greeting, count
        ? `${visiblePart(rights)} holds ${counted(count, "quad")}. Pick a question to ask.`
        : [`${visiblePart(rights)} is empty. `, html("a", { href: "#/upload" }, "Upload a file"), ", or add the sample data."]);
    } catch (error) {
      fill(greeting, notice("failed", "The quads could not be counted.", explain(error)));
    }
  }

  /** Shows the question of an address. A link never runs it, but a return to a query that was run here does. @param {URLSearchParams} params */
  function restore(params) {
    const text = params.get("text") ?? "";
    const wasRun = Boolean(history.state?.ran);
    const editedBeforeReload = wasRun && !shown && editor.input.value !== "" && editor.input.value !== text;
    [shown, left] = [questionIn(params), ""];
    union.input.checked = params.get("union") !== "false";
    inferred.input.checked = params.get("inferred") === "true";
    if (editedBeforeReload) return;
    editor.replace(text);
    if (updating) return;
    running?.abort();
    fill(output);
    if (wasRun && !prologue(text).updates) run();
  }

  const element = html("div", { class: "view" },
    html("h1", { class: "unseen" }, "Query"),
    html("section", { class: "card" }, editor.element,
      html("div", { class: "toolbar" },
        html("div", { class: "row" }, button("Run", run, { class: "primary" }), cancel,
          html("kbd", {}, /Mac|iP/.test(navigator.platform) ? "⌘ Enter" : "Ctrl Enter")),
        html("div", { class: "row" }, union.label, inferred.label, exampleMenu.element, prefixMenu.element))),
    downloads.element, output);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || element.hidden || document.querySelector("dialog")) return;
    if (running) running.abort();
    else downloads.cancel();
  });
  addEventListener("hashchange", ({ oldURL }) => {
    if (oldURL.includes("#/query?")) left = new URL(oldURL).hash;
  });
  return {
    element,
    enter(params) {
      if (params.has("text") && questionIn(params) !== shown) restore(params);
      else if (!params.has("text") && shown) history.replaceState({ ran: output.hasChildNodes() }, "", left || shown);
      setTitle("Query", shown && prologue(editor.input.value).body);
      greet();
    },
  };
}
