// A list of bars that start at zero, each with its label and its value.

import { html } from "./dom.js";
import { extent } from "./drawing.js";

/** @param {{label: import("./dom.js").Child, value: number, text: string}[]} bars */
export function barList(bars) {
  const [low, high] = extent([0, ...bars.map((bar) => bar.value)]);
  const percent = (/** @type {number} */ length) => `${(100 * length) / (high - low || 1)}%`;
  return html("ol", { class: "bars", tabindex: 0 }, bars.map(({ label, value, text }) => {
    const bar = html("i", { class: value < 0 && "negative" });
    bar.style.marginLeft = percent(Math.min(value, 0) - low);
    bar.style.width = percent(Math.abs(value));
    return html("li", {}, html("span", {}, label), html("span", {}, bar), html("span", { class: "amount" }, text));
  }));
}
