// Splits SPARQL into tokens, well enough to colour it. Only the node judges what is valid.

/** @typedef {{kind: string, text: string, start: number}} Token */

const NAME = String.raw`[\p{L}\p{N}\p{M}_]`;
const LOCAL = String.raw`(?:${NAME}|[-:%]|\\.)`;
const KINDS = Object.entries({
  space: String.raw`\s+`,
  comment: "#.*",
  string: String.raw`"""(?:[^\\]|\\[^])*?(?:"""|$)|'''(?:[^\\]|\\[^])*?(?:'''|$)|"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?`,
  iri: String.raw`<[^\x00-\x20<>"{}|^\x60]*>`,
  variable: `[?$]${NAME}+`,
  language: "@[a-zA-Z][-a-zA-Z0-9]*",
  name: String.raw`(?:[\p{L}_](?:${NAME}|[-.]){0,200})?:(?:\.*${LOCAL})*`,
  number: String.raw`\d*\.?\d+(?:[eE][-+]?\d+)?`,
  keyword: `${NAME}+`,
  sign: "[^]",
});
const TOKEN = new RegExp(KINDS.map(([, pattern]) => `(${pattern})`).join("|"), "gu");

/** Yields tokens that together are the whole text. @param {string} text @returns {Generator<Token>} */
export function* tokens(text) {
  for (const match of text.matchAll(TOKEN)) {
    const group = match.findIndex((part, i) => i > 0 && part !== undefined);
    yield { kind: KINDS[group - 1][0], text: match[0], start: match.index };
  }
}

const UPDATES = new Set(["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "CREATE", "DROP", "COPY", "MOVE", "ADD"]);

/**
 * Reads up to a text's first verb, with which its body starts.
 * @param {string} text
 * @returns {{prefixes: Map<string, string>, updates: boolean, body: string}}
 */
export function prologue(text) {
  const prefixes = new Map();
  let name = "";
  for (const token of tokens(text)) {
    if (token.kind === "name") name = token.text;
    if (token.kind === "iri" && name) prefixes.set(name.slice(0, -1), token.text.slice(1, -1));
    if (token.kind !== "keyword") continue;
    name = "";
    const word = token.text.toUpperCase();
    if (word !== "PREFIX" && word !== "BASE" && word !== "VERSION") return { prefixes, updates: UPDATES.has(word), body: text.slice(token.start) };
  }
  return { prefixes, updates: false, body: "" };
}
