// @ts-check
// The lab by clock: each clock's state, and its own stability by the cornered hat.

import { alertList } from "./alerts.js";
import { get } from "./api.js";
import { Chart } from "./chart.js";
import { clocksWorstFirst } from "./clock-states.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { duration, NONE, plural, scientific, tau, windowName, windowSeconds } from "./format.js";
import { lab } from "./lab.js";
import { clocksFigure } from "./plot-stability.js";
import { DISTINCT } from "./plot-style.js";
import { link, setOptions } from "./route.js";
import { toneOf, unlessGone } from "./states.js";
import { deviation, LABELS, USUAL } from "./statistics.js";
import { badge, button, caveats, choice, empty, panel, sign } from "./widgets.js";

/**
 * @typedef {import("./clock-states.js").Clock} Clock
 * @typedef {{tau: number, value: number | null, lo: number | null, hi: number | null}} Point
 *
 * @typedef {object} OwnStability
 * @property {string} clock
 * @property {string} window
 * @property {string[]} warnings
 * @property {Record<string, Point[]>} statistics
 * @property {number | null} age
 * @property {number} confidence
 * @property {string | null} reference
 *
 * @typedef {Record<string, OwnStability>} Hat
 * @typedef {{statistic?: keyof typeof LABELS, window?: string, clocks?: string}} Options
 */

const EVERY_S = 5;
const MOST_NAMED = 3; // channels in a row of the table, and clocks before a warning
const SEPARATOR = "/"; // between the names in the URL, since no name holds it
const NO_HAT = "Each clock’s own stability needs three clocks on one reference, or in a loop.";

/** @param {() => void} redraw */
export function clocksView(redraw) {
  /** @type {(query: object, signal: AbortSignal) => Promise<Hat>} */
  const load = (query, signal) => get("clocks", query, signal);
  const feed = new Feed(load, redraw);
  const chart = new Chart("Each clock’s own stability");

  /** @param {Options} options */
  function render({ statistic = "oadev", window, clocks: chosen }) {
    const clocks = clocksWorstFirst();
    if (!clocks.length) return empty("No channel names its two clocks, with the key clocks.");
    const windows = [...new Set(clocks.flatMap((one) => one.channels.flatMap((c) => c.windows)))];
    windows.sort((a, b) => windowSeconds(a) - windowSeconds(b));
    feed.follow({ window }, EVERY_S);
    /** @type {Hat} */
    const hat = feed.value ?? {};
    const [first] = Object.values(hat);
    const named = chosen?.split(SEPARATOR).filter(Boolean) ?? usualChoice(clocks);
    /** @type {(key: string) => (value: string) => void} */
    const set = (key) => (value) => {
      chart.resetZoom();
      setOptions({ [key]: value });
    };
    const statistics = USUAL.map((name) => [name, LABELS[/** @type {"oadev"} */ (name)]]);
    const lengths = windows.map((name) => [name, windowName(name)]);
    const tools = [
      choice("Statistic", statistics, statistic, set("statistic")),
      windows.length > 1 && choice("Window", lengths, window ?? first?.window, set("window")),
    ];
    const plot = chart.of(feed, [statistic, named.join(SEPARATOR)], (/** @type {Hat} */ found) =>
      Object.keys(found).length ? clocksFigure(Object.values(found), statistic, named) : NO_HAT,
    );
    return h(
      "div.by-clock",
      h("div.heading", h("div", h("h1", "Clocks"), h("p", describe(clocks, hat)))),
      alertList(lab.alerts, { withLinks: true }),
      clockTable(clocks, hat, statistic, named),
      panel("curves", "Own stability", tools, plot, caveats(warningsOf(hat))),
    );
  }

  return { title: "Clocks", render, feeds: [feed], charts: [chart] };
}

/**
 * Returns the clocks to draw in colour: all if they are few, or else the references and the worst.
 * @param {Clock[]} clocks
 */
function usualChoice(clocks) {
  const notable = clocks.filter(({ state, channels }) => toneOf(state) === "bad" || channels[2]);
  const chosen = clocks.length <= DISTINCT || !notable.length ? clocks : notable;
  return chosen
    .slice(0, DISTINCT)
    .map((clock) => clock.name)
    .sort();
}

/** @type {(clocks: Clock[], hat: Hat) => string} */
function describe(clocks, hat) {
  const [first] = Object.values(hat);
  const age_s = Math.min(...Object.values(hat).map((own) => own.age ?? Infinity));
  const facts = [
    plural(clocks.length, "clock"),
    first && `cornered hat with ${Math.round(100 * first.confidence)} % intervals`,
    Number.isFinite(age_s) && age_s > 60 && `${duration(age_s)} old`,
  ];
  return facts.filter(Boolean).join(" · ");
}

