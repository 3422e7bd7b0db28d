// Whether the data is safe, in one line, and where its holders are.

import { reword } from "./advice.js";
import { html } from "./dom.js";
import { number, sentence } from "./format.js";
import { nameOf } from "./shards.js";
import { plainTable } from "./table.js";
import { card, notice, warningNotices } from "./widgets.js";

/** @import { Member, Swarm } from "./shards.js" */

const VERDICTS = /** @type {const} */ ({ ok: ["done", "Healthy."], degraded: ["incomplete", "Degraded."], unavailable: ["failed", "Unavailable."] });
const LISTED_REASONS = 3;

export const unknownHealth = () => notice("incomplete", "Health unknown.", "The node does not report.");

/** @param {Swarm} swarm */
export function showHealth({ health, summary, members, settled, unsettled, warnings = [] }) {
  /** A member's name keeps its case, also at the start of a sentence. @param {string} message */
  function named(message) {
    const text = members.reduce((text, m) => text.replaceAll(m.peer_id, () => nameOf(m)), reword(message));
    return members.some((m) => text.startsWith(`${nameOf(m)} `)) ? `${text}.` : sentence(text);
  }
  const [kind, headline] = VERDICTS[health];
  return [
    notice(kind, headline, named(summary)),
    health === "ok" && !settled && notice("busy", "Settling.", named((unsettled ?? []).slice(0, LISTED_REASONS).join("; "))),
    ...warningNotices(warnings.map(named)),
  ];
}

/** @param {Member} member */
const showMember = (member) => html("span", { class: member.alive ? "" : "refusal", title: `${member.peer_id} ${member.version ?? ""}` },
  html("bdi", {}, nameOf(member)), !member.alive && " (down)");

/** Returns nothing if no storage member has a site. @param {Member[]} members */
export function showSites(members) {
  const holders = members.filter((m) => m.role === "storage");
  if (!holders.some((m) => m.site)) return false;
  const rows = [...new Set(holders.map((m) => m.site ?? ""))].sort().map((site) => {
    const here = holders.filter((m) => (m.site ?? "") === site);
    const up = here.filter((m) => m.alive).length;
    return [site || html("span", { class: "namespace" }, "no site"),
      html("span", { class: `unbroken ${up === here.length ? "" : up ? "caution" : "refusal"}` }, `${number(up)} of ${number(here.length)} up`),
      html("div", { class: "row" }, here.map(showMember))];
  });
  return card("Sites", null, plainTable(["site", "state", "storage members"], rows));
}
