// @ts-check
// Any mix of channels, spans and files, one over the other.

import { Chart } from "./chart.js";
import { chooseChannel, openFiles, pickFiles, typeMask } from "./compare-dialogs.js";
import { compareFeeds, entriesOf, followComparison, valueOf } from "./compare-feeds.js";
import {
  changeSources,
  clockChannels,
  MOST_SOURCES,
  remember,
  sourcesOf,
  spanQuery,
  textOf,
} from "./compare-sources.js";
import { ratioPanel, sourceList } from "./compare-tables.js";
import { h } from "./dom.js";
import { isDated, spectrumOverlay, stabilityOverlay, traceOverlay } from "./plot-compare.js";
import { link, route, setOptions } from "./route.js";
import { LABELS } from "./statistics.js";
import { button, caveats, choice, menu, panel } from "./widgets.js";

/**
 * @typedef {import("./compare-feeds.js").Compared} Compared
 * @typedef {import("./compare-feeds.js").Entry} Entry
 * @typedef {import("./compare-sources.js").Source} Source
 * @typedef {import("./plot-compare.js").Plots} Plots
 */

// For each setting, its values and their labels. The first is the default.
const CHOICES = {
  show: { stability: "Stability", phase: "Phase", frequency: "Frequency", spectrum: "Spectrum" },
  statistic: LABELS,
  taus: { octave: "Octave τ", decade: "Decade τ", many: "Many τ" },
  remove: { "": "Trend as configured", nothing: "Keep the drift", linear: "Remove the drift" },
  level: { offset: "− offset", drift: "− drift", nothing: "As measured" },
  time: { elapsed: "From the start", utc: "UTC" },
  average: { means: "Means", samples: "Samples" },
  density: { sy: "Sy", sx: "Sx" },
};
const MOST_SUGGESTED = 12;

for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    const { dataTransfer } = /** @type {DragEvent} */ (event);
    if (route().view !== "compare" || !dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    if (type === "drop") openFiles([...dataTransfer.files]);
  });
}

/**
 * Return the view that compares records.
 * @param {() => void} redraw
 */
export function compareView(redraw) {
  const feeds = compareFeeds(redraw);
  const chart = new Chart("Compared curves");
  let axesOf = "";

  /** @param {Record<string, string>} options */
  function render(options) {
    remember(options);
    const sources = sourcesOf(options);
    const entries = entriesOf(feeds, sources);
    const settings = settingsOf(options, entries);
    followComparison(feeds, entries, settings);
    if (!sources.length) return h("div.compare", heading(sources), firstSteps());

    const { show, statistic, level, time, average, density } = settings;
    const axes = [show, statistic, level, time, average, density].join();
    if (axes !== axesOf) chart.resetZoom();
    axesOf = axes;
    chart.label = show === "stability" ? statistic : show; // for the name of a saved file

    /** @type {Compared | null} */
    const compared = valueOf(feeds.comparison);
    const isStability = show === "stability";
    /** @param {Entry} entry */
    const curveWarnings = ({ key }) => compared?.curves[key]?.stability.warnings ?? [];
    const general = isStability ? (compared?.comparison.warnings ?? []) : [];
    return h(
      "div.compare",
      heading(sources),
      h(
        "div.panels",
        { "data-key": "panels", "aria-busy": String(feeds.comparison.isLoading) },
        h(
          "section.panel.overlay",
          { "aria-label": "Plot" },
          h("header", setting("show", "Show", settings), h("div.tools", tools(settings, entries))),
          entries.every((entry) => entry.isMissing)
            ? h("p.empty", "There is nothing to draw.")
            : plot(settings, entries),
          isStability && h("small.note", "Bars are 68.3 % confidence intervals."),
          caveats(/** @type {never[]} */ (general)),
        ),
        panel(
          "curve-list",
          "Curves",
          h("a", { href: link("compare") }, "Remove all"),
          sourceList(entries, compared, isStability ? curveWarnings : plotWarnings),
        ),
        compared && ratioPanel(entries, compared),
      ),
    );
  }

  /**
   * @param {Record<string, string>} settings
   * @param {Entry[]} entries
   */
  function plot(settings, entries) {
    const { show, spec, time, average, density } = settings;
    const shown = [JSON.stringify([settings, entries])];
    if (show === "stability") {
      const maskName = spec.includes("=") ? "Limit" : `Limit (${spec})`;
      return chart.of(feeds.comparison, shown, (/** @type {Compared} */ compared) =>
        stabilityOverlay(compared, entries, maskName),
      );
    }
    return chart.of(feeds.plots, shown, (/** @type {Plots} */ plots) =>
      plots.show === "spectrum"
        ? spectrumOverlay(plots, entries, density === "sx" ? "sx" : "sy")
        : traceOverlay(plots, entries, { isUtc: time === "utc", isAveraged: average === "means" }),
    );
  }

  /** @param {Entry} entry */
  function plotWarnings({ key }) {
    /** @type {Plots | null} */
    const plots = valueOf(feeds.plots);
    const { warnings = [], outliers } = plots?.byKey[key] ?? {};
    return outliers?.mjd.length ? [...warnings, "its outliers are not drawn"] : warnings;
  }

  /**
   * @param {Record<string, string>} settings
   * @param {Entry[]} entries
   */
  function tools(settings, entries) {
    /** @type {(key: keyof CHOICES, label: string) => HTMLElement} */
    const list = (key, label) => menu(label, Object.entries(CHOICES[key]), settings[key], set(key));
    if (settings.show === "spectrum")
      return [setting("density", "Density", settings), list("remove", "Trend")];
    if (settings.show !== "stability") {
      return [
        settings.show === "frequency" && setting("average", "Averaging", settings),
        setting("level", "Remove", settings),
        entries.every(isDated) && setting("time", "Time axis", settings),
      ];
    }
    /** @type {{specs: string[]} | null} */
    const choices = valueOf(feeds.choices);
    return [
      list("statistic", "Statistic"),
      list("taus", "Taus"),
      list("remove", "Trend"),
      maskMenu(settings, choices?.specs ?? []),
    ];
  }

  return { title: "Compare", render, feeds: Object.values(feeds), charts: [chart] };
}

