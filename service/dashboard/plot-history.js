// Stability against time, and the spectrum.

import { scientific, seconds, tau } from "./format.js";
import { logAxis } from "./log-axis.js";
import { colour, hover, series } from "./plot-style.js";
import { axisTitle, deviation } from "./statistics.js";
import { moment, placeOn, timeAxis } from "./time-axis.js";

export const DENSITIES = {
  sy: { title: "S<sub>y</sub>(f) / Hz<sup>−1</sup>", unit: "Hz⁻¹" },
  sx: { title: "S<sub>x</sub>(f) / (s<sup>2</sup> Hz<sup>−1</sup>)", unit: "s²/Hz" },
};

export function historyFigure({ statistic, mjd, tau: taus, value: rows }, { scale, range }) {
  if (!rows.flat().some((value) => value > 0))
    return "There are too few samples to follow over time.";
  const traces = rows.map((row, index) => ({
    ...series(index, 4),
    x: mjd.map(placeOn(scale)),
    y: row,
    meta: `τ = ${tau(taus[index])}`,
    hovertext: row.map((value, i) =>
      hover(`${deviation(statistic, value)} at τ = ${tau(taus[index])}`, moment(mjd[i])),
    ),
  }));
  const half = (mjd[1] ?? mjd[0]) - mjd[0];
  const xaxis = timeAxis(scale, range ?? [mjd[0] - half, mjd.at(-1) + half]);
  return {
    traces,
    layout: { xaxis, yaxis: { ...logAxis(axisTitle(statistic), rows.flat()), fixedrange: true } },
  };
}

// `density` is sy, sx, or dbc: L(f), for which there must be a carrier.
export function spectrumFigure(bands, density, carrier) {
  const { frequency } = bands;
  if (!bands.sy.some((value) => value > 0))
    return "There are too few samples in a row for a spectrum.";
  const y =
    bands[density] ??
    bands.sx.map((sx) => 10 * Math.log10((sx * (2 * Math.PI * carrier) ** 2) / 2));
  const level = (value) =>
    DENSITIES[density]
      ? `${scientific(value)} ${DENSITIES[density].unit}`
      : `${value.toFixed(1)} dBc/Hz`;
  const place = (f) => `at ${scientific(f, 3)} Hz, a period of ${seconds(1 / f)}`;
  const nearest = (f) =>
    y[
      frequency.reduce(
        (best, at, i) => (Math.abs(at - f) < Math.abs(frequency[best] - f) ? i : best),
        0,
      )
    ];
  const traces = [
    {
      ...series(0),
      mode: "lines",
      x: frequency,
      y,
      hovertext: y.map((value, i) => hover(level(value), place(frequency[i]))),
    },
    {
      x: bands.spurs.map((spur) => spur.frequency),
      y: bands.spurs.map((spur) => nearest(spur.frequency)),
      hovertext: bands.spurs.map((spur) =>
        hover(`A spur of ${seconds(spur.time_rms)} rms`, place(spur.frequency)),
      ),
      meta: bands.spurs.length > 0 && "Spur",
      mode: "markers",
      marker: { color: colour("series-1"), size: 9, symbol: "diamond" },
    },
  ];
  const yaxis = DENSITIES[density]
    ? logAxis(DENSITIES[density].title, y)
    : { type: "linear", title: { text: "L(f) / (dBc/Hz)" } };
  return {
    traces,
    layout: { xaxis: logAxis("Fourier frequency  f / Hz", frequency, { whole: false }), yaxis },
  };
}
