// The four fields of a pattern of quads.

import { expand } from "./prefixes.js";
import { field, textInput } from "./widgets.js";

export function patternFields() {
  const fields = Object.entries({ s: "Subject", p: "Predicate", o: "Object", g: "Graph" }).map(([name, label]) => {
    const input = textInput(name, name === "p" ? "any, or such as schema:name" : "any");
    return { input, label: field(label, input) };
  });
  return {
    labels: fields.map(({ label }) => label),
    /** Returns the terms by the names of their parameters, with prefixes spelled out. */
    terms: () => Object.fromEntries(fields.map(({ input }) => [input.name, expand(input.value)])),
    /** @param {URLSearchParams} params */
    show: (params) => fields.forEach(({ input }) => (input.value = params.get(input.name) ?? "")),
  };
}
