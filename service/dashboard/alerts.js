// The alerts that are firing.

import { silence } from "./actions.js";
import { h } from "./dom.js";
import { age, DAY_S, plural, quantity, scientific, sentence } from "./format.js";
import { lab } from "./lab.js";
import { link } from "./route.js";
import { rankOf, toneOf } from "./states.js";
import { button, sign } from "./widgets.js";

const MOST_SHOWN = 3;

// The summary tells of the moment when the alert fired.
function presentValue({ channel, rule, limit }) {
  const value = lab.status.channels[channel]?.present_values?.[rule];
  if (value != null && rule === "limit")
    return `. Now ${quantity(value, lab.status.channels[channel].unit)}`;
  if (value == null || !limit) return "";
  const times = Math.abs(value / limit).toFixed(2);
  return `. Now ${scientific(value, 3)}, ${times} times the limit`;
}

// The first alert of each incident stands for the others, if they are silenced as it is.
function byIncident(alerts, isSilenced) {
  const groups = new Map();
  for (const alert of alerts) {
    const key = `${alert.incident} ${isSilenced(alert)}`;
    groups.set(key, [...(groups.get(key) ?? []), alert]);
  }
  return [...groups.values()];
}

export function alertList(alerts, { withLinks }) {
  if (!alerts.length) return null;
  const isSilenced = (alert) => lab.silenced.includes(alert.id);
  const sorted = alerts.toSorted(
    (a, b) => isSilenced(a) - isSilenced(b) || rankOf(a.severity) - rankOf(b.severity),
  );
  // A channel's own page lists each of its alerts.
  const groups = withLinks ? byIncident(sorted, isSilenced) : sorted.map((alert) => [alert]);
  const shown = groups.length > MOST_SHOWN + 1 ? groups.slice(0, MOST_SHOWN) : groups;
  const unshown = groups.slice(shown.length).flat().length;
  const row = ([alert, ...others]) => {
    const text = sentence(alert.summary) + presentValue(alert);
    const href =
      withLinks &&
      alert.channel in lab.status.channels &&
      link("channel", alert.channel, { last: alert.window });
    return h(
      `li.${toneOf(alert.severity)}`,
      { "data-key": alert.id },
      sign(toneOf(alert.severity)),
      href ? h("a.summary", { href }, text) : h("span.summary", text),
      others.length > 0 &&
        h("a.tag", { href: link("log") }, `${plural(others.length, "more alert")}, same cause`),
      h("small", `${alert.severity}, for ${age(Math.max(0, (lab.now - alert.fired_mjd) * DAY_S))}`),
      isSilenced(alert)
        ? h("a.tag", { href: link("log") }, "Silenced")
        : button("Silence…", () => silence(alert.channel, alert.rule)),
    );
  };
  const more =
    unshown > 0 &&
    h("li.more", h("a", { href: link("log") }, `and ${plural(unshown, "more alert")}`));
  return h(
    "ul.alerts",
    { "data-key": "alerts", "aria-label": "Active alerts" },
    shown.map(row),
    more,
  );
}
