// Subscribes to a pattern or a query, and shows matches as they happen. It listens on while other views are shown.

import { fill, html, reconcile } from "./dom.js";
import { createEditor } from "./editor.js";
import { subscribe } from "./events.js";
import { counted, number } from "./format.js";
import { explain, getJSON } from "./http.js";
import { adopt, declarePrefixes, expand, loadPrefixes } from "./prefixes.js";
import { prologue } from "./syntax.js";
import { clip, parseQuad, showTerm } from "./terms.js";
import { allGraphsCheckbox, button, card, choice, emptyState, field, form, heading, notice, tabs, textInput } from "./widgets.js";

/** @import { Match, Missed } from "./events.js" */
/** @typedef {{at: Date, news: Match | Missed}} Item */
/** @typedef {{name: string, pattern?: string, query?: string, durable: boolean, unacknowledged?: number}} Subscription */

/** Only the latest are kept. docs/limits.md states it. */
const MAX_ITEMS = 200;
const REDRAW_MS = 150;

/** @param {Item} item */
function showItem({ at, news }) {
  const when = html("time", {}, `#${news.seq} · ${at.toLocaleTimeString()}`);
  if ("message" in news) return html("li", { class: "missed" }, html("b", {}, "missed"), html("div", {}, news.message), when);
  const bindings = Object.entries(news.bindings ?? {}).map(([name, term]) => html("span", {}, html("var", {}, `?${name}`), showTerm(term)));
  const terms = (news.quads ?? []).flatMap(parseQuad).map(showTerm);
  return html("li", { class: news.op }, html("b", {}, news.op === "add" ? "added" : "removed"), html("div", {}, bindings, terms), when);
}

/** @param {HTMLElement} into */
async function listSubscriptions(into) {
  const title = "Named subscriptions in the swarm";
  try {
    /** @type {Subscription[]} */
    const all = await getJSON("api/v1/subscriptions");
    const named = all.filter((s) => s.durable);
    const rows = named.slice(0, MAX_ITEMS).map((s) => html("tr", {}, html("td", {}, html("bdi", {}, s.name)),
      html("td", {}, html("code", {}, clip(s.query ?? s.pattern ?? ""))), html("td", {}, number(s.unacknowledged ?? 0))));
    const size = html("span", { class: "aside" }, `${rows.length < named.length ? `the first ${rows.length} of ` : ""}${number(named.length)}`);
    fill(into, rows.length > 0 && card(title, size, html("div", { class: "scroller", tabindex: 0 }, html("table", {},
      html("thead", {}, html("tr", {}, ["name", "to", "unread"].map((name) => html("th", {}, name)))), html("tbody", {}, rows)))));
  } catch (error) {
    fill(into, card(title, null, notice("failed", "They could not be listed.", explain(error))));
  }
}

/**
 * @param {HTMLElement} badge shows the number of matches while the subscription lasts.
 * @returns {import("./widgets.js").View}
 */
