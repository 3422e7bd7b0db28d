// A table that shows a page of rows at a time, so that its cost does not grow with the answer.

import { fill, html } from "./dom.js";
import { number } from "./format.js";
import { showTerm } from "./terms.js";
import { button } from "./widgets.js";

/** @import { Term } from "./terms.js" */

const PAGE_ROWS = 100;
const PAGE_CELLS = 2000;

/**
 * @template Row
 * @param {string[]} columns
 * @param {Row[]} rows may grow; call refresh when it has.
 * @param {(row: Row) => (Term | undefined)[]} cellsOf
 */
export function pagedTable(columns, rows, cellsOf) {
  const size = Math.max(1, Math.min(PAGE_ROWS, Math.floor(PAGE_CELLS / columns.length)));
  let first = 0;
  let drawn = "";

  const body = html("tbody");
  const head = html("tr", {}, html("th", { class: "index", scope: "col", "aria-label": "row" }),
    columns.map((name) => html("th", { scope: "col" }, name)));
  const scroller = html("div", { class: "scroller", tabindex: 0, role: "region", "aria-label": "Rows" },
    html("table", {}, html("thead", {}, head), body));
  const range = html("span");
  const lastPage = () => Math.max(0, Math.ceil(rows.length / size) - 1) * size;
  /** @type {[string, () => number][]} */
  const moves = [["First", () => 0], ["Previous", () => first - size], ["Next", () => first + size], ["Last", lastPage]];
  const inRange = (/** @type {number} */ row) => Math.max(0, Math.min(row, lastPage()));
  const buttons = moves.map(([label, target]) => button(label, () => {
    first = inRange(target());
    scroller.scrollTop = 0;
    refresh();
  }, { class: "quiet" }));
  const pager = html("div", { class: "pager" }, range, html("span", {}, buttons));

  function refresh() {
    const end = Math.min(rows.length, first + size);
    pager.hidden = rows.length <= size;
    range.textContent = `${number(first + 1)}–${number(end)} of ${number(rows.length)}`;
    // A disabled button would lose the keyboard's place.
    buttons.forEach((b, i) => b.setAttribute("aria-disabled", String(inRange(moves[i][1]()) === first)));
    if (drawn === `${first}-${end}`) return;
    drawn = `${first}-${end}`;
    fill(body, rows.slice(first, end).map((row, i) => {
      const cells = cellsOf(row);
      return html("tr", {}, html("td", { class: "index" }, number(first + i + 1)), columns.map((_, c) => html("td", {}, showTerm(cells[c]))));
    }));
  }

  refresh();
  return { element: html("div", {}, scroller, pager), refresh };
}
