// What a person can do: each is a dialog, and then a request.

import { change, channelRoute, download, get, request, storeToken } from "./api.js";
import { ask, field, input, select } from "./dialog.js";
import { h } from "./dom.js";
import { DAY_S, iso, mjdOf, utc } from "./format.js";
import { hear, lab } from "./lab.js";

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

function times([start, end] = []) {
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
    h(
      "label.check",
      h("input", { type: "checkbox", name: "forGood" }),
      "Remember it in this browser",
    ),
  ];
  return ask("Sign in", "Sign in", fields, async ({ token, forGood }) => {
    if (!(await (await request("access", { token })).json()).write)
      throw new Error("that is not the token");
    storeToken(token, forGood);
    await hear();
  });
}

async function askToChange(...form) {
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
    words("Reason"),
  ];
  return askToChange("Exclude an interval", "Exclude", fields, post("exclusions"));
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

export function save(channel, span) {
  const fields = [h("p", "Of the span that is shown."), select("What", "format", FORMATS, "text")];
  return ask("Download", "Download", fields, ({ format }) =>
    format === "report"
      ? download(channelRoute(channel, "/report"), span)
      : download(channelRoute(channel, "/export"), { ...span, format }),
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

function typedMjd(text) {
  const parts = text.trim().match(/^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d[\d:.]*))?\s*(?:Z|UTC)?$/);
  const mjd = parts ? mjdOf(Date.parse(`${parts[1]}T${parts[2] ?? "00:00"}Z`)) : Number(text);
  if (mjd > 30000 && mjd < 99999) return mjd;
  throw new Error(`“${text}” is neither UTC, such as ${utc(lab.now)}, nor an MJD`);
}
