// @ts-check
// What the channels and their alerts say of each clock.

import { lab } from "./lab.js";
import { isTrouble, rankOf, worstFirst } from "./states.js";

/**
 * @typedef {object} Channel
 * @property {string} name
 * @property {string} state
 * @property {string[] | null} clocks
 * @property {string[]} windows
 * @property {number | null} offset
 * @property {Record<string, number> | null} combine
 *
 * @typedef {{channel: string, clock: string | null, suspects: string[]}} Alert
 * @typedef {{name: string, state: string, channels: Channel[]}} Clock
 */

/**
 * Returns every clock that a measured channel names, the worst first.
 * @returns {Clock[]}
 */
export function clocksWorstFirst() {
  /** @type {Map<string, Channel[]>} */
  const byClock = new Map();
  for (const channel of /** @type {Channel[]} */ (worstFirst())) {
    for (const name of (!channel.combine && channel.clocks) || []) {
      if (!byClock.has(name)) byClock.set(name, []);
      byClock.get(name)?.push(channel);
    }
  }
  const clocks = [...byClock].map(([name, channels]) => ({
    name,
    channels,
    state: stateOfClock(name, channels),
  }));
  return clocks.sort(
    (a, b) =>
      rankOf(a.state) - rankOf(b.state) ||
      b.channels.length - a.channels.length ||
      a.name.localeCompare(b.name, "en", { numeric: true }),
  );
}

/**
 * Returns a clock's state. A channel whose fault lies elsewhere says nothing of it, good or bad.
 * @param {string} name
 * @param {Channel[]} channels the worst first
 */
function stateOfClock(name, channels) {
  /** @param {Channel} channel */
  const alertsOf = (channel) =>
    /** @type {Alert[]} */ (lab.alerts).filter((alert) => alert.channel === channel.name);
  const alerts = channels.flatMap(alertsOf);
  if (alerts.some((alert) => alert.clock === name)) return "at-fault";
  if (alerts.some((alert) => alert.suspects.includes(`clock ${name}`))) return "suspected";
  const telling = channels.filter((channel) => !alertsOf(channel).some(hasSuspects));
  if (!telling.length) return "unjudged";
  const isWell = telling.some((channel) => channel.state === "ok");
  if (!isWell) return telling[0].state;
  return isTrouble(telling[0].state) ? "not-cleared" : "ok";
}

/** @param {Alert} alert */
function hasSuspects(alert) {
  return alert.suspects.length > 0;
}
