// @ts-check
// The dialogs of a comparison: a channel's span, opening a file, and a mask that is typed in.

import { askToChange, times, typedMjd } from "./actions.js";
import { get, request, storedToken } from "./api.js";
import { between, changeSources, clockChannels } from "./compare-sources.js";
import { ask, field, input, select } from "./dialog.js";
import { h } from "./dom.js";
import { bytes, DAY_S, sentence, windowName, windowSeconds } from "./format.js";
import { lab } from "./lab.js";
import { setOptions } from "./route.js";
import { LABELS } from "./statistics.js";

/** @typedef {import("./compare-sources.js").Source} Source */
/** @typedef {Record<string, string>} Values */

const LENGTHS = ["1h", "1d", "7d", "30d", "365d"];
const MASKED = /** @type {const} */ (["oadev", "mdev", "tdev", "ohdev", "mtie", "tierms"]);

// The reading flags that are typed: the usual ones, and the rest. Each has its label and an example.
const USUAL_FLAGS = {
  tau0: ["Spacing", "10s"],
  unit: ["Unit", "ns"],
  nominal: ["Nominal in Hz", "10e6"],
};
const MORE_FLAGS = {
  column: ["Column", "2"],
  gate: ["Gate time", "1s"],
  wrap: ["Period of the wraps", "100ns"],
  where: ["Valid rows", "flag>0"],
  from: ["From", "90min"],
  to: ["To", "61395.5"],
  clock: ["Clock", ""],
  sheet: ["Sheet", ""],
  time: ["The times are", "mjd, unix, seconds, none"],
  zone: ["Time zone", "Europe/Paris"],
  "date-order": ["Order of dates", "dmy, mdy, ymd"],
  decimal: ["Decimal mark", "point, comma"],
  format: ["Format", "columns"],
  negate: ["Flip the sign", "true"],
  consecutive: ["Rows are tau0 apart", "true"],
};

/**
 * The files that this page has sent, by their ids, so that they can be read in another way.
 * @type {Map<string, {file: File, settings: Values}>}
 */
export const sentFiles = new Map();

/**
 * Put a source at a place in the comparison, or with no place, after the others.
 * @param {Source} source
 * @param {number} [place]
 */
function put(source, place) {
  changeSources((sources) =>
    place === undefined
      ? [...sources, source]
      : sources.with(place, { label: sources[place]?.label, ...source }),
  );
}

/**
 * Ask for a channel and its span.
 * @param {Source} source What the dialog begins with.
 * @param {number} [place] Of the source that it replaces.
 */
export function chooseChannel(source, place) {
  const channels = clockChannels();
  const { windows = [], last_mjd } = channels.get(source.channel ?? "") ?? {};
  const last = source.last ?? windows.at(-1) ?? "1d";
  const lengths = [...new Set([...windows, ...LENGTHS, last])]
    .sort((a, b) => windowSeconds(a) - windowSeconds(b))
    .map((length) => [length, `The last ${windowName(length)}`]);
  const end = Number(source.end) || Math.ceil((last_mjd ?? lab.now) * DAY_S) / DAY_S;
  const start = Number(source.start) || end - (windowSeconds(last) || DAY_S) / DAY_S;
  const names = [...channels.keys()].map((name) => [name, name]);
  const spans = [...lengths, ["fixed", "Between two times"]];
  const fields = h(
    "div.span-fields",
    h(
      "div.pair",
      select("Channel", "channel", names, source.channel),
      select("Span", "last", spans, source.start || source.end ? "fixed" : last),
    ),
    times([start, end]),
  );
  return ask("Choose a span", "Compare", fields, (/** @type {Values} */ values) => {
    if (values.last !== "fixed") return put({ channel: values.channel, last: values.last }, place);
    const [from, to] = [values.start, values.end].map(typedMjd);
    if (to <= from) throw new Error("the end should be after the start");
    put({ channel: values.channel, ...between(from, to) }, place);
  });
}

/**
 * Let the user pick files, and open them.
 * @param {number} [place] Of the source that one file replaces.
 */
export function pickFiles(place) {
  const picker = document.createElement("input");
  Object.assign(picker, { type: "file", multiple: place === undefined });
  picker.onchange = () => openFiles([...(picker.files ?? [])], place);
  picker.click();
}

/**
 * Add files to the comparison. Ask how to read one only if it does not say so itself.
 * @param {File[]} files
 * @param {number} [place]
 */
