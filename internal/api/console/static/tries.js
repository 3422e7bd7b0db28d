// The prefix hash tree: for each ordering, its buckets and the tries that they have overflowed into.

import { fill, html, reconcile, set, svg } from "./dom.js";
import { counted, number } from "./format.js";
import { inspector, keyOf, mark, pathOf, summarise } from "./shards.js";
import { card } from "./widgets.js";

/** @import { Shard } from "./shards.js" */

export const ORDERINGS = { spo: "By subject", pos: "By predicate", osp: "By object", suffix: "By the ends of strings" };
const [WIDTH, TREE_HEIGHT, BAR_HEIGHT] = [460, 44, 28];

/** @param {Shard} leaf */
const rootOf = (leaf) => parseInt(leaf.label);

/**
 * Returns the lines of a forest, as an SVG path.
 * @param {Shard[]} leaves in the order of their keys
 * @param {number} pitch the distance between leaves
 */
function branches(leaves, pitch) {
  const paths = leaves.map(pathOf);
  const level = TREE_HEIGHT / (1 + Math.max(0, ...paths.map((path) => path.length)));
  let lines = "";
  /** Draws the node over a range of leaves, with its stem, and returns its x. @param {number} from @param {number} to @param {number} depth @returns {number} */
  function draw(from, to, depth) {
    let middle = from;
    while (middle < to && paths[middle][depth] !== "1") middle++;
    if (middle === from || middle === to) {
      const x = ((from + to) / 2) * pitch;
      lines += `M${x} ${depth * level}V${TREE_HEIGHT}`;
      return x;
    }
    const [left, right] = [draw(from, middle, depth + 1), draw(middle, to, depth + 1)];
    lines += `M${left} ${(depth + 1) * level}H${right}M${(left + right) / 2} ${depth * level}v${level}`;
    return (left + right) / 2;
  }
  for (const root of new Set(leaves.map(rootOf))) {
    draw(leaves.findIndex((leaf) => rootOf(leaf) === root), leaves.findLastIndex((leaf) => rootOf(leaf) === root) + 1, 0);
  }
  return lines;
}

export function triesPicture() {
  const tries = Object.entries(ORDERINGS).map(([ordering, title]) => {
    const [size, lines, bars] = [html("small"), svg("path"), svg("g")];
    const element = html("div", {}, html("h3", {}, title, size),
      svg("svg", { viewBox: `0 0 ${WIDTH} ${TREE_HEIGHT + BAR_HEIGHT}`, "aria-hidden": "true" }, lines, bars));
    return { ordering, size, lines, bars, element };
  });
  const picture = html("div", { class: "picture tries", role: "group", "aria-label": "The leaves of the tries" }, tries.map((trie) => trie.element));
  const details = inspector(picture, "Each box is a leaf, which fills with entries and then splits. Point at one, or use the arrow keys, to see who holds it.",
    (leaf) => [summarise(leaf)]);
  const limit = html("span", { class: "aside" });

  return {
    element: card("Prefix hash tree", limit, picture, details.element),
    /** @param {Shard[]} shards @param {string} member @param {number} bucket */
    update(shards, member, bucket) {
      fill(limit, `a leaf splits above ${number(bucket)}`);
      details.update(tries.flatMap(({ ordering, size, lines, bars }) => {
        const leaves = shards.filter((s) => s.ordering === ordering).sort((a, b) => rootOf(a) - rootOf(b) || (a.label < b.label ? -1 : 1));
        const pitch = WIDTH / Math.max(1, leaves.length);
        const width = pitch - Math.min(4, pitch / 5);
        fill(size, `${counted(leaves.length, "leaf", "leaves")}, ${counted(leaves.reduce((sum, leaf) => sum + leaf.entries, 0), "entry", "entries")}`);
        set(lines, { d: branches(leaves, pitch) });
        reconcile(bars, leaves, keyOf, () => svg("g", { class: "shard" }, svg("rect"), svg("rect", { class: "level" })), (shape, leaf, i) => {
          const x = (i + 0.5) * pitch - width / 2;
          const height = leaf.entries && Math.max(1.5, BAR_HEIGHT * Math.min(1, leaf.entries / bucket));
          set(shape.children[0], { x, width, y: TREE_HEIGHT, height: BAR_HEIGHT });
          set(shape.children[1], { x, width, y: TREE_HEIGHT + BAR_HEIGHT - height, height });
          mark(shape, leaf, member);
        });
        return leaves;
      }));
    },
  };
}
