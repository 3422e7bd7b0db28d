// Shows the view that the address names. Views keep their state while others are shown.

import { currentAddress, setTitle } from "./address.js";
import { adminView } from "./admin.js";
import { browseView } from "./browse.js";
import { html, set } from "./dom.js";
import { historyView } from "./history.js";
import { liveView } from "./live.js";
import { overviewView } from "./overview.js";
import { silenceBanner, takePulse } from "./pulse.js";
import { queryView } from "./query.js";
import { searchBox, searchView } from "./search.js";
import { remembered } from "./storage.js";
import { swarmView } from "./swarm.js";
import { tokenButton } from "./token.js";
import { uploadView } from "./upload.js";
import { validateView } from "./validate.js";
import { button } from "./widgets.js";

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const badge = html("span", { class: "badge", hidden: true });
const pages = Object.entries({
  Query: queryView(), Overview: overviewView(), Browse: browseView(), Live: liveView(badge), History: historyView(),
  Validate: validateView(), Upload: uploadView(), Swarm: swarmView(), Admin: adminView(), Search: searchView(),
}).map(([title, view]) => {
  const name = title.toLowerCase();
  set(view.element, { id: name, hidden: true });
  return { title, name, view, link: html("a", { href: `#/${name}` }, title, name === "live" && badge) };
});

function route() {
  const { view: name, params } = currentAddress();
  const current = pages.find((page) => page.name === name) ?? pages[0];
  for (const { view, link } of pages) {
    if (view !== current.view) view.leave?.();
    view.element.hidden = view !== current.view;
    set(link, { "aria-current": view === current.view && "page" });
  }
  setTitle(current.title);
  current.view.enter?.(params);
}

function themeButton() {
  const theme = remembered("localStorage", "theme");
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const other = () => ((theme.get() || systemTheme()) === "dark" ? "light" : "dark");
  const toggle = button("", () => {
    // To choose what the system has is to follow the system again.
    theme.set(other() === systemTheme() ? "" : other());
    apply();
  }, { class: "quiet theme" });
  function apply() {
    document.documentElement.style.colorScheme = theme.get();
    set(toggle, { title: `Switch to ${other()}`, "aria-label": `Switch to ${other()}` });
  }
  system.addEventListener("change", apply);
  apply();
  return toggle;
}

document.getElementById("top")?.append(
  html("nav", { "aria-label": "Views" }, pages.filter((page) => page.name !== "search").map((page) => page.link)),
  html("div", { class: "tools" }, searchBox(), tokenButton, themeButton()));
main.before(silenceBanner);
main.append(...pages.map((page) => page.view.element));
addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  route();
});
route();
takePulse();