/**
 * Return the view's settings, with a default for each that the URL leaves out or gets wrong.
 * @param {Record<string, string>} options
 * @param {Entry[]} entries
 * @returns {Record<string, string>}
 */
function settingsOf(options, entries) {
  const settings = Object.fromEntries(
    Object.entries(CHOICES).map(([key, labels]) => [
      key,
      Object.hasOwn(labels, options[key]) ? options[key] : Object.keys(labels)[0],
    ]),
  );
  // Two frequencies are compared by their difference, which removing the offsets would hide.
  if (settings.show === "frequency" && !options.level) settings.level = "nothing";
  if (!entries.every(isDated)) settings.time = "elapsed";
  const first = entries.find(({ source }) => source.channel)?.source.channel;
  const own = clockChannels().get(first ?? "")?.spec;
  return { ...settings, spec: options.spec || own || "none", reference: options.reference };
}

/** @param {string} key */
const set = (key) => (/** @type {string} */ value) => setOptions({ [key]: value || null });

/**
 * Return the buttons that choose a setting's value.
 * @param {keyof CHOICES} key
 * @param {string} label
 * @param {Record<string, string>} settings
 */
function setting(key, label, settings) {
  return choice(label, Object.entries(CHOICES[key]), settings[key], set(key));
}

/**
 * @param {Record<string, string>} settings
 * @param {string[]} specs
 */
function maskMenu({ spec, statistic }, specs) {
  const own = spec.includes("=") ? [[spec, "The typed mask"]] : [];
  const named = specs.map((name) => [name, `Mask: ${name}`]);
  const choices = [["none", "No mask"], ...own, ...named, ["", "Type in a mask…"]];
  return menu("Mask", choices, spec, (/** @type {string} */ chosen) =>
    chosen ? setOptions({ spec: chosen }) : typeMask(statistic, spec),
  );
}

/** @param {Source[]} sources */
function heading(sources) {
  const names = [...clockChannels().keys()].map((name) => [name, name]);
  /** @param {string} name */
  const add = (name) => addChannel(name, sources);
  const tools =
    sources.length >= MOST_SOURCES
      ? h("small", `A comparison holds ${MOST_SOURCES} curves at most.`)
      : [
          menu("Add a channel", [["", "Add a channel…"], ...names], "", add),
          button("Open a file…", () => pickFiles()),
        ];
  return h("div.heading", { "data-key": "heading" }, h("h1", "Compare"), h("div.tools", tools));
}

/**
 * Add a channel over the span of the one before. If it is there already, ask for another span.
 * @param {string} channel
 * @param {Source[]} sources
 */
function addChannel(channel, sources) {
  const source = { channel, ...spanQuery(sources.findLast((other) => other.channel) ?? {}) };
  if (sources.some((other) => textOf(other) === textOf(source))) chooseChannel(source);
  else changeSources((present) => [...present, source]);
}

function firstSteps() {
  const all = [...clockChannels().keys()].map((channel) => ({ channel }));
  return h(
    "section.panel.first-steps",
    h("h2", "Lay one curve over another"),
    h("p", "Begin with a channel, or drop files here."),
    h("p", "In the log, “Before and after” compares the two sides of a note or an event."),
    h(
      "div.tools",
      all
        .slice(0, MOST_SUGGESTED)
        .map((one) => button(one.channel, () => changeSources(() => [one]))),
      all.length > 1 &&
        all.length <= MOST_SOURCES &&
        button("All of them", () => changeSources(() => all), { class: "primary" }),
    ),
  );
}
