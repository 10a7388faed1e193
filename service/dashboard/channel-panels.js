// The panels of a channel's view that have a plot.

import { h } from "./dom.js";
import { duration, plural, windowName } from "./format.js";
import { lab } from "./lab.js";
import { historyFigure, spectrumFigure } from "./plot-history.js";
import { channelFigure, clocksFigure } from "./plot-stability.js";
import { traceFigure } from "./plot-trace.js";
import { setOptions } from "./route.js";
import { LABELS, USUAL } from "./statistics.js";
import { caveats, choice, menu, panel } from "./widgets.js";

const FITS = [
  ["used", "Fit the samples"],
  ["mean", "Fit the mean"],
  ["all", "Fit outliers too"],
];

const set = (key) => (value) => setOptions({ [key]: value });

export function stabilityPanel({ feeds, charts }, statistic, details) {
  const choose = (value) => {
    for (const chart of [charts.stability, charts.clocks]) chart.resetZoom();
    setOptions({ statistic: value || null });
  };
  const others = Object.entries(LABELS).filter(([key]) => !USUAL.includes(key));
  const tools = [
    choice(
      "Statistic",
      USUAL.map((key) => [key, LABELS[key]]),
      statistic,
      choose,
    ),
    menu("Other statistics", [["", "More…"], ...others], statistic, choose),
  ];
  const { value } = feeds.stability;
  return panel(
    "stability",
    "Stability",
    tools,
    charts.stability.of(feeds.stability, [statistic], (found) =>
      statistic in found.statistics
        ? channelFigure(found, statistic, details ?? { floor: {} })
        : "Loading…",
    ),
    caveats(value?.warnings.filter((warning) => !isOfAnother(warning, statistic))),
  );
}

export function recordPanel({ feeds, charts }, { remove }, time, hasDeadTime, auxiliary) {
  const tools = [
    menu("Vertical scale", FITS, time.fit, set("fit")),
    choice(
      "Remove",
      [
        ["nothing", "As measured"],
        ["offset", "− offset"],
        ["drift", "− drift"],
      ],
      remove,
      set("remove"),
    ),
  ];
  const quantities = hasDeadTime ? ["frequency"] : ["phase", "frequency"];
  const entries = feeds.log.value ?? [];
  const plot = (quantity) => [
    h(
      "h3",
      quantity === "phase" ? "Phase" : "Fractional frequency",
      h("small", treatment(feeds[quantity].value)),
    ),
    charts[quantity].of(feeds[quantity], [JSON.stringify([time, entries])], (trace) =>
      traceFigure(trace, entries, time),
    ),
  ];
  return panel(
    "record",
    "Record",
    tools,
    quantities.map(plot),
    caveats(quantities.flatMap((quantity) => feeds[quantity].value?.warnings ?? [])),
    auxiliary,
  );
}

export function spectrumPanel({ feeds, charts }, density, carrier) {
  const densities = [
    ["sy", ["S", h("sub", "y")]],
    ["sx", ["S", h("sub", "x")]],
    ...(carrier ? [["dbc", "L(f)"]] : []),
  ];
  const chosen = densities.some(([key]) => key === density) ? density : "sy";
  const choose = (value) => {
    charts.spectrum.resetZoom();
    setOptions({ density: value });
  };
  const bands = feeds.spectrum.value;
  return panel(
    "spectrum",
    "Spectrum",
    [
      chosen === "dbc" && h("small", `of a ${carrier / 1e6} MHz carrier`),
      choice("Density", densities, chosen, choose),
    ],
    charts.spectrum.of(feeds.spectrum, [chosen], (found) => spectrumFigure(found, chosen, carrier)),
    caveats(bands?.sy.length ? withRemoval(bands) : []),
  );
}

export function clocksPanel({ feeds, charts }, name, statistic) {
  const inLoop = (clocks) =>
    Object.values(clocks ?? {}).filter((clock) => clock.channels.includes(name));
  const named = lab.status.channels[name].clocks ?? [];
  const [first, ...second] = inLoop(feeds.clocks.value).filter(({ clock }) => named.includes(clock));
  if (!first) return null;
  const source = h(
    "small",
    `Cornered hat of ${plural(first.channels.length, "channel")}, over the last ${windowName(first.window)}`,
    first.age > 60 && `, ${duration(first.age)} old`,
    `; ${Math.round(100 * first.confidence)} % intervals`,
  );
  return panel(
    "clocks",
    "Its two clocks",
    source,
    charts.clocks.of(feeds.clocks, [statistic], (clocks) =>
      clocksFigure(inLoop(clocks), statistic, named),
    ),
    caveats([first, ...second].flatMap((clock) => clock.warnings)),
  );
}

export function historyPanel({ feeds, charts }, time) {
  const { statistic, window } = feeds.history.value ?? {};
  const about =
    window && h("small", `${LABELS[statistic]} in a sliding window of ${duration(window)}`);
  const plot = charts.history.of(feeds.history, [JSON.stringify(time)], (history) =>
    historyFigure(history, time),
  );
  return panel(
    "history",
    "Stability over time",
    about,
    plot,
    caveats(window ? withRemoval(feeds.history.value) : []),
  );
}

function withRemoval({ warnings, remove }) {
  const note = `the trend that the method ${remove} finds has been removed`;
  return remove ? [note, ...warnings] : warnings;
}

// MDEV is drawn beside ADEV.
function isOfAnother(warning, statistic) {
  const drawn = statistic === "oadev" ? ["ADEV", "MDEV"] : [LABELS[statistic]];
  const lost = warning.match(/^gaps and breaks leave (.+) no terms/)?.[1];
  return lost !== undefined && !drawn.includes(lost);
}

function treatment(trace) {
  if (!trace?.samples) return null;
  if (trace.offset === null) return "";
  return trace.drift_per_day === null ? "less its offset" : "less its offset and drift";
}
