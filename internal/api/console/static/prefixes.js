// The prefixes that work undeclared: the node's own, and those that the last query declared.

import { getJSON } from "./http.js";
import { remembered } from "./storage.js";

const lastDeclared = remembered("sessionStorage", "prefixes");

/** @type {Map<string, string> | undefined} */
let common;

/** @type {Map<string, string>} */
let known = new Map();

/** Has the node's prefixes fetched, once. */
export async function loadPrefixes() {
  if (common) return;
  common = new Map(Object.entries(await getJSON("api/v1/prefixes")));
  adopt(new Map(JSON.parse(lastDeclared.get() || "[]")));
}

/** @param {Map<string, string>} declared */
export function adopt(declared) {
  known = new Map([...declared, ...[...(common ?? [])].filter(([name]) => !declared.has(name))]);
  lastDeclared.set(JSON.stringify([...declared]));
}

/** Lists names with their IRIs. */
export const commonPrefixes = () => [...(common ?? [])];

/**
 * Adds to a request the node's prefixes that a text may use.
 * @param {URLSearchParams} params
 * @param {string} text
 */
export function declarePrefixes(params, text) {
  for (const [name, iri] of common ?? []) if (text.includes(`${name}:`)) params.append("declare", `${name}:${iri}`);
  return params;
}

/**
 * Parts an IRI into a prefix, or else a namespace, and a local name.
 * @param {string} iri
 * @returns {[string, string]}
 */
export function shorten(iri) {
  let best = { name: "", namespace: "" };
  for (const [name, namespace] of known) {
    if (namespace.length > best.namespace.length && iri.startsWith(namespace)) best = { name, namespace };
  }
  const local = iri.slice(best.namespace.length);
  if (best.namespace && /^[^/#?]+$/.test(local)) return [`${best.name}:`, local];
  const cut = 1 + Math.max(...["/", "#", ":"].map((separator) => iri.lastIndexOf(separator, iri.length - 2)));
  return [iri.slice(0, cut), iri.slice(cut)];
}

/** Spells out a term that was typed with a known prefix, and leaves any other as it is. @param {string} typed */
export function expand(typed) {
  const [, name, local] = /^([^\s:<"']*):(?!\/\/)(\S*)$/.exec(typed.trim()) ?? [];
  return known.has(name) ? `<${known.get(name)}${local}>` : typed.trim();
}

/** Returns a typed IRI or prefixed name as an IRI without brackets. @param {string} typed */
export const bareIRI = (typed) => expand(typed).replace(/^<(.*)>$/, "$1");
