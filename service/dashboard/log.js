// What happened: alerts, steps, notes, exclusions, joins and silences, in one list.

import { withdraw } from "./actions.js";
import { get } from "./api.js";
import { clockChannels, compareAround } from "./compare-sources.js";
import { h } from "./dom.js";
import { capital, DAY_S, duration, plural, scientific, seconds, sentence, utc } from "./format.js";
import { lab } from "./lab.js";
import { link } from "./route.js";
import { toneOf } from "./states.js";
import { button, empty } from "./widgets.js";

const MOST_SHOWN = 200;
const VERBS = { note: "Delete", exclusion: "Undo", join: "Undo", silence: "End" };
const AROUND_S = 1800;

// The newest first.
export async function loadLog({ channel, start, end }, signal) {
  const lists = ["episodes", "events", "notes", "exclusions", "joins", "silences"];
  const [episodes, steps, ...remarks] = await Promise.all(
    lists.map((list) => get(list, { channel, start, end, limit: MOST_SHOWN }, signal)),
  );
  const entries = [
    ...episodes.map((episode) => ofEpisode(episode, episodes)),
    ...steps.map(ofStep),
    ...remarks.flat().map(ofRemark),
  ];
  return entries.sort((a, b) => b.mjd - a.mjd);
}

export function logList({ value: entries, error }, { withChannels }) {
  if (!entries) return empty(error ? `${capital(error.message)}.` : "Loading…");
  if (!entries.length) return empty("Nothing happened in this time.");
  const more = entries.length >= MOST_SHOWN && empty(`These are the newest ${MOST_SHOWN}.`);
  return [
    h(
      "ol.log",
      entries.slice(0, MOST_SHOWN).map((entry) => row(entry, withChannels)),
    ),
    more,
  ];
}

function row(entry, withChannels) {
  const { type, channel, mjd, end } = entry;
  const around = {
    start: (mjd - AROUND_S / DAY_S).toFixed(6),
    end: ((end ?? mjd) + AROUND_S / DAY_S).toFixed(6),
  };
  const isLinked = withChannels && channel !== null && Object.hasOwn(lab.status.channels, channel);
  const isNamed = isLinked && type === "alert" && entry.text.startsWith(channel);
  const clocks = clockChannels();
  const canCompare = type !== "silence" && (channel === null ? clocks.size > 0 : clocks.has(channel));
  const isOver = type === "silence" && end < lab.now;
  return h(
    "li",
    { "data-key": `${type} ${entry.id ?? `${channel} ${mjd}`}` },
    h("time", utc(mjd), h("small", `MJD ${mjd.toFixed(5)}`)),
    h(
      "span.kind",
      { style: `color:var(--${entry.tone})` },
      h("b", { "aria-hidden": "true" }, entry.glyph ?? "◼"),
      entry.title,
    ),
    h(
      "div.what",
      isLinked && h("a", { href: link("channel", channel, around) }, channel),
      isLinked && (isNamed ? "" : ": "),
      h("span.remark", isNamed ? entry.text.slice(channel.length) : entry.text),
      entry.detail && h("small", entry.detail),
      entry.warnings?.map((text) => h("small.warning", `${capital(sentence(text))}.`)),
    ),
    h(
      "span.action",
      canCompare && button("Before and after", () => compareAround(entry)),
      VERBS[type] && !isOver && button(VERBS[type], () => withdraw(entry, VERBS[type])),
    ),
  );
}

function ofEpisode({ alert, cause }, episodes) {
  const { id, state, severity, channel, fired_mjd, resolved_mjd, rule, summary, incident } = alert;
  const outcome =
    state === "firing"
      ? "Still firing"
      : `Resolved after ${duration((resolved_mjd - fired_mjd) * DAY_S)}: ${sentence(summary)}`;
  const count = episodes.filter((other) => other.alert.incident === incident).length;
  const detail =
    count > 1 ? `${outcome} · one of ${count} alerts in incident ${incident.slice(0, 8)}` : outcome;
  return {
    type: "alert",
    id,
    channel,
    mjd: fired_mjd,
    end: resolved_mjd,
    text: sentence(cause),
    title: `Alert: ${rule}`,
    detail,
    glyph: "▲",
    tone: state === "firing" ? toneOf(severity) : "muted",
  };
}

function ofStep({ type, channel, mjd, size }) {
  const title = capital(type.replace("-", " "));
  const amount = `${size > 0 ? "+" : ""}${(type === "phase-step" ? seconds : scientific)(size, 3)}`;
  return {
    type,
    channel,
    mjd,
    title,
    text: `${amount} in ${type.split("-")[0]}`,
    glyph: "◆",
    tone: "warn",
  };
}

function ofRemark({ id, type, channel, start_mjd, end_mjd, text, rule, join, breaks, warnings }) {
  const length =
    end_mjd > start_mjd && `For ${duration((end_mjd - start_mjd) * DAY_S)}, until ${utc(end_mjd)}`;
  const detail = [
    breaks > 0 && plural(breaks, "break"),
    breaks > 0 && length ? `until ${utc(end_mjd)}` : length,
    join && "the phase is continuous",
    rule && `only “${rule}”`,
    channel === null && "all channels",
  ]
    .filter(Boolean)
    .join(" · ");
  return {
    type,
    id,
    channel,
    mjd: start_mjd,
    end: end_mjd,
    text,
    detail: capital(detail),
    warnings,
    title: capital(type),
    glyph: type === "note" ? "●" : null,
    tone: warnings?.length ? "warn" : type === "note" ? "accent" : "muted",
  };
}
