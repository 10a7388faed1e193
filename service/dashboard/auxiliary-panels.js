// @ts-check
// The parts of an auxiliary channel's own view.

import { h } from "./dom.js";
import { age, count, NONE, quantity } from "./format.js";
import { lab } from "./lab.js";
import { traceFigure } from "./plot-trace.js";
import { link } from "./route.js";
import { ageOf } from "./states.js";
import { caveats, panel } from "./widgets.js";

/**
 * @typedef {object} Channel
 * @property {number | null} value
 * @property {string} unit
 * @property {(number | null)[] | null} limits
 * @property {number | null} age
 */

/**
 * Return the limits in words, such as "20 to 24 degC".
 * @param {Channel} channel
 */
function limitsOf({ limits, unit }) {
  if (!limits) return "no limits";
  const [low, high] = limits;
  if (low === null) return `up to ${quantity(high, unit)}`;
  if (high === null) return `at least ${quantity(low, unit)}`;
  return low === high ? `only ${quantity(low, unit)}` : `${quantity(low)} to ${quantity(high, unit)}`;
}

/**
 * Return the headline figures.
 * @param {Channel} channel
 * @param {{unit: string, samples: number, missing: number, used: {value: (number | null)[]}} | null} trace
 */
export function auxiliaryFigures(channel, trace) {
  /** @type {(name: string, value: string, detail: string) => Node} */
  const figure = (name, value, detail) =>
    h("div", h("dt", name), h("dd", value, h("small", detail)));
  const values = trace?.used.value.filter((value) => value !== null) ?? [];
  /** @type {(pick: (a: number, b: number) => number) => string} */
  const extreme = (pick) =>
    values.length ? quantity(values.reduce((a, b) => pick(a, b)), trace?.unit) : NONE;
  const missing = trace?.missing ? `${count(trace.missing)} missing` : "none missing";
  return h(
    "dl.figures",
    { "data-key": "figures" },
    figure("Value", quantity(channel.value, channel.unit), limitsOf(channel)),
    figure("Lowest", extreme(Math.min), "in the span"),
    figure("Highest", extreme(Math.max), "in the span"),
    figure("Samples", trace ? count(trace.samples) : NONE, missing),
    figure("Age", age(ageOf(channel)), "of the newest sample"),
  );
}

/**
 * Return the panel with the plot, and links to the clocks whose plots it is drawn under.
 * @param {{feeds: any, charts: any}} view
 * @param {string} name
 * @param {Channel} channel
 * @param {any} time
 */
export function valuesPanel({ feeds, charts }, name, channel, time) {
  const entries = feeds.log.value ?? [];
  const settings = JSON.stringify([time, entries, channel.limits]);
  const plot = charts.values.of(feeds.values, [settings], (/** @type {any} */ trace) =>
    traceFigure(trace, entries, time, trace.unit === channel.unit ? channel.limits : undefined),
  );
  const links = Object.entries(/** @type {any} */ (lab.status).channels)
    .filter(([, other]) => other.auxiliary.includes(name))
    .map(([other]) => h("a", { href: link("channel", other) }, other));
  const tools = links.length > 0 && [h("small", "Drawn under"), links];
  return panel("values", "Record", tools, plot, caveats(feeds.values.value?.warnings));
}
