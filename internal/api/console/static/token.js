// The caller's token. It is kept for this tab alone, and only ever sent in a header.

import { html } from "./dom.js";
import { remembered } from "./storage.js";
import { ask, button, field } from "./widgets.js";

const kept = remembered("sessionStorage", "token");

export const tokenButton = button("", () => (kept.get() ? startOver("") : changeToken()), { class: "quiet" });

/** @param {string} token */
function keep(token) {
  kept.set(token);
  tokenButton.textContent = token ? "Forget token" : "Use a token";
}
keep(kept.get());

/** Reloads the page, so that nothing stays which another token has read. @param {string} token */
function startOver(token) {
  keep(token);
  location.reload();
}

/** @returns {Record<string, string>} */
export const authorization = () => (kept.get() ? { Authorization: `Bearer ${kept.get()}` } : {});

/** Returns the token that the user gives, or "". @param {string} title @param {boolean} [refused] */
async function prompt(title, refused) {
  const input = html("input", { type: "password", required: true, autocomplete: "off", pattern: String.raw`\s*[ -~]*[!-~]\s*` });
  const given = await ask(title, "Continue",
    html("p", {}, "Give one that an admin has made for you, or the node’s own, from the file ", html("code", {}, "token"),
      " in its data folder. This tab keeps it until you close it."),
    refused && html("p", { class: "refusal", role: "alert" }, "The node refuses that token. It is wrong, revoked or expired."),
    !isSecureContext && html("p", { class: "caution" }, "This connection is not encrypted, so others on the network could read the token."),
    field("Token", input));
  return given ? input.value.trim() : "";
}

export async function changeToken() {
  const token = await prompt("Use a token");
  if (token) startOver(token);
}

/** @type {Promise<boolean> | undefined} */
let asking;

/** Asks for a token, in one dialog however many requests wait, and reports whether one was given. */
export function askForToken() {
  return (asking ??= prompt("This needs a token", Boolean(kept.get())).then((token) => {
    keep(token);
    asking = undefined;
    return Boolean(token);
  }));
}
