// What the pictures of the swarm share: the node's reports, and the way to point at a shard.

import { fillIfChanged, html } from "./dom.js";
import { counted } from "./format.js";

/** @typedef {{dht: number, can: number}} PerIndex */
/**
 * @typedef {object} Member
 * @property {string} peer_id
 * @property {string} [name]
 * @property {string} [site]
 * @property {string} [version]
 * @property {string} [access]
 * @property {import("./rights.js").Rights} [rights]
 * @property {boolean} alive
 * @property {string} role
 * @property {"self" | "direct" | "relayed" | "none"} link
 * @property {Record<string, "relayed" | "none">} [indirect_links]
 * @property {PerIndex} entries
 * @property {PerIndex} shards
 * @property {boolean} [full]
 */
/**
 * @typedef {object} Swarm
 * @property {"ok" | "degraded" | "unavailable"} health
 * @property {string} summary
 * @property {boolean} settled
 * @property {string[] | null} unsettled
 * @property {string[]} [warnings]
 * @property {{wanted: number, least: number}} copies
 * @property {{open: boolean, replicas: number, bucket: number}} settings
 * @property {Member[]} members
 */
/** @typedef {{dimension: string, side: "from" | "to", term: string}} Bound */
/** @typedef {{ordering: string, label: string, entries: number, holders: string[], bounds?: Bound[]}} Shard */

/** Peer IDs all start alike, so their ends tell them apart. @param {string} peer */
const nickname = (peer) => peer.slice(-6);

/** @param {Member} member */
export const nameOf = (member) => member.name || nickname(member.peer_id);

/** Shards list their holders by peer ID. @type {Map<string, string>} */
let names = new Map();

/** @param {Member[]} members */
export function learnNames(members) {
  names = new Map(members.map((member) => [member.peer_id, nameOf(member)]));
}

/** @param {string} peer */
export const peerName = (peer) => names.get(peer) ?? nickname(peer);

/** Returns the turns, 0 or 1, from a shard's root down to it. @param {Shard} shard */
export const pathOf = (shard) => shard.label.slice(shard.label.indexOf("/") + 1);

/** @param {Shard} shard */
export const keyOf = (shard) => `${shard.ordering} ${shard.label}`;

/** @param {Shard} shard */
export const summarise = (shard) => html("div", {}, html("b", {}, keyOf(shard)),
  ` · ${counted(shard.entries, "entry", "entries")} · held by ${shard.holders.map(peerName).join(", ")}`);

/**
 * Fades a shape unless the chosen member holds its shard, and makes it glow when its entries have changed.
 * @param {SVGElement} shape
 * @param {Shard} shard
 * @param {string} member is empty if none is chosen.
 */
export function mark(shape, shard, member) {
  shape.classList.toggle("faded", member !== "" && !shard.holders.includes(member));
  shape.classList.toggle("changed", (shape.dataset.entries ?? String(shard.entries)) !== String(shard.entries));
  shape.dataset.entries = String(shard.entries);
}

/**
 * Lets the pointer and the arrow keys pick among a picture's shapes, and describes the one picked.
 * @param {HTMLElement} picture takes the focus. Its shapes have the class "shard", and the key of theirs.
 * @param {string} hint
 * @param {(shard: Shard) => import("./dom.js").Child[]} describe
 */
export function inspector(picture, hint, describe) {
  const element = html("div", { class: "inspector", role: "status" });
  /** @type {Shard[]} */
  let shards = [];
  let picked = "";

  function draw() {
    const shard = shards.find((s) => keyOf(s) === picked);
    fillIfChanged(element, shard ? describe(shard) : hint);
    for (const shape of picture.querySelectorAll(".shard")) shape.classList.toggle("picked", shape.getAttribute("data-key") === picked);
  }

  picture.tabIndex = 0;
  picture.addEventListener("pointerover", (event) => {
    picked = /** @type {Element} */ (event.target).closest(".shard")?.getAttribute("data-key") ?? picked;
    draw();
  });
  picture.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (!step || !shards.length) return;
    event.preventDefault();
    const at = shards.findIndex((s) => keyOf(s) === picked);
    picked = keyOf(shards[at < 0 ? 0 : (at + step + shards.length) % shards.length]);
    draw();
  });
  return {
    element,
    /** @param {Shard[]} drawn in the order for the arrow keys */
    update(drawn) {
      shards = drawn;
      draw();
    },
  };
}
