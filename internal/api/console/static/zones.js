// The CAN's zones, projected on two of its four dimensions.

import { fill, html, reconcile, set, svg } from "./dom.js";
import { counted, roughly } from "./format.js";
import { inspector, keyOf, mark, pathOf, summarise } from "./shards.js";
import { parseTerm, showTerm } from "./terms.js";
import { card, choice } from "./widgets.js";

/** @import { Shard } from "./shards.js" */

/** Splits take the dimensions in this order, round and round. */
const DIMENSIONS = ["graph", "subject", "predicate", "object"];
const [WIDTH, HEIGHT] = [460, 380];
/** A smaller dot has no room for its number. */
const LABELLED_RADIUS = 18;

/** Returns a zone's interval of the torus in each dimension. Each split halves one. @param {Shard} zone */
function boxOf(zone) {
  const box = DIMENSIONS.map(() => ({ start: 0, size: 1 }));
  [...pathOf(zone)].forEach((turn, depth) => {
    const interval = box[depth % DIMENSIONS.length];
    interval.size /= 2;
    if (turn === "1") interval.start += interval.size;
  });
  return box;
}

/** @param {string} side @param {string} term may have been cut short. */
function showBound(side, term) {
  const whole = /^(<.*>|".*"(@[-\w]+|\^\^<.*>)?)$/s.test(term) && !term.includes("\\");
  return html("span", {}, ` ${side} `, whole ? showTerm(parseTerm(term)) : html("bdi", {}, term || "the unnamed graph"));
}

/** @param {Shard} zone */
const describe = (zone) => [summarise(zone), ...DIMENSIONS.map((dimension) => {
  const bounds = (zone.bounds ?? []).filter((bound) => bound.dimension === dimension);
  if (bounds.length === 2 && bounds[0].term === bounds[1].term) return html("div", {}, dimension, showBound("is", bounds[0].term));
  return bounds.length > 0 && html("div", {}, dimension, bounds.map(({ side, term }) => showBound(side, term)));
})];

export function zonesPicture() {
  const [across, up] = Object.entries({ across: "subject", up: "graph" }).map(([name, first]) => {
    /** @type {HTMLSelectElement} */
    const select = set(choice(name, Object.fromEntries(DIMENSIONS.map((d) => [d, d]))), { change: () => turn(select) });
    select.value = first;
    return select;
  });
  const shapes = svg("g");
  const picture = html("div", { class: "picture zones", role: "group" }, svg("svg", { viewBox: `-1 -1 ${WIDTH + 2} ${HEIGHT + 2}`, "aria-hidden": "true" }, shapes));
  const details = inspector(picture, "Each dot is a zone, sized by its entries. Dots share a box where they differ only in the other two dimensions. "
    + "Point at one, or use the arrow keys, to see its bounds.", describe);
  /** @type {{zones: Shard[], member: string}} */
  let shown = { zones: [], member: "" };

  /** @param {HTMLSelectElement} changed */
  function turn(changed) {
    const other = changed === across ? up : across;
    if (other.value === changed.value) other.selectedIndex = (changed.selectedIndex + 1) % DIMENSIONS.length;
    draw();
  }

  function draw() {
    const { zones, member } = shown;
    const heaviest = Math.max(1, ...zones.map((zone) => zone.entries));
    const finest = Math.max(0, ...zones.map((zone) => pathOf(zone).length));
    const largest = Math.max(2.5, Math.min(42, (0.46 * HEIGHT) / 2 ** Math.ceil(finest / 2)));
    reconcile(shapes, zones, keyOf, () => svg("g", { class: "shard" }, svg("rect"), svg("circle"), svg("text")), (shape, zone) => {
      const box = boxOf(zone);
      const [x, y] = [box[across.selectedIndex], box[up.selectedIndex]];
      // The two dimensions that are not shown place the dot within the box, so that no zone hides another.
      const [inX, inY] = box.filter((interval) => interval !== x && interval !== y).map(({ start, size }) => start + size / 2);
      set(shape.children[0], { x: WIDTH * x.start, y: HEIGHT * (1 - y.start - y.size), width: WIDTH * x.size, height: HEIGHT * y.size });
      const [cx, cy] = [WIDTH * (x.start + inX * x.size), HEIGHT * (1 - y.start - inY * y.size)];
      const r = Math.max(2, largest * Math.sqrt(zone.entries / heaviest));
      set(shape.children[1], { cx, cy, r });
      fill(set(shape.children[2], { x: cx, y: cy }), r >= LABELLED_RADIUS && roughly(zone.entries));
      mark(shape, zone, member);
    });
    set(picture, { "aria-label": `${counted(zones.length, "zone")}, by ${across.value} and ${up.value}` });
    details.update(zones);
  }

  const axes = html("div", { class: "row aside" }, html("label", {}, "across ", across), html("label", {}, "up ", up));
  return {
    element: card("CAN zones", axes, picture, details.element),
    /** @param {Shard[]} shards @param {string} member */
    update(shards, member) {
      shown = { zones: shards.filter((s) => s.ordering === "can").sort((a, b) => (a.label < b.label ? -1 : 1)), member };
      draw();
    },
  };
}
