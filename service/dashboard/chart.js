// One plot: drawn by plotly.js in the page's own colours, and redrawn without losing its zoom.

import { forPaper, inLightTheme, SAVED_WIDTH, saveImage, saveNumbers } from "./chart-export.js";
import { h, kept, patch } from "./dom.js";
import { capital } from "./format.js";
import { logTicks } from "./log-axis.js";
import { colour, finished, legend, styleOf } from "./plot-style.js";
import { button } from "./widgets.js";

const CONFIG = {
  displayModeBar: false,
  showTips: false,
  doubleClick: false,
  showAxisDragHandles: false,
};

const plotly = new Promise((resolve) => {
  const load = () => {
    const script = h("script", { src: "plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => setTimeout(load, 3000);
    document.head.append(script);
  };
  load();
});

export class Chart {
  #plot = kept(h("div.plot"));
  #zoom = {};
  #shown = [];
  #isHeld = false;
  #rebuild = null;

  // With `onSelect`, dragging picks a range of x and leaves the zoom to the caller.
  constructor(label, onSelect) {
    this.label = label;
    this.onSelect = onSelect;
    this.element = kept(h("figure.chart", { "aria-label": label }));
    this.resized = new ResizeObserver(() => this.#draw());
    this.resized.observe(this.#plot);
    this.#plot.addEventListener("pointerdown", () => {
      this.#isHeld = true;
      const release = () =>
        setTimeout(() => {
          this.#isHeld = false;
          this.#draw();
        });
      addEventListener("pointerup", release, { once: true });
      addEventListener("pointercancel", release, { once: true });
    });
  }

  // `build` gives {traces, layout}, or a sentence if there is nothing to draw. It is called only
  // when the feed's value, or one of `settings`, has changed.
  of(feed, settings, build) {
    const shown = [feed.value, feed.error, document.documentElement.dataset.theme, ...settings];
    this.element.setAttribute("aria-busy", feed.isLoading || Boolean(feed.error && feed.value));
    if (shown.some((part, index) => part !== this.#shown[index])) {
      this.#shown = shown;
      this.#rebuild = build.bind(null, feed.value);
      this.figure = feed.value
        ? build(feed.value)
        : feed.error
          ? `${capital(feed.error.message)}.`
          : "Loading…";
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
    const reset =
      Object.keys(this.#zoom).length > 0 && button("Reset zoom", () => this.resetZoom());
    const caption = h("figcaption", legend(this.figure.traces), reset, this.#saveButtons());
    patch(this.element, this.#plot, caption);
    const Plotly = await plotly;
    if (!this.figure?.traces || !this.#plot.clientWidth) return;
    const isNew = !this.#plot.on;
    const traces = this.figure.traces.map(finished);
    Plotly.react(this.#plot, traces, this.#layout(this.figure, this.#plot.clientWidth), CONFIG);
    if (isNew) {
      this.#plot.on("plotly_relayout", (change) => this.#zoomed(change));
      this.#plot.on("plotly_doubleclick", () => this.resetZoom());
    }
  }

  #saveButtons() {
    const save = (format) =>
      button(format.toUpperCase(), () => this.#save(format), {
        title: format === "csv" ? "Save the plot’s numbers" : "Save the plot as a figure",
      });
    return h("div.save", { role: "group", "aria-label": "Save" }, ["png", "svg", "csv"].map(save));
  }

  async #save(format) {
    if (format === "csv") return saveNumbers(this.figure, this.label);
    const plot = inLightTheme(() => {
      const rebuilt = this.#rebuild();
      const figure = rebuilt.traces ? rebuilt : this.figure; // a newer one may be loading
      return forPaper(figure.traces.map(finished), this.#layout(figure, SAVED_WIDTH));
    });
    return saveImage(await plotly, plot, this.label, format);
  }

  #zoomed(change) {
    for (const axis of ["xaxis", "yaxis"]) {
      const range = [change[`${axis}.range[0]`], change[`${axis}.range[1]`]];
      if (range.includes(undefined)) continue;
      if (this.onSelect) this.onSelect(range);
      else this.#zoom[axis] = { range };
    }
  }

  #layout({ layout }, width) {
    const rem = parseFloat(styleOf().fontSize);
    const font = { family: styleOf().fontFamily, size: 0.84 * rem, color: colour("muted") };
    const axis = (name) => ({
      gridcolor: colour("grid"),
      linecolor: colour("axis"),
      showline: true,
      zeroline: false,
      automargin: true,
      ticks: "outside",
      ticklen: 4,
      tickcolor: colour("axis"),
      ...(name === "xaxis" && { nticks: Math.floor(width / (6.5 * rem)) }),
      ...(layout[name].type === "log" && logTicks((this.#zoom[name] ?? layout[name]).range)),
      ...structuredClone(layout[name]),
      ...structuredClone(this.#zoom[name]),
      title: { standoff: 0.5 * rem, font: { ...font, size: 0.9 * rem }, ...layout[name].title },
    });
    return {
      ...layout,
      font,
      xaxis: axis("xaxis"),
      yaxis: axis("yaxis"),
      width,
      height: this.#plot.clientHeight,
      margin: { l: 4.8 * rem, r: 0.8 * rem, t: 1.2 * rem, b: 2.8 * rem },
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      showlegend: false,
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls
      hovermode: "closest",
      hoverlabel: {
        bgcolor: colour("raised"),
        bordercolor: colour("axis"),
        align: "left",
        font: { ...font, color: colour("ink") },
      },
    };
  }
}
