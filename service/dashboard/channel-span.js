// The span of time that a channel's view is about: the newest so long, or a fixed one.

import { chooseSpan } from "./actions.js";
import { h } from "./dom.js";
import { DAY_S, duration, utc, windowName, windowSeconds } from "./format.js";
import { setOptions } from "./route.js";
import { button, choice } from "./widgets.js";

const LONGER = ["1h", "1d", "7d", "30d", "365d"];

// `range` is null unless it is fixed, and `window` unless the service keeps rolling results for it.
export function spanOf(options, channel, alerts) {
  const range = [options.start, options.end].map(Number);
  if (range[0] > 30000 && range[0] < range[1] && range[1] < 99999) {
    const length_s = (range[1] - range[0]) * DAY_S;
    return { query: { start: options.start, end: options.end }, range, length_s, window: null };
  }
  const failing = alerts.find((alert) => channel.windows.includes(alert.window))?.window;
  const last =
    windowSeconds(options.last ?? "") > 0 ? options.last : (failing ?? channel.windows.at(-1));
  const window = channel.windows.includes(last) ? last : null;
  return { query: { last }, range: null, length_s: windowSeconds(last), window };
}

export function select([start, end]) {
  if (start < end) setOptions({ start: start.toFixed(8), end: end.toFixed(8), every: null });
}

export function spanBar(span, channel, ...tools) {
  const longest_s = windowSeconds(channel.windows.at(-1));
  const offered = [...channel.windows, ...LONGER.filter((last) => windowSeconds(last) > longest_s)];
  const follow = (last) => setOptions({ last, start: null, end: null, every: null });
  const [start, end] = span.range ?? [];
  const state = span.range
    ? [
        `${utc(start)} to ${utc(end).replace(utc(start).slice(0, 11), "")} UTC (${duration(span.length_s)})`,
        button("Widen", () => select([2 * start - end, 2 * end - start])),
        button("Back to live", () => setOptions({ start: null, end: null, every: null })),
      ]
    : h("small.hint", "Drag across a plot of time to analyse a span");
  return h(
    "div.spanbar",
    { "data-key": "span" },
    choice(
      "Span",
      offered.map((last) => [last, windowName(last)]),
      span.query.last,
      follow,
    ),
    button("Choose…", () => chooseSpan(span.range, select)),
    h("div.chosen", state),
    h("div.tools", tools),
  );
}
