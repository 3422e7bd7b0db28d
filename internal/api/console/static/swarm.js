// The swarm as pictures, kept up to date while they can be seen.

import { fill, html } from "./dom.js";
import { counted, number } from "./format.js";
import { explain, getJSON } from "./http.js";
import { linksPicture, loadPicture } from "./members.js";
import { loadPrefixes } from "./prefixes.js";
import { nickname } from "./shards.js";
import { ORDERINGS, triesPicture } from "./tries.js";
import { heading, notice } from "./widgets.js";
import { zonesPicture } from "./zones.js";

/** @import { Shard, Swarm } from "./shards.js" */

const PAUSE_MS = 1000;
/** A slow swarm is asked less often: the pause is at least this many times the last wait, up to a limit. */
const PAUSE_FACTOR = 3;
const LONGEST_PAUSE_MS = 10_000;

/**
 * Asks for a report again and again, until the signal.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(report: any) => void} take
 * @param {HTMLElement} trouble says when the report is out of date, and so fades the pictures after it.
 */
async function poll(path, signal, take, trouble) {
  for (let unattended = false; !signal.aborted; unattended = true) {
    const began = performance.now();
    try {
      if (!unattended) await loadPrefixes();
      if (!unattended || !document.hidden) {
        take(await getJSON(path, { signal, unattended }));
        fill(trouble);
      }
    } catch (error) {
      const next = notice("failed", "What follows is not up to date.", explain(error));
      if (!signal.aborted && next.textContent !== trouble.textContent) fill(trouble, next);
    }
    const pause = Math.max(PAUSE_MS, Math.min(LONGEST_PAUSE_MS, PAUSE_FACTOR * (performance.now() - began)));
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

/** @param {string} label @param {string} value @param {string} note @param {string} [mood] */
const figure = (label, value, note, mood = "") =>
  html("div", { class: `card figure ${mood}` }, html("span", {}, label), html("b", {}, value), html("small", {}, note));

/** @param {Swarm} swarm @param {Shard[] | undefined} shards */
function figures({ health, summary, members, settled, unsettled, settings }, shards) {
  const down = members.filter((m) => !m.alive).length;
  const indexed = shards?.filter((s) => s.ordering === "can" || s.ordering in ORDERINGS).length ?? 0;
  const quads = shards?.reduce((sum, s) => sum + (s.ordering === "spo" ? s.entries : 0), 0) ?? 0;
  const shorten = (/** @type {string} */ text) => members.reduce((text, m) => text.replaceAll(m.peer_id, nickname(m.peer_id)), text);
  const state = { ok: settled ? "Settled" : "Settling", degraded: "Degraded", unavailable: "Unavailable" }[health];
  const note = health === "ok" && !settled ? unsettled.slice(0, 3).join("; ") : summary;
  return [
    figure("State", state, shorten(note), health === "ok" && settled ? "good" : "wary"),
    figure("Members", number(members.length - down), down ? `and ${number(down)} down` : `in ${settings.open ? "an open" : "a private"} swarm`, down ? "wary" : ""),
    figure("Quads", shards ? number(quads) : "…", "as the shards count them"),
    figure("Shards", shards ? number(indexed) : "…", `with up to ${counted(settings.replicas, "copy", "copies")} each`),
  ];
}

/** @returns {import("./widgets.js").View} */
export function swarmView() {
  /** @type {Swarm | undefined} */
  let swarm;
  /** @type {Shard[] | undefined} */
  let shards;
  let chosen = "";
  let watching = new AbortController();

  const [links, loads, zones, tries] = [linksPicture(choose), loadPicture(choose), zonesPicture(), triesPicture()];
  const summary = html("div", { class: "figures" });
  const [memberTrouble, shardTrouble] = ["members", "shards"].map((what) =>
    html("div", { class: "trouble card", role: "status" }, notice("busy", `Asking about the ${what}…`)));
  const memberPictures = html("div", { class: "view", hidden: true }, summary, html("div", { class: "pair" }, links.element, loads.element));
  const shardPictures = html("div", { class: "pair", hidden: true }, zones.element, tries.element);

  /** @param {string} peer */
  function choose(peer) {
    chosen = peer === chosen ? "" : peer;
    drawMembers();
    drawShards();
  }

  function drawMembers() {
    if (!swarm) return;
    if (!swarm.members.some((m) => m.peer_id === chosen)) chosen = "";
    memberPictures.hidden = false;
    fill(summary, figures(swarm, shards));
    links.update(swarm.members, chosen);
    loads.update(swarm.members, chosen);
  }

  function drawShards() {
    if (!swarm || !shards) return;
    shardPictures.hidden = false;
    fill(summary, figures(swarm, shards));
    zones.update(shards, chosen);
    tries.update(shards, chosen, swarm.settings.bucket);
  }

  return {
    element: html("div", { class: "view" }, heading("Swarm", "Who is here and what they hold, as it changes."), memberTrouble, memberPictures, shardTrouble, shardPictures),
    enter() {
      watching.abort();
      const { signal } = (watching = new AbortController());
      // The two are asked apart, since members still report when shards are out of reach.
      poll("api/v1/status", signal, (report) => {
        swarm = report;
        drawMembers();
        if (shardPictures.hidden) drawShards();
      }, memberTrouble);
      poll("api/v1/shards", signal, (report) => {
        shards = report;
        drawShards();
      }, shardTrouble);
    },
    leave: () => watching.abort(),
  };
}
