// Subscribes to a pattern or a query, and shows matches as they happen. It listens on while other views are shown.

import { fill, html } from "./dom.js";
import { createEditor } from "./editor.js";
import { MAX_ITEMS, createFeed } from "./feed.js";
import { number } from "./format.js";
import { explain, getJSON } from "./http.js";
import { createListener } from "./listener.js";
import { whenRead } from "./loading.js";
import { patternFields } from "./pattern.js";
import { adopt, declarePrefixes, loadPrefixes } from "./prefixes.js";
import { createSolutions } from "./solutions.js";
import { prologue } from "./syntax.js";
import { plainTable } from "./table.js";
import { clip } from "./terms.js";
import { allGraphsCheckbox, button, card, choice, form, heading, inferredCheckbox, labelled, tabs } from "./widgets.js";

/** @typedef {{name: string, pattern?: string, query?: string, durable: boolean, unacknowledged?: number, last_error?: string}} Subscription */

/** What each way of listening reports. */
const PROMISES = {
  Pattern: "Reports each matching quad that is added or removed. Leave every field empty to hear of all.",
  event: "Reports a match when one write puts all its quads in one graph. It never reports a removal: for that, match across all writes.",
  chain: "Reports a match when it starts to hold over all the stored quads, and when it stops.",
  Table: "Shows the query’s answer, and keeps it up to date with every write.",
};

async function showNamed() {
  /** @type {Subscription[]} */
  const all = await getJSON("api/v1/subscriptions");
  const named = all.filter((s) => s.durable);
  const rows = named.slice(0, MAX_ITEMS).map((s) => [html("bdi", {}, s.name), html("code", {}, clip(s.query ?? s.pattern ?? "")),
    html("span", {}, number(s.unacknowledged ?? 0), s.last_error && html("small", { class: "caution" }, ` ${explain(s.last_error)}`))]);
  const size = html("span", { class: "aside" }, `${rows.length < named.length ? `the first ${rows.length} of ` : ""}${number(named.length)}`);
  return rows.length > 0 && card("Named subscriptions in the swarm", size, plainTable(["name", "to", "unread"], rows));
}

/**
 * @param {HTMLElement} badge tells of the subscription while other views are shown.
 * @returns {import("./widgets.js").View}
 */
export function liveView(badge) {
  const pattern = patternFields();
  const fields = html("div", { class: "fields" }, pattern.labels);
  const editor = createEditor("SPARQL query to subscribe to", "A SELECT, ASK or CONSTRUCT.", listen);
  editor.load("SELECT ?thing ?class ?name\nWHERE { ?thing a ?class ; schema:name ?name }");
  const match = labelled("What matches", choice("match", { event: "Matches within one write", chain: "Matches across all writes" }));
  const [union, inferred] = [allGraphsCheckbox(), inferredCheckbox()];
  const promise = html("span", { class: "aside promise" });
  let mode = "Pattern";
  const modes = tabs(["Pattern", "Query", "Table"], (label) => {
    mode = label;
    drawMode();
  });
  const start = html("button", { class: "primary" }, "Subscribe");
  const listener = createListener(badge);
  const stop = button("Stop", listener.stop, { hidden: true });
  const named = html("div");
  /** To subscribe to the same again goes on with the same feed. */
  let last = { interest: "", display: createFeed() };

  function drawMode() {
    fields.hidden = mode !== "Pattern";
    editor.element.hidden = union.label.hidden = mode === "Pattern";
    match.hidden = mode !== "Query";
    promise.textContent = PROMISES[/** @type {keyof typeof PROMISES} */ (mode === "Query" ? match.value : mode)];
  }
  match.addEventListener("change", drawMode);
  drawMode();

  function interest() {
    const params = { inferred: String(inferred.input.checked) };
    if (mode === "Pattern") return new URLSearchParams({ ...params, ...pattern.terms() });
    const query = editor.input.value;
    adopt(prologue(query).prefixes);
    const matching = mode === "Table" ? { match: "chain", initial: "true" } : { match: match.value, initial: "false" };
    return declarePrefixes(new URLSearchParams({ ...params, ...matching, query, "union-default-graph": String(union.input.checked) }), query);
  }

  async function listen() {
    // If the node cannot be asked, subscribing fails too, and says why.
    await loadPrefixes().catch(() => {});
    const params = interest();
    const sent = params.get("query") ?? "";
    if (String(params) !== last.interest) last = { interest: String(params), display: mode === "Table" ? createSolutions(sent) : createFeed() };
    stop.hidden = false;
    const explainRefusal = (/** @type {unknown} */ error) => (sent && editor.markFault(error, sent) ? "The cause is marked in the editor." : explain(error));
    if (!(await listener.listen(params, last.display, explainRefusal))) return;
    if (document.activeElement === stop) start.focus();
    stop.hidden = true;
  }

  return {
    element: html("div", { class: "view" },
      heading("Live", "Hear of each match as it is written, whichever node takes the write."),
      form({ class: "card" }, listen, html("header", {}, modes.element, promise), fields, editor.element,
        html("div", { class: "toolbar" }, html("div", { class: "row" }, start, stop), html("div", { class: "row" }, union.label, inferred.label, match))),
      listener.element, named),
    enter(params) {
      // A link may bring a query, but only the user subscribes to it.
      const text = params.get("text");
      if (text) {
        modes.press("Table");
        editor.replace(text);
        union.input.checked = params.get("union") !== "false";
        inferred.input.checked = params.get("inferred") === "true";
        start.focus();
        history.replaceState(null, "", "#/live");
      }
      listener.draw();
      fill(named, whenRead(showNamed));
    },
  };
}
