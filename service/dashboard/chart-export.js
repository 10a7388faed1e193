// @ts-check
// Saving a plot as a figure, and its numbers as CSV.

import { saveBlob } from "./api.js";
import { colour, plotText } from "./plot-style.js";

/**
 * One line of a plot, in the terms of plotly.js.
 * @typedef {object} Trace
 * @property {(number | string)[]} x
 * @property {(number | null)[]} y
 * @property {(number | null)[]} [values] The true numbers, where `y` is scaled or clipped.
 * @property {string | false | null} [meta] Its name in the legend.
 * @property {string} [name] Its name in the CSV, if it is not in the legend.
 * @property {string[] | null} [hovertext]
 * @property {{array: number[], arrayminus?: number[]}} [error_y]
 */

/**
 * An axis, in the terms of plotly.js.
 * @typedef {object} Axis
 * @property {string} [type]
 * @property {{text?: string}} [title]
 * @property {string} [heading] The heading of the true numbers, where the title is of scaled ones.
 */

/** @typedef {{traces: Trace[], layout: {xaxis: Axis, yaxis: Axis}}} Figure */

/**
 * The part of plotly.js that draws an image.
 * @typedef {{toImage: (figure: object, options: object) => Promise<string>}} Plotly
 */

export const SAVED_WIDTH = 840;
const SAVED_HEIGHT = 520;
const LEGEND_ROW_HEIGHT = 20;
const PNG_SCALE = 3;

/**
 * Return what `draw` gives in the light theme's colours, which suit paper.
 * @template T
 * @param {() => T} draw
 * @returns {T}
 */
export function inLightTheme(draw) {
  const { dataset } = document.documentElement;
  const { theme } = dataset;
  dataset.theme = "light";
  try {
    return draw();
  } finally {
    dataset.theme = theme;
  }
}

/**
 * Return the plot on white, with its legend inside the image.
 * @param {Trace[]} traces
 * @param {{font: object, margin: object}} layout
 */
export function forPaper(traces, layout) {
  const data = traces.map((trace) => ({
    ...trace,
    // plotly.js leaves a line with no points out of its legend.
    ...(trace.x.length === 0 && { x: [null], y: [null] }),
    ...("fillcolor" in trace && trace.x.length === 0 && { fill: "toself", mode: "none" }),
    meta: undefined,
    // It would also take %{...} for a template.
    name: plotText(trace.meta || "").replaceAll("%", "&#37;"),
    showlegend: Boolean(trace.meta),
  }));
  const entries = data.filter((trace) => trace.showlegend).length;
  const paper = {
    width: SAVED_WIDTH,
    height: SAVED_HEIGHT + LEGEND_ROW_HEIGHT * Math.ceil(entries / 2),
    margin: { ...layout.margin, t: 28, r: 28 },
    font: { ...layout.font, color: colour("ink") },
    paper_bgcolor: "white",
    showlegend: entries > 0,
    legend: { orientation: "h", x: 0.5, xanchor: "center", y: -0.14, yanchor: "top" },
  };
  return { data, layout: { ...layout, ...paper } };
}

/**
 * Download a plot from `forPaper` as an image.
 * @param {Plotly} plotly
 * @param {ReturnType<typeof forPaper>} plot
 * @param {string} label
 * @param {"png" | "svg"} format
 */
export async function saveImage(plotly, plot, label, format) {
  const { width, height } = plot.layout;
  const svg = await plotly.toImage(plot, { format: "svg", width, height, imageDataOnly: true });
  const blob = format === "svg" ? new Blob([svg]) : await pngOf(svg, width, height);
  saveBlob(blob, fileName(label, format));
}

/**
 * Download the points of a plot, one to a row.
 * @param {Figure} figure
 * @param {string} label
 */
export function saveNumbers({ traces, layout }, label) {
  const drawn = traces.filter((trace) => trace.meta || trace.hovertext);
  const hasBars = drawn.some((trace) => trace.error_y);
  const headings = ["curve", headingOf(layout.xaxis), headingOf(layout.yaxis), "low", "high"];
  const isUtc = layout.xaxis.type === "date";
  const rows = drawn.flatMap((trace) =>
    trace.x.flatMap((x, index) => {
      const y = (trace.values ?? trace.y)[index];
      const name = trace.name || trace.meta || label;
      return y === null ? [] : [[name, isUtc ? `${x}Z` : x, y, ...barOf(trace, index, y)]];
    }),
  );
  saveTable(
    [headings, ...rows].map((row) => (hasBars ? row : row.slice(0, 3))),
    label,
  );
}

/**
 * Download rows as CSV.
 * @param {(string | number | null | undefined)[][]} rows
 * @param {string} label
 */
export function saveTable(rows, label) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  // Without the byte order mark, Excel misreads Greek letters.
  saveBlob(new Blob(["\ufeff", ...lines]), fileName(label, "csv"));
}

/**
 * Return the ends of a point's bar. One that reaches down to zero has no lower end.
 * @param {Trace} trace
 * @param {number} index
 * @param {number} y
 */
function barOf({ error_y }, index, y) {
  if (!error_y?.array[index]) return [null, null];
  const low = y - (error_y.arrayminus ?? error_y.array)[index];
  const isOpen = low > 0 && low < y * 1e-5;
  return [isOpen ? null : low, y + error_y.array[index]];
}

/**
 * Return a cell of CSV. An apostrophe keeps a spreadsheet from taking text for a formula.
 * @param {string | number | null | undefined} cell
 */
function csvCell(cell) {
  if (typeof cell !== "string") return String(cell ?? "");
  const text = /^\s*[=+\-@]/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/**
 * Return an axis's title as plain text.
 * @param {Axis} axis
 */
function headingOf({ heading, title, type }) {
  if (type === "date") return "UTC";
  const markup = (title?.text ?? "").replaceAll("<sup>", "^").replaceAll("<sub>", "_");
  const text = markup
    .replace(/<[^>]*>/g, "")
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(Number(code)));
  return heading ?? text.replace(/\s+/g, " ");
}

/**
 * Draw an SVG as a PNG. plotly.js would do it through a blob: URL, which our pages may not load.
 * @param {string} svg
 * @param {number} width
 * @param {number} height
 */
async function pngOf(svg, width, height) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  await image.decode();
  const canvas = new OffscreenCanvas(PNG_SCALE * width, PNG_SCALE * height);
  canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob();
}

/**
 * Return a file's name, made of the page's title and the plot's label.
 * @param {string} label
 * @param {string} suffix
 */
function fileName(label, suffix) {
  const page = document.title.split(" · ").at(-2) ?? "";
  const words = `${page} ${label}`.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  return `${words.join("-")}.${suffix}`;
}
