// Finds the places in an answer's rows: geometries in WKT or GeoJSON, and pairs of latitude and longitude.

/** @import { Quad, Term } from "./terms.js" */
/** @typedef {[number, number]} Point A longitude and a latitude. */
/** @typedef {{kind: "point" | "line" | "area", runs: Point[][]}} Shape Each run is a line, a ring or some points. */

const LATITUDE_COLUMN = /^lat|lat(itude)?$/i;
const LONGITUDE_COLUMN = /^(lon|lng)|(lon|long|lng|longitude)$/i;
const GEOMETRY_TYPE = /#(wktLiteral|geoJSONLiteral|Geometry|string)$/;
const WKT_START = /^\s*(<[^>]*>\s*)?((multi)?(point|linestring|polygon)|geometrycollection)[\szm]*\(/i;

/** @param {string} type as WKT or GeoJSON names it @returns {Shape["kind"]} */
const kindOf = (type) => (/point/i.test(type) ? "point" : /polygon/i.test(type) ? "area" : "line");

/** Returns nothing for another reference system than degrees on the Earth. @param {string} text @returns {Shape[]} */
function readWKT(text) {
  const system = /^\s*<([^>]*)>/.exec(text)?.[1] ?? "CRS84";
  if (!/(CRS84|EPSG(\/0\/|::)4326)$/.test(system)) return [];
  const pointOf = (/** @type {string} */ pair) => {
    const [a, b] = pair.trim().split(/\s+/).map(Number);
    return /** @type {Point} */ (system.endsWith("4326") ? [b, a] : [a, b]);
  };
  const parts = text.split(/(point|linestring|polygon)/i);
  return parts.flatMap((type, i) => (i % 2 ? { kind: kindOf(type), runs: [...parts[i + 1].matchAll(/\(([^()]+)\)/g)].map(([, run]) => run.split(",").map(pointOf)) } : []));
}

/** @param {any} coordinates @returns {Point[][]} */
function runsIn(coordinates) {
  if (typeof coordinates[0] === "number") return [[coordinates]];
  return typeof coordinates[0][0] === "number" ? [coordinates] : coordinates.flatMap(runsIn);
}

/** It throws for what is no geometry. @param {any} geometry @returns {Shape[]} */
function readGeoJSON({ type, coordinates, geometries, geometry: ofFeature }) {
  const parts = ofFeature ? [ofFeature] : geometries;
  return parts ? parts.flatMap(readGeoJSON) : [{ kind: kindOf(type), runs: runsIn(coordinates) }];
}

/** It takes what the node's functions do, and so plain strings too. @param {Term | undefined} term */
export function shapesIn(term) {
  if (term?.type !== "literal" || term["xml:lang"] || !GEOMETRY_TYPE.test(term.datatype ?? "#string")) return [];
  if (WKT_START.test(term.value)) return readWKT(term.value);
  try {
    return term.value.trimStart().startsWith("{") ? readGeoJSON(JSON.parse(term.value)) : [];
  } catch {
    return [];
  }
}

/** @param {Shape} shape */
const isOnEarth = ({ runs }) => runs.length > 0 && runs.every((run) => run.every(([x, y]) => Math.abs(x) <= 360 && Math.abs(y) <= 90));

/** Returns a function that lists the shapes in a row. Malformed ones are left out. @param {string[]} columns */
export function shapeFinder(columns) {
  const pair = [LONGITUDE_COLUMN, LATITUDE_COLUMN].map((name) => columns.findIndex((column) => name.test(column)));
  return (/** @type {Quad} */ row) => {
    const point = /** @type {Point} */ (pair.map((column) => Number(row[column]?.value.trim() || NaN)));
    return [...row.flatMap(shapesIn), /** @type {Shape} */ ({ kind: "point", runs: [[point]] })].filter(isOnEarth);
  };
}