/**
 * Returns each warning once, after the clocks that it is for unless it is for all.
 * @param {Hat} hat
 */
function warningsOf(hat) {
  const results = Object.values(hat);
  return [...new Set(results.flatMap((own) => own.warnings))].map((text) => {
    const names = results.filter((own) => own.warnings.includes(text)).map((own) => own.clock);
    if (names.length === results.length) return text;
    const whose = names[MOST_NAMED] ? plural(names.length, "clock") : names.join(", ");
    return `for ${whose}: ${text}`;
  });
}

/** @type {(clocks: Clock[], hat: Hat, statistic: keyof typeof LABELS, named: string[]) => Node} */
function clockTable(clocks, hat, statistic, named) {
  const pointsOf = (/** @type {string} */ name) => hat[name]?.statistics[statistic] ?? [];
  const taus = usualTaus(clocks.map((clock) => pointsOf(clock.name)));
  const references = new Set(Object.values(hat).map((own) => own.reference));
  const row = (/** @type {Clock} */ clock) => {
    const { name } = clock;
    const state = unlessGone(clock.state);
    const isDrawn = named.includes(name);
    const next = isDrawn ? named.filter((one) => one !== name) : [...named, name].slice(-DISTINCT);
    const toggle = button(name, () => setOptions({ clocks: next.join(SEPARATOR) }), {
      "aria-pressed": String(isDrawn),
      title: "Draw it in colour, with its intervals",
    });
    const pointAt = (/** @type {number} */ at) => pointsOf(name).find((point) => point.tau === at);
    return h(
      `tr.${toneOf(state)}`,
      { "data-key": name },
      h("th", { scope: "row" }, toggle, references.has(name) && h("span.tag", "reference")),
      h("td", badge(state)),
      taus.map((at) => pointCell(pointAt(at), statistic)),
      h("td", offsetOf(clock)),
      h("td", channelLinks(clock)),
    );
  };
  const atTaus = taus.map((at) => `${LABELS[statistic]} at ${tau(at)}`);
  const headings = ["Clock", "State", ...atTaus, "Frequency offset", "Channels"];
  const head = headings.map((text) => h("th", { scope: "col" }, text));
  const table = h("table", h("thead", h("tr", head)), h("tbody", clocks.map(row)));
  const hint = h("small", "Choose a name to draw that clock");
  return panel("clock-list", "Each clock", hint, h("div.scroll", { tabindex: 0 }, table));
}

/**
 * Returns the shortest of the taus that the most clocks have, and the one in the middle. Clocks that
 * have neither, such as those of a second star with another tau0, add two taus of their own.
 * @param {Point[][]} curves
 * @returns {number[]}
 */
function usualTaus(curves) {
  /** @type {Map<number, number>} */
  const counts = new Map();
  for (const { tau: at } of curves.flat()) counts.set(at, (counts.get(at) ?? 0) + 1);
  const most = Math.max(...counts.values());
  const taus = [...counts.keys()].filter((at) => counts.get(at) === most).sort((a, b) => a - b);
  const shown = taus.filter((_, index) => index === 0 || index === Math.floor(taus.length / 2));
  const rest = curves.filter((curve) => curve[0] && !curve.some((p) => shown.includes(p.tau)));
  return rest.length ? [...shown, ...usualTaus(rest)].sort((a, b) => a - b) : shown;
}

/** @type {(point: Point | undefined, statistic: string) => Node} */
function pointCell(point, statistic) {
  if (!point?.hi) return h("td", NONE);
  const text = (/** @type {number | null} */ value) => deviation(statistic, value, 2);
  const title = `${point.lo ? text(point.lo) : 0} to ${text(point.hi)}`;
  const isResolved = point.lo && point.value;
  return h("td", { title }, isResolved ? text(point.value) : `≤\u00a0${text(point.hi)}`);
}

/**
 * Returns the clock's frequency less that of the other clock, if it has a single channel.
 * @param {Clock} clock
 */
function offsetOf({ name, channels }) {
  const [{ offset, clocks }] = channels;
  if (channels[1] || offset === null || !clocks) return NONE;
  const isFirst = clocks[0] === name;
  return [scientific(isFirst ? offset : -offset), h("small", ` from ${clocks[isFirst ? 1 : 0]}`)];
}

/** @param {Clock} clock */
function channelLinks({ channels }) {
  if (channels[MOST_NAMED]) {
    const worst = sign(toneOf(unlessGone(channels[0].state)));
    return h("a", { href: link("") }, worst, plural(channels.length, "channel"));
  }
  return channels.map(({ name, state }) =>
    h("a", { href: link("channel", name) }, sign(toneOf(unlessGone(state))), name),
  );
}
