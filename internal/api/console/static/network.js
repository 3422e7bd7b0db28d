// Draws an answer as nodes and links.

import { html, svg } from "./dom.js";
import { coverage, extent } from "./drawing.js";
import { counted } from "./format.js";
import { caption, isResource, pageOf } from "./terms.js";
import { emptyState } from "./widgets.js";

/** @import { Sheet } from "./drawing.js" */
/** @import { Quad, Term } from "./terms.js" */
/** @typedef {{term: Term, x: number, y: number, degree: number}} Dot */
/** @typedef {{from: Dot, to: Dot, labels: Set<string>}} Link */

/** docs/limits.md states it. */
const MAX_NODES = 150;
/** With more links, their names show only under the pointer. */
const LABELLED_LINKS = 40;
const [WIDTH, HEIGHT, MARGIN, RADIUS] = [1100, 520, 70, 7];
const [CAPTION, CHARACTER_WIDTH, LINE_HEIGHT] = [22, 7.5, 16];
const [STEPS, STIFFNESS] = [200, 0.15];
const PREDICATE_COLUMN = /^(p|pred|predicate|prop|property)$/i;

/**
 * Returns the triples that a row stands for. Three columns with a predicate in the middle are one.
 * Otherwise the first column links to each of the others, by that column's name.
 * @param {string[]} columns
 * @param {Quad} row
 * @returns {[Term | undefined, string, Term | undefined][]}
 */
function triplesOf(columns, row) {
  if (columns.length > 2 && PREDICATE_COLUMN.test(columns[1])) return [[row[0], caption(row[1], 24), row[2]]];
  return columns.slice(1).map((name, i) => [row[0], name, row[i + 1]]);
}

/** @param {Sheet} sheet */
function gather({ columns, rows }) {
  /** @type {Map<string, Dot>} */
  const dots = new Map();
  /** @type {Map<string, Link>} */
  const links = new Map();
  const dotOf = (/** @type {string} */ key, /** @type {Term} */ term) => {
    const dot = dots.get(key) ?? { term, x: 0, y: 0, degree: 0 };
    dot.degree++;
    dots.set(key, dot);
    return dot;
  };
  let drawn = 0;
  for (const row of rows) {
    if (dots.size >= MAX_NODES) break;
    const triples = triplesOf(columns, row).filter(([from, , to]) => from && to);
    if (triples.length) drawn++;
    for (const [from, label, to] of /** @type {[Term, string, Term][]} */ (triples)) {
      // Things that have the same value are not thereby linked, so each has a dot of its own for it.
      const [fromKey, toKey] = [JSON.stringify(from), JSON.stringify(isResource(to) ? to : [from, to])];
      const link = links.get(fromKey + toKey) ?? { from: dotOf(fromKey, from), to: dotOf(toKey, to), labels: new Set() };
      links.set(fromKey + toKey, link);
      link.labels.add(label);
    }
  }
  return { dots: [...dots.values()], links: [...links.values()], drawn };
}

/** Places the dots by Fruchterman and Reingold's forces, the same way each time. @param {Dot[]} dots @param {Link[]} links */
function arrange(dots, links) {
  dots.forEach((dot, i) => Object.assign(dot, { x: Math.sqrt(i) * Math.cos(2.4 * i), y: Math.sqrt(i) * Math.sin(2.4 * i) }));
  const ends = dots.map((dot) => links.flatMap(({ from, to }) => (from === dot ? to : to === dot ? from : [])));
  for (let step = STEPS; step > 0; step--) {
    dots.forEach((dot, i) => {
      // A pull to the middle keeps the parts together, in a shape that is wider than high.
      let [x, y] = [-0.15 * dot.x, -0.45 * dot.y];
      for (const other of dots) {
        const [dx, dy] = [dot.x - other.x, dot.y - other.y];
        x += dx / (dx * dx + dy * dy + 0.001);
        y += dy / (dx * dx + dy * dy + 0.001);
      }
      for (const other of ends[i]) {
        const [dx, dy] = [dot.x - other.x, dot.y - other.y];
        x -= STIFFNESS * dx * Math.hypot(dx, dy);
        y -= STIFFNESS * dy * Math.hypot(dx, dy);
      }
      const share = Math.min(1, step / STEPS / (Math.hypot(x, y) || 1));
      dot.x += x * share;
      dot.y += y * share;
    });
  }
  for (const [axis, size] of /** @type {const} */ ([["x", WIDTH - 2 * MARGIN], ["y", HEIGHT - MARGIN]])) {
    const [low, high] = extent(dots.map((dot) => dot[axis]));
    for (const dot of dots) dot[axis] = ((dot[axis] - (low + high) / 2) * size) / Math.max(high - low, 3);
  }
}

/** @param {Link} link @param {boolean} isLabelled */
function showLink({ from, to, labels }, isLabelled) {
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const short = (RADIUS + 2) / (length || 1);
  const path = length ? `M${from.x} ${from.y}L${to.x - (to.x - from.x) * short} ${to.y - (to.y - from.y) * short}` : `M${from.x} ${from.y}c-30-40 30-40 5-8`;
  const text = [...labels].join(", ");
  return svg("g", { class: "link" }, svg("title", {}, text), svg("path", { d: path, "marker-end": "url(#arrow)" }),
    isLabelled && svg("text", { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 - (length ? 0 : 36) }, text));
}

/** Returns the dots whose captions cover no other. Those with the most links go first. @param {Dot[]} dots */
function withRoom(dots) {
  const halfWidth = (/** @type {Dot} */ dot) => (CHARACTER_WIDTH * caption(dot.term, CAPTION).length) / 2;
  /** @type {Dot[]} */
  const chosen = [];
  for (const dot of dots.toSorted((a, b) => b.degree - a.degree)) {
    if (chosen.every((other) => Math.abs(dot.y - other.y) > LINE_HEIGHT || Math.abs(dot.x - other.x) > halfWidth(dot) + halfWidth(other))) chosen.push(dot);
  }
  return chosen;
}

/** @param {Dot} dot @param {boolean} isLabelled */
function showDot({ term, x, y }, isLabelled) {
  const parts = [svg("title", {}, term.type === "triple" ? "A triple term" : term.value.slice(0, 300)),
    svg("circle", { cx: x, cy: y, r: RADIUS }), isLabelled && svg("text", { x, y: y + RADIUS + 11 }, caption(term, CAPTION))];
  return isResource(term) ? svg("a", { class: "node", href: pageOf(term) }, parts) : svg("g", { class: "node literal" }, parts);
}

/** @param {Sheet} sheet */
export function drawNetwork(sheet) {
  const { dots, links, drawn } = gather(sheet);
  if (!links.length) return emptyState("Nothing to link", "A graph needs triples, or rows with two columns or more.");
  arrange(dots, links);
  const labelled = withRoom(dots);
  const size = `${counted(dots.length, "node")} and ${counted(links.length, "link")}`;
  const arrow = svg("marker", { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" }, svg("path", { d: "M0 0L8 4L0 8z" }));
  return [
    html("div", { class: "drawing network" }, svg("svg", { viewBox: `${-WIDTH / 2} ${-HEIGHT / 2} ${WIDTH} ${HEIGHT}`, role: "group", "aria-label": size },
      arrow, links.map((link) => showLink(link, links.length <= LABELLED_LINKS)),
      dots.filter((dot) => !labelled.includes(dot)).map((dot) => showDot(dot, false)), labelled.toReversed().map((dot) => showDot(dot, true)))),
    coverage(drawn, sheet, `${size}. A filled dot opens its resource.`),
  ];
}
