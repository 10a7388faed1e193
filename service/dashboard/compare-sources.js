// @ts-check
// The channels, spans and files that are compared. They are kept in the URL, each with its number:
// #/compare?channel1=cs1&last1=1h&label1=Today&file2=ID&name2=old.txt

import { ask, select } from "./dialog.js";
import { DAY_S, utc, windowName, windowSeconds } from "./format.js";
import { lab } from "./lab.js";
import { link, route } from "./route.js";

/**
 * A span of a channel, or an open file with its name.
 * @typedef {Partial<Record<(typeof KEYS)[number], string>>} Source
 */

/** @typedef {Record<string, string | undefined>} Options */

/**
 * What the comparison needs of a channel's status.
 * @typedef {object} Channel
 * @property {string} kind
 * @property {number} tau0
 * @property {string[]} windows
 * @property {string | null} spec
 * @property {number | null} last_mjd
 */

const KEYS = /** @type {const} */ (["channel", "file", "name", "last", "start", "end", "label"]);
const NUMBERED = new RegExp(`^(${KEYS.join("|")})\\d+$`);
const MJD_DECIMALS = 10;

/** As many as there are colours, and as the service takes. */
export const MOST_SOURCES = 7;

/** @type {Options} */
let lastOptions = {};

/**
 * Return the channels that have a stability, by name.
 * @returns {Map<string, Channel>}
 */
export function clockChannels() {
  const { status } = /** @type {{status: {channels: Record<string, Channel>} | null}} */ (lab);
  return new Map(Object.entries(status?.channels ?? {}).filter(([, c]) => c.kind !== "auxiliary"));
}

/**
 * Return the sources that a URL's options name.
 * @param {Options} options
 * @returns {Source[]}
 */
export function sourcesOf(options) {
  const numbers = Array.from({ length: MOST_SOURCES }, (_, place) => place + 1);
  return numbers
    .map((number) => Object.fromEntries(KEYS.map((key) => [key, options[key + number]])))
    .filter((source) => source.channel || source.file);
}

/**
 * Return the link to a comparison of these sources, with the other options as they are.
 * @param {Source[]} sources
 * @param {Options} options
 */
function linkTo(sources, options = {}) {
  const numbered = sources
    .slice(-MOST_SOURCES)
    .flatMap((source, place) => KEYS.map((key) => [key + (place + 1), source[key] || null]));
  const others = Object.entries(options).filter(([key]) => !NUMBERED.test(key));
  return link("compare", null, Object.fromEntries([...numbered, ...others]));
}

/**
 * Change the sources of the comparison that is shown.
 * @param {(sources: Source[]) => Source[]} change
 * @param {Options} [changedOptions]
 */
export function changeSources(change, changedOptions) {
  const { options } = route();
  location.hash = linkTo(change(sourcesOf(options)), { ...options, ...changedOptions });
}

/**
 * Keep the comparison that is shown, to come back to from another view.
 * @param {Options} options
 */
export function remember(options) {
  lastOptions = options;
}

/** Return the link to the comparison that was shown last. */
export const lastComparison = () => link("compare", null, lastOptions);

/**
 * Show the last comparison, with this span of a channel added to it.
 * @param {Source} source
 */
export function addToComparison(source) {
  const sources = sourcesOf(lastOptions);
  const isNew = sources.every((other) => textOf(other) !== textOf(source));
  location.hash = linkTo(isNew ? [...sources, source] : sources, lastOptions);
}

/**
 * Compare a channel's longest window before an entry of the log with the same length after it.
 * @param {{type: string, channel: string | null, mjd: number, end?: number | null}} entry
 */
export function compareAround({ type, channel, mjd, end }) {
  const channels = clockChannels();
  /** @param {string} name */
  const show = (name) => {
    const { tau0, windows } = /** @type {Channel} */ (channels.get(name));
    const length = windowSeconds(windows.at(-1)) / DAY_S;
    const margin = tau0 / 2 / DAY_S; // so that the sample of a step is on neither side
    // An alert ends when the fault does, and it is the fault that is to be seen.
    const [before, after] = [mjd - margin, (type === "alert" ? mjd : (end ?? mjd)) + margin];
    location.hash = linkTo([
      { channel: name, ...between(before - length, before), label: "Before" },
      { channel: name, ...between(after, after + length), label: "After" },
    ]);
  };
  const names = [...channels.keys()];
  const meant = channel ?? (names.length > 1 ? route().name : names[0]);
  if (meant && channels.has(meant)) return show(meant);
  const choices = names.map((name) => [name, name]);
  const field = select("Channel", "name", choices);
  ask("Before and after", "Compare", field, (/** @type {{name: string}} */ { name }) => show(name));
}

/**
 * Return the part of a source that gives it a fixed span.
 * @param {number} start
 * @param {number} end
 */
export function between(start, end) {
  const [from, to] = [start, end].map((mjd) => String(Number(mjd.toFixed(MJD_DECIMALS))));
  return { start: from, end: to };
}

/**
 * Return the query that gives a channel's span.
 * @param {Source} source
 */
export function spanQuery({ last, start, end }) {
  return Object.fromEntries(Object.entries({ last, start, end }).filter(([, value]) => value));
}

/**
 * Return the text by which the service knows a source.
 * @param {Source} source
 */
export function textOf(source) {
  if (source.file) return `files/${source.file}`;
  const span = Object.entries(spanQuery(source)).map((pair) => pair.join("="));
  return span.length ? `${source.channel}:${span.join(",")}` : String(source.channel);
}

/**
 * Return a channel's span in words.
 * @param {Source} source
 */
export function spanText({ channel = "", last, start, end }) {
  /** @param {string} [mjd] */
  const written = (mjd) => (Number(mjd) > 0 && Number(mjd) < 1e5 ? utc(Number(mjd)) : mjd);
  const [from, to] = [start, end].map(written);
  if (from && to) return `${from} to ${to.replace(from.slice(0, 11), "")} UTC`;
  if (from) return `since ${from} UTC`;
  const length = windowName(last ?? clockChannels().get(channel)?.windows.at(-1) ?? "window");
  return to ? `${length} up to ${to} UTC` : `last ${length}`;
}

/**
 * Return a source's name in the legend: the user's, or one that tells it from the others.
 * @param {Source} source
 * @param {Source[]} sources
 */
export function labelOf(source, sources) {
  if (source.label || source.file) return source.label || source.name || "File";
  const isAlone = sources.every((other) => other === source || other.channel !== source.channel);
  return isAlone ? String(source.channel) : `${source.channel}, ${spanText(source)}`;
}
