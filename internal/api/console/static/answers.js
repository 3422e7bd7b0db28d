// Reads answers. Each is asked for with its plan appended, and counts as whole only
// once that closing record has come, so not even a proxy can pass off a part as all.

import { Failure, brokenOff, lineBatches, request, warningsOf } from "./http.js";
import { parseQuad } from "./terms.js";

/** @import { Call } from "./http.js" */
/** @import { Quad } from "./terms.js" */

const CLOSING_MARK = '\x1e{"closing":';
/** No plan is longer. */
const CLOSING_BYTES = 8 << 20;

/** Reads a closing record, or throws its failure. @param {string} record @returns {{explain?: string, warnings?: string[]}} */
function readClosing(record) {
  const { closing } = JSON.parse(record.slice(1));
  if (closing.error) throw new Failure(closing.error);
  return closing;
}

/** Throws the failure with which an answer has ended, if a line has one. @param {string} line */
export function checkForFailure(line) {
  const mark = line.indexOf(CLOSING_MARK);
  if (mark >= 0) readClosing(line.slice(mark));
}

/** @param {string} path @param {Call} call */
function ask(path, call) {
  const params = new URLSearchParams(call.params);
  params.set("explain", "append");
  return request(path, { ...call, params });
}

/**
 * Passes on the lines of an answer as they come, and returns its plan.
 * @param {string} path
 * @param {Call & {signal: AbortSignal}} call
 * @param {(lines: string[], mediaType: string) => void} take may throw, to stop.
 * @param {(warnings: string[]) => void} [warn] gets those known at the start, and at the end all.
 */
export async function readAnswer(path, call, take, warn) {
  const response = await ask(path, call);
  warn?.(warningsOf(response));
  const mediaType = response.headers.get("Content-Type") ?? "";
  for await (const lines of lineBatches(response, call.signal)) {
    const last = lines.at(-1) ?? "";
    const mark = last.indexOf(CLOSING_MARK);
    take(mark < 0 ? lines : lines.slice(0, -1), mediaType);
    if (mark < 0) continue;
    const { explain = "", warnings } = readClosing(last.slice(mark));
    if (warnings) warn?.(warnings);
    return explain;
  }
  throw brokenOff();
}

/** Returns a whole answer that comes as N-Quads. @param {string} path @param {URLSearchParams} params @param {AbortSignal} signal */
export async function readQuads(path, params, signal) {
  /** @type {Quad[]} */
  const quads = [];
  await readAnswer(path, { params, signal }, (lines) => {
    for (const line of lines) quads.push(parseQuad(line));
  });
  return quads;
}

/**
 * Returns a whole answer as a file's content.
 * @param {string} path
 * @param {Call & {signal: AbortSignal}} call
 */
export async function fetchAnswer(path, call) {
  const response = await ask(path, call);
  const blob = await response.blob().catch(() => {
    call.signal.throwIfAborted();
    throw brokenOff();
  });
  const tail = new Uint8Array(await blob.slice(-CLOSING_BYTES).arrayBuffer());
  const closing = tail.subarray(Math.max(0, tail.lastIndexOf(CLOSING_MARK.charCodeAt(0))));
  const record = new TextDecoder().decode(closing);
  if (!record.startsWith(CLOSING_MARK) || !record.endsWith("\n")) throw brokenOff();
  readClosing(record);
  // With a type that browsers display, the data would be a page of this origin.
  return blob.slice(0, blob.size - closing.length, "application/octet-stream");
}
