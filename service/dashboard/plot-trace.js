// Phase or frequency against time.

import { duration, power, quantity as withUnit, scientific, seconds, timeUnit } from "./format.js";
import { colour, hover, plotText } from "./plot-style.js";
import { band, flags, moment, placeOn, timeAxis } from "./time-axis.js";

const MOST_MARKS = 60;

export function traceFigure(trace, entries, { scale, range, fit }, limits) {
  const hasMean = trace.mean.mjd.length > 0;
  const fitted =
    fit === "all"
      ? [trace.used, trace.outliers, trace.excluded]
      : [fit === "mean" && hasMean ? trace.mean : trace.used];
  const values = fitted.flatMap((line) => line.value).filter((value) => value !== null);
  if (!values.length)
    return trace.samples
      ? "Every sample in this span is left out."
      : "There are no samples in this span.";
  const isAuxiliary = trace.quantity === "auxiliary";
  const { base, size, title } = isAuxiliary
    ? { base: 0, size: 1, title: plotText(trace.unit || "Value") }
    : scaleOf(trace.quantity, values);
  const ofClock = trace.quantity === "phase" ? seconds : scientific;
  const written = isAuxiliary ? (value) => withUnit(value, trace.unit) : ofClock;
  const drawn = (line, meta, style) => ({
    x: line.mjd.map(placeOn(scale)),
    y: line.value.map((value) => (value === null ? null : (value - base) / size)),
    values: line.value,
    hovertext: line.value.map((value, i) =>
      hover(written(value, base ? 12 : 4), moment(line.mjd[i])),
    ),
    meta: line.mjd.length > 0 && meta,
    ...style,
  });
  const color = colour(hasMean ? "series-soft" : "series-0");
  const isSparse =
    values.length < 100 || trace.used.value.filter((v) => v === null).length > values.length / 20;
  const traces = [
    !fitted.includes(trace.mean) &&
      drawn(trace.used, null, {
        name: "Samples",
        mode: isSparse ? "lines+markers" : "lines",
        line: { color, width: 1 },
        marker: { color, size: 3 },
      }),
    drawn(trace.mean, `Mean over ${duration(trace.mean_over)}`, {
      mode: "lines",
      line: { color: colour("series-0"), width: 1.8 },
    }),
    fit === "all" &&
      drawn(trace.excluded, null, {
        name: "Excluded",
        mode: "markers",
        marker: { color: colour("muted"), size: 2.5 },
      }),
    drawn(trace.outliers, "Outlier", {
      name: "Outlier",
      mode: "markers",
      marker: { color: colour("bad"), size: 7, symbol: "x" },
    }),
  ].filter(Boolean);
  const [low, high] = extent(values).map((value) => (value - base) / size);
  const pad = (high - low) * 0.06 || 1;
  // Outliers that are off the scale stay marked, at its edge.
  const outliers = traces.at(-1);
  if (outliers.y.some((y) => y < low - pad / 2 || y > high + pad / 2))
    outliers.meta = "Outlier (at the edge if off the scale)";
  outliers.y = outliers.y.map((y) => Math.max(low - pad / 2, Math.min(high + pad / 2, y)));

  const [start, end] = range ?? timesOf(trace);
  const within = entries.filter((entry) => (entry.end ?? entry.mjd) >= start && entry.mjd <= end);
  const exclusions = within.filter((entry) => entry.type === "exclusion");
  const breaks = trace.breaks
    .slice(-MOST_MARKS)
    .map((mjd) => ({ mjd, glyph: "‖", tone: "muted", text: "A break in the phase" }));
  const joins = trace.joins
    .slice(-MOST_MARKS)
    .map((mjd) => ({ mjd, glyph: "∪", tone: "accent", text: "A joined break" }));
  const marks = flags(scale, [
    ...breaks,
    ...joins,
    ...within.filter((entry) => entry.glyph && entry.mjd >= start).slice(0, MOST_MARKS),
  ]);
  if (trace.gaps.length) traces.push({ x: [], y: [], meta: "Gap", fillcolor: colour("gap") });
  if (exclusions.length)
    traces.push({ x: [], y: [], meta: "Excluded", fillcolor: colour("excluded") });
  const shapes = [
    ...trace.gaps.map((gap) => band(scale, gap.start_mjd, gap.end_mjd, "gap")),
    ...exclusions.map((entry) => band(scale, entry.mjd, entry.end, "excluded")),
    ...marks.shapes,
    ...(limits ?? []).filter((limit) => limit !== null).map(limitLine),
  ];
  const yaxis = {
    title: { text: title },
    heading: { phase: "x / s", frequency: "y" }[trace.quantity] ?? (trace.unit || "value"),
    range: [low - pad, high + pad],
    fixedrange: true,
    nticks: 6,
    exponentformat: "none",
  };
  return {
    traces,
    layout: { xaxis: timeAxis(scale, [start, end]), yaxis, shapes, annotations: marks.annotations },
  };
}

// The range of a trace's time axis, or null. It is widened, or the frame would hide the newest.
export function timesOf(trace) {
  if (!trace?.samples) return null;
  const [start, end] = extent([trace.used, trace.outliers, trace.excluded].flatMap((l) => l.mjd));
  return [start, end + (end - start) / 100];
}

function limitLine(limit) {
  const line = { color: colour("bad"), width: 1, dash: "dash" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line };
}

export function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

// Values that share many leading digits are shown about a round base, which the title gives.
export function scaleOf(quantity, values) {
  const [low, high] = extent(values);
  const largest = Math.max(-low, high);
  const spread = high - low || largest || 1e-9;
  const step = 10 ** Math.ceil(Math.log10(spread));
  const base = largest > 1000 * spread ? Math.round(low / step) * step : 0;
  const reach = base ? spread : largest || spread;
  const digits = Math.min(15, Math.floor(Math.log10(Math.abs(base) / step)) + 1);
  const isPhase = quantity === "phase";
  const written = base && (isPhase ? seconds : scientific)(Math.abs(base), digits);
  const symbol = isPhase ? "x" : "y";
  const exponent = Math.floor(Math.log10(reach));
  const { scale, unit } = isPhase
    ? timeUnit(reach)
    : { scale: 10 ** exponent, unit: power(exponent) };
  const name = base ? `(${symbol} ${base > 0 ? "−" : "+"} ${written})` : symbol;
  return { base, size: scale, title: plotText(`${name} / ${unit}`) };
}
