// What a person can do: each is a dialog, and then a request.

import { change, channelRoute, download, get, request, storeToken } from "./api.js";
import { ask, field, input, select } from "./dialog.js";
import { h } from "./dom.js";
import { DAY_S, duration, iso, mjdOf, plural, seconds, utc } from "./format.js";
import { untilItIsAJob } from "./jobs.js";
import { hear, lab } from "./lab.js";
import { caveats } from "./widgets.js";

const LENGTHS = [
  ["1h", "1 hour"],
  ["4h", "4 hours"],
  ["12h", "12 hours"],
  ["1d", "1 day"],
  ["7d", "1 week"],
];
const FORMATS = [
  ["text", "Samples as text: MJD and value"],
  ["csv", "Samples as CSV, with their flags"],
  ["stable32", "Samples for Stable32"],
  ["report", "A report, as one HTML page"],
];
const MOST_BREAKS = 200;

const check = (name, label) => h("label.check", h("input", { type: "checkbox", name }), label);
const words = (label) =>
  field(
    label,
    h("textarea", { name: "text", required: true, maxlength: 2000, rows: 3, autofocus: true }),
  );
const channels = (label, all, chosen) =>
  select(
    label,
    "channel",
    [["", all], ...Object.keys(lab.status.channels).map((name) => [name, name])],
    chosen ?? "",
  );

export function times([start, end] = []) {
  const text = (mjd) =>
    mjd &&
    iso(mjd)
      .replace("T", " ")
      .replace(/(\.000)?Z/, "");
  const hint = { placeholder: `${utc(lab.now).slice(0, 16)} or ${lab.now.toFixed(3)}` };
  return h(
    "div.pair",
    input("From (UTC or MJD)", "start", text(start), hint),
    input("To", "end", text(end), hint),
  );
}

export function signIn() {
  const fields = [
    h("p", "Give the token that the service’s config names."),
    input("Token", "token", "", { type: "password", pattern: "[ -~]+" }),
    check("forGood", "Remember it in this browser"),
  ];
  return ask("Sign in", "Sign in", fields, async ({ token, forGood }) => {
    if (!(await (await request("access", { token })).json()).write)
      throw new Error("that is not the token");
    storeToken(token, forGood);
    await hear();
  });
}

export async function askToChange(...form) {
  const rights = await get("access").catch(() => ({ write: true })); // the dialog will say what is wrong
  if (rights.write || (rights.needs_token && (await signIn()))) return ask(...form);
  if (rights.needs_token) return false;
  return ask(
    "Read-only",
    null,
    h(
      "p",
      "Nothing can be changed from here. To allow it, set ",
      h("code", "token"),
      " in the config’s ",
      h("code", "[service]"),
      " table.",
    ),
  );
}

const post = (route) => (values) => {
  const body = Object.entries(values).map(([key, value]) => [key, value || null]);
  return change("POST", route, Object.fromEntries(body));
};

export function addNote(channel, range) {
  const when = range ? times(range) : input("At (UTC or MJD)", "start", utc(lab.now));
  return askToChange(
    "Add a note",
    "Add the note",
    [words("Note"), channels("About", "The whole lab", channel), when],
    post("notes"),
  );
}

export function exclude(channel, range) {
  const fields = [
    h(
      "p",
      "The statistics will do without this interval. No sample is altered, and it can be undone.",
    ),
    times(range),
    channels("Of", "Every channel", channel),
    check("continuous", "The phase is continuous across it: no cable or setting was changed"),
    words("Reason"),
  ];
  return askToChange("Exclude an interval", "Exclude", fields, async (values) =>
    tellOfWarnings((await post("exclusions")(values)).join),
  );
}

