// The SPARQL editor: a plain text area, whose text is drawn in colour by a copy that lies under it.

import { createCompletion } from "./completion.js";
import { fill, html } from "./dom.js";
import { Failure, explain } from "./http.js";
import { tokens } from "./syntax.js";

/** A longer text is shown without colours. */
const COLOURED_CHARACTERS = 20_000;
/** A browser types line by line, so more lines are put in at once, which cannot be undone. */
const TYPED_LINES = 30;

/**
 * Returns the offset of a place as the node counts it: from 1, in code points.
 * @param {string} text @param {number} line @param {number} column
 */
function offsetOf(text, line, column) {
  const lines = text.split("\n", line);
  const last = lines.pop() ?? "";
  return lines.reduce((sum, l) => sum + l.length + 1, 0) + [...last].slice(0, column - 1).join("").length;
}

/** @param {string} text @param {number} fault the offset to mark, or -1 */
function colour(text, fault) {
  const lines = [html("div")];
  // The added space gives a last empty line its height, and a fault at the very end its place.
  for (const token of tokens(`${text} `)) {
    let start = token.start;
    token.text.split("\n").forEach((part, i, parts) => {
      if (i > 0) lines.push(html("div"));
      const line = lines[lines.length - 1];
      const faulty = start <= fault && fault < start + part.length + (i + 1 < parts.length ? 1 : 0);
      if (faulty) line.className = "faulty";
      line.append(html(faulty ? "mark" : "span", { class: token.kind }, part));
      start += part.length + 1;
    });
  }
  return lines;
}

/** Draws a text in a few elements, however long it is. @param {string} text @param {number} fault the offset to mark, or -1 */
function plain(text, fault) {
  const numbers = html("div", { class: "numbers" }, text.split("\n").map((_, i) => i + 1).join("\n"));
  if (fault < 0) return [numbers, html("div", {}, `${text} `)];
  const [word] = /^(\S{1,80}|)/u.exec(text.slice(fault)) ?? [""];
  return [numbers, html("div", {}, text.slice(0, fault), html("mark", {}, word), `${text.slice(fault + word.length)} `)];
}

/**
 * @param {string} label
 * @param {string} placeholder
 * @param {() => void} submit is called on Ctrl+Enter.
 */
export function createEditor(label, placeholder, submit) {
  const copy = html("div", { class: "copy", "aria-hidden": "true" });
  const input = html("textarea", {
    "aria-label": label, placeholder, wrap: "off", spellcheck: "false", autocapitalize: "off", autocomplete: "off", autocorrect: "off",
    input: () => typing || draw(), keydown,
  });
  const sheet = html("div", { class: "sheet" }, copy, input);
  const complaint = html("p", { class: "complaint", role: "alert", hidden: true });
  const completion = createCompletion(input, type);
  let typing = false;

  function draw(fault = -1) {
    const isLong = input.value.length > COLOURED_CHARACTERS;
    sheet.classList.toggle("plain", isLong);
    fill(copy, (isLong ? plain : colour)(input.value, fault));
    complaint.hidden = fault < 0;
    input.setAttribute("aria-invalid", String(fault >= 0));
  }

  /**
   * Replaces a range as typing would, so that it can be undone.
   * @param {string} text @param {number} start @param {number} end
   */
  function type(text, start, end) {
    input.focus();
    input.setSelectionRange(start, end);
    typing = true;
    const typed = text.split("\n", TYPED_LINES + 1).length <= TYPED_LINES && document.execCommand("insertText", false, text);
    typing = false;
    if (!typed) input.setRangeText(text, start, end, "end");
    input.dispatchEvent(new Event("input"));
  }

  /** Unless it takes a suggestion, Tab is left alone, so that the keyboard can leave the editor. @param {KeyboardEvent} event */
  function keydown(event) {
    if (event.isComposing) return;
    if (completion.takeKey(event)) {
      event.preventDefault();
      event.stopPropagation();
      return;
    }
    if (event.key !== "Enter") return;
    event.preventDefault();
    if (event.ctrlKey || event.metaKey) {
      if (!event.repeat) submit();
      return;
    }
    const before = input.value.slice(0, input.selectionStart);
    const line = before.slice(before.lastIndexOf("\n") + 1);
    const indent = line.slice(0, line.length - line.trimStart().length) + (line.trimEnd().endsWith("{") ? "  " : "");
    type(`\n${indent}`, input.selectionStart, input.selectionEnd);
  }

  draw();
  return {
    element: html("div", { class: "editor" }, html("div", { class: "window" }, sheet), completion.element, complaint),
    input,
    /** Sets the text that the editor starts with. @param {string} text */
    load(text) {
      input.value = text;
      draw();
    },
    /** @param {string} text */
    replace: (text) => type(text, 0, input.value.length),
    /** @param {string} text */
    prepend: (text) => type(text, 0, 0),
    /**
     * Marks the place that a failure names, and reports whether it could.
     * @param {unknown} error
     * @param {string} sent the text that failed, which may have been edited since
     */
    markFault(error, sent) {
      if (!(error instanceof Failure) || !error.line || sent !== input.value) return false;
      const offset = offsetOf(sent, error.line, error.column ?? 1);
      complaint.textContent = explain(error);
      draw(offset);
      input.focus({ preventScroll: true });
      input.setSelectionRange(offset, offset);
      copy.querySelector("mark")?.scrollIntoView({ block: "center", inline: "nearest" });
      return true;
    },
  };
}
