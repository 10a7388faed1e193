// One channel, over a span of time.

import { addNote, exclude, save, silence } from "./actions.js";
import { alertList } from "./alerts.js";
import { channelFeeds, followChannel } from "./channel-feeds.js";
import { select, spanBar, spanOf } from "./channel-span.js";
import { complianceTable, figures, stabilityTable } from "./channel-tables.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { duration, plural, scientific, tau, windowName } from "./format.js";
import { lab } from "./lab.js";
import { logList } from "./log.js";
import { historyFigure, spectrumFigure } from "./plot-history.js";
import { channelFigure, clocksFigure } from "./plot-stability.js";
import { traceFigure } from "./plot-trace.js";
import { link, setOptions } from "./route.js";
import { stateOf, unlessGone } from "./states.js";
import { LABELS, USUAL } from "./statistics.js";
import { mjdAt } from "./time-axis.js";
import { badge, button, caveats, choice, empty, menu, panel } from "./widgets.js";

const set = (key) => (value) => setOptions({ [key]: value });

export function channelView(redraw, name) {
  const feeds = channelFeeds(name, redraw);
  const onSelect = (range) => select(range.map(mjdAt));
  const charts = {
    stability: new Chart("Stability against averaging time"),
    phase: new Chart("Phase against time", onSelect),
    frequency: new Chart("Frequency against time", onSelect),
    history: new Chart("Stability against time", onSelect),
    spectrum: new Chart("Spectrum"),
    clocks: new Chart("Each clock’s own stability"),
  };

  function render(options) {
    const channel = Object.hasOwn(lab.status.channels, name) && lab.status.channels[name];
    if (!channel) return empty([`There is no channel “${name}”. `, h("a", { href: link("") }, "See them all.")]);
    const span = spanOf(options, channel);
    const statistic = options.statistic in LABELS ? options.statistic : "oadev";
    const slowStatistic = [...USUAL, "ohdev"].includes(statistic) ? statistic : "oadev";
    const settings = { remove: "offset", time: "utc", density: "sy", ...options, statistic, slowStatistic };
    followChannel(feeds, channel, span, settings);
    const details = feeds.details.value;
    const stability = feeds.stability.isLoading ? null : feeds.stability.value;
    const time = { scale: settings.time, range: span.range, showsLeftOut: settings.show === "all" };
    const timeKey = JSON.stringify(time);
    return h("div.channel",
      heading(name, channel, details, span),
      alertList(lab.alerts.filter((alert) => alert.channels.includes(name)), { withLinks: false }),
      figures(channel, stability),
      spanBar(span, channel, choice("Time axis", [["utc", "UTC"], ["mjd", "MJD"]], settings.time, set("time"))),
      h("div.panels", { "data-key": "panels" },
        stabilityPanel(statistic, details),
        recordPanel(settings, time, details?.gate && details.gate < channel.tau0),
        panel("history", "Stability over time",
          feeds.history.value?.window && h("small", `${LABELS[slowStatistic]} in a sliding window of ${duration(feeds.history.value.window)}`),
          charts.history.of(feeds.history, [timeKey], (history) => historyFigure(history, time))),
        spectrumPanel(settings.density, details?.carrier),
        panel("numbers", "Table", null, stabilityTable(stability, statistic)),
        details?.compliance && panel("compliance", "Against the spec, now", badge(unlessGone(details.compliance.verdict)), complianceTable(details.compliance)),
        clocksPanel(slowStatistic),
        panel("entries", "Log", null, logList(feeds.log, { withChannels: false }))));
  }

  function stabilityPanel(statistic, details) {
    const choose = (value) => {
      for (const chart of [charts.stability, charts.clocks]) chart.resetZoom();
      setOptions({ statistic: value || null });
    };
    const others = Object.entries(LABELS).filter(([key]) => !USUAL.includes(key));
    const tools = [
      choice("Statistic", USUAL.map((key) => [key, LABELS[key]]), statistic, choose),
      menu("Other statistics", [["", "More…"], ...others], statistic, choose),
    ];
    const { value, error } = feeds.stability;
    const every = error?.message.match(/every=(\d+)/)?.[1];
    return panel("stability", "Stability", tools,
      charts.stability.of(feeds.stability, [statistic], (found) =>
        (statistic in found.statistics ? channelFigure(found, statistic, details) : "Loading…")),
      caveats(value?.warnings),
      every && h("p.empty", button(`Use one sample in ${every}`, () => setOptions({ every }))));
  }

  function recordPanel({ remove }, time, hasDeadTime) {
    const tools = [
      h("label.check", h("input", {
        type: "checkbox", checked: time.showsLeftOut,
        onchange: () => setOptions({ show: time.showsLeftOut ? null : "all" }),
      }), "Scale to outliers"),
      choice("Remove", [["nothing", "As measured"], ["offset", "− offset"], ["drift", "− drift"]], remove, set("remove")),
    ];
    const quantities = hasDeadTime ? ["frequency"] : ["phase", "frequency"];
    const entries = feeds.log.value ?? [];
    const plot = (quantity) => [
      h("h3", quantity === "phase" ? "Phase" : "Fractional frequency", h("small", treatment(feeds[quantity].value))),
      charts[quantity].of(feeds[quantity], [JSON.stringify([time, entries])], (trace) => traceFigure(trace, entries, time)),
    ];
    return panel("record", "Record", tools, quantities.map(plot),
      caveats(quantities.flatMap((quantity) => feeds[quantity].value?.warnings ?? [])));
  }

  function spectrumPanel(density, carrier) {
    const densities = [["sy", ["S", h("sub", "y")]], ["sx", ["S", h("sub", "x")]], ...(carrier ? [["dbc", "L(f)"]] : [])];
    const chosen = densities.some(([key]) => key === density) ? density : "sy";
    const choose = (value) => { charts.spectrum.resetZoom(); setOptions({ density: value }); };
    const bands = feeds.spectrum.value;
    return panel("spectrum", "Spectrum", choice("Density", densities, chosen, choose),
      charts.spectrum.of(feeds.spectrum, [chosen], (found) => spectrumFigure(found, chosen, carrier)),
      caveats(bands?.sy.length ? bands.warnings : []));
  }

  function clocksPanel(statistic) {
    const inLoop = (clocks) => Object.values(clocks ?? {}).filter((clock) => clock.channels.includes(name));
    const [first] = inLoop(feeds.clocks.value);
    if (!first) return null;
    const source = h("small", `Cornered hat of ${plural(first.channels.length, "channel")}, over the last ${windowName(first.window)}`);
    return panel("clocks", "Each clock on its own", source,
      charts.clocks.of(feeds.clocks, [statistic], (clocks) => clocksFigure(inLoop(clocks), statistic)), caveats(first.warnings));
  }

  return { title: name, render, feeds: Object.values(feeds), charts: Object.values(charts) };
}

function heading(name, channel, details, span) {
  const facts = [
    channel.clocks?.join(" − "), `${channel.kind}, τ₀ = ${tau(channel.tau0)}`,
    details?.gate && `gate ${tau(details.gate)}`, `on ${channel.instrument}`,
  ];
  return h("div.heading", { "data-key": "heading" },
    h("div", h("div.title", h("h1", name), badge(unlessGone(stateOf(name)))), h("p", facts.filter(Boolean).join(" · ")),
      channel.error && h("p.problem", channel.error)),
    h("div.tools",
      button("Add a note…", () => addNote(name, span.range)),
      button("Exclude…", () => exclude(name, span.range ?? undefined)),
      button("Silence…", () => silence(name)),
      button("Download…", () => save(name, span.query))));
}

function treatment(trace) {
  if (!trace?.samples) return null;
  return [
    trace.offset !== null && `less a fitted offset of ${scientific(trace.offset, 3)}`,
    trace.drift_per_day !== null && `a drift of ${scientific(trace.drift_per_day)} per day`,
  ].filter(Boolean).join(" and ");
}
