// The page's address and title. The address holds all that is needed to show the same thing again.

/** @typedef {Record<string, string | undefined>} Settings An empty value is left out. */

/** @param {Settings} settings */
export const paramsOf = (settings) => new URLSearchParams(Object.entries(settings).flatMap(([name, value]) => (value ? [[name, value]] : [])));

/** @param {string} view @param {Settings} [settings] */
export const addressOf = (view, settings = {}) => `#/${view}?${paramsOf(settings)}`.replace(/\?$/, "");

export function currentAddress() {
  const [path] = location.hash.split("?", 1);
  return { view: path.slice("#/".length), params: new URLSearchParams(location.hash.slice(path.length)) };
}

/** Shows an address, and does so anew if it is the present one. @param {string} address */
export function go(address) {
  if (location.hash === address) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = address;
}

/** Notes a change that the view has already made, without a step in the browser's history. @param {Settings} changes */
export function amendAddress(changes) {
  const { view, params } = currentAddress();
  history.replaceState(history.state, "", addressOf(view || "query", { ...Object.fromEntries(params), ...changes }));
}

/** Returns the options by which a table keeps its page in the address. @param {string} name of the parameter */
export const pageInAddress = (name) => ({
  page: Number(currentAddress().params.get(name)),
  turned: (/** @type {number} */ page) => amendAddress({ [name]: page > 1 ? String(page) : "" }),
});

const TITLE_CHARACTERS = 60;

/** @param {string} view @param {string} [subject] */
export function setTitle(view, subject = "") {
  const short = [...subject.slice(0, 10 * TITLE_CHARACTERS).replace(/\s+/g, " ").trim()].slice(0, TITLE_CHARACTERS).join("");
  document.title = [short, view, "Triplemesh"].filter(Boolean).join(" · ");
}
