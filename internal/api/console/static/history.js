// The commits: what each has changed, and a way to undo it.

import { addressOf, go, paramsOf, setTitle } from "./address.js";
import { showDiff } from "./diff.js";
import { fill, html } from "./dom.js";
import { counted, moment, number } from "./format.js";
import { getJSON } from "./http.js";
import { latestOnly, whenRead } from "./loading.js";
import { patternFields } from "./pattern.js";
import { ownRights } from "./rights.js";
import { learnNames, peerName } from "./shards.js";
import { plainTable } from "./table.js";
import { clip } from "./terms.js";
import { ask, button, card, emptyState, field, form, heading, notice, textInput } from "./widgets.js";
import { changesOf, sendRevert, writeFailure } from "./writes.js";

/** @import { Settings } from "./address.js" */
/** @typedef {{commit: string, time: string, author: string, message: string, added: number, removed: number}} Commit */

/** docs/limits.md states these. */
const [FIRST_COMMITS, MAX_COMMITS] = [50, 2000];
const COMMIT_ID = /^[0-9a-f]{16}$/;

/** The node cannot be asked for one commit, so its page has a description only if it has been listed, or is among the latest. @type {Map<string, Commit>} */
let listed = new Map();
/** @type {Promise<unknown> | undefined} */
let namesAsked;

/** IDs count upwards, and any ID names a state. @param {string} commit */
const stateBefore = (commit) => (BigInt(`0x${commit}`) - 1n).toString(16).padStart(16, "0");

/** @param {string} author is a peer ID, and perhaps the name of a token after a slash. */
function showAuthor(author) {
  const [peer, ...token] = author.split("/");
  const name = html("code", {}, peerName(peer));
  // The members' names are not waited for, since the status is slow while one is out of reach.
  namesAsked ??= getJSON("api/v1/status", { unattended: true }).then(({ members }) => learnNames(members), () => (namesAsked = undefined));
  namesAsked.then(() => fill(name, peerName(peer)));
  return html("span", { title: author }, token.length > 0 && `${token.join("/")} at `, name);
}

/** @param {Commit} commit @param {string} subject is the one that the list is narrowed to, if any. */
const cellsOf = ({ commit, time, author, message, added, removed }, subject) => [
  html("a", { href: addressOf("history", { commit }), class: "commit" }, commit),
  html("time", { datetime: time }, moment(time)),
  showAuthor(author),
  html("bdi", {}, clip(message)),
  html("span", { class: "counts" }, html("span", { class: "add" }, `+${number(added)}`), " ", html("span", { class: "remove" }, `−${number(removed)}`)),
  html("a", { href: addressOf("browse", { term: /^(<|_:)/.test(subject) ? subject : "", "as-of": commit }), class: "aside-link" }, "As it was"),
];

/** @param {Settings} filter @param {number} limit @param {AbortSignal} signal */
async function showLog(filter, limit, signal) {
  /** @type {Commit[]} */
  const commits = await getJSON("api/v1/log", { params: paramsOf({ ...filter, limit: String(limit + 1) }), signal });
  if (!commits.length) return card("Commits", null, emptyState("No commits", "The history has none that has changed such a quad, as far as you may read."));
  const cut = commits.splice(limit).length > 0;
  listed = new Map(commits.map((commit) => [commit.commit, commit]));
  const more = cut && limit < MAX_COMMITS && html("a", { href: addressOf("history", { ...filter, limit: String(4 * limit) }) }, "Show more");
  return card("Commits", html("div", { class: "row aside" }, `${cut ? "the latest " : ""}${counted(commits.length, "commit")}`, more),
    plainTable(["commit", "time", "author", "message", "quads", "state"], commits.map((commit) => cellsOf(commit, filter.s ?? ""))));
}

/** @param {string} commit @param {HTMLElement} status */
function revertButton(commit, status) {
  const element = button("Revert…", async () => {
    const explanation = html("p", {}, "A new commit removes what ", html("code", {}, commit), " has added, and adds what it has removed. That can be reverted in turn.");
    if (!(await ask("Revert this commit?", "Revert", explanation))) return;
    // It runs on if the view is left, so that leaving cannot make its outcome unknown.
    const { signal } = new AbortController();
    element.hidden = true;
    fill(status, notice("busy", "Reverting…"));
    try {
      fill(status, notice("done", "Reverted.", ...changesOf(await sendRevert(commit, signal))));
    } catch (error) {
      fill(status, writeFailure(error, signal));
      element.hidden = false;
    }
  });
  return element;
}

/** @param {string} commit @param {AbortSignal} signal */
async function showCommit(commit, signal) {
  if (!COMMIT_ID.test(commit)) throw new Error("the ID of a commit has 16 hexadecimal digits");
  const status = html("div", { role: "status" });
  /** @type {() => Promise<Commit[]>} */
  const latest = () => getJSON("api/v1/log", { params: { limit: String(FIRST_COMMITS) }, signal }).catch(() => []);
  const known = listed.get(commit) ?? (await latest()).find((other) => other.commit === commit);
  const about = known && html("p", { class: "none" }, `${moment(known.time)}, by `, showAuthor(known.author), known.message && ": ", html("bdi", {}, known.message));
  const mayWrite = Boolean((await ownRights(signal)).write?.length);
  const links = [html("a", { href: "#/history" }, "All commits"), html("a", { href: addressOf("history", { from: commit }) }, "Changes since")];
  return card(`Commit ${commit}`, html("div", { class: "row aside" }, links, mayWrite && revertButton(commit, status)),
    about, status, whenRead(() => showDiff(stateBefore(commit), commit, signal)));
}

/** @returns {import("./widgets.js").View} */
export function historyView() {
  const pattern = patternFields();
  const [from, to] = [textInput("from", "a commit, a time, or an age such as 2h"), textInput("to", "now")];
  from.required = true;
  const filter = form({ class: "card fields with-action" }, () => go(addressOf("history", pattern.terms())), pattern.labels, html("button", { class: "primary" }, "Filter"));
  const comparison = form({ class: "card fields with-action" }, () => go(addressOf("history", { from: from.value.trim(), to: to.value.trim() })),
    field("Compare the state at", from), field("with that at", to), html("button", {}, "Compare"));
  const page = html("div");
  const freshSignal = latestOnly();

  return {
    element: html("div", { class: "view" }, heading("History", "Every write is a commit. Choose one to see what it changed, or to undo it."), page),
    enter(params) {
      const signal = freshSignal();
      const commit = params.get("commit");
      pattern.show(params);
      [from.value, to.value] = [params.get("from") ?? "", params.get("to") ?? ""];
      const [start, end] = [from.value, to.value];
      const limit = Math.max(FIRST_COMMITS, Math.min(MAX_COMMITS, Math.floor(Number(params.get("limit"))) || 0));
      setTitle("History", commit ?? (start ? `${start} to ${end || "now"}` : Object.values(pattern.terms()).join(" ")));
      const show = (/** @type {HTMLElement[]} */ ...parts) => fill(page, html("div", { class: "view" }, parts));
      if (commit) show(whenRead(() => showCommit(commit, signal)));
      else if (start) show(comparison, card("Differences", null, whenRead(() => showDiff(start, end, signal))));
      else show(filter, whenRead(() => showLog(pattern.terms(), limit, signal)), comparison);
    },
    leave: freshSignal,
  };
}
