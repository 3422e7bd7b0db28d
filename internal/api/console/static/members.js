// Two pictures of the members: their links, and their loads.

import { fill, html, reconcile, set, svg } from "./dom.js";
import { counted, number } from "./format.js";
import { nameOf } from "./shards.js";
import { card } from "./widgets.js";

/** @import { Member } from "./shards.js" */

/** In a larger swarm only one member's links are drawn, and only its name. */
const MESH_MEMBERS = 24;
const [WIDTH, HEIGHT, RING] = [460, 300, 108];

/** @param {Member} member */
const load = (member) => member.entries.dht + member.entries.can;

/** @param {Member} member */
const remarks = (member) =>
  [member.link === "self" && "this node", member.site, member.role !== "storage" && member.role, !member.alive && "down", member.full && "disk full"].filter(Boolean).join(", ");

/** @param {Record<string, string>} labels by class */
const legend = (labels) =>
  html("div", { class: "legend" }, Object.entries(labels).map(([kind, label]) => html("span", {}, html("i", { class: kind }), label)));

/** Returns a link as either end reports it. @param {Member} a @param {Member} b */
function linkBetween(a, b) {
  if (!a.alive || !b.alive) return "none";
  if (a.indirect_links) return a.indirect_links[b.peer_id] ?? "direct";
  return b.indirect_links ? (b.indirect_links[a.peer_id] ?? "direct") : "none";
}

/** @param {(peer: string) => void} choose */
export function linksPicture(choose) {
  const [lines, dots] = [svg("g"), svg("g")];
  const picture = svg("svg", { viewBox: `${-WIDTH / 2} ${-HEIGHT / 2} ${WIDTH} ${HEIGHT}`, role: "img" }, lines, dots);
  return {
    element: card("Members and links", legend({ direct: "direct", relayed: "relayed" }), html("div", { class: "picture links" }, picture)),
    /** @param {Member[]} members @param {string} chosen */
    update(members, chosen) {
      const ring = members.length > 1 ? RING : 0;
      const places = members.map((_, i) => (2 * Math.PI * i) / members.length).map((angle) => ({ x: Math.sin(angle), y: -Math.cos(angle) }));
      const crowded = members.length > MESH_MEMBERS;
      const inFocus = (/** @type {Member} */ m) => (chosen ? m.peer_id === chosen : !crowded || m.link === "self");
      const links = members.flatMap((a, i) => members.slice(0, i).flatMap((b, j) => {
        const kind = !crowded || inFocus(a) || inFocus(b) ? linkBetween(a, b) : "none";
        return kind === "none" ? [] : { key: a.peer_id + b.peer_id, kind: inFocus(a) || inFocus(b) ? kind : `${kind} faded`, from: places[i], to: places[j] };
      }));
      reconcile(lines, links, (link) => link.key, () => svg("line"), (line, { kind, from, to }) =>
        set(line, { class: kind, x1: ring * from.x, y1: ring * from.y, x2: ring * to.x, y2: ring * to.y }));

      const heaviest = Math.max(1, ...members.map(load));
      const largest = Math.max(3, Math.min(20, (2.4 * RING) / members.length));
      const create = (/** @type {Member} */ m) => svg("g", { click: () => choose(m.peer_id) }, svg("circle"), svg("text"), svg("title", {}, m.peer_id));
      reconcile(dots, members, (m) => m.peer_id, create, (dot, m, i) => {
        const [{ x, y }, radius] = [places[i], largest * (0.45 + 0.55 * Math.sqrt(load(m) / heaviest))];
        set(dot, { class: `member ${m.alive ? m.role : "down"} ${m.link}${m.peer_id === chosen ? " chosen" : ""}`, transform: `translate(${ring * x} ${ring * y})` });
        set(dot.children[0], { r: radius });
        const anchor = Math.abs(x) < 0.1 ? "middle" : x > 0 ? "start" : "end";
        fill(set(dot.children[1], { x: x * (largest + 8), y: y * (largest + 12), "text-anchor": anchor }), (!crowded || inFocus(m)) && nameOf(m));
      });
      set(picture, { "aria-label": `${counted(members.length, "member")} and ${counted(links.length, "link")}` });
    },
  };
}

/** @param {(peer: string) => void} choose */
export function loadPicture(choose) {
  const list = html("div", { class: "loads" });
  return {
    element: card("Load", legend({ dht: "DHT entries", can: "CAN entries" }), list,
      html("p", { class: "inspector" }, "Choose a member to see which shards it holds.")),
    /** @param {Member[]} members @param {string} chosen */
    update(members, chosen) {
      const heaviest = Math.max(1, ...members.map(load));
      const create = (/** @type {Member} */ m) => html("button", { type: "button", title: m.peer_id, click: () => choose(m.peer_id) },
        html("span"), html("span", { class: "amount" }), html("span", { class: "bar" }, html("i", { class: "dht" }), html("i", { class: "can" })));
      reconcile(list, members, (m) => m.peer_id, create, (row, m) => {
        set(row, { "aria-pressed": String(m.peer_id === chosen), class: m.alive ? "" : "down" });
        fill(row.children[0], html("code", {}, nameOf(m)), html("small", {}, remarks(m)));
        fill(row.children[1], number(load(m)), html("small", {}, `in ${counted(m.shards.dht + m.shards.can, "shard")}`));
        const [dht, can] = row.querySelectorAll("i");
        dht.style.width = `${(100 * m.entries.dht) / heaviest}%`;
        can.style.width = `${(100 * m.entries.can) / heaviest}%`;
      });
    },
  };
}
