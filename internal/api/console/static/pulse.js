// Notices when the node stops answering. A frozen node closes no connection, so no request would fail.

import { fill, html } from "./dom.js";
import { notice } from "./widgets.js";

/** docs/limits.md states the patience. */
const PATIENCE_MS = 4000;
const PAUSE_MS = 2000;
const RETRY_MS = 15_000;
/** A proxy answers with these for a node that does not. */
const GATEWAY_FAILURES = [502, 503, 504];

export const silenceBanner = html("div", { class: "silence", role: "alert" });

/** @type {(() => void)[]} */
const watchers = [];

export const isSilent = () => silenceBanner.hasChildNodes();

/** @param {() => void} changed is called when the node falls silent, and when it answers again. */
export const watchSilence = (changed) => watchers.push(changed);

/** @param {Date | undefined} since is undefined if the node has answered. */
function report(since) {
  if (isSilent() === Boolean(since)) return;
  fill(silenceBanner, since && notice("failed", "The node does not answer.", `What is shown may be out of date since ${since.toLocaleTimeString()}.`));
  for (const changed of watchers) changed();
}

/** Asks for a file that needs no token, for as long as the page lasts. */
export async function takePulse() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    if (document.hidden) continue;
    const asked = new Date();
    const late = setTimeout(report, PATIENCE_MS, asked);
    const answered = await fetch("console/icon.svg", { method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(RETRY_MS) })
      .then(({ status }) => !GATEWAY_FAILURES.includes(status), () => false);
    clearTimeout(late);
    report(answered ? undefined : asked);
  }
}
