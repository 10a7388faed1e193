// One plot: drawn by plotly.js in the page's own colours, and redrawn without losing its zoom.

import { h, kept, patch } from "./dom.js";
import { capital, exponentOf, POWER, power } from "./format.js";
import { button } from "./widgets.js";

const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "cross"];
const GLYPHS = { circle: "●", square: "■", diamond: "◆", "triangle-up": "▲", "triangle-down": "▼", x: "✖", cross: "✚", "circle-open": "○", "triangle-down-open": "▽" };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };

export const DISTINCT = SYMBOLS.length;

const plotly = new Promise((resolve) => {
  const load = () => {
    const script = h("script", { src: "plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => setTimeout(load, 3000);
    document.head.append(script);
  };
  load();
});

const styleOf = () => getComputedStyle(document.documentElement);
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
  return escaped.split(POWER).map((part, i) => (i % 2 ? `<sup>${exponentOf(part)}</sup>` : part)).join("");
}

// It reaches whole decades, so that the plot holds still as the values change.
export function logAxis(title, values, { whole = true } = {}) {
  const logs = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [Math.min(...logs), Math.max(...logs)];
  const range = whole ? [Math.floor(low), Math.floor(high) + 1] : [low - 0.12, high + 0.12];
  const minor = { dtick: "D1", showgrid: true, gridcolor: colour("grid-minor") };
  return { type: "log", title: { text: title }, range, minor };
}

// At the powers of ten, and between them only where fewer than two are in view.
function logTicks([low, high]) {
  const decades = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 }, (_, i) => Math.floor(low) + i);
  const at = (digits) => decades.flatMap((exponent) => digits.map((digit) => [digit, exponent]))
    .filter(([digit, exponent]) => Math.log10(digit) + exponent >= low && Math.log10(digit) + exponent <= high);
  const ticks = [[1], [1, 2, 5], [1, 2, 3, 4, 5, 6, 7, 8, 9]].map(at).find((some) => some.length > 1);
  if (!ticks) return { exponentformat: "power" };
  const label = ([digit, exponent]) => {
    if (exponent >= 0 && exponent < 2) return String(digit * 10 ** exponent);
    return plotText(digit === 1 ? power(exponent) : `${digit} × ${power(exponent)}`);
  };
  const spaced = ticks.filter((_, index) => index % Math.ceil(ticks.length / 10) === 0);
  return { tickvals: spaced.map(([digit, exponent]) => digit * 10 ** exponent), ticktext: spaced.map(label) };
}

export class Chart {
  #plot = kept(h("div.plot"));
  #zoom = {};
  #shown = [];
  #isHeld = false;

  // With `onSelect`, dragging picks a range of x and leaves the zoom to the caller.
  constructor(label, onSelect) {
    this.onSelect = onSelect;
    this.element = kept(h("figure.chart", { "aria-label": label }));
    this.resized = new ResizeObserver(() => this.#draw());
    this.resized.observe(this.#plot);
    this.#plot.addEventListener("pointerdown", () => {
      this.#isHeld = true;
      const release = () => setTimeout(() => { this.#isHeld = false; this.#draw(); });
      addEventListener("pointerup", release, { once: true });
      addEventListener("pointercancel", release, { once: true });
    });
  }

  // `build` gives {traces, layout}, or a sentence if there is nothing to draw. It is called only
  // when the feed's value, or one of `settings`, has changed.
  of(feed, settings, build) {
    const shown = [feed.value, feed.error, document.documentElement.dataset.theme, ...settings];
    this.element.setAttribute("aria-busy", feed.isLoading);
    if (shown.some((part, index) => part !== this.#shown[index])) {
      this.#shown = shown;
      this.figure = feed.value ? build(feed.value) : feed.error ? `${capital(feed.error.message)}.` : "Loading…";
      this.#draw();
    }
    return this.element;
  }

  resetZoom() {
    this.#zoom = {};
    this.#draw();
  }

  close() {
    this.figure = null;
    this.resized.disconnect();
    window.Plotly?.purge(this.#plot);
  }

  async #draw() {
    if (this.#isHeld || !this.figure) return;
    if (typeof this.figure === "string") return patch(this.element, h("p.empty", this.figure));
    const reset = Object.keys(this.#zoom).length > 0 && button("Reset zoom", () => this.resetZoom());
    patch(this.element, this.#plot, h("figcaption", legend(this.figure.traces), reset));
    const Plotly = await plotly;
    if (!this.figure?.traces || !this.#plot.clientWidth) return;
    const isNew = !this.#plot.on;
    const traces = this.figure.traces.map((trace) => ({ hoverinfo: trace.hovertext ? "text" : "skip", ...trace }));
    Plotly.react(this.#plot, traces, this.#layout(), CONFIG);
    if (isNew) {
      this.#plot.on("plotly_relayout", (change) => this.#zoomed(change));
      this.#plot.on("plotly_doubleclick", () => this.resetZoom());
    }
  }

  #zoomed(change) {
    for (const axis of ["xaxis", "yaxis"]) {
      const range = [change[`${axis}.range[0]`], change[`${axis}.range[1]`]];
      if (range.includes(undefined)) continue;
      if (this.onSelect) this.onSelect(range);
      else this.#zoom[axis] = { range };
    }
  }

  #layout() {
    const { layout } = this.figure;
    const rem = parseFloat(styleOf().fontSize);
    const font = { family: styleOf().fontFamily, size: 0.84 * rem, color: colour("muted") };
    const axis = (name) => ({
      gridcolor: colour("grid"), linecolor: colour("axis"), showline: true, zeroline: false,
      automargin: true, ticks: "outside", ticklen: 4, tickcolor: colour("axis"),
      ...(name === "xaxis" && { nticks: Math.floor(this.#plot.clientWidth / (6.5 * rem)) }),
      ...(layout[name].type === "log" && logTicks((this.#zoom[name] ?? layout[name]).range)),
      ...structuredClone(layout[name]), ...structuredClone(this.#zoom[name]),
      title: { standoff: 0.5 * rem, font: { ...font, size: 0.9 * rem }, ...layout[name].title },
    });
    return {
      ...layout, font, xaxis: axis("xaxis"), yaxis: axis("yaxis"),
      width: this.#plot.clientWidth, height: this.#plot.clientHeight,
      margin: { l: 4.2 * rem, r: 0.8 * rem, t: 1.2 * rem, b: 2.8 * rem },
      paper_bgcolor: "transparent", plot_bgcolor: "transparent", showlegend: false,
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls
      hovermode: "closest",
      hoverlabel: { bgcolor: colour("raised"), bordercolor: colour("axis"), align: "left", font: { ...font, color: colour("ink") } },
    };
  }
}

// Ours, since it must wrap on a phone. A trace or a band takes part by its `meta`, a plain name.
function legend(traces) {
  const entry = ({ meta, mode = "", line, marker, fillcolor }) => {
    const stroke = mode.includes("lines") && `border-top:2px ${{ dash: "dashed", dot: "dotted" }[line.dash] ?? "solid"}`;
    const key = h("span.key", { style: `color:${line?.color ?? marker?.color};background:${fillcolor}`, "aria-hidden": "true" },
      stroke && h("i", { style: stroke }), mode.includes("markers") && h("b", GLYPHS[marker.symbol]));
    return h("li", key, meta);
  };
  return h("ul.legend", traces.filter((trace) => trace.meta).map(entry));
}
