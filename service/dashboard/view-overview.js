// The whole lab at a glance.

import { alertList } from "./alerts.js";
import { get } from "./api.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { age, NONE, plural, quantity, scientific, windowName } from "./format.js";
import { equipment, healthPanel } from "./health.js";
import { lab } from "./lab.js";
import { loadLog, logList } from "./log.js";
import { originsPanel } from "./origins.js";
import { labFigure } from "./plot-stability.js";
import { DISTINCT } from "./plot-style.js";
import { link, setOptions } from "./route.js";
import { ageOf, isTrouble, labelOf, toneOf, unlessGone, worstFirst } from "./states.js";
import { LABELS, USUAL } from "./statistics.js";
import { badge, choice, marginMeter, panel, sign } from "./widgets.js";

const MOST_ROWS = 14; // beyond which the channels are tiles

export function overview(redraw) {
  const curves = new Feed((query, signal) => get("curves", query, signal), redraw);
  const log = new Feed((_, signal) => loadLog({ start: lab.now - 1 }, signal), redraw);
  const chart = new Chart("Stability of all the channels");

  function render({ statistic = "oadev", window }) {
    const channels = worstFirst();
    const failsNow = ({ name, windows }) =>
      lab.alerts.some((alert) => alert.channel === name && alert.window === windows[0]);
    window ??= channels.some(failsNow) ? "shortest" : "longest";
    const drawn = channels.some(isClock) ? channels.filter(isClock) : channels;
    const names = drawn.map((channel) => channel.name);
    const windowsAt = (index) => [...new Set(drawn.map((channel) => channel.windows.at(index)))];
    const nameOf = (index, fallback) =>
      windowsAt(index).length > 1 ? fallback : windowName(windowsAt(index)[0]);
    curves.follow({ statistic, window }, 5);
    const set = (key) => (value) => {
      chart.resetZoom();
      setOptions({ [key]: value });
    };
    const tools = [
      choice(
        "Statistic",
        USUAL.map((name) => [name, LABELS[name]]),
        statistic,
        set("statistic"),
      ),
      channels.some((one) => one.windows.length > 1) &&
        choice(
          "Window",
          [
            ["shortest", nameOf(0, "Shortest")],
            ["longest", nameOf(-1, "Longest")],
          ],
          window,
          set("window"),
        ),
    ];
    const troubled = drawn
      .filter((channel) => isTrouble(channel.state))
      .map((channel) => channel.name);
    const named = (names.length <= DISTINCT || !troubled.length ? names : troubled)
      .slice(0, DISTINCT)
      .sort();
    const plot = chart.of(curves, [statistic, named.join("/")], (value) =>
      curves.isLoading ? "Loading…" : labFigure(value, named, statistic),
    );
    const isMany = channels.length > MOST_ROWS;
    const inGivenOrder = Object.entries(lab.status.channels).map(([name, rest]) => ({
      ...rest,
      name,
    }));
    if (!isMany) log.follow({}, 5);
    return h(
      isMany ? "div.overview.many" : "div.overview",
      verdict(channels),
      alertList(lab.alerts, { withLinks: true }),
      channelList(channels),
      panel("curves", "Stability", tools, plot),
      originsPanel(inGivenOrder) ?? healthPanel(),
      !isMany &&
        panel(
          "recent",
          "The last 24 hours",
          h("a", { href: link("log") }, "Open the log"),
          h("div.scroll", { tabindex: 0 }, logList(log, { withChannels: true })),
        ),
    );
  }

  return { title: "Overview", render, feeds: [curves, log], charts: [chart] };
}

export function summary(channels) {
  const troubled = channels.filter((channel) => isTrouble(channel.state));
  const waiting = channels.filter((channel) => toneOf(channel.state) === "idle");
  const broken = Object.values(equipment())
    .flat()
    .filter((part) => isTrouble(part.state));
  const among = (some) =>
    channels.length > 1 ? `${some.length} of ${channels.length} channels` : "The channel";
  if (lab.isGone) return ["idle", "The state of the lab is not known"];
  if (troubled.length)
    return [
      toneOf(troubled[0].state),
      `${among(troubled)} need${troubled.length > 1 ? "" : "s"} attention`,
    ];
  if (broken.length || lab.alerts.length) return ["warn", "The equipment needs attention"];
  if (waiting.length === channels.length) return ["idle", "Waiting for the first results"];
  if (waiting.length)
    return ["idle", `${among(waiting)} ${waiting.length > 1 ? "are" : "is"} waiting for results`];
  if (channels[0].origin.length) return ["good", `Viewing ${plural(channels.length, "file")}`];
  return [
    "good",
    channels.length > 1 ? `All ${channels.length} channels are well` : "The channel is well",
  ];
}

function verdict(channels) {
  const [tone, text] = summary(channels);
  const states = Map.groupBy(channels, (channel) => labelOf(channel.state));
  const tally = [...states].map(
    ([label, some]) => `${some.length} ${label === "OK" ? label : label.toLowerCase()}`,
  );
  const alerts = lab.alerts.length ? `${plural(lab.alerts.length, "alert")} firing` : "no alerts";
  const detail = `${lab.isGone ? "When last heard: " : ""}${[...tally, alerts].join(" · ")}`;
  return h(
    "div.verdict",
    { "data-key": "verdict" },
    sign(tone),
    h("div", h("h1", { "aria-live": "polite" }, text), h("p", detail)),
  );
}

const isClock = (channel) => channel.kind !== "auxiliary";

function withoutMargin(channel) {
  if (!isClock(channel) && !channel.limits) return "no limits";
  if (!isClock(channel) && channel.value !== null) {
    const [low, high] = channel.limits;
    const isInside = channel.value >= (low ?? -Infinity) && channel.value <= (high ?? Infinity);
    return isInside ? "inside" : "outside";
  }
  return channel.spec || channel.limits ? NONE : "no spec";
}

function channelList(channels) {
  const figure = channels.every(isClock) ? "Frequency offset" : "Offset or value";
  const headings = ["Channel", "State", figure, "Margin to spec", "Age"];
  const row = (channel) => {
    const state = unlessGone(channel.state);
    const cell = (name, ...content) => h(`td.${name}`, content);
    return h(
      `tr.${toneOf(state)}`,
      { "data-key": channel.name, title: channel.error ?? channel.name },
      h("th.name", { scope: "row" }, h("a", { href: link("channel", channel.name) }, channel.name)),
      cell("state", badge(state)),
      cell("offset", isClock(channel) ? scientific(channel.offset) : quantity(channel.value, channel.unit)),
      cell(
        "margin",
        marginMeter(channel.margin) ?? h("span.ratio.none", withoutMargin(channel)),
      ),
      cell("age", age(ageOf(channel))),
    );
  };
  const head = h(
    "thead",
    h(
      "tr",
      headings.map((text) => h("th", { scope: "col" }, text)),
    ),
  );
  const hint = h("small.hint", "Each gives its margin to spec, frequency offset and age");
  return panel("channels", "Channels", hint, h("table", head, h("tbody", channels.map(row))));
}
