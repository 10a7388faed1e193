// One channel, over a span of time.

import { addNote, exclude, join, save, silence } from "./actions.js";
import { alertList } from "./alerts.js";
import { AuxiliaryPlots, auxiliaryNames } from "./auxiliary.js";
import { auxiliaryFigures, valuesPanel } from "./auxiliary-panels.js";
import { channelFeeds, followChannel } from "./channel-feeds.js";
import {
  clocksPanel,
  historyPanel,
  recordPanel,
  spectrumPanel,
  stabilityPanel,
} from "./channel-panels.js";
import { select, spanBar, spanOf } from "./channel-span.js";
import { complianceTable, figures, stabilityTable } from "./channel-tables.js";
import { Chart } from "./chart.js";
import { addToComparison } from "./compare-sources.js";
import { h } from "./dom.js";
import { tau } from "./format.js";
import { lab } from "./lab.js";
import { logList } from "./log.js";
import { originOf } from "./origins.js";
import { link, setOptions } from "./route.js";
import { stateOf, unlessGone } from "./states.js";
import { LABELS, USUAL } from "./statistics.js";
import { mjdAt } from "./time-axis.js";
import { badge, button, caveats, choice, empty, panel } from "./widgets.js";

export function channelView(redraw, name) {
  const feeds = channelFeeds(name, redraw);
  const onSelect = (range) => select(range.map(mjdAt));
  const charts = {
    stability: new Chart("Stability against averaging time"),
    phase: new Chart("Phase against time", onSelect),
    frequency: new Chart("Frequency against time", onSelect),
    values: new Chart("Value against time", onSelect),
    history: new Chart("Stability against time", onSelect),
    spectrum: new Chart("Spectrum"),
    clocks: new Chart("Each clock’s own stability"),
  };

  const view = { feeds, charts };
  const owned = { feeds: Object.values(feeds), charts: Object.values(charts) };
  const auxiliary = new AuxiliaryPlots(name, owned, redraw, onSelect);

  function render(options) {
    const channel = Object.hasOwn(lab.status.channels, name) && lab.status.channels[name];
    if (!channel)
      return empty([
        `There is no channel “${name}”. `,
        h("a", { href: link("") }, "See them all."),
      ]);
    const alerts = lab.alerts.filter((alert) => alert.channels.includes(name));
    const span = spanOf(options, channel, alerts);
    const statistic = options.statistic in LABELS ? options.statistic : "oadev";
    const slowStatistic = [...USUAL, "ohdev"].includes(statistic) ? statistic : "oadev";
    const settings = {
      remove: "offset",
      time: "utc",
      density: "sy",
      fit: "used",
      ...options,
      statistic,
      slowStatistic,
    };
    followChannel(feeds, channel, span, settings);
    const details = feeds.details.value;
    const stability = feeds.stability.isLoading ? null : feeds.stability.value;
    const time = { scale: settings.time, range: span.range, fit: settings.fit };
    const isAuxiliary = channel.kind === "auxiliary";
    const top = [
      heading(name, channel, details, span, isAuxiliary ? null : ["", ...auxiliaryNames(name, options)]),
      alertList(alerts, { withLinks: false }),
      isAuxiliary ? auxiliaryFigures(channel, feeds.values.value) : figures(channel, stability),
      spanBar(
        span,
        channel,
        choice(
          "Time axis",
          [
            ["utc", "UTC"],
            ["mjd", "MJD"],
          ],
          settings.time,
          (time) => setOptions({ time }),
        ),
      ),
    ];
    const log = panel("entries", "Log", null, logList(feeds.log, { withChannels: false }));
    if (isAuxiliary) {
      const panels = [valuesPanel(view, name, channel, { ...time, fit: "used" }), log];
      return h("div.channel", top, h("div.panels.single", { "data-key": "panels" }, panels));
    }
    const under = auxiliary.render(options, span, time, feeds.frequency.value);
    return h(
      "div.channel",
      top,
      h(
        "div.panels",
        { "data-key": "panels" },
        stabilityPanel(view, statistic, details),
        recordPanel(view, settings, time, details?.gate && details.gate < channel.tau0, under),
        historyPanel(view, time),
        spectrumPanel(view, settings.density, details?.carrier),
        !details?.compliance &&
          channel.not_judged.length > 0 &&
          panel("compliance", "Limits that are not judged", null, caveats(channel.not_judged)),
        panel("numbers", "Table", null, stabilityTable(stability, statistic)),
        details?.compliance &&
          panel(
            "compliance",
            "Against the spec, now",
            badge(unlessGone(details.compliance.verdict)),
            caveats(details.compliance.not_judged),
            complianceTable(details.compliance),
          ),
        clocksPanel(view, name, slowStatistic),
        log,
      ),
    );
  }

  return { title: name, render, ...owned };
}

function formula({ combine }) {
  const terms = Object.entries(combine).map(([name, weight]) => {
    const size = Number(Math.abs(weight).toPrecision(4));
    return `${weight < 0 ? "−" : "+"} ${size === 1 ? "" : `${size} × `}${name}`;
  });
  return terms.length > 4 ? `a sum of ${terms.length} channels` : terms.join(" ").replace(/^\+ /, "");
}

function heading(name, channel, details, span, auxiliary) {
  const facts = [
    channel.clocks?.join(" − "),
    `${channel.kind}, τ₀ = ${tau(channel.tau0)}`,
    details?.gate && `gate ${tau(details.gate)}`,
    channel.instrument && `on ${channel.instrument}`,
    channel.combine ? `computed as ${formula(channel)}` : channel.archive && "archive",
  ];
  return h(
    "div.heading",
    { "data-key": "heading" },
    h(
      "div",
      h("div.title", h("h1", name), badge(unlessGone(stateOf(name)))),
      h("p", facts.filter(Boolean).join(" · ")),
      originOf(channel.origin),
      channel.error && h("p.problem", channel.error),
    ),
    h(
      "div.tools",
      button("Compare", () => addToComparison({ channel: name, ...span.query })),
      button("Add a note…", () => addNote(name, span.range)),
      button("Exclude…", () => exclude(name, span.range ?? undefined)),
      channel.kind !== "auxiliary" && button("Join…", () => join(name, span.query)),
      button("Silence…", () => silence(name)),
      button("Download…", () => save(name, span.query, auxiliary)),
    ),
  );
}
