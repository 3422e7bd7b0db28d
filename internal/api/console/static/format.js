// Spells numbers for people.

const whole = new Intl.NumberFormat("en");
const compact = new Intl.NumberFormat("en", { notation: "compact" });

/** @param {number} n */
export const number = (n) => whole.format(n);

/** @param {number} n */
export const roughly = (n) => compact.format(n);

/** @param {number} n @param {string} one @param {string} [many] */
export const counted = (n, one, many = one + "s") => `${number(n)} ${n === 1 ? one : many}`;

/** @param {number} ms */
export const duration = (ms) => (ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`);

/** @param {number} n */
export function bytes(n) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(n, 1)) / 3));
  return power === 0 ? counted(n, "byte") : `${(n / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B`;
}

/** Makes a sentence of one of the node's messages. @param {string} text */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase()).replace(/(?<=\w)$/, ".");

/** Spells a time in RFC 3339 in the reader's zone. @param {string} time */
export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