export async function openFiles(files, place) {
  document.body.classList.add("opening");
  for (const file of files) {
    try {
      await send(file, {}, place);
    } catch (error) {
      const { message, status } = /** @type {Error & {status?: number}} */ (error);
      await askHowToRead(file, {}, place, status === 401 ? "" : message);
    }
  }
  document.body.classList.remove("opening");
}

/**
 * Ask for the settings with which to read a file, and then open it.
 * @param {File} file
 * @param {Values} settings
 * @param {number} [place]
 * @param {string} [problem] Why it could not be read as it is.
 */
export function askHowToRead(file, settings, place, problem) {
  /** @param {Record<string, string[]>} flags */
  const inputs = (flags) =>
    Object.entries(flags).map(([flag, [label, placeholder]]) =>
      input([label, " ", h("code", `--${flag}`)], flag, settings[flag], {
        placeholder,
        required: false,
      }),
    );
  const kinds = [
    ["", "As the file says"],
    ["phase", "Phase"],
    ["frequency", "Frequency"],
  ];
  const outliers = [
    ["keep", "Keep them"],
    ["exclude", "Leave them out"],
  ];
  const gaps = [
    ["strict", "Leave out the term"],
    ["partial", "Use what is there"],
  ];
  const fields = [
    h("p.remark", problem ? sentence(problem) : file.name),
    h(
      "div.flags",
      select(["Values ", h("code", "--kind")], "kind", kinds, settings.kind),
      inputs(USUAL_FLAGS),
      select("Outliers", "outliers", outliers, settings.outliers),
      select("Gaps in MDEV and TDEV", "gaps", gaps, settings.gaps),
    ),
    h("details", h("summary", "More settings"), h("div.flags", inputs(MORE_FLAGS))),
  ];
  return askToChange("How should it be read?", "Open", fields, (/** @type {Values} */ values) =>
    send(file, values, place),
  );
}

/**
 * Send a file to the service, and put it in the comparison.
 * @param {File} file
 * @param {Values} settings
 * @param {number} [place]
 */
async function send(file, settings, place) {
  const [rights, choices] = await Promise.all([get("access"), get("compare/choices")]);
  // A browser that is refused in the middle of sending does not learn why.
  if (!rights.write) throw Object.assign(new Error("this needs the token"), { status: 401 });
  if (file.size > choices.largest_file_bytes) {
    const limit = bytes(choices.largest_file_bytes);
    throw new Error(`${file.name} is over ${limit}; open it with the command “tauwatch view”`);
  }
  const given = Object.entries(settings).filter(([, value]) => value.trim());
  const query = { ...Object.fromEntries(given), name: file.name.slice(-200) };
  const options = { method: "POST", body: file, query, token: rights.token ?? storedToken() };
  const { id, name } = await (await request("files", options)).json();
  sentFiles.set(id, { file, settings });
  put({ file: id, name }, place);
  dispatchEvent(new Event("changed")); // the id may be one that was missing
}

/**
 * Ask for the corners of a mask, as a data sheet gives them.
 * @param {string} statistic
 * @param {string} spec The present one, which may have been typed.
 */
export function typeMask(statistic, spec) {
  const [typedFor, corners = ""] = spec.includes("=") ? spec.split("=") : [statistic];
  const names = MASKED.map((name) => [name, LABELS[name]]);
  const placeholder = "1  1.2e-11\n100  2.7e-12\n100000  2.7e-14";
  const lines = corners.replaceAll(",", "\n").replaceAll(":", "  ");
  const fields = [
    select("Statistic", "statistic", names, typedFor),
    field(
      "On each line, a τ in seconds and its limit",
      h("textarea", { name: "corners", required: true, rows: 6, placeholder }, lines),
    ),
  ];
  return ask("Type in a mask", "Show", fields, (/** @type {Values} */ values) => {
    const pairs = values.corners
      .trim()
      .split(/\s*\n\s*/)
      .map((line) => line.split(/[\s,;:]+/));
    const wrong = pairs.find((pair) => pair.length !== 2 || !pair.every(isPositive));
    if (wrong) throw new Error(`“${wrong.join(" ")}” should be two positive numbers`);
    if (pairs.some(([tau], i) => i > 0 && Number(tau) <= Number(pairs[i - 1][0])))
      throw new Error("the taus should increase");
    const typed = pairs.map((pair) => pair.map(Number).join(":")).join(",");
    setOptions({ spec: `${values.statistic}=${typed}`, statistic: values.statistic });
  });
}

/** @param {string} text */
const isPositive = (text) => Number(text) > 0 && Number.isFinite(Number(text));
