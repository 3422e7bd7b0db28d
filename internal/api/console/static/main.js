// Shows the view that the address names. Views keep their state while others are shown.

import { browseView } from "./browse.js";
import { html, set } from "./dom.js";
import { liveView } from "./live.js";
import { queryView } from "./query.js";
import { remembered } from "./storage.js";
import { swarmView } from "./swarm.js";
import { forgetButton } from "./token.js";
import { uploadView } from "./upload.js";
import { button } from "./widgets.js";

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const badge = html("span", { class: "badge", hidden: true, title: "Matches of the subscription" });
const pages = Object.entries({ Query: queryView(), Browse: browseView(), Live: liveView(badge), Upload: uploadView(), Swarm: swarmView() })
  .map(([title, view]) => {
    const name = title.toLowerCase();
    set(view.element, { id: name, hidden: true });
    return { title, view, path: `#/${name}`, link: html("a", { href: `#/${name}` }, title, name === "live" && badge) };
  });

function route() {
  const [path] = location.hash.split("?", 1);
  const current = pages.find((page) => page.path === path) ?? pages[0];
  for (const { view, link } of pages) {
    if (view !== current.view) view.leave?.();
    view.element.hidden = view !== current.view;
    set(link, { "aria-current": view === current.view && "page" });
  }
  document.title = `${current.title} · Triplemesh`;
  current.view.enter?.(new URLSearchParams(location.hash.slice(path.length)));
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
  html("nav", { "aria-label": "Views" }, pages.map((page) => page.link)),
  html("div", { class: "row" }, forgetButton, themeButton()));
main.append(...pages.map((page) => page.view.element));
addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  route();
});
route();
