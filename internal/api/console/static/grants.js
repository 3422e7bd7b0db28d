// Gives rights and takes them away: the tokens of applications, and the rights of peers.

import { fill, html } from "./dom.js";
import { moment } from "./format.js";
import { Failure, explain, getJSON, request } from "./http.js";
import { whenRead } from "./loading.js";
import { bareIRI } from "./prefixes.js";
import { showGraphs } from "./rights.js";
import { nameOf } from "./shards.js";
import { plainTable } from "./table.js";
import { ask, button, card, field, notice, textInput } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { Rights } from "./rights.js" */
/** @import { Member, Swarm } from "./shards.js" */
/** @typedef {Rights & {name: string, expires: string, state: string}} Token */
/** @typedef {(act: () => Promise<HTMLElement | false>) => Promise<void>} Perform */

/** @param {Rights} [present] */
function rightsFields(present) {
  const [read, write] = [textInput("read", "nothing"), textInput("write", "nothing")];
  [read.value, write.value] = [present?.read?.join(" ") ?? "", present?.write?.join(" ") ?? ""];
  const patternsIn = (/** @type {HTMLInputElement} */ input) => input.value.split(" ").filter(Boolean)
    .map((pattern) => [input.name, pattern.startsWith("<") ? pattern : bareIRI(pattern)]);
  // With no graph at all, the node would give the right to read everything.
  const requireOne = () => (read.required = !write.value.trim());
  write.addEventListener("input", requireOne);
  read.pattern = String.raw`.*\S.*`;
  requireOne();
  return {
    parts: [field("May read", read), field("May write, and read", write),
      html("small", {}, "Graphs, with spaces between them: an IRI, the start of one followed by *, default for the unnamed graph, or * for all.")],
    params: () => [...patternsIn(read), ...patternsIn(write)],
  };
}

/**
 * Returns a card whose list is read anew after each action.
 * @param {string} title
 * @param {(perform: Perform) => Child} aside
 * @param {(perform: Perform) => Promise<Child>} list
 */
function managedCard(title, aside, list) {
  const [status, content] = [html("div", { role: "status" }), html("div")];
  /** @type {Perform} An action returns its outcome, or false if the user has backed out. */
  const perform = async (act) => {
    const outcome = await act().catch((error) => (error instanceof Failure && error.byNode && error.status < 500
      ? notice("failed", "Not done.", explain(error))
      : notice("incomplete", "Not confirmed.", explain(error), " It may have been done all the same.")));
    if (!outcome) return;
    fill(status, outcome);
    fill(content, whenRead(() => list(perform)));
  };
  return card(title, aside(perform), status, fill(content, whenRead(() => list(perform))));
}

async function createToken() {
  const [name, life, rights] = [textInput("name", "such as catalogue"), textInput("expires", "90d"), rightsFields()];
  name.required = true;
  if (!(await ask("New token", "Create", field("Name", name), ...rights.parts, field("Expires after", life)))) return false;
  const params = new URLSearchParams([["name", name.value.trim()], ["expires", life.value.trim()], ...rights.params()]);
  const { token } = await getJSON("api/v1/tokens", { params, method: "POST" });
  return notice("done", "Created.", "Copy it now, since it is not shown again: ", html("code", { class: "secret" }, token));
}

/** @param {Token} token */
async function revokeToken({ name }) {
  if (!(await ask(`Revoke ${name}?`, "Revoke", html("p", {}, "It stops working at every node, and its subscriptions are removed. This cannot be undone.")))) return false;
  await request(`api/v1/tokens/${encodeURIComponent(name)}`, { method: "DELETE" });
  return notice("done", "Revoked.", name);
}

export const tokensCard = () => managedCard("Tokens", (perform) => button("New token…", () => perform(createToken)), async (perform) => {
  /** @type {Token[]} */
  const tokens = await getJSON("api/v1/tokens");
  if (!tokens.length) return html("p", { class: "none" }, "There are none. A token lets an application read or write some graphs, at any node.");
  return plainTable(["name", "reads", "writes", "expires", "action"], tokens.map((token) => [
    html("bdi", {}, token.name), showGraphs(token.read), showGraphs(token.write), token.state === "valid" ? moment(token.expires) : token.state,
    button("Revoke…", () => perform(() => revokeToken(token)), { class: "quiet", "aria-label": `Revoke ${token.name}` })]));
});

/** @param {string} target */
const changePath = (target) => `api/v1/right-changes/${encodeURIComponent(target)}`;

/** @param {string} target @param {string} name @param {Rights | undefined} present */
async function changeRights(target, name, present) {
  const rights = rightsFields(present);
  if (!(await ask(`Rights of ${name}`, "Change", ...rights.parts))) return false;
  await request(changePath(target), { params: new URLSearchParams(rights.params()), method: "PUT" });
  return notice("done", "Changed.", `The new rights of ${name} are in force.`);
}

/** @param {string} target @param {string} name */
async function resetRights(target, name) {
  if (!(await ask(`Reset the rights of ${name}?`, "Reset", html("p", {}, "The rights that came with the invite hold again.")))) return false;
  await request(changePath(target), { method: "DELETE" });
  return notice("done", "Reset.", name);
}

/** Returns nothing for a member that is not linked to this node, since its invite may name graphs. @param {Member} member @returns {Rights | undefined} */
const rightsOf = ({ rights, access, link }) => rights ?? (link === "none" && access !== "admin" ? undefined : { read: ["*"], write: access === "reader" ? [] : ["*"] });

export const peerRightsCard = () => managedCard("Rights of peers", () => null, async (perform) => {
  /** @type {Swarm} */
  const { members, settings } = await getJSON("api/v1/status");
  if (settings.open) return html("p", { class: "none" }, "This swarm is open, so every peer has all rights.");
  /** @type {(Rights & {target: string})[]} */
  const changes = await getJSON("api/v1/right-changes");
  const changed = new Map(changes.map((change) => [change.target, change]));
  const rowOf = (/** @type {string} */ target, /** @type {string} */ name, access = "", /** @type {Rights | undefined} */ rights) => [
    html("bdi", { title: target }, name), access, rights ? showGraphs(rights.read) : "not known here", rights && showGraphs(rights.write),
    html("span", {}, access !== "admin" && button("Change…", () => perform(() => changeRights(target, name, rights)), { class: "quiet" }),
      changed.has(target) && button("Reset…", () => perform(() => resetRights(target, name)), { class: "quiet" }))];
  return plainTable(["peer or invite", "came as", "reads", "writes", "action"], [
    ...members.map((member) => rowOf(member.peer_id, nameOf(member), member.access, changed.get(member.peer_id) ?? rightsOf(member))),
    ...changes.filter(({ target }) => !members.some((member) => member.peer_id === target)).map((change) => rowOf(change.target, change.target, "", change)),
  ]);
});
