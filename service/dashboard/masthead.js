// What is above every view: the way to the others, the time, and whether the service answers.

import { signIn } from "./actions.js";
import { storedToken, storeToken } from "./api.js";
import { lastComparison } from "./compare-sources.js";
import { h } from "./dom.js";
import { age, mjdOf, utc } from "./format.js";
import { hear, lab } from "./lab.js";
import { link } from "./route.js";
import { button, sign } from "./widgets.js";

const VIEWS = [
  ["", "Overview"],
  ["clocks", "Clocks"],
  ["compare", "Compare"],
  ["log", "Log"],
  ["reports", "Reports"],
  ["api", "API"],
];

const linkTo = (view) => (view === "compare" ? lastComparison() : link(view));

export function masthead(view) {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  const switchTheme = () => dispatchEvent(new CustomEvent("choosetheme", { detail: other }));
  const hasClocks = Object.values(lab.status?.channels ?? {}).some((channel) => channel.clocks);
  const [tone, contact] = lab.isGone
    ? ["bad", "Offline"]
    : lab.status && !lab.isLocked
      ? ["good", "Live"]
      : ["idle", "Not connected"];
  return [
    h("a.brand", { href: link("") }, h("img", { src: "static/icon.svg", alt: "" }), "tauwatch"),
    h(
      "nav",
      VIEWS.filter(([key]) => key !== "clocks" || hasClocks).map(([key, name]) =>
        h("a", { href: linkTo(key), "aria-current": key === view && "page" }, name),
      ),
    ),
    h(
      "div.tools",
      lab.status?.simulated &&
        h("span.tag", { title: "These clocks and counters do not exist" }, "Simulated"),
      h(
        "span.clock",
        h("b", utc(lab.now).slice(11)),
        " UTC",
        h("span", `MJD ${(Math.floor(lab.now * 1e4) / 1e4).toFixed(4)}`),
      ),
      h(`span.badge.${tone}`, sign(tone), contact),
      storedToken() &&
        button("Sign out", () => {
          storeToken(null);
          hear();
        }),
      button(h("span.half"), switchTheme, {
        class: "plain",
        "aria-label": `Switch to the ${other} theme`,
        "data-key": "theme",
      }),
    ),
  ];
}

// The count of seconds is kept from screen readers, which would read out every change.
export function banner() {
  if (!lab.isGone) return null;
  const since = lab.heard_ms && [
    ` All that is shown is from ${utc(mjdOf(lab.heard_ms + lab.skew_ms))} UTC`,
    h("span", { "aria-hidden": "true" }, `, ${age((Date.now() - lab.heard_ms) / 1000)} ago`),
    ". Trying again…",
  ];
  return h("p", sign("bad"), h("span", h("strong", "The service does not answer."), since));
}

export function locked() {
  return h(
    "div.empty",
    h("h1", "This lab is private"),
    h("p", button("Sign in…", signIn, { class: "primary" })),
  );
}
