// Calls the node. Paths are relative, so that a proxy may serve the console below a prefix.

import { reword } from "./advice.js";
import { sentence } from "./format.js";
import { askForToken, authorization } from "./token.js";

/** @typedef {{status: number, message: string, line?: number, column?: number, outcome?: "refused" | "queued" | "unknown", cause?: string, report?: string}} Refusal */

/** Failure is a refusal by the node or, with status 0, the loss of the connection. */
export class Failure extends Error {
  /** @param {Refusal} refusal @param {boolean} [byNode] is false if a proxy or the browser has failed. */
  constructor({ status, message, line, column, outcome, cause, report }, byNode = true) {
    super(message);
    this.byNode = byNode;
    /** The SHACL report of a write that enforced shapes have refused, in Turtle. */
    this.report = report;
    this.status = status;
    this.line = line;
    this.column = column;
    /** What has become of the write that failed, if the node knows. */
    this.outcome = outcome;
    /** The message, without the words that tell the outcome. */
    this.reason = cause ?? message;
  }
}

export const brokenOff = () => new Failure({ status: 0, message: "the connection to the node broke off" }, false);

/** @param {unknown} error */
export const explain = (error) => sentence(reword(error instanceof Error ? error.message : String(error)));

/** @param {number} status @param {string} body */
export function failureOf(status, body) {
  try {
    const { error } = JSON.parse(body);
    if (typeof error.message === "string") return new Failure({ ...error, status }, error.status === status);
  } catch {}
  // A proxy answers in a way of its own, which may be JSON too.
  return new Failure({ status, message: `the request failed with HTTP status ${status}` }, false);
}

/**
 * @typedef {object} Call
 * @property {URLSearchParams | Record<string, string>} [params]
 * @property {boolean} [post] sends the parameters as a form.
 * @property {"POST" | "PUT" | "DELETE"} [method] sends the parameters in the URL, and adds none.
 * @property {Blob} [body] goes with a method.
 * @property {string} [accept]
 * @property {AbortSignal} [signal]
 * @property {boolean} [unattended] fails rather than ask for the token.
 */

/**
 * Returns a successful response, whose body may yet end in a failure.
 * @param {string} path
 * @param {Call} [call]
 * @returns {Promise<Response>}
 */
export async function request(path, { params, post, method, body, accept = "*/*", signal, unattended } = {}) {
  const form = new URLSearchParams(params);
  for (;;) {
    const sentWith = authorization();
    // To accept JSON at all is to get failures as JSON.
    const headers = { Accept: `${accept}, application/json;q=0.1`, ...sentWith };
    const sent = post
      ? fetch(`${path}?no-abort`, { method: "POST", body: form, headers, signal })
      : fetch(`${path}?${method ? "" : "no-abort&"}${form}`, { method, body, headers, signal, cache: "no-store" });
    const response = await sent.catch(() => {
      signal?.throwIfAborted();
      throw new Failure({ status: 0, message: "the node does not answer; is it still running?" }, false);
    });
    if (response.ok) return response;
    const failure = failureOf(response.status, await response.text().catch(() => ""));
    // A node on loopback behind a proxy refuses the proxy's Host with a 403, and names the token as the cure.
    const wantsToken = failure.status === 401 || (failure.status === 403 && failure.message.endsWith("send the node's token"));
    if (!wantsToken) throw failure;
    const changedMeanwhile = authorization().Authorization !== sentWith.Authorization;
    if (!changedMeanwhile && (unattended || !(await askForToken()))) throw failure;
  }
}

/** @param {string} path @param {Call} [call] @returns {Promise<any>} */
export async function getJSON(path, call) {
  const response = await request(path, call);
  return response.json().catch(() => {
    call?.signal?.throwIfAborted();
    throw brokenOff();
  });
}

/** @param {Response} response @returns {string[]} those that came as headers, which the browser has joined into one. */
export function warningsOf(response) {
  const warnings = response.headers.get("Triplemesh-Warning");
  return warnings ? [decodeURIComponent(warnings)] : [];
}

/** How long reading may keep the page from drawing and hearing input, in milliseconds. */
const TURN = 25;

/** Unlike a timer, a message is not delayed in a hidden tab. @returns {Promise<unknown>} */
const nextTask = () => new Promise((resolve) => {
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => resolve(port1.close());
  port2.postMessage(null);
});

/**
 * Yields the whole lines of a response, in batches. To stop reading is to cancel the request.
 * @param {Response} response
 * @param {AbortSignal} signal
 */
export async function* lineBatches(response, signal) {
  const reader = /** @type {ReadableStream<Uint8Array>} */ (response.body).getReader();
  const decoder = new TextDecoder();
  try {
    for (let rest = "", turn = performance.now(); ; ) {
      const { done, value } = await reader.read().catch(() => {
        signal.throwIfAborted();
        throw brokenOff();
      });
      signal.throwIfAborted();
      if (done) return;
      const lines = decoder.decode(value, { stream: true }).split("\n");
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      yield lines;
      if (performance.now() - turn > TURN) {
        await nextTask();
        turn = performance.now();
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}
