// The list of suggestions that opens at the editor's caret.

import { fill, html, set } from "./dom.js";
import { suggest, wordAtEnd } from "./suggest.js";
import { vocabulary } from "./vocabulary.js";

/** @import { Suggestion } from "./suggest.js" */

/** A shorter word opens the list only with a colon, or on Ctrl+Space. */
const OPENING_CHARACTERS = 3;

let lists = 0;

/**
 * @param {HTMLTextAreaElement} input
 * @param {(text: string, start: number, end: number) => void} type replaces a range of the input.
 */
export function createCompletion(input, type) {
  const element = html("ul", { id: `completions-${++lists}`, class: "completions", role: "listbox", "aria-label": "Suggestions", hidden: true });
  /** @type {Suggestion[]} */
  let offered = [];
  let [start, chosen, openings] = [0, -1, 0];

  function draw() {
    element.hidden = !offered.length;
    fill(element, offered.map(({ text, about }, i) => html("li", {
      id: `${element.id}-${i}`, role: "option", "aria-selected": String(i === chosen),
      mousedown(/** @type {Event} */ event) {
        event.preventDefault();
        accept(i);
      },
    }, html("code", {}, text), html("small", {}, about))));
    set(input, { "aria-activedescendant": chosen >= 0 && `${element.id}-${chosen}` });
  }

  function close() {
    openings++;
    [offered, chosen] = [[], -1];
    draw();
  }

  /** @param {number} index */
  function accept(index) {
    type(offered[index].text, start, input.selectionEnd);
    close();
  }

  /** Puts the list below the word. The editor's font has one width. @param {string} before */
  function place(before) {
    const lines = before.split("\n");
    const { left, top } = input.getBoundingClientRect();
    const frame = element.parentElement?.getBoundingClientRect() ?? { left, top };
    element.style.setProperty("--x", `calc(${left - frame.left}px + ${lines.at(-1)?.length}ch)`);
    element.style.setProperty("--y", `calc(${top - frame.top}px + ${lines.length}lh)`);
  }

  /** @param {boolean} asked */
  async function open(asked) {
    close();
    const mine = openings;
    const upToCaret = input.value.slice(0, input.selectionEnd);
    const word = wordAtEnd(upToCaret.slice(upToCaret.lastIndexOf("\n") + 1));
    if (word === undefined || (!asked && word.length < OPENING_CHARACTERS && !word.includes(":"))) return;
    const words = await vocabulary();
    if (mine !== openings) return;
    start = upToCaret.length - word.length;
    offered = suggest(upToCaret.slice(0, start), word, words);
    place(upToCaret.slice(0, start));
    draw();
  }

  set(input, {
    "aria-autocomplete": "list", "aria-controls": element.id, blur: close, click: close,
    input: (/** @type {InputEvent} */ event) => (event.inputType === "insertText" && event.data?.length === 1 ? open(false) : close()),
  });
  return {
    element,
    /** Reports whether the key was for the list. Enter is so only once an arrow has chosen. @param {KeyboardEvent} event */
    takeKey({ key, ctrlKey, metaKey, shiftKey }) {
      const isOpen = offered.length > 0;
      if (key === " " && ctrlKey) {
        open(true);
      } else if (isOpen && (key === "ArrowDown" || key === "ArrowUp")) {
        chosen = key === "ArrowDown" ? (chosen + 1) % offered.length : (chosen > 0 ? chosen : offered.length) - 1;
        draw();
      } else if (isOpen && ((key === "Tab" && !shiftKey) || (key === "Enter" && chosen >= 0 && !ctrlKey && !metaKey))) {
        accept(Math.max(0, chosen));
      } else {
        close();
        return isOpen && key === "Escape";
      }
      return true;
    },
  };
}
