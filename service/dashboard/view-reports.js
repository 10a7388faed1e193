// @ts-check
// The scheduled reports: when the next ones are due, and those that are kept.

import { download, get, storedToken } from "./api.js";
import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { Feed } from "./feed.js";
import { capital, count, plural, utc } from "./format.js";
import { lab } from "./lab.js";
import { setOptions } from "./route.js";
import { badge, button, empty, menu, panel } from "./widgets.js";

/**
 * @typedef {object} Report
 * @property {string} name
 * @property {string} title
 * @property {string | null} verdict
 * @property {number} samples
 * @property {string} summary
 *
 * @typedef {object} Schedule
 * @property {string} every
 * @property {string | null} channel
 * @property {number | null} due_mjd
 * @property {number} unsent
 * @property {string | null} error
 *
 * @typedef {{schedules: Schedule[], reports: Report[], total: number}} Reports
 */

const FIRST_LIMIT = 50;
const EVERY_S = 15;
const ALL = "/"; // which no channel's name has

/** @param {() => void} redraw */
export function reportsView(redraw) {
  const feed = new Feed(
    (/** @type {object} */ query, /** @type {AbortSignal} */ signal) =>
      get("reports", query, signal),
    redraw,
  );

  /** @param {Record<string, string>} options */
  function render({ channel, limit }) {
    const most = Number(limit) >= 1 ? Math.floor(Number(limit)) : FIRST_LIMIT;
    feed.follow({ channel, limit: most }, EVERY_S);
    const found = /** @type {Reports | null} */ (feed.value);
    const error = /** @type {Error | null} */ (feed.error);
    const subjects = [
      [ALL, "All reports"],
      ["", "The whole lab"],
      ...Object.keys(Object(lab.status).channels).map((name) => [name, name]),
    ];
    const choose = (/** @type {string} */ value) =>
      setOptions({ channel: value === ALL ? null : value, limit: null });
    return h(
      "div.page",
      h("div.heading", h("h1", "Reports")),
      found && panel("schedules", "Schedule", null, scheduleList(found.schedules)),
      panel(
        "kept",
        "Kept reports",
        menu("Reports on", subjects, channel ?? ALL, choose),
        found ? reportList(found, most) : empty(error ? `${capital(error.message)}.` : "Loading…"),
      ),
    );
  }

  return { title: "Reports", render, feeds: [feed], charts: [] };
}

/** @param {Schedule[]} schedules */
function scheduleList(schedules) {
  if (!schedules.length)
    return empty([
      "No report is scheduled. For a daily, weekly or monthly one, add ",
      h("code", "[[reports]]"),
      " to the config. For any other span, use “Download…” on a channel’s page.",
    ]);
  const line = (/** @type {Schedule} */ { every, channel, due_mjd, unsent, error }) =>
    h(
      "li",
      h(
        "div",
        h("strong", `Every ${every}, on ${channel ?? "the lab"}`),
        unsent > 0 && h("small", `${plural(unsent, "report")} to be sent`),
        error && h("p.problem", `${capital(error)}.`),
      ),
      h("span", due_mjd === null ? "Starting" : `Next at ${utc(due_mjd).slice(0, 16)} UTC`),
    );
  return h("ul.reports", schedules.map(line));
}

/**
 * @param {Reports} found
 * @param {number} most
 */
function reportList({ reports, total }, most) {
  if (!total) return empty("There is no report yet.");
  const more = () => setOptions({ limit: 4 * most });
  return [
    h("ul.reports", reports.map(reportLine)),
    total > reports.length &&
      h("p.empty", button(`Show more of the ${count(total)} reports`, more)),
  ];
}

/** @param {Report} report */
function reportLine({ name, title, verdict, samples, summary }) {
  const route = `reports/${encodeURIComponent(name)}`;
  const save = () =>
    download(route).catch((/** @type {Error} */ error) =>
      ask("Download", null, h("p.problem", `${capital(error.message)}.`)),
    );
  // A link cannot carry the token that a private lab needs.
  const link = { href: `api/v1/${route}`, target: "_blank" };
  return h(
    "li",
    { "data-key": name },
    h("div", storedToken() ? h("strong", title) : h("a", link, title), h("small", summary.split("\n")[0])),
    h(
      "div.tools",
      samples ? verdict && badge(verdict) : h("span.tag", "No samples"),
      button("Download", save, { "aria-label": `Download: ${title}` }),
    ),
  );
}
