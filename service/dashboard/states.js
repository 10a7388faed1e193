// How well each part of the lab is, in words and in order.

import { lab } from "./lab.js";

// The worst first. A tone has a colour and a shape.
const STATES = {
  fault: ["bad", "Fault"],
  "at-fault": ["bad", "At fault"],
  suspected: ["bad", "Suspected"],
  "out-of-spec": ["bad", "Out of spec"],
  stale: ["bad", "Stale"],
  "off-spacing": ["bad", "Off spacing"],
  stuck: ["bad", "Stuck"],
  fail: ["bad", "Fail"],
  critical: ["bad", "Alert"],
  damaged: ["bad", "Damaged"],
  "nearly-full": ["warn", "Nearly full"],
  refused: ["warn", "Refused"],
  refusing: ["warn", "Refusing"],
  warning: ["warn", "Warning"],
  old: ["warn", "Old data"],
  "not-cleared": ["warn", "Not cleared"],
  unjudged: ["warn", "Not judged"],
  "floor-limited": ["warn", "Floor-limited"],
  unknown: ["idle", "Unknown"],
  connecting: ["idle", "Connecting"],
  waiting: ["idle", "Waiting"],
  undecided: ["idle", "Undecided"],
  ok: ["good", "OK"],
  pass: ["good", "Pass"],
  connected: ["good", "Connected"],
};
const ORDER = Object.keys(STATES);

export const toneOf = (state) => STATES[state]?.[0] ?? "warn";
export const labelOf = (state) => STATES[state]?.[1] ?? state;
export const rankOf = (state) => ORDER.indexOf(state);
export const isTrouble = (state) => ["bad", "warn"].includes(toneOf(state));
export const unlessGone = (state) => (lab.isGone ? "unknown" : state);

export function ageOf({ age, origin = [] }) {
  if (origin.length) return null; // a file under `tauwatch view`, whose dates may be made up
  return age !== null && lab.isGone ? age + (Date.now() - lab.heard_ms) / 1000 : age;
}

// A channel that the service calls ok may still have an alert, or results with old tags.
export function stateOf(name) {
  const { state, age, tau0, archive } = lab.status.channels[name];
  if (state !== "ok") return state;
  const severities = lab.alerts
    .filter((alert) => alert.channel === name)
    .map((alert) => alert.severity);
  if (severities.length) return severities.includes("critical") ? "critical" : "warning";
  return !archive && age > Math.max(60, 10 * tau0) ? "old" : state;
}

export function worstFirst() {
  const channels = Object.entries(lab.status.channels).map(([name, channel]) => ({
    ...channel,
    name,
    state: stateOf(name),
  }));
  // Coarse, so that rows do not change places with every sample.
  const closeness = ({ margin }) => (margin == null ? 1e9 : Math.floor(margin * 10));
  return channels.sort(
    (a, b) =>
      rankOf(a.state) - rankOf(b.state) ||
      closeness(a) - closeness(b) ||
      a.name.localeCompare(b.name, "en", { numeric: true }),
  );
}
