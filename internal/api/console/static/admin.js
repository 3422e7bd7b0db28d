// The caller's rights, the queries under way and, for the holder of the node's own token, who else may do what.

import { fill, fillIfChanged, html, reconcile } from "./dom.js";
import { duration } from "./format.js";
import { peerRightsCard, tokensCard } from "./grants.js";
import { Failure, explain, getJSON, request } from "./http.js";
import { latestOnly, whenRead } from "./loading.js";
import { poll } from "./poll.js";
import { ownRights, showGraphs } from "./rights.js";
import { plainTable, tableAround, tableRow } from "./table.js";
import { clip } from "./terms.js";
import { changeToken } from "./token.js";
import { button, card, emptyState, heading, notice } from "./widgets.js";

/** @typedef {{id: string, text: string, seconds: number, caller: string, waiting?: boolean}} Running */

/** @param {AbortSignal} signal */
function runningCard(signal) {
  const [trouble, status, body] = [html("div", { class: "trouble", role: "status" }), html("div", { role: "status" }), html("tbody")];
  const [table, none] = [tableAround(["time", "caller", "text", "action"], body), html("p", { class: "none" }, "None that you may see.")];
  table.hidden = true;
  const cancel = (/** @type {Running} */ { id }) => request(`api/v1/queries/${encodeURIComponent(id)}`, { method: "DELETE" })
    .then(() => notice("done", "Cancelled."), (error) => notice("failed", "Not cancelled.", explain(error)))
    .then((outcome) => fill(status, outcome));
  const create = (/** @type {Running} */ query) => tableRow(["", query.caller, "", button("Cancel", () => cancel(query), { class: "quiet" })]);
  poll("api/v1/queries", signal, (/** @type {Running[]} */ queries) => {
    table.hidden = !queries.length;
    none.hidden = !table.hidden;
    reconcile(body, queries, (query) => query.id, create, (row, { seconds, waiting, text }) => {
      fill(row.children[0], html("span", { class: "unbroken" }, duration(1000 * seconds)), waiting && html("small", {}, " waiting"));
      fillIfChanged(row.children[2], html("code", {}, clip(text)));
    });
  }, trouble);
  return card("Running queries", html("span", { class: "aside" }, "at this node"), status, trouble, html("div", {}, table, none));
}

/** Only a request for something that needs the node's own token tells whether the caller has it. @param {AbortSignal} signal */
const isAdmin = (signal) => getJSON("api/v1/tokens", { signal, unattended: true }).then(() => true, (error) => {
  if (error instanceof Failure && (error.status === 401 || error.status === 403) && /node's (own )?token/.test(error.message)) return false;
  // Any other cause is for the card of the tokens to show.
  return true;
});

/** @param {AbortSignal} signal */
async function showCards(signal) {
  const { read, write, token } = await ownRights(signal);
  const own = card("Your rights", token && html("span", { class: "aside" }, `by the token ${token}`),
    plainTable(["you may read", "you may write"], [[showGraphs(read), showGraphs(write)]]));
  const others = (await isAdmin(signal))
    ? [tokensCard(), peerRightsCard()]
    : [card("Tokens and rights", null, emptyState("These need the node’s own token", button("Give that token", changeToken, { class: "link" })))];
  return [own, runningCard(signal), ...others];
}

/** @returns {import("./widgets.js").View} */
export function adminView() {
  const page = html("div");
  const freshSignal = latestOnly();
  return {
    element: html("div", { class: "view" }, heading("Admin", "Who may do what, and what this node is working on."), page),
    enter() {
      const signal = freshSignal();
      fill(page, whenRead(() => showCards(signal), "view"));
    },
    leave() {
      freshSignal();
      // The text of a new token is shown only until then.
      fill(page);
    },
  };
}