export async function join(channel, span) {
  const title = "Join a break";
  let breaks;
  try {
    breaks = await get(channelRoute(channel, "/breaks"), { ...span, limit: MOST_BREAKS });
  } catch (error) {
    return ask(title, null, h("p.problem", `The breaks cannot be listed: ${error.message}.`));
  }
  if (!breaks.length) return ask(title, null, h("p", "The span that is shown has no break."));
  const open = breaks.filter((one) => !one.joined);
  const stored = open.filter((one) => !one.exclusions.length);
  const choices = breaks.map((one, index) => breakChoice(one, index, open.length === 1)).reverse();
  if (stored.length > 1) {
    const but = stored.length < open.length ? ", but no exclusion" : "";
    const radio = h("input", { type: "radio", name: "which", value: "all" });
    choices.unshift(h("label", radio, h("strong", `All ${plural(stored.length, "break")}${but}`)));
  }
  const list = [
    h("div.breaks.scroll", { role: "radiogroup", "aria-label": "Breaks" }, choices),
    breaks.length === MOST_BREAKS && h("small", `These are the newest ${MOST_BREAKS}.`),
  ];
  if (!open.length) return ask(title, null, [h("p", "Every break in this span is joined."), list]);
  const fields = [
    h(
      "p",
      "Join a break only if the phase kept its origin. No sample is altered, and it can be undone.",
    ),
    list,
    open.some((one) => one.periods_in_doubt) &&
      check("force", "Join even where whole periods of the phase may be lost"),
    words("Reason"),
  ];
  return askToChange(title, "Join", fields, async ({ which, text, force }) => {
    const chosen = which === "all" ? stored : [breaks[which]];
    const [exclusion] = chosen[0].exclusions;
    const place = exclusion ? { exclusion } : { start: chosen[0].mjd, end: chosen.at(-1).mjd };
    const body = { channel, ...place, text, force: Boolean(force) };
    tellOfWarnings(await change("POST", "joins", body));
  });
}

function breakChoice(found, value, isOnly) {
  const { mjd, gap, phase_change, step, step_uncertainty, joined, exclusions, warnings } = found;
  const radio = { type: "radio", name: "which", value, required: true };
  const facts = [
    exclusions.length ? `${duration(gap)} excluded` : `Gap of ${duration(gap)}`,
    phase_change !== null && `phase changes by ${seconds(phase_change)}`,
    step !== null && `step ${seconds(step)} ± ${seconds(step_uncertainty, 2)}`,
  ];
  return h(
    "label",
    h("input", { ...radio, disabled: joined, checked: isOnly && !joined }),
    h(
      "div",
      h("strong", `${utc(mjd)} UTC`),
      joined && " · joined",
      h("small", facts.filter(Boolean).join(" · ")),
      caveats(warnings),
    ),
  );
}

function tellOfWarnings(join) {
  if (join?.warnings.length) ask("Joined, with a warning", null, caveats(join.warnings));
}

export function silence(channel, rule) {
  const rules = [...(rule ? [[rule, `Only “${rule}”`]] : []), ["", "All alerts"]];
  const fields = [
    h("p", "Alerts will still show here, but no hook will be told of them."),
    h("div.pair", select("Silence", "rule", rules, rule), select("For", "duration", LENGTHS, "4h")),
    channels("Of", "The whole lab", channel),
    words("Reason"),
  ];
  return askToChange("Silence alerts", "Silence", fields, post("silences"));
}

export function withdraw({ type, id, text }, verb) {
  return askToChange(`${verb} this ${type}?`, verb, h("p.remark", text), () =>
    change("DELETE", `${type}s/${id}`),
  );
}

export function save(channel, span, auxiliary) {
  const fields = [
    h("p", "Of the span that is shown."),
    select("What", "format", FORMATS, "text"),
    check("clean", "Only the samples that the statistics use: no exclusions or outliers"),
  ];
  const only = { clean: true, one_series: true };
  return ask("Download", "Download", fields, ({ format, clean }) =>
    format === "report"
      ? untilItIsAJob(download(channelRoute(channel, "/report"), { ...span, auxiliary }))
      : download(channelRoute(channel, "/export"), { ...span, format, ...(clean && only) }),
  );
}

export function chooseSpan(range, choose) {
  return ask(
    "Choose a span",
    "Analyse",
    times(range ?? [lab.now - 3600 / DAY_S, lab.now]),
    (values) => {
      const [start, end] = [values.start, values.end].map(typedMjd);
      if (end <= start) throw new Error("the end should be after the start");
      choose([start, end]);
    },
  );
}

export function typedMjd(text) {
  const parts = text.trim().match(/^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d[\d:.]*))?\s*(?:Z|UTC)?$/);
  const mjd = parts ? mjdOf(Date.parse(`${parts[1]}T${parts[2] ?? "00:00"}Z`)) : Number(text);
  if (mjd > 30000 && mjd < 99999) return mjd;
  throw new Error(`“${text}” is neither UTC, such as ${utc(lab.now)}, nor an MJD`);
}
