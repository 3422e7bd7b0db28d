// Draws a column of numbers against another column: as bars, or as points if that has numbers or dates too.

import { barList } from "./bars.js";
import { fill, html, svg } from "./dom.js";
import { coverage, extent, numberIn, ticks } from "./drawing.js";
import { caption, showTerm } from "./terms.js";
import { choice, emptyState } from "./widgets.js";

/** @import { Sheet } from "./drawing.js" */
/** @import { Quad, Term } from "./terms.js" */

/** docs/limits.md states it. */
const MAX_BARS = 100;
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [1100, 420, 90, 60, 20, 40];
const DAY_MS = 86_400_000;

/** Returns NaN unless a term is a date. A time without a zone counts as UTC. @param {Term | undefined} term */
function momentIn(term) {
  if (!term || !/XMLSchema#(date|dateTime|dateTimeStamp|gYear|gYearMonth)$/.test(term.datatype ?? "")) return NaN;
  const zone = /(Z|[-+]\d\d:\d\d)$/;
  const text = term.value.replace(/^-(\d{4})\b/, "-00$1");
  return Date.parse(!text.includes("T") ? text.replace(zone, "") : zone.test(text) ? text : `${text}Z`);
}

/** @param {number} ms @param {number} span of the whole axis */
function spellMoment(ms, span) {
  const [day, time] = new Date(ms).toJSON()?.split("T") ?? [""];
  return span > 7 * DAY_MS || !time ? day : `${day} ${time.slice(0, span > DAY_MS / 100 ? 5 : 8)}`;
}

/** Returns the range of some values, widened so that none lies on its edge. @param {number[]} values */
function rangeOf(values) {
  const [low, high] = extent(values);
  const room = (high - low || Math.abs(high) / 100 || 1) / 20;
  return [low - room, high + room];
}

/** @param {{x: number, y: number, title: string}[]} points @param {boolean} overTime joins them by a line. */
function plot(points, overTime) {
  const [[left, right], [low, high]] = [rangeOf(points.map((p) => p.x)), rangeOf(points.map((p) => p.y))];
  const across = (/** @type {number} */ x) => LEFT + ((x - left) / (right - left)) * (WIDTH - LEFT - RIGHT);
  const up = (/** @type {number} */ y) => HEIGHT - BOTTOM - ((y - low) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const line = points.toSorted((a, b) => a.x - b.x).map(({ x, y }) => `${across(x)},${up(y)}`).join(" ");
  const marks = overTime && right - left > 7 * DAY_MS ? ticks(left / DAY_MS, right / DAY_MS).map((day) => day * DAY_MS) : ticks(left, right);
  return html("div", { class: "drawing plot" }, svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The rows as points" },
    ticks(low, high).map((y) => svg("g", { class: "rule" }, svg("path", { d: `M${LEFT} ${up(y)}H${WIDTH - RIGHT}` }),
      svg("text", { x: LEFT - 8, y: up(y), class: "end" }, String(y)))),
    marks.map((x) => svg("g", { class: "rule" }, svg("path", { d: `M${across(x)} ${TOP}V${HEIGHT - BOTTOM}` }),
      svg("text", { x: across(x), y: HEIGHT - BOTTOM + 16 }, overTime ? spellMoment(x, right - left) : String(x)))),
    overTime && svg("polyline", { points: line }),
    points.map(({ x, y, title }) => svg("circle", { cx: across(x), cy: up(y), r: 4 }, svg("title", {}, title)))));
}

/** @param {Sheet} sheet @param {number} labels @param {number} values both are columns. */
function chartOf(sheet, labels, values) {
  const rows = sheet.rows.filter((row) => !Number.isNaN(numberIn(row[values])));
  const read = labels === values ? undefined : [numberIn, momentIn].find((reader) => rows.every((row) => !Number.isNaN(reader(row[labels]))));
  if (read) {
    const pointOf = (/** @type {Quad} */ row) => ({ x: read(row[labels]), y: numberIn(row[values]), title: row.map((term) => caption(term, 40)).join(", ") });
    return [plot(rows.map(pointOf), read === momentIn), coverage(rows.length, sheet)];
  }
  const bars = rows.slice(0, MAX_BARS).map((row) => ({ label: showTerm(row[labels]), value: numberIn(row[values]), text: caption(row[values], 24) }));
  return [barList(bars), coverage(bars.length, sheet)];
}

/** @param {Sheet} sheet */
export function drawChart(sheet) {
  const all = [...sheet.columns.keys()];
  const numeric = all.filter((column) => sheet.rows.some((row) => !Number.isNaN(numberIn(row[column]))));
  if (!numeric.length) return emptyState("Nothing to chart", "A chart needs a column of numbers, such as a COUNT.");
  const named = (/** @type {number[]} */ columns) => Object.fromEntries(columns.map((column) => [column, sheet.columns[column]]));
  const [values, labels, chart] = [choice("values", named(numeric)), choice("labels", named(all)), html("div")];
  values.value = String(numeric.at(-1));
  labels.value = String(all.find((column) => column !== numeric.at(-1)) ?? 0);
  const change = () => fill(chart, chartOf(sheet, Number(labels.value), Number(values.value)));
  change();
  return [html("div", { class: "row axes", change }, html("label", { class: "check" }, "Show", values), html("label", { class: "check" }, "by", labels)), chart];
}
