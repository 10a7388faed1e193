// How the lines of a plot look, and its legend.

import { h } from "./dom.js";
import { exponentOf, POWER } from "./format.js";

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "cross"];
const GLYPHS = {
  circle: "●",
  square: "■",
  diamond: "◆",
  "triangle-up": "▲",
  "triangle-down": "▼",
  x: "✖",
  cross: "✚",
  "circle-open": "○",
  "triangle-down-open": "▽",
};

export const DISTINCT = SYMBOLS.length;

export const styleOf = () => getComputedStyle(document.documentElement);
export const colour = (name) => styleOf().getPropertyValue(`--${name}`).trim();

// The nth line of a plot, told from the others by its marker as well as by its colour.
export function series(index, size = 7) {
  const color = colour(`series-${index % DISTINCT}`);
  const marker = { color, size, symbol: SYMBOLS[index % DISTINCT] };
  return { mode: "lines+markers", line: { color, width: 1.6 }, marker };
}

// plotly.js reads tags and entities in any text.
export function plotText(text) {
  const escaped = text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  return escaped
    .split(POWER)
    .map((part, i) => (i % 2 ? `<sup>${exponentOf(part)}</sup>` : part))
    .join("");
}

export const hover = (...lines) => lines.filter(Boolean).map(plotText).join("<br>");

// Its lines and markers grow with the type, as on a wall screen.
export function finished(trace) {
  const scale = parseFloat(styleOf().fontSize) / 14;
  const grown = (part, ...sizes) =>
    trace[part] && {
      [part]: {
        ...trace[part],
        ...Object.fromEntries(sizes.map((size) => [size, trace[part][size] * scale])),
      },
    };
  const hoverinfo = trace.hovertext ? "text" : "skip";
  return {
    ...trace,
    hoverinfo,
    ...grown("line", "width"),
    ...grown("marker", "size"),
    ...grown("error_y", "thickness", "width"),
  };
}

// Ours, since it must wrap on a phone. A trace or a band takes part by its `meta`, a plain name.
export function legend(traces) {
  const entries = traces.filter((trace) => trace.meta);
  return h(
    "ul.legend",
    entries.map((trace) => h("li", legendKey(trace), trace.meta)),
  );
}

export function legendKey({ mode = "", line, marker, fillcolor = null }) {
  const stroke =
    mode.includes("lines") &&
    `border-top:2px ${{ dash: "dashed", dot: "dotted" }[line.dash] ?? "solid"}`;
  return h(
    "span.key",
    {
      style: `color:${line?.color ?? marker?.color};background:${fillcolor}`,
      "aria-hidden": "true",
    },
    stroke && h("i", { style: stroke }),
    mode.includes("markers") && h("b", GLYPHS[marker.symbol]),
  );
}
