// @ts-check
// A comparison in words and numbers: the list of its curves, and their values and ratios by tau.

import { saveTable } from "./chart-export.js";
import { askHowToRead, chooseChannel, pickFiles, sentFiles } from "./compare-dialogs.js";
import { changeSources, spanQuery, spanText } from "./compare-sources.js";
import { h } from "./dom.js";
import { NONE, plural, scientific, sentence, tau } from "./format.js";
import { legendKey, series } from "./plot-style.js";
import { link, route, setOptions } from "./route.js";
import { deviation, LABELS } from "./statistics.js";
import { button, caveats, panel, table } from "./widgets.js";

/**
 * @typedef {import("./compare-feeds.js").Compared} Compared
 * @typedef {import("./compare-feeds.js").Curve} Curve
 * @typedef {import("./compare-feeds.js").Entry} Entry
 * @typedef {import("./compare-feeds.js").Ratio} Ratio
 */

const MOST_WITH_INTERVALS = 3; // curves; with more, an interval shows under the pointer

/**
 * Return the list of the curves, in which each can be renamed, changed or removed.
 * @param {Entry[]} entries
 * @param {Compared | null} compared
 * @param {(entry: Entry) => string[]} warningsOf
 */
export function sourceList(entries, compared, warningsOf) {
  const items = entries.map((entry) => {
    const curve = compared?.curves[entry.key];
    return h(
      "li",
      legendKey(series(entry.place)),
      nameField(entry),
      button("✕", () => remove(entry.place), {
        class: "plain",
        "aria-label": `Remove ${entry.label}`,
      }),
      h(
        "div.about",
        h("p", origin(entry)),
        curve && h("p", summary(curve)),
        compared && curve && entries.length > 1 && finding(curve, compared),
        caveats(/** @type {never[]} */ (warningsOf(entry))),
        h(
          "div.tools",
          changeButton(entry),
          compared &&
            curve &&
            !isReference(curve, compared) &&
            button("Make it the reference", () => setOptions({ reference: entry.place + 1 })),
        ),
      ),
    );
  });
  return h("ol.sources", items);
}

/**
 * Return the panel with every curve's values, and its ratios to the reference.
 * @param {Entry[]} entries
 * @param {Compared} compared
 */
export function ratioPanel(entries, compared) {
  const { statistic, significance, limits } = compared.comparison;
  const columns = entries.flatMap((entry) => {
    const curve = compared.curves[entry.key];
    if (!curve) return [];
    const points = new Map(curve.stability.statistics[statistic].map((one) => [one.tau, one]));
    const ratios = new Map(curve.ratios.map((one) => [one.tau, one]));
    return { entry, points, ratios: isReference(curve, compared) ? null : ratios };
  });
  const taus = [...new Set(columns.flatMap(({ points }) => [...points.keys()]))];
  if (!taus.length) return null;
  taus.sort((a, b) => a - b);
  const limitAt = new Map(limits.map(([at, limit]) => [at, limit]));
  const base = columns.find(({ ratios }) => !ratios)?.entry.label;
  const level = `${100 * (1 - significance)} %`;

  const hasIntervals = columns.length <= MOST_WITH_INTERVALS;

  const headings = columns.flatMap(({ entry, ratios }) => [
    h("span.curve", legendKey(series(entry.place)), entry.label),
    ...(ratios ? ["Ratio", hasIntervals && `${level} interval`].filter(Boolean) : []),
  ]);
  const rows = taus.map((at) => [
    tau(at),
    ...(limits.length ? [deviation(statistic, limitAt.get(at))] : []),
    ...columns.flatMap(({ points, ratios }) => [
      valueCell(statistic, points.get(at)?.value, limitAt.get(at)),
      ...(ratios ? ratioCells(ratios.get(at)).slice(0, hasIntervals ? 2 : 1) : []),
    ]),
  ]);

  const save = () => {
    const lines = columns.flatMap(({ entry, points, ratios }) =>
      [...points.values()].map(({ tau: at, value, lo, hi }) => {
        const ratio = ratios?.get(at);
        const own = [entry.label, at, value, lo, hi, limitAt.get(at)];
        return [...own, ratio?.value, ratio?.lo, ratio?.hi, differenceOf(ratio)];
      }),
    );
    const names = ["curve", "tau / s", statistic, "low", "high", "limit"];
    saveTable([[...names, "ratio", "ratio low", "ratio high", "differs"], ...lines], "ratios");
  };
  const note =
    columns.length > 1 &&
    h(
      "small.note",
      `Ratios are to “${base}”. ▲ is significantly higher, and ▼ significantly lower, `,
      `at ${level} for all of a curve’s τ together.`,
    );
  return panel(
    "ratios",
    `${LABELS[/** @type {keyof LABELS} */ (statistic)]} by τ`,
    h("div.save", button("CSV", save, { title: "Save the table" })),
    note,
    table("Values and ratios", ["τ", ...(limits.length ? [h("span.limit", "Limit")] : []), ...headings], rows),
  );
}

