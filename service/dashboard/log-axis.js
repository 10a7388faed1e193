// A logarithmic axis, labelled in powers of ten.

import { power } from "./format.js";
import { colour, plotText } from "./plot-style.js";

// It reaches whole decades, so that the plot holds still as the values change.
export function logAxis(title, values, { whole = true } = {}) {
  const logs = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [Math.min(...logs), Math.max(...logs)];
  const range = whole ? [Math.floor(low), Math.floor(high + 0.03) + 1] : [low - 0.12, high + 0.12];
  const minor = { dtick: "D1", showgrid: true, gridcolor: colour("grid-minor") };
  return { type: "log", title: { text: title }, range, minor };
}

// At the powers of ten, and between them only where fewer than two are in view.
export function logTicks([low, high]) {
  const decades = Array.from(
    { length: Math.ceil(high) - Math.floor(low) + 1 },
    (_, i) => Math.floor(low) + i,
  );
  const at = (digits) =>
    decades
      .flatMap((exponent) => digits.map((digit) => [digit, exponent]))
      .filter(
        ([digit, exponent]) =>
          Math.log10(digit) + exponent >= low && Math.log10(digit) + exponent <= high,
      );
  const ticks = [[1], [1, 2, 5], [1, 2, 3, 4, 5, 6, 7, 8, 9]]
    .map(at)
    .find((some) => some.length > 1);
  if (!ticks) return { exponentformat: "power" };
  const label = ([digit, exponent]) => {
    if (exponent >= 0 && exponent < 2) return String(digit * 10 ** exponent);
    return plotText(digit === 1 ? power(exponent) : `${digit} × ${power(exponent)}`);
  };
  const spaced = ticks.filter((_, index) => index % Math.ceil(ticks.length / 10) === 0);
  return {
    tickvals: spaced.map(([digit, exponent]) => digit * 10 ** exponent),
    ticktext: spaced.map(label),
  };
}
