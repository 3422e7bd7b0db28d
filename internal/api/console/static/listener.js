// Keeps one subscription going, renews it when it breaks off, and says how it stands.

import { fill, html, set } from "./dom.js";
import { subscribe } from "./events.js";
import { number } from "./format.js";
import { Failure, explain } from "./http.js";
import { isSilent, watchSilence } from "./pulse.js";
import { MAX_STREAMS, countStream } from "./streams.js";
import { notice, warningNotices } from "./widgets.js";

/** @import { Display } from "./feed.js" */

const REDRAW_MS = 150;
const RETRY_MS = 2000;

/** Reports whether the same request may well succeed later. @param {unknown} error */
const mayPass = (error) => error instanceof Failure && [0, 404, 408, 429, 502, 503, 504].includes(error.status);

/** @param {HTMLElement} badge shows the count while the subscription lasts, and a warning until that has been seen. */
export function createListener(badge) {
  const status = html("div", { role: "status" }, notice("idle", "Not listening yet.", "A subscription goes on while you use the other views."));
  const [warned, shown] = [html("div"), html("div")];
  const element = html("section", { class: "card" }, status, warned, shown);
  const tally = html("span", { "aria-hidden": "true" });
  /** @type {{controller: AbortController, display: Display} | undefined} */
  let current;
  /** A broken subscription is being renewed. @type {"off" | "on" | "broken"} */
  let state = "off";
  let [hasUnseenGap, drawing] = [false, 0];
  /** @type {WeakSet<Display>} */
  const heardBefore = new WeakSet();

  function draw() {
    clearTimeout(drawing);
    drawing = 0;
    if (!current) return;
    const drawn = current.display.draw();
    tally.textContent = drawn.tally;
    hasUnseenGap &&= !element.checkVisibility();
    const isTroubled = state === "broken" || hasUnseenGap || (state === "on" && isSilent());
    fill(badge, isTroubled ? "!" : number(drawn.count));
    set(badge, { hidden: state === "off" && !hasUnseenGap, class: isTroubled ? "badge wary" : "badge", title: isTroubled ? "The subscription may have missed matches" : drawn.tally });
  }

  /** @param {typeof state} next @param {HTMLElement} news */
  function enter(next, news) {
    state = next;
    fill(status, news);
    shown.classList.toggle("stale", next !== "on");
    draw();
  }

  const listening = () => enter("on", isSilent() ? notice("incomplete", "Waiting for the node.", "No match can come until it answers.") : notice("done", "Listening.", tally));
  watchSilence(() => state === "on" && listening());

  /** @param {URLSearchParams} params @param {Display} display @param {AbortSignal} signal @param {() => void} began */
  function attempt(params, display, signal, began) {
    const noteGap = (/** @type {string} */ reason) => {
      display.gap(reason);
      hasUnseenGap = true;
    };
    const drawSoon = () => (drawing ||= setTimeout(draw, REDRAW_MS));
    return subscribe(params, signal, {
      subscribed(warnings) {
        if (heardBefore.has(display)) noteGap("The subscription was interrupted. What was written meanwhile is not shown.");
        heardBefore.add(display);
        display.renewed();
        fill(warned, warningNotices(warnings));
        began();
        listening();
      },
      notification(match) {
        display.take(match);
        drawSoon();
      },
      missed({ message }) {
        noteGap(explain(message));
        drawSoon();
      },
    });
  }

  return {
    element,
    draw,
    stop: () => current?.controller.abort(),
    /**
     * Listens until it is stopped or replaced, or fails for good.
     * @param {URLSearchParams} params
     * @param {Display} display
     * @param {(error: unknown) => string} explainRefusal
     * @returns {Promise<boolean>} false if another has replaced it.
     */
    async listen(params, display, explainRefusal) {
      current?.controller.abort();
      const mine = (current = { controller: new AbortController(), display });
      const { signal } = mine.controller;
      let [hasBegun, gaveWay] = [false, false];
      countStream(signal, () => {
        gaveWay = true;
        mine.controller.abort();
      });
      fill(shown, display.element);
      fill(warned);
      enter("off", notice("busy", "Subscribing…"));
      for (;;) {
        const error = await attempt(params, display, signal, () => (hasBegun = true)).catch((/** @type {unknown} */ failure) => failure);
        if (current !== mine) return false;
        if (hasBegun && !signal.aborted && mayPass(error)) {
          enter("broken", notice("incomplete", "No longer listening.", explain(error), " It goes on by itself once the node is back."));
          await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
          continue;
        }
        const crowded = `Only ${MAX_STREAMS} tabs can listen to a node over HTTP/1.1, and this was the oldest. Subscribe again to go on here.`;
        const isStopped = signal.aborted && !gaveWay;
        hasUnseenGap = !isStopped;
        if (isStopped) enter("off", notice("idle", "Stopped.", tally));
        else if (hasBegun || gaveWay) enter("off", notice("incomplete", "No longer listening.", gaveWay ? crowded : explain(error)));
        else enter("off", notice("failed", "Not subscribed.", explainRefusal(error)));
        mine.controller.abort();
        return true;
      }
    },
  };
}
