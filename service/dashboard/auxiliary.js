// @ts-check
// The auxiliary channels under a clock's plots, each with the clock's sensitivity to it.

import { channelRoute, get } from "./api.js";
import { Chart } from "./chart.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { capital, scientific, seconds, signed, UNITS_S } from "./format.js";
import { lab } from "./lab.js";
import { timesOf, traceFigure } from "./plot-trace.js";
import { link, setOptions } from "./route.js";
import { button, caveats, choice, menu } from "./widgets.js";

/**
 * The fit, as the service gives it.
 * @typedef {object} Sensitivity
 * @property {"phase" | "frequency"} of
 * @property {string} unit
 * @property {number} coefficient
 * @property {number} uncertainty
 * @property {boolean} is_significant
 * @property {number | null} upper_limit
 * @property {number | null} lag
 * @property {number | null} lag_uncertainty
 * @property {string | null} lag_kind
 * @property {string[]} warnings
 */

/** @typedef {{query: Record<string, string>, range: number[] | null, length_s: number}} Span */
/** @typedef {{scale: string, range: number[] | null}} TimeAxis */
/** @typedef {{feeds: Feed[], charts: Chart[]}} View */

const SEPARATOR = "/"; // between the names in the URL, since no name has one
const PLOT_PARTS = 4000; // of the span, after each of which a plot is fetched again
const FIT_PARTS = 100;
const SHORTEST_PLOT_S = 2;
const SHORTEST_FIT_S = 30;

/** @returns {Record<string, {kind: string, last_mjd: number | null, auxiliary: string[]}>} */
function channels() {
  return /** @type {any} */ (lab.status).channels;
}

/**
 * Return the names of the auxiliary channels to draw: those in the URL, or else the config's.
 * @param {string} name
 * @param {{with?: string}} options
 */
export function auxiliaryNames(name, options) {
  const wanted = options.with?.split(SEPARATOR) ?? channels()[name].auxiliary;
  return allAuxiliary().filter((other) => wanted.includes(other));
}

function allAuxiliary() {
  return Object.keys(channels()).filter((name) => channels()[name].kind === "auxiliary");
}

/** The plots and fits of one clock's auxiliary channels. The view stops and closes them. */
export class AuxiliaryPlots {
  /** @type {Map<string, {samples: Feed, fit: Feed, chart: Chart}>} */
  #parts = new Map();

  /**
   * @param {string} name The clock's channel.
   * @param {View} view
   * @param {() => void} redraw
   * @param {(range: number[]) => void} onSelect
   */
  constructor(name, view, redraw, onSelect) {
    this.name = name;
    this.view = view;
    this.redraw = redraw;
    this.onSelect = onSelect;
  }

  /**
   * Return the elements to put under the clock's plots.
   * @param {{with?: string, of?: string}} options
   * @param {Span} span
   * @param {TimeAxis} time
   * @param {object | null} clockTrace Whose time axis the plots share.
   */
  render(options, span, time, clockTrace) {
    const shown = auxiliaryNames(this.name, options);
    const others = allAuxiliary().filter((name) => !shown.includes(name));
    for (const name of others) {
      this.#parts.get(name)?.samples.stop();
      this.#parts.get(name)?.fit.stop();
    }
    const show = (/** @type {string[]} */ names) => setOptions({ with: names.join(SEPARATOR) });
    const hasPhase = channels()[this.name].kind === "phase";
    const of = hasPhase && options.of === "phase" ? "phase" : "frequency";
    const axis = { ...time, fit: "used", range: time.range ?? timesOf(clockTrace) };
    const plots = shown.map((name) => [
      h(
        "h3.auxiliary",
        h("a", { href: link("channel", name, span.query) }, name),
        button("Hide", () => show(shown.filter((other) => other !== name)), {
          "aria-label": `Hide ${name}`,
        }),
      ),
      this.#plot(name, span, axis, of),
    ]);
    const choices = [["", "Draw an auxiliary channel…"], ...others.map((name) => [name, name])];
    const add = (/** @type {string} */ name) => show([...shown, name]);
    const tools = [
      others.length > 0 && menu("Auxiliary channels", choices, "", add),
      shown.length > 0 && hasPhase && quantityChoice(of),
    ].filter(Boolean);
    return [plots, tools.length > 0 && h("div.tools.auxiliary", tools)];
  }

