// @ts-check
// What a comparison asks the service for, and how often.

import { channelRoute, get } from "./api.js";
import { clockChannels, labelOf, spanQuery, textOf } from "./compare-sources.js";
import { Feed } from "./feed.js";
import { DAY_S, windowSeconds } from "./format.js";
import { lab } from "./lab.js";

/** @typedef {import("./compare-sources.js").Source} Source */

/**
 * @typedef {{tau: number, value: number, lo: number | null, hi: number | null}} Point
 * @typedef {Point & {significant: boolean | null}} Ratio
 * @typedef {{name: string, description: string, warnings: string[], dated: boolean}} OpenFile
 */

/**
 * @typedef {object} Stability
 * @property {Record<string, Point[]>} statistics
 * @property {number} samples
 * @property {number} confidence
 * @property {number | null} offset
 * @property {number | null} offset_uncertainty
 * @property {string[]} warnings
 */

/**
 * @typedef {{stability: Stability, ratios: Ratio[], finding: string}} Curve
 * @typedef {object} Comparison
 * @property {string} statistic
 * @property {number} reference
 * @property {number} significance
 * @property {Curve[]} curves
 * @property {number[][]} mask
 * @property {number[][]} limits
 * @property {string[]} warnings
 */

/**
 * A source as it is shown.
 * @typedef {object} Entry
 * @property {Source} source
 * @property {number} place
 * @property {string} key Which tells it in an answer, even one that comes after a change.
 * @property {string} label
 * @property {OpenFile | null} file
 * @property {boolean} isMissing
 */

/**
 * A feed's answer for each entry, by the entry's key.
 * @template T
 * @typedef {Record<string, T | undefined>} ByKey
 */

/** @typedef {{comparison: Comparison, curves: ByKey<Curve>}} Compared */
/** @typedef {Record<"choices" | "files" | "comparison" | "plots", Feed>} Feeds */

const SHORTEST_S = 5;
const UNCHANGING_S = 600;

/**
 * Return the feeds of a comparison.
 * @param {() => void} redraw
 * @returns {Feeds}
 */
export function compareFeeds(redraw) {
  return {
    choices: new Feed(() => get("compare/choices"), redraw),
    files: new Feed(loadFiles, redraw),
    comparison: new Feed(loadComparison, redraw),
    plots: new Feed(loadPlots, redraw),
  };
}

/**
 * Return a feed's value, which is null until the first answer.
 * @template T
 * @param {Feed} feed
 * @returns {T | null}
 */
export const valueOf = (feed) => feed.value;

/**
 * Return the sources as they are shown.
 * @param {Feeds} feeds
 * @param {Source[]} sources
 * @returns {Entry[]}
 */
export function entriesOf(feeds, sources) {
  feeds.choices.follow({}, UNCHANGING_S);
  feeds.files.follow(
    sources.flatMap((source) => source.file ?? []),
    60,
  );
  /** @type {Map<string | undefined, OpenFile | null>} */
  const files = valueOf(feeds.files) ?? new Map();
  return sources.map((source, place) => ({
    source,
    place,
    key: `${place} ${textOf(source)}`,
    label: labelOf(source, sources),
    file: files.get(source.file) ?? null,
    isMissing: source.file
      ? files.get(source.file) === null
      : !clockChannels().has(source.channel ?? ""),
  }));
}

/**
 * Ask for the comparison, and for the plots of the quantity that is shown.
 * @param {Feeds} feeds
 * @param {Entry[]} entries
 * @param {Record<string, string>} settings
 */
export function followComparison(feeds, entries, settings) {
  const { show, statistic, taus, remove, level, spec, reference } = settings;
  const present = entries.filter((entry) => !entry.isMissing);
  if (feeds.files.isLoading) return;
  if (!present.length) return [feeds.comparison, feeds.plots].forEach((feed) => feed.stop());
  const every_s = Math.min(...present.map(({ source }) => intervalOf(source)));
  const chosen = present.findIndex(({ place }) => String(place + 1) === reference);
  const query = {
    source: present.map(({ source }) => textOf(source)),
    reference: Math.max(0, chosen),
    statistic,
    taus,
    remove: remove || null,
    spec: spec === "none" ? null : spec,
  };
  feeds.comparison.follow({ keys: present.map(({ key }) => key), query }, every_s);
  if (show === "stability") return feeds.plots.stop();
  const [rest, own] =
    show === "spectrum"
      ? ["/spectrum", { remove: query.remove }]
      : ["/samples", { quantity: show, remove: level }];
  const requests = present.map(({ key, source }) => ({
    key,
    route: source.file ? textOf(source) + rest : channelRoute(source.channel, rest),
    query: { ...spanQuery(source), ...own },
  }));
  feeds.plots.follow({ show, requests }, every_s);
}

/**
 * Return how many seconds may pass before a source is worth asking about again.
 * @param {Source} source
 */
function intervalOf({ channel = "", last, start, end }) {
  const window = clockChannels().get(channel)?.windows.at(-1);
  if (!window || Number(end) < lab.now - 60 / DAY_S) return UNCHANGING_S;
  const length_s = start ? (lab.now - Number(start)) * DAY_S : windowSeconds(last ?? window);
  return Math.max(SHORTEST_S, length_s / 200 || 0);
}

/**
 * Return how each file was read, or null for one that the service no longer holds.
 * @param {string[]} ids
 * @param {AbortSignal} signal
 */
async function loadFiles(ids, signal) {
  const files = await Promise.all(
    ids.map((id) =>
      get(`files/${encodeURIComponent(id)}`, {}, signal).catch((error) => {
        if (error.status === 404) return null;
        throw error;
      }),
    ),
  );
  return new Map(ids.map((id, index) => [id, files[index]]));
}

/**
 * @param {{keys: string[], query: object}} question
 * @param {AbortSignal} signal
 * @returns {Promise<Compared>}
 */
async function loadComparison({ keys, query }, signal) {
  /** @type {Comparison} */
  const comparison = await get("compare", query, signal);
  const curves = Object.fromEntries(keys.map((key, index) => [key, comparison.curves[index]]));
  return { comparison, curves };
}

/**
 * Return each source's trace or spectrum. One that is refused has only the reason, as a warning.
 * @param {{show: string, requests: {key: string, route: string, query: object}[]}} question
 * @param {AbortSignal} signal
 */
async function loadPlots({ show, requests }, signal) {
  const answers = await Promise.all(
    requests.map(({ route, query }) =>
      get(route, query, signal).catch((error) => {
        if (error.status === 422) return { warnings: [error.message.replace(/^\w+: /, "")] };
        throw error;
      }),
    ),
  );
  return { show, byKey: Object.fromEntries(requests.map(({ key }, i) => [key, answers[i]])) };
}
