// Sends updates, reverts and files. A write has succeeded only once its result has come.

import { addressOf } from "./address.js";
import { html } from "./dom.js";
import { counted, number } from "./format.js";
import { Failure, brokenOff, explain, failureOf, lineBatches, request } from "./http.js";
import { tokens } from "./syntax.js";
import { authorization } from "./token.js";
import { forgetVocabulary } from "./vocabulary.js";
import { notice, warningNotices } from "./widgets.js";

/** @import { Call, Refusal } from "./http.js" */
/** @typedef {{phase: "send" | "gather" | "deliver", done: number, total: number}} Progress */
/** @typedef {{put: number, deleted: number, commit?: string, added?: number, removed?: number, documents?: number, skipped?: number, problems?: string[], warnings?: string[]}} Result */

const REPORTS = "application/x-ndjson";

/** NotSent is a failure that came before any of the write had left. */
export class NotSent extends Error {}

/**
 * @param {string[]} lines
 * @param {(progress: Progress) => void} advance
 * @returns {Result | undefined}
 */
function readReports(lines, advance) {
  for (const line of lines) {
    /** @type {{progress?: Progress, result?: Result, error?: Refusal}} */
    const { progress, result, error } = JSON.parse(line);
    if (error) throw new Failure(error);
    if (progress) advance(progress);
    if (!result) continue;
    forgetVocabulary();
    return result;
  }
  return undefined;
}

/**
 * @param {string} path
 * @param {Call & {signal: AbortSignal}} call
 * @param {(progress: Progress) => void} advance
 */
async function send(path, call, advance) {
  const response = await request(path, { ...call, accept: REPORTS });
  for await (const lines of lineBatches(response, call.signal)) {
    const result = readReports(lines, advance);
    if (result) return result;
  }
  throw brokenOff();
}

/**
 * @param {URLSearchParams | Record<string, string>} params
 * @param {AbortSignal} signal
 * @param {(progress: Progress) => void} advance
 */
export const sendUpdate = (params, signal, advance) => send("sparql", { params, post: true, signal }, advance);

/** @param {string} commit @param {AbortSignal} signal */
export const sendRevert = (commit, signal) => send("api/v1/revert", { params: { commit, "no-abort": "true" }, method: "POST", signal }, () => {});

/**
 * Stores files as one write. It uses XMLHttpRequest, since fetch does not tell how much has been sent.
 * @param {File[]} files
 * @param {Record<string, string>} options
 * @param {AbortSignal} signal
 * @param {(progress: Progress) => void} advance
 * @returns {Promise<Result>}
 */
export async function sendFiles(files, options, signal, advance) {
  // An empty update settles the right to write before any file is sent.
  await sendUpdate({ update: "" }, signal, () => {}).catch((error) => {
    throw new NotSent(signal.aborted ? "you cancelled it" : explain(error));
  });
  const body = new FormData();
  for (const file of files) body.append("file", file);
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    let read = 0;
    const readMore = () => {
      if (xhr.status !== 200) return;
      const lines = xhr.responseText.slice(read).split("\n");
      read = xhr.responseText.length - (lines.pop() ?? "").length;
      try {
        const result = readReports(lines, advance);
        if (result) resolve(result);
      } catch (failure) {
        reject(failure);
      }
    };
    xhr.upload.onprogress = ({ loaded, total }) => advance({ phase: "send", done: loaded, total });
    xhr.onprogress = readMore;
    xhr.onloadend = () => {
      readMore();
      reject(xhr.status > 200 ? failureOf(xhr.status, xhr.responseText) : brokenOff());
    };
    signal.addEventListener("abort", () => {
      reject(signal.reason);
      xhr.abort();
    });
    xhr.open("POST", `api/v1/quads?half-duplex&no-abort&${new URLSearchParams(options)}`);
    for (const [name, value] of Object.entries({ Accept: REPORTS, ...authorization() })) xhr.setRequestHeader(name, value);
    xhr.send(body);
  });
}

/** Says what a write has really changed, with a link to its commit. @param {Result} result */
export function changesOf({ put, deleted, added, removed = 0, commit }) {
  if (added === undefined) return [`It named ${counted(put, "quad")} to add and ${number(deleted)} to remove. This swarm does not count what changed.`];
  const link = Boolean(commit) && added + removed > 0 && html("a", { href: addressOf("history", { commit }) }, "See the commit");
  return [`${counted(added, "quad")} added, ${number(removed)} removed. `, link];
}

/** @param {Result} result @param {string} update its text */
export function updateOutcome(result, update) {
  const keywords = new Set([...tokens(update)].flatMap(({ kind, text }) => (kind === "keyword" ? text.toUpperCase() : [])));
  const fellShort = keywords.has("DELETE") && result.removed !== undefined && (result.removed === 0 || result.removed < result.deleted);
  const hint = fellShort && !keywords.has("GRAPH") && !keywords.has("WITH") ? [notice("incomplete", "Is the data in a named graph?",
    "Without GRAPH, an update changes only the unnamed graph, even with “All graphs”. To delete from the named ones, write ",
    html("code", {}, "DELETE WHERE { GRAPH ?g { … } }"), ".")] : [];
  const outcome = result.added === 0 && result.removed === 0 ? notice("idle", "Nothing changed.", ...changesOf(result)) : notice("done", "Updated.", ...changesOf(result));
  return [outcome, ...hint, ...warningNotices(result.warnings ?? [])];
}

/**
 * Says what became of a write that did not succeed.
 * @param {unknown} error
 * @param {AbortSignal} signal
 */
export function writeFailure(error, signal) {
  const { status = 0, outcome, byNode, report } = error instanceof Failure ? error : {};
  const reason = explain(error instanceof Failure ? error.reason : error);
  if (!outcome && status === 500) return notice("failed", "The write failed.", reason);
  // The node gives the outcome of every write that has begun.
  const neverBegan = error instanceof NotSent || (!outcome && (byNode || (status >= 400 && status < 500)));
  if (outcome === "refused" || neverBegan) {
    return notice("failed", "Nothing was written.", reason,
      report && html("details", { class: "report" }, html("summary", {}, "The validation report"), html("pre", { class: "plan", tabindex: 0 }, report)));
  }
  if (outcome === "queued") return notice("incomplete", "Queued.", reason, " The swarm will store it once its holders are in reach, so do not repeat it.");
  return notice("incomplete", "Not confirmed.", signal.aborted ? "You cancelled it." : reason,
    " The swarm may still store it, so look before you repeat it.");
}