/**
 * @param {Curve} curve
 * @param {Compared} compared
 */
const isReference = (curve, { comparison }) => curve === comparison.curves[comparison.reference];

/** @param {Entry} entry */
function nameField({ label, place }) {
  /** @param {{target: HTMLInputElement}} event */
  const onchange = ({ target }) =>
    changeSources((all) => all.with(place, { ...all[place], label: target.value.trim() }));
  return h("input", {
    value: label,
    onchange,
    maxlength: 80,
    spellcheck: "false",
    title: "Rename it",
    "aria-label": `Name of curve ${place + 1}`,
    "data-key": `name ${label}`, // a field that has been typed in would keep its text
  });
}

/**
 * Remove a source, and keep the same one as the reference.
 * @param {number} place
 */
function remove(place) {
  const number = Number(route().options.reference ?? 1);
  const kept = number === place + 1 ? 1 : number - Number(place + 1 < number);
  const reference = kept > 1 ? String(kept) : undefined;
  changeSources((sources) => sources.toSpliced(place, 1), { reference });
}

/**
 * Return where a curve's samples come from.
 * @param {Entry} entry
 */
function origin({ source, file, isMissing }) {
  if (isMissing) {
    const why = source.file
      ? "The service no longer holds this file."
      : `There is no channel “${source.channel}” of phase or frequency.`;
    return h("span.problem", why);
  }
  if (source.file) return file && sentence(file.description);
  const href = link("channel", source.channel, spanQuery(source));
  return [h("a", { href }, source.channel), `, ${spanText(source)}`];
}

/** @param {Entry} entry */
function changeButton({ source, place, isMissing }) {
  if (!source.file) return button("Span…", () => chooseChannel(source, place));
  const sent = sentFiles.get(source.file);
  if (!sent || isMissing) return button("Open it again…", () => pickFiles(place));
  return button("Read as…", () => askHowToRead(sent.file, sent.settings, place));
}

/** @param {Curve} curve */
function summary({ stability: { samples, offset, offset_uncertainty } }) {
  const count = plural(samples, "sample");
  if (offset === null) return count;
  if (!offset_uncertainty) return `${count} · offset ${scientific(offset, 3)}`;
  const decades = Math.ceil(Math.log10(Math.abs(offset) / offset_uncertainty));
  const written = scientific(offset, Math.min(Math.max(decades + 1, 2), 7));
  return `${count} · offset\u00a0${written}\u00a0±\u00a0${scientific(offset_uncertainty)}`;
}

/**
 * @param {Curve} curve
 * @param {Compared} compared
 */
function finding(curve, compared) {
  if (isReference(curve, compared)) return h("p.finding", "The reference");
  const name = LABELS[/** @type {keyof LABELS} */ (compared.comparison.statistic)];
  const text = `${name}: ${curve.finding.replace(/(?<=\d) s/g, "\u00a0s")}`;
  return h("p.finding", curve.ratios.some((one) => one.significant) ? h("strong", text) : text);
}

/**
 * @param {string} statistic
 * @param {number} [value]
 * @param {number} [limit]
 */
function valueCell(statistic, value, limit) {
  const text = deviation(statistic, value);
  if (value === undefined || limit === undefined || value <= limit) return text;
  return h("span.problem", { title: `Over the limit, ${deviation(statistic, limit)}` }, "✖ ", text);
}

/** @param {Ratio} [ratio] */
function ratioCells(ratio) {
  if (!ratio) return [NONE, NONE];
  const { value, lo, hi } = ratio;
  // An interval that ends just beside 1 must not read as if it ended at 1.
  const decimals = lo && hi && Math.min(Math.abs(lo - 1), Math.abs(hi - 1)) < 0.01 ? 3 : 2;
  /** @param {number} number */
  const written = (number) =>
    number >= 1000
      ? scientific(number)
      : number < 0.1
        ? number.toPrecision(2)
        : number.toFixed(number >= 10 ? 1 : decimals);
  const difference = differenceOf(ratio);
  const mark = { higher: "▲", lower: "▼" }[difference ?? ""];
  const interval = lo === null || hi === null ? "not tested" : `${written(lo)} to ${written(hi)}`;
  const tag = mark ? `strong.${difference}` : "span";
  return [h(tag, { title: interval }, mark && `${mark} `, written(value)), h("small", interval)];
}

/**
 * Return "higher", "lower" or "no", or null if there was no test.
 * @param {Ratio} [ratio]
 * @returns {string | null}
 */
function differenceOf(ratio) {
  if (ratio?.significant == null) return null;
  if (!ratio.significant) return "no";
  return ratio.value > 1 ? "higher" : "lower";
}
