// Reads a subscription's server-sent events. EventSource will not do: it cannot send the token in a header.

import { Failure, brokenOff, lineBatches, request, warningsOf } from "./http.js";

/** @import { Term } from "./terms.js" */
/** @typedef {{seq: number, op: "add" | "remove", graph: string | null, bindings?: Record<string, Term>, quads?: string[]}} Match */
/** @typedef {{seq: number, message: string}} Missed */

/**
 * Subscribes until the signal or a failure ends it, and so always throws.
 * @param {URLSearchParams} params
 * @param {AbortSignal} signal
 * @param {{subscribed: (warnings: string[]) => void, notification: (match: Match) => void, missed: (missed: Missed) => void}} on
 */
export async function subscribe(params, signal, on) {
  const response = await request("api/v1/events", { params, accept: "text/event-stream", signal });
  let event = "";
  for await (const lines of lineBatches(response, signal)) {
    for (const line of lines) {
      if (line.startsWith("event: ")) event = line.slice("event: ".length);
      if (!line.startsWith("data: ")) continue;
      const data = JSON.parse(line.slice("data: ".length));
      if (event === "failure") throw new Failure(data);
      if (event === "subscribed") on.subscribed(warningsOf(response));
      if (event === "notification" || event === "missed") on[event](data);
    }
  }
  throw brokenOff();
}
