// The small parts that the views share.

import { h } from "./dom.js";
import { capital, margin, sentence } from "./format.js";
import { labelOf, toneOf } from "./states.js";

export const sign = (tone) => h(`span.sign.${tone}`, { "aria-hidden": "true" });
export const badge = (state) =>
  h(`span.badge.${toneOf(state)}`, sign(toneOf(state)), h("span.label", labelOf(state)));
export const button = (label, onclick, more = {}) =>
  h("button", { type: "button", onclick, ...more }, label);
export const empty = (text) => h("p.empty", text);

export function panel(key, title, tools, ...body) {
  const head = h("header", h("h2", title), h("div.tools", tools));
  return h(`section.panel.${key}`, { "data-key": key, "aria-label": title }, head, body);
}

// `choices` are pairs of value and label.
export function choice(label, choices, chosen, choose) {
  const one = ([value, text]) =>
    button(text, () => choose(value), { "aria-pressed": String(value === chosen) });
  return h("div.choice", { role: "group", "aria-label": label }, choices.map(one));
}

export function options(choices, chosen) {
  return choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
}

export function menu(label, choices, chosen, choose) {
  return h(
    "select",
    { "aria-label": label, onchange: (event) => choose(event.target.value) },
    options(choices, chosen),
  );
}

// A log scale from a quarter of the limit to 16 times under it, with a tick at the limit.
export function marginMeter(ratio) {
  if (ratio == null) return null;
  const place = Math.max(0, Math.min(1, (Math.log2(ratio) + 2) / 6));
  const [from, to] = [Math.min(place, 1 / 3), Math.max(place, 1 / 3)];
  const bar = h(ratio < 1 ? "i.over" : "i", {
    style: `left:${100 * from}%;right:${100 - 100 * to}%`,
  });
  return [h("span.meter", { "aria-hidden": "true" }, bar), h("span.ratio", margin(ratio))];
}

export function caveats(warnings = []) {
  return h(
    "ul.caveats",
    [...new Set(warnings)].map((text) => h("li", `${capital(sentence(text))}.`)),
  );
}

export function table(label, headings, rows) {
  const head = h(
    "thead",
    h(
      "tr",
      headings.map((text) => h("th", { scope: "col" }, text)),
    ),
  );
  const body = h(
    "tbody",
    rows.map((cells) =>
      h(
        "tr",
        cells.map((cell) => h("td", cell)),
      ),
    ),
  );
  return h(
    "div.scroll",
    { tabindex: 0, role: "region", "aria-label": label },
    h("table", head, body),
  );
}
