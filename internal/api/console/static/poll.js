// Keeps a report up to date while it can be seen.

import { fill, fillIfChanged } from "./dom.js";
import { explain, getJSON } from "./http.js";
import { loadPrefixes } from "./prefixes.js";
import { notice } from "./widgets.js";

const PAUSE_MS = 1000;
/** A slow swarm is asked less often: the pause is at least this many times the last wait, up to a limit. */
const PAUSE_FACTOR = 3;
const LONGEST_PAUSE_MS = 10_000;

/**
 * Asks for a report again and again, until the signal.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(report: any) => void} take
 * @param {HTMLElement} trouble says when the report is out of date, and so fades what comes after it.
 * @param {() => void} [failed]
 */
export async function poll(path, signal, take, trouble, failed) {
  for (let unattended = false; !signal.aborted; unattended = true) {
    const began = performance.now();
    try {
      if (!unattended) await loadPrefixes();
      if (!unattended || !document.hidden) {
        const report = await getJSON(path, { signal, unattended });
        fill(trouble);
        take(report);
      }
    } catch (error) {
      if (signal.aborted) return;
      fillIfChanged(trouble, notice("failed", "What follows is not up to date.", explain(error)));
      failed?.();
    }
    const pause = Math.max(PAUSE_MS, Math.min(LONGEST_PAUSE_MS, PAUSE_FACTOR * (performance.now() - began)));
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
