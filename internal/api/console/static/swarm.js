// The swarm as pictures, kept up to date while they can be seen.

import { fill, fillIfChanged, html } from "./dom.js";
import { counted, number } from "./format.js";
import { showHealth, showSites, unknownHealth } from "./health.js";
import { latestOnly } from "./loading.js";
import { linksPicture, loadPicture } from "./members.js";
import { poll } from "./poll.js";
import { isSilent, watchSilence } from "./pulse.js";
import { ownRights, readsAll } from "./rights.js";
import { learnNames } from "./shards.js";
import { ORDERINGS, triesPicture } from "./tries.js";
import { figure, heading, notice } from "./widgets.js";
import { zonesPicture } from "./zones.js";

/** @import { Shard, Swarm } from "./shards.js" */

/** @param {Swarm} swarm @param {Shard[] | undefined} shards @param {boolean} hasSizes */
function figures({ members, copies, settings }, shards, hasSizes) {
  const down = members.filter((m) => !m.alive).length;
  const indexed = shards?.filter((s) => s.ordering === "can" || s.ordering in ORDERINGS).length ?? 0;
  const quads = shards?.reduce((sum, s) => sum + (s.ordering === "spo" ? s.entries : 0), 0) ?? 0;
  return [
    figure("Members", number(members.length - down), down ? `and ${number(down)} down` : `in ${settings.open ? "an open" : "a private"} swarm`),
    figure("Copies", `${copies.least} of ${copies.wanted}`, "the fewest that any data has in reach"),
    hasSizes && figure("Quads", shards ? number(quads) : "…", "as the shards count them"),
    hasSizes && figure("Shards", shards ? number(indexed) : "…", `with up to ${counted(settings.replicas, "copy", "copies")} each`),
  ];
}

/** @returns {import("./widgets.js").View} */
export function swarmView() {
  /** @type {Swarm | undefined} */
  let swarm;
  /** @type {Shard[] | undefined} */
  let shards;
  let chosen = "";
  /** The node gives no sizes to a caller who may read only some graphs. */
  let hasSizes = true;
  const freshSignal = latestOnly();

  const [links, loads, zones, tries] = [linksPicture(choose), loadPicture(choose), zonesPicture(), triesPicture()];
  const [health, summary, sites] = [html("div", { class: "card health", role: "status" }), html("div", { class: "figures" }), html("div")];
  const [memberTrouble, shardTrouble] = [0, 1].map(() => html("div", { class: "trouble card", role: "status" }));
  const memberPictures = html("div", { class: "view", hidden: true }, summary, sites, html("div", { class: "pair" }, links.element, loads.element));
  const shardPictures = html("div", { class: "pair", hidden: true }, zones.element, tries.element);
  const withheld = html("p", { class: "aside", hidden: true }, "Loads, zones and tries are shown only to callers who may read every graph.");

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
    loads.element.hidden = !hasSizes;
    withheld.hidden = hasSizes;
    fill(summary, figures(swarm, shards, hasSizes));
    fillIfChanged(sites, showSites(swarm.members));
    links.update(swarm.members, chosen);
    loads.update(swarm.members, chosen);
  }

  function drawShards() {
    shardPictures.hidden = !swarm || !shards || !hasSizes;
    if (!swarm || !shards || !hasSizes) return;
    fill(summary, figures(swarm, shards, hasSizes));
    zones.update(shards, chosen);
    tries.update(shards, chosen, swarm.settings.bucket);
  }

  const doubtHealth = () => fillIfChanged(health, unknownHealth());
  watchSilence(() => isSilent() && doubtHealth());

  return {
    element: html("div", { class: "view" }, heading("Swarm", "Who is here and what they hold, as it changes."),
      health, memberTrouble, memberPictures, shardTrouble, shardPictures, withheld),
    async enter() {
      const signal = freshSignal();
      fill(health, isSilent() ? unknownHealth() : notice("busy", "Asking the members…"));
      // If this fails, so do the reports, which say why.
      hasSizes = await ownRights(signal).then(readsAll, () => hasSizes);
      // The two are asked apart, since members still report when shards are out of reach.
      poll("api/v1/status", signal, (report) => {
        swarm = report;
        learnNames(report.members);
        fillIfChanged(health, showHealth(report));
        drawMembers();
        if (shardPictures.hidden) drawShards();
      }, memberTrouble, doubtHealth);
      if (!hasSizes) return;
      poll("api/v1/shards", signal, (report) => {
        shards = report;
        drawShards();
      }, shardTrouble);
    },
    leave: freshSignal,
  };
}
