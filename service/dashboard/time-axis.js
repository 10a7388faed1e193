// Time along x, as MJD or UTC, with the log's entries marked on it.

import { DAY_S, iso, mjdOf, utc } from "./format.js";
import { colour, plotText } from "./plot-style.js";

const UTC_TICKS = [
  { dtickrange: [null, 999], value: "%H:%M:%S.%L\n%Y-%m-%d UTC" },
  { dtickrange: [999, 59_000], value: "%H:%M:%S\n%Y-%m-%d UTC" },
  { dtickrange: [59_000, 86_399_000], value: "%H:%M\n%Y-%m-%d UTC" },
  { dtickrange: [86_399_000, null], value: "%m-%d\n%Y UTC" },
];

export const moment = (mjd) => `${utc(mjd)} UTC, MJD ${mjd.toFixed(5)}`;

// plotly.js would show a number or a Date in the browser's time zone, but takes text as it is.
export const placeOn = (scale) => (mjd) => (scale === "utc" ? iso(mjd).slice(0, -1) : mjd);

export function mjdAt(place) {
  if (typeof place === "number") return place;
  const [day, time = "00"] = place.split(/[ T]/);
  return mjdOf(Date.parse(`${day}T${time.includes(":") ? time : `${time}:00`}Z`));
}

export function timeAxis(scale, [start, end]) {
  const range = [start, Math.max(end, start + 1 / DAY_S)].map(placeOn(scale));
  if (scale === "utc") return { type: "date", range, tickformatstops: UTC_TICKS, tickangle: 0 };
  const decimals = Math.max(0, Math.ceil(-Math.log10((range[1] - range[0]) / 5)));
  return {
    type: "linear",
    range,
    title: { text: "MJD" },
    tickformat: `.${decimals}f`,
    tickangle: 0,
  };
}

export function band(scale, start, end, tint) {
  const [x0, x1] = [start, end].map(placeOn(scale));
  const line = { width: 1, color: colour(tint) };
  return {
    type: "rect",
    yref: "paper",
    x0,
    x1,
    y0: 0,
    y1: 1,
    fillcolor: colour(tint),
    line,
    layer: "below",
  };
}

// A line across the plot, with a sign above it that tells more.
export function flags(scale, entries) {
  const line = ({ tone }) => ({ width: 1, dash: "dot", color: colour(tone) });
  const at = ({ mjd }) => placeOn(scale)(mjd);
  return {
    shapes: entries.map((e) => ({
      type: "line",
      yref: "paper",
      x0: at(e),
      x1: at(e),
      y0: 0,
      y1: 1,
      line: line(e),
    })),
    annotations: entries.map((entry) => ({
      x: at(entry),
      y: 1,
      yref: "paper",
      yanchor: "bottom",
      showarrow: false,
      borderpad: 0,
      text: entry.glyph,
      font: { color: colour(entry.tone) },
      hovertext: [...entry.text.slice(0, 400).match(/\S.{0,55}(?=\s|$)|\S{56}/g), moment(entry.mjd)]
        .map(plotText)
        .join("<br>"),
    })),
  };
}
