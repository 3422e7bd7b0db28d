// Tables. A long one shows a page of rows at a time, so that its cost does not grow with the answer.

import { fill, html } from "./dom.js";
import { number } from "./format.js";
import { button } from "./widgets.js";

/** @import { Child } from "./dom.js" */

const PAGE_ROWS = 100;
const PAGE_CELLS = 2000;

/** @param {Child[]} cells */
export const tableRow = (cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)));

/** @param {string[]} columns @param {HTMLElement} body */
export const tableAround = (columns, body) => html("div", { class: "scroller", tabindex: 0, role: "region", "aria-label": "Rows" },
  html("table", {}, html("thead", {}, html("tr", {}, columns.map((name) => html("th", { scope: "col" }, name)))), body));

/** @param {string[]} columns @param {Child[][]} rows */
export const plainTable = (columns, rows) => tableAround(columns, html("tbody", {}, rows.map(tableRow)));

/**
 * @template Row
 * @param {string[]} columns
 * @param {Row[]} rows may grow; call refresh when it has.
 * @param {(row: Row) => Child[]} cellsOf
 * @param {{page?: number, turned?: (page: number) => void}} [paging] counts from 1. A page is shown once the rows reach it.
 */
export function pagedTable(columns, rows, cellsOf, { page = 1, turned } = {}) {
  const size = Math.max(1, Math.min(PAGE_ROWS, Math.floor(PAGE_CELLS / columns.length)));
  const lastPage = () => Math.max(1, Math.ceil(rows.length / size));
  const inRange = (/** @type {number} */ wanted) => Math.max(1, Math.min(Math.floor(wanted) || 1, lastPage()));
  let drawn = "";

  const body = html("tbody");
  const scroller = tableAround(["#", ...columns], body);
  scroller.classList.add("numbered");
  const range = html("span");
  /** @type {[string, () => number][]} */
  const moves = [["First", () => 1], ["Previous", () => inRange(page) - 1], ["Next", () => inRange(page) + 1], ["Last", lastPage]];
  const buttons = moves.map(([label, target]) => button(label, () => {
    page = inRange(target());
    scroller.scrollTop = 0;
    refresh();
    turned?.(page);
  }, { class: "quiet" }));
  const pager = html("div", { class: "pager" }, range, html("span", {}, buttons));

  function refresh() {
    const first = (inRange(page) - 1) * size;
    const end = Math.min(rows.length, first + size);
    pager.hidden = rows.length <= size;
    range.textContent = `${number(first + 1)}–${number(end)} of ${number(rows.length)}`;
    // A disabled button would lose the keyboard's place.
    buttons.forEach((b, i) => b.setAttribute("aria-disabled", String(inRange(moves[i][1]()) === inRange(page))));
    if (drawn === `${first}-${end}`) return;
    drawn = `${first}-${end}`;
    fill(body, rows.slice(first, end).map((row, i) => tableRow([number(first + i + 1), ...cellsOf(row).slice(0, columns.length)])));
  }

  refresh();
  return {
    element: html("div", {}, scroller, pager),
    refresh,
    /** Shows other rows, and stays on its page. @param {Row[]} others */
    replace(others) {
      [rows, drawn] = [others, ""];
      refresh();
    },
  };
}
