// @ts-check
// The plots of a comparison: several records, one over the other.

import { DAY_S, duration, scientific, seconds } from "./format.js";
import { logAxis } from "./log-axis.js";
import { DENSITIES } from "./plot-history.js";
import { axes, curve, limits } from "./plot-stability.js";
import { hover, series } from "./plot-style.js";
import { extent, scaleOf } from "./plot-trace.js";
import { moment, placeOn, timeAxis } from "./time-axis.js";

/**
 * @typedef {import("./compare-feeds.js").Entry} Entry
 * @typedef {{mjd: number[], value: (number | null)[]}} Line
 * @typedef {{used?: Line, mean?: Line, mean_over?: number | null, outliers?: Line}} Trace
 * @typedef {{frequency?: number[], sy?: number[], sx?: number[]}} Bands
 * @typedef {import("./compare-feeds.js").ByKey<Trace & Bands & {warnings: string[]}>} Answers
 * @typedef {{show: string, byKey: Answers}} Plots
 */

const ELAPSED_S = { days: DAY_S, h: 3600, min: 60 };

/**
 * Return the sigma-tau plot, with the mask.
 * @param {import("./compare-feeds.js").Compared} compared
 * @param {Entry[]} entries
 * @param {string} maskName
 */
export function stabilityOverlay({ comparison, curves }, entries, maskName) {
  const { statistic, mask } = comparison;
  const drawn = entries.flatMap(({ key, label, place }) => {
    const points = curves[key]?.stability.statistics[statistic] ?? [];
    return points.some(({ value }) => value > 0) ? curve(points, statistic, label, place) : [];
  });
  if (!drawn.length) return "There are too few samples for a curve.";
  const taus = drawn.flatMap((trace) => trace.x);
  const [shortest, longest] = extent(taus);
  // A mask may go on for decades beyond the data.
  const corners = mask.filter(([tau]) => tau >= shortest && tau <= 10 * longest);
  const near = [...corners, ...comparison.limits];
  const traces = [...drawn, ...(mask.length ? limits(mask, maskName, statistic) : [])];
  return { traces, layout: axes(statistic, traces, /** @type {never[]} */ (near)) };
}

/**
 * Return phase or frequency against UTC, or against the time since each record's start.
 * @param {Plots} plots
 * @param {Entry[]} entries
 * @param {{isUtc: boolean, isAveraged: boolean}} how
 */
export function traceOverlay({ show, byKey }, entries, { isUtc, isAveraged }) {
  const lines = entries.flatMap((entry) => {
    const { used, mean, mean_over } = byKey[entry.key] ?? {};
    if (!used?.mjd.length) return [];
    const [line, over] = isAveraged && mean?.mjd.length ? [mean, mean_over] : [used, null];
    return { entry, line, over, start: used.mjd[0], end: used.mjd[used.mjd.length - 1] };
  });
  if (!lines.length) return "There are no samples to draw.";
  const values = lines.flatMap(({ line }) => line.value).filter((value) => value !== null);
  const { base, size, title } = scaleOf(show, values);
  const longest_s = Math.max(...lines.map(({ start, end }) => end - start)) * DAY_S;
  const [unit, unit_s] = Object.entries(ELAPSED_S).find(([, s]) => longest_s > 3 * s) ?? ["s", 1];
  const written = show === "phase" ? seconds : scientific;
  const traces = lines.map(({ entry, line, over, start }) => ({
    mode: line.mjd.length > 1 ? "lines" : "markers",
    marker: series(entry.place).marker,
    line: { ...series(entry.place).line, width: 1.2 },
    opacity: over || show === "phase" ? 1 : 0.6,
    x: line.mjd.map(isUtc ? placeOn("utc") : (mjd) => ((mjd - start) * DAY_S) / unit_s),
    y: line.value.map((value) => (value === null ? null : (value - base) / size)),
    values: line.value,
    meta: over ? `${entry.label} (means over ${duration(over)})` : entry.label,
    hovertext: line.value.map((value, i) =>
      hover(entry.label, written(value, base ? 12 : 4), isDated(entry) && moment(line.mjd[i])),
    ),
  }));
  const [first, last] = extent(lines.flatMap(({ start, end }) => [start, end]));
  const xaxis = isUtc
    ? timeAxis("utc", [first, last])
    : { type: "linear", title: { text: `Time since the start / ${unit}` } };
  const heading = show === "phase" ? "x / s" : "y";
  const yaxis = { type: "linear", title: { text: title }, heading, exponentformat: "none" };
  return { traces, layout: { xaxis, yaxis } };
}

/**
 * Return the spectra of frequency or of phase.
 * @param {Plots} plots
 * @param {Entry[]} entries
 * @param {"sy" | "sx"} density
 */
export function spectrumOverlay({ byKey }, entries, density) {
  const { title, unit } = DENSITIES[density];
  const traces = entries.flatMap(({ key, label, place }) => {
    const { frequency: x = [], [density]: y = [] } = byKey[key] ?? {};
    if (!y.some((value) => value > 0)) return [];
    const hovertext = y.map((value, i) =>
      hover(label, `${scientific(value)} ${unit} at ${scientific(x[i], 3)} Hz`),
    );
    return { ...series(place), mode: "lines", x, y, hovertext, meta: label };
  });
  if (!traces.length) return "There are too few samples in a row for a spectrum.";
  const [xs, ys] = [traces.flatMap(({ x }) => x), traces.flatMap(({ y }) => y)];
  const xaxis = logAxis("Fourier frequency  f / Hz", xs, { whole: false });
  return { traces, layout: { xaxis, yaxis: logAxis(title, ys) } };
}

/**
 * Return whether a source's samples have dates.
 * @param {Entry} entry
 */
export const isDated = ({ file }) => file?.dated ?? true;
