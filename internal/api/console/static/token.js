// The node's token. It is kept for this tab alone, and only ever sent in a header.

import { html } from "./dom.js";
import { remembered } from "./storage.js";
import { button, field, form } from "./widgets.js";

const kept = remembered("sessionStorage", "token");

export const forgetButton = button("Forget token", () => {
  keep("");
  location.reload();
}, { class: "quiet", hidden: !kept.get() });

/** @param {string} token */
function keep(token) {
  kept.set(token);
  forgetButton.hidden = !token;
}

/** @returns {Record<string, string>} */
export const authorization = () => (kept.get() ? { Authorization: `Bearer ${kept.get()}` } : {});

/** @type {Promise<boolean> | undefined} */
let asking;

/** Asks for the token, in one dialog however many requests wait, and reports whether one was given. */
export function askForToken() {
  return (asking ??= new Promise((resolve) => {
    const refused = Boolean(kept.get());
    keep("");
    const input = html("input", { type: "password", required: true, autocomplete: "off", pattern: String.raw`\s*[ -~]*[!-~]\s*` });
    const submitted = () => {
      keep(input.value.trim());
      dialog.close();
    };
    const close = () => {
      dialog.remove();
      asking = undefined;
      resolve(Boolean(kept.get()));
    };
    /** @type {HTMLDialogElement} */
    const dialog = html("dialog", { "aria-labelledby": "token-title", close },
      form({}, submitted,
        html("h2", { id: "token-title" }, "This needs the node’s token"),
        html("p", {}, "It is in the file ", html("code", {}, "token"), " in the node’s data folder. This tab keeps it until you close it."),
        refused && html("p", { class: "refusal", role: "alert" }, "That is not this node’s token."),
        !isSecureContext && html("p", { class: "caution" }, "This connection is not encrypted, so others on the network could read the token."),
        field("Token", input),
        html("div", { class: "row end" }, button("Cancel", () => dialog.close()), html("button", { class: "primary" }, "Continue"))));
    document.body.append(dialog);
    dialog.showModal();
  }));
}
