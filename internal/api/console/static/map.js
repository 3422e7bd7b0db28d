// Draws an answer's places on a grid of latitudes and longitudes. It fetches no tiles, and so has no coasts.

import { fill, html, svg } from "./dom.js";
import { coverage, extent, ticks } from "./drawing.js";
import { shapeFinder, shapesIn } from "./geometry.js";
import { caption, isResource, pageOf } from "./terms.js";
import { button, emptyState } from "./widgets.js";

/** @import { Sheet } from "./drawing.js" */
/** @import { Point, Shape } from "./geometry.js" */
/** @import { Quad, Term } from "./terms.js" */
/** @typedef {{row: Quad, name: string, shapes: Shape[]}} Place */
/** @typedef {{x: number, y: number, scale: number}} Frame The middle in degrees, and the pixels to a degree of latitude. */

const [WIDTH, HEIGHT] = [1100, 520];
/** With more places in the frame, their names show only under the pointer. */
const LABELLED_PLACES = 40;
const [LEAST_SCALE, FITTED_SCALE, MOST_SCALE] = [1, 20_000, 5_000_000];
const PAN_PIXELS = 80;

/** @param {number} degrees @param {string} sides the letters for above and below zero */
const spellDegrees = (degrees, sides) => `${Math.abs(degrees)}°${degrees ? sides[Number(degrees < 0)] : ""}`;

/** @param {Term | undefined} term */
const isName = (term) => term?.type === "literal" && term.datatype === undefined && Number.isNaN(Number(term.value)) && !shapesIn(term).length;

/** Prefers a text to the end of an IRI. @param {Quad} row */
const nameOf = (row) => caption(row.find(isName) ?? row.find(isResource), 28);

/** @param {Place} place @param {(point: Point) => number[]} project @param {boolean} isLabelled */
function showPlace({ row, name, shapes }, project, isLabelled) {
  const drawn = shapes.flatMap(({ kind, runs }) => (kind === "point"
    ? runs.flat().map(project).map(([cx, cy]) => /** @type {SVGElement} */ (svg("circle", { cx, cy, r: 5 })))
    : svg("path", { class: kind, d: runs.map((run) => `M${run.map(project).join("L")}`).join("") })));
  const [x, y] = project(shapes[0].runs[0][0]);
  const parts = [svg("title", {}, name), ...drawn, isLabelled && svg("text", { x, y: y + 17 }, name)];
  const resource = row.find(isResource);
  return resource ? svg("a", { class: "place", href: pageOf(resource) }, parts) : svg("g", { class: "place" }, parts);
}

/** @param {Place[]} places @param {Frame} frame @param {number} squeeze how much shorter a degree of longitude is drawn */
function showFrame(places, { x, y, scale }, squeeze) {
  const project = (/** @type {Point} */ [east, north]) => [WIDTH / 2 + (east - x) * scale * squeeze, HEIGHT / 2 - (north - y) * scale];
  const [wide, high] = [WIDTH / 2 / scale / squeeze, HEIGHT / 2 / scale];
  const isInFrame = (/** @type {Point} */ [east, north]) => Math.abs(east - x) < wide && Math.abs(north - y) < high;
  const isLabelled = places.filter(({ shapes }) => isInFrame(shapes[0].runs[0][0])).length <= LABELLED_PLACES;
  const meridians = ticks(x - wide, x + wide).filter((east) => Math.abs(east) <= 180).map((east) => {
    const [at] = project([east, 0]);
    return svg("g", { class: "rule" }, svg("path", { d: `M${at} 0V${HEIGHT}` }), svg("text", { x: at, y: HEIGHT - 10 }, spellDegrees(east, "EW")));
  });
  const parallels = ticks(y - high, y + high).filter((north) => Math.abs(north) <= 90).map((north) => {
    const [, at] = project([0, north]);
    return svg("g", { class: "rule" }, svg("path", { d: `M0 ${at}H${WIDTH}` }), svg("text", { x: 8, y: at, class: "start" }, spellDegrees(north, "NS")));
  });
  return [...meridians, ...parallels, ...places.map((place) => showPlace(place, project, isLabelled))];
}

/** @param {Sheet} sheet */
export function drawMap(sheet) {
  const shapesOf = shapeFinder(sheet.columns);
  const places = sheet.rows.map((row) => ({ row, name: nameOf(row), shapes: shapesOf(row) })).filter(({ shapes }) => shapes.length);
  if (!places.length) return emptyState("Nothing to map", "A map needs geometries in WKT or GeoJSON, or columns named like ?lat and ?long.");
  const points = places.flatMap(({ shapes }) => shapes.flatMap(({ runs }) => runs.flat()));
  const [[west, east], [south, north]] = [extent(points.map((p) => p[0])), extent(points.map((p) => p[1]))];
  const squeeze = Math.max(0.2, Math.cos(((south + north) / 360) * Math.PI));
  const fitted = { x: (west + east) / 2, y: (south + north) / 2, scale: Math.min(FITTED_SCALE, 0.8 * Math.min(WIDTH / squeeze / (east - west), HEIGHT / (north - south))) };
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "group", "aria-label": "Map", tabindex: 0, keydown, pointermove });
  let frame = fitted;

  /** @param {Partial<Frame>} change */
  function move(change) {
    frame = { ...frame, ...change };
    fill(picture, showFrame(places, frame, squeeze));
  }
  const pan = (/** @type {number} */ right, /** @type {number} */ down) => move({ x: frame.x + right / frame.scale / squeeze, y: frame.y - down / frame.scale });
  const zoom = (/** @type {number} */ factor) => move({ scale: Math.max(LEAST_SCALE, Math.min(MOST_SCALE, frame.scale * factor)) });

  /** @param {KeyboardEvent} event */
  function keydown(event) {
    const [right, down] = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key] ?? [];
    if (right === undefined) return;
    event.preventDefault();
    picture.focus();
    pan(right * PAN_PIXELS, down * PAN_PIXELS);
  }

  /** @param {PointerEvent} event */
  function pointermove({ buttons, target, movementX, movementY }) {
    if (buttons !== 1 || /** @type {Element} */ (target).closest("a circle")) return;
    const enlargement = picture.clientWidth / WIDTH;
    if (movementX || movementY) pan(-movementX / enlargement, -movementY / enlargement);
  }

  move(fitted);
  return [
    html("div", { class: "row axes" }, button("Zoom in", () => zoom(2)), button("Zoom out", () => zoom(0.5)), button("Show all", () => move(fitted))),
    html("div", { class: "drawing map" }, picture),
    coverage(places.length, sheet, "Drag the map, or move it with the arrow keys."),
  ];
}
