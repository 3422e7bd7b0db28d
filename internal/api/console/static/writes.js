// Sends updates and files. A write has succeeded only once its result has come.

import { Failure, brokenOff, explain, failureOf, lineBatches, request } from "./http.js";
import { authorization } from "./token.js";
import { notice } from "./widgets.js";

/** @import { Refusal } from "./http.js" */
/** @typedef {{phase: "send" | "gather" | "deliver", done: number, total: number}} Progress */
/** @typedef {{put: number, deleted: number, added?: number, removed?: number, documents?: number, skipped?: number, problems?: string[], warnings?: string[]}} Result */

const REPORTS = "application/x-ndjson";

/** NotSent is a failure that came before any of the write had left. */
class NotSent extends Error {}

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
    if (result) return result;
    if (progress) advance(progress);
  }
  return undefined;
}

/**
 * @param {URLSearchParams | Record<string, string>} params
 * @param {AbortSignal} signal
 * @param {(progress: Progress) => void} advance
 */
export async function sendUpdate(params, signal, advance) {
  const response = await request("sparql", { params, post: true, accept: REPORTS, signal });
  for await (const lines of lineBatches(response, signal)) {
    const result = readReports(lines, advance);
    if (result) return result;
  }
  throw brokenOff();
}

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
  // Browsers guess types badly, so the name and the content decide.
  for (const file of files) body.append("file", file.slice(), file.name);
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

/**
 * Says what became of a write that did not succeed.
 * @param {unknown} error
 * @param {AbortSignal} signal
 */
export function writeFailure(error, signal) {
  const status = error instanceof Failure ? error.status : 0;
  const outcome = error instanceof Failure ? error.outcome : undefined;
  const reason = explain(error instanceof Failure ? error.reason : error);
  const neverBegan = error instanceof NotSent || (!outcome && status >= 400 && status < 500);
  if (outcome === "refused" || neverBegan) return notice("failed", "Nothing was written.", reason);
  if (outcome === "queued") return notice("incomplete", "Queued.", reason, " The swarm will store it once its holders are in reach, so do not repeat it.");
  if (!outcome && (status === 500 || status === 507)) return notice("failed", "The write failed.", reason);
  return notice("incomplete", "Not confirmed.", signal.aborted ? "You cancelled it." : reason,
    " The swarm may still store it, so look before you repeat it.");
}
