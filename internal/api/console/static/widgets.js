// The small parts that every view is made of.

import { reword } from "./advice.js";
import { fill, html, set } from "./dom.js";

/** @import { Attributes, Child } from "./dom.js" */

/**
 * @typedef {object} View
 * @property {HTMLElement} element
 * @property {(params: URLSearchParams) => void} [enter] is called when it is shown, and when its address changes.
 * @property {() => void} [leave]
 */

/** @param {string} label @param {(event: MouseEvent) => unknown} click @param {Attributes} [attributes] */
export const button = (label, click, attributes = {}) => html("button", { type: "button", click, ...attributes }, label);

/** @param {string} label @param {HTMLElement} control */
export const field = (label, control) => html("label", { class: "field" }, html("span", {}, label), control);

/**
 * Names a control that has no label to be seen.
 * @template {HTMLElement} E
 * @param {string} label
 * @param {E} control
 */
export const labelled = (label, control) => set(control, { "aria-label": label });

/** @param {string} name @param {string} placeholder */
export const textInput = (name, placeholder) =>
  html("input", { type: "text", name, placeholder, spellcheck: "false", autocapitalize: "off", autocomplete: "off" });

/** @param {string} name @param {string} label @param {string} title @param {boolean} [checked] */
export function checkbox(name, label, title, checked = false) {
  const input = html("input", { type: "checkbox", name, checked });
  return { input, label: html("label", { class: "check", title }, input, label) };
}

export const allGraphsCheckbox = () => checkbox("union", "All graphs", "The default graph is the union of all graphs, not only the unnamed one", true);

export const inferredCheckbox = () => checkbox("inferred", "Inferred", "Also see the triples that reasoning has inferred");

/** @param {string} name @param {Record<string, string>} labels by value */
export const choice = (name, labels) =>
  html("select", { name }, Object.entries(labels).map(([value, label]) => html("option", { value }, label)));

/**
 * Buttons of which one is pressed, at first the first.
 * @param {string[]} labels
 * @param {(label: string) => void} changed
 */
export function tabs(labels, changed) {
  const buttons = labels.map((label, i) => button(label, () => press(label), { "aria-pressed": String(i === 0) }));
  /** @param {string} label */
  function press(label) {
    buttons.forEach((b, i) => b.setAttribute("aria-pressed", String(labels[i] === label)));
    changed(label);
  }
  return { element: html("div", { class: "tabs", role: "group" }, buttons), press };
}

/**
 * Says how something stands. Only the kind "done" means that it succeeded.
 * @param {"idle" | "busy" | "done" | "incomplete" | "failed"} kind
 * @param {string} headline
 * @param {...Child} details
 */
export const notice = (kind, headline, ...details) =>
  html("div", { class: `notice ${kind}` }, html("strong", {}, headline), " ", html("span", {}, ...details));

/** @param {string[]} warnings */
export const warningNotices = (warnings) => warnings.map((warning) => notice("incomplete", "Warning:", reword(warning)));

/** @param {string} headline @param {...Child} advice */
export const emptyState = (headline, ...advice) =>
  html("div", { class: "empty" }, html("h2", {}, headline), html("p", {}, ...advice));

/** @param {Child} title @param {Child} aside @param {...(Child | Child[])} content */
export const card = (title, aside, ...content) =>
  html("section", { class: "card" }, html("header", {}, html("h2", {}, title), aside), ...content);

/** @param {string} label @param {string} value @param {string} note */
export const figure = (label, value, note) => html("div", { class: "card figure" }, html("span", {}, label), html("b", {}, value), html("small", {}, note));

/** @param {string} title @param {string} text */
export const heading = (title, text) => html("div", { class: "heading" }, html("h1", {}, title), html("p", {}, text));

/** @param {Attributes} attributes @param {() => unknown} submitted @param {...(Child | Child[])} content */
export function form(attributes, submitted, ...content) {
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    submitted();
  };
  return html("form", { ...attributes, submit }, ...content);
}

/**
 * Shows a dialog, and reports whether the user went ahead.
 * @param {string} title
 * @param {string} action
 * @param {...Child} content
 * @returns {Promise<boolean>}
 */
export const ask = (title, action, ...content) => new Promise((resolve) => {
  const close = () => {
    dialog.remove();
    resolve(dialog.returnValue === action);
  };
  /** @type {HTMLDialogElement} */
  const dialog = html("dialog", { "aria-label": title, close },
    form({}, () => dialog.close(action), html("h2", {}, title), content,
      html("div", { class: "row end" }, button("Cancel", () => dialog.close()), html("button", { class: "primary" }, action))));
  document.body.append(dialog);
  dialog.showModal();
});

/**
 * A list of actions that drops down.
 * @param {string} name
 * @param {(value: string) => void} chosen
 */
export function menu(name, chosen) {
  const list = html("div", { class: "options" });
  const summary = html("summary", {}, name);
  const element = html("details", {
    class: "menu",
    keydown(/** @type {KeyboardEvent} */ event) {
      if (event.key !== "Escape" || !element.open) return;
      event.stopPropagation();
      element.open = false;
      summary.focus();
    },
  }, summary, list);
  const closeUnlessInside = (/** @type {Event} */ event) => {
    if (!element.contains(/** @type {Node} */ (event.target))) element.open = false;
  };
  document.addEventListener("click", closeUnlessInside);
  document.addEventListener("focusin", closeUnlessInside);
  return {
    element,
    /** @param {[string, string][]} options each a value and what it stands for */
    offer: (options) => fill(list, options.map(([value, about]) => html("button", {
      type: "button",
      click() {
        element.open = false;
        chosen(value);
      },
    }, html("b", {}, value), html("small", {}, about)))),
  };
}