export function liveView(badge) {
  const terms = Object.entries({ s: "Subject", p: "Predicate", o: "Object", g: "Graph" }).map(([name, label]) => {
    const input = textInput(name, name === "p" ? "any, or such as schema:name" : "any");
    return { input, label: field(label, input) };
  });
  const editor = createEditor("SPARQL query to subscribe to", "A SELECT, ASK or CONSTRUCT.", listen);
  editor.load("SELECT ?thing ?class ?name\nWHERE { ?thing a ?class ; schema:name ?name }");
  const match = choice("match", { event: "Matches within one write", chain: "Matches across all writes" });
  match.setAttribute("aria-label", "What matches");
  const union = allGraphsCheckbox();
  const pattern = html("div", { class: "fields" }, terms.map((term) => term.label));
  const queryOptions = html("div", { class: "row" }, union.label, match);
  const mode = tabs(["Pattern", "Query"], (label) => {
    pattern.hidden = label !== "Pattern";
    editor.element.hidden = queryOptions.hidden = label !== "Query";
  });
  mode.press("Pattern");
  const start = html("button", { class: "primary" }, "Subscribe");
  const stop = button("Stop", () => listening?.abort(), { hidden: true });
  const status = html("div", { role: "status" });
  const feed = html("ol", { class: "feed", "aria-label": "Matches, the latest first" });
  const hint = html("div", {}, emptyState("Not listening yet", "Leave every field empty to hear of each quad that is added or removed."));
  const named = html("div");

  /** @type {AbortController | undefined} */
  let listening;

  function interest() {
    if (!pattern.hidden) return new URLSearchParams(terms.map(({ input }) => [input.name, expand(input.value)]));
    const query = editor.input.value;
    adopt(prologue(query).prefixes);
    return declarePrefixes(new URLSearchParams({ query, match: match.value, "union-default-graph": String(union.input.checked) }), query);
  }

  async function listen() {
    listening?.abort();
    const mine = (listening = new AbortController());
    const sent = editor.input.value;
    const tally = html("span", { "aria-hidden": "true" });
    /** @type {Item[]} */
    let items = [];
    let [matches, gaps, drawing, subscribed] = [0, 0, 0, false];

    function draw() {
      clearTimeout(drawing);
      drawing = 0;
      if (listening !== mine) return;
      items = items.slice(-MAX_ITEMS);
      reconcile(feed, items.toReversed(), (item) => String(item.news.seq), showItem, () => {});
      hint.hidden = items.length > 0 || !subscribed;
      badge.textContent = number(matches);
      tally.textContent = `${counted(matches, "match", "matches")}${matches > MAX_ITEMS ? `; the latest ${MAX_ITEMS} are shown` : ""}.`;
    }
    /** @param {Match | Missed} news */
    function hear(news) {
      drawing ||= setTimeout(draw, REDRAW_MS);
      if (items.push({ at: new Date(), news }) > 2 * MAX_ITEMS) items = items.slice(-MAX_ITEMS);
    }

    stop.hidden = false;
    fill(status, notice("busy", "Subscribing…"));
    draw();
    try {
      await loadPrefixes();
      await subscribe(interest(), mine.signal, {
        subscribed() {
          subscribed = true;
          badge.hidden = false;
          draw();
          fill(status, notice("done", "Listening.", tally));
          fill(hint, emptyState("Waiting for a match", "Write at any node, or here under ", html("a", { href: "#/upload" }, "Upload"), " or ",
            html("a", { href: "#/query" }, "Query"), ". The subscription goes on meanwhile."));
        },
        notification(news) {
          matches++;
          hear(news);
        },
        missed(news) {
          fill(status, notice("incomplete", `Listening, with ${counted(++gaps, "gap")}.`, tally, ` ${explain(news.message)}`));
          hear(news);
        },
      });
    } catch (error) {
      if (listening !== mine) return;
      draw();
      listening = undefined;
      if (document.activeElement === stop) start.focus();
      stop.hidden = badge.hidden = hint.hidden = true;
      if (mine.signal.aborted) fill(status, notice("idle", "Stopped.", tally, gaps > 0 && " Some were missed."));
      else if (subscribed) fill(status, notice("incomplete", "No longer listening.", explain(error), " Later matches are not shown."));
      else if (pattern.hidden && editor.markFault(error, sent)) fill(status, notice("failed", "Not subscribed.", "The mistake is marked in the editor."));
      else fill(status, notice("failed", "Not subscribed.", explain(error)));
    }
  }

  return {
    element: html("div", { class: "view" },
      heading("Live", "Hear of each match as it is written, whichever node takes the write."),
      form({ class: "card" }, listen,
        html("header", {}, mode.element), pattern, editor.element, html("div", { class: "toolbar" }, html("div", { class: "row" }, start, stop), queryOptions)),
      html("section", { class: "card" }, status, hint, feed),
      named),
    enter: () => listSubscriptions(named),
  };
}