  /**
   * @param {string} name
   * @param {Span} span
   * @param {TimeAxis} axis
   * @param {string} of
   */
  #plot(name, span, axis, of) {
    const { samples, fit, chart } = this.#parts.get(name) ?? this.#open(name);
    samples.follow(span.query, Math.max(SHORTEST_PLOT_S, span.length_s / PLOT_PARTS));
    fit.follow({ ...span.query, to: name, of }, Math.max(SHORTEST_FIT_S, span.length_s / FIT_PARTS));
    const build = (/** @type {any} */ trace) => traceFigure(trace, [], /** @type {any} */ (axis));
    return [chart.of(samples, [JSON.stringify(axis)], build), fitLine(fit)];
  }

  /** @param {string} name */
  #open(name) {
    /** @type {(query: {last?: string}, signal: AbortSignal) => Promise<unknown>} */
    const loadSamples = (query, signal) => {
      // "The last hour" is the clock's, which may have stopped before the auxiliary channel did.
      const end = query.last ? { end: channels()[this.name].last_mjd } : {};
      return get(channelRoute(name, "/samples"), { ...query, ...end }, signal);
    };
    /** @type {(query: object, signal: AbortSignal) => Promise<unknown>} */
    const loadFit = (query, signal) => get(channelRoute(this.name, "/sensitivity"), query, signal);
    const part = {
      samples: new Feed(loadSamples, this.redraw),
      fit: new Feed(loadFit, this.redraw),
      chart: new Chart(`${name} against time`, this.onSelect),
    };
    this.#parts.set(name, part);
    this.view.feeds.push(part.samples, part.fit);
    this.view.charts.push(part.chart);
    return part;
  }
}

/** @param {string} of */
function quantityChoice(of) {
  const choices = [
    ["frequency", "Fit frequency"],
    ["phase", "Fit phase"],
  ];
  return choice("What to fit", choices, of, (/** @type {string} */ of) => setOptions({ of }));
}

/** @param {{value: Sensitivity | null, error: Error | null, isLoading: boolean}} fit */
function fitLine({ value, error, isLoading }) {
  if (error) return h("p.sensitivity", h("small", `No fit: ${error.message}.`));
  if (isLoading || !value) return h("p.sensitivity", h("small", "Fitting…"));
  return [h("p.sensitivity", inWords(value)), caveats(value.warnings)];
}

/**
 * Return a lag and its uncertainty in one unit, such as "10.0 ± 1.2 min".
 * @param {number} lag_s
 * @param {number} uncertainty_s
 */
function lagInWords(lag_s, uncertainty_s) {
  const fits = (/** @type {[string, number]} */ [, size_s]) => lag_s + uncertainty_s >= 2 * size_s;
  const [unit, size_s] = Object.entries(UNITS_S).find(fits) ?? ["s", 1];
  const decimals = Math.max(0, 1 - Math.floor(Math.log10(uncertainty_s / size_s)));
  const [lag, uncertainty] = [lag_s, uncertainty_s].map((s) => (s / size_s).toFixed(decimals));
  return `${signed(lag)}\u00a0±\u00a0${uncertainty}\u00a0${unit}`;
}

/** @param {Sensitivity} fit */
function inWords({ of, unit, coefficient, uncertainty, upper_limit, ...fit }) {
  const written = of === "phase" ? seconds : scientific;
  const per = `per ${unit || "unit"}`;
  if (!fit.is_significant)
    return `No significant effect on the ${of}: any is under ${written(upper_limit, 2)} ${per}.`;
  const decades = Math.ceil(Math.log10(Math.abs(coefficient) / uncertainty));
  const digits = Math.min(Math.max(decades + 1, 2), 7);
  const lag =
    fit.lag !== null &&
    fit.lag_uncertainty !== null &&
    `, with a ${fit.lag_kind} of ${lagInWords(fit.lag, fit.lag_uncertainty)}`;
  const size = `${written(coefficient, digits)} ± ${written(uncertainty, 2)} ${per}`;
  return [`${capital(of)} changes by `, h("strong", size), lag, "."];
}
