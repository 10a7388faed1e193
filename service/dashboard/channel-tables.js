// A channel's numbers: its headline figures, its curves as a table, and its checks against the spec.

import { h } from "./dom.js";
import { age, count, margin, NONE, plural, scientific, tau, windowName } from "./format.js";
import { ageOf, labelOf, rankOf } from "./states.js";
import { deviation, LABELS, NOISES } from "./statistics.js";
import { badge, empty, marginMeter, table } from "./widgets.js";

export function figures(channel, stability) {
  const figure = (name, value, detail) =>
    h("div", h("dt", name), h("dd", value, h("small", detail)));
  const losses =
    stability &&
    [
      stability.missing && `${count(stability.missing)} missing`,
      stability.outliers && plural(stability.outliers, "outlier"),
      stability.excluded && `${count(stability.excluded)} left out`,
      stability.segments > 1 && plural(stability.segments, "segment"),
    ]
      .filter(Boolean)
      .join(", ");
  const inPart = channel.verdict === "pass" && channel.not_judged.length ? ", as far as judged" : "";
  const removed = channel.remove ? `, with the ${channel.remove} trend removed` : "";
  const plusMinus = (uncertainty) =>
    uncertainty == null ? "" : `±\u00a0${scientific(uncertainty)}`;
  const perDay = `${plusMinus(stability?.drift_uncertainty_per_day)} per day`;
  const decades = Math.log10(Math.abs(stability?.offset / stability?.offset_uncertainty));
  const offsetDigits = Number.isFinite(decades) ? Math.min(Math.max(Math.ceil(decades) + 1, 2), 7) : 3;
  return h(
    "dl.figures",
    { "data-key": "figures" },
    figure(
      "Margin to spec, now",
      margin(channel.margin),
      channel.spec
        ? `${channel.spec}: ${labelOf(channel.verdict ?? "undecided").toLowerCase()}${inPart}${removed}`
        : "it has no spec",
    ),
    figure(
      "Frequency offset",
      scientific(stability?.offset, offsetDigits),
      plusMinus(stability?.offset_uncertainty) || "over the span",
    ),
    stability?.drift_is_significant === false
      ? figure("Drift", "Not significant", `${scientific(stability.drift_per_day)} ${perDay}`)
      : figure("Drift", scientific(stability?.drift_per_day), perDay),
    figure(
      "Samples",
      stability ? count(stability.samples) : NONE,
      losses || (stability?.samples ? "none missing" : "in the span"),
    ),
    figure("Age", age(ageOf(channel)), "of the newest result"),
  );
}

// The chosen statistic in full, and the values of the others beside it.
export function stabilityTable(stability, statistic) {
  const points = stability?.statistics[statistic] ?? [];
  if (!points.length) return empty("There are no results for this span.");
  const others = Object.keys(stability.statistics).filter((name) => name !== statistic);
  const isCorrected = points.some((point) => Math.abs(point.bias - 1) > 1e-6);
  const headings = [
    "τ",
    LABELS[statistic],
    `${Number((100 * stability.confidence).toFixed(1))} % interval`,
    ...(isCorrected ? ["Raw"] : []),
    "Noise",
    "Terms",
    ...others.map((name) => LABELS[name]),
  ];
  const percent = (bound, value) =>
    (100 * Math.abs(bound / value - 1)).toFixed(Math.abs(bound / value - 1) < 0.1 ? 1 : 0);
  const row = ({ tau: at, value, lo, hi, raw, alpha, n }) => [
    tau(at),
    h("strong", deviation(statistic, value)),
    lo === null || !value ? NONE : `−${percent(lo, value)} / +${percent(hi, value)} %`,
    ...(isCorrected ? [deviation(statistic, raw)] : []),
    NOISES[alpha] ?? NONE,
    count(n),
    ...others.map((name) =>
      deviation(name, stability.statistics[name].find((point) => point.tau === at)?.value),
    ),
  ];
  return table("Stability by averaging time", headings, points.map(row));
}

// For each statistic and tau, the window in which it does worst.
export function complianceTable({ checks }) {
  if (!checks.length) return empty("Nothing has been judged yet.");
  const badness = (check) =>
    check.verdict === "undecided" && check.value === null ? Infinity : rankOf(check.verdict);
  const groups = Map.groupBy(checks, (check) => `${check.statistic} ${check.tau}`);
  const worst = [...groups.values()].map(
    (some) => some.toSorted((a, b) => badness(a) - badness(b) || a.margin - b.margin)[0],
  );
  const row = (check) => [
    tau(check.tau),
    badge(check.verdict),
    marginMeter(check.margin) ?? NONE,
    deviation(check.statistic, check.value),
    deviation(check.statistic, check.limit),
    [LABELS[check.statistic], check.window && `, ${windowName(check.window)}`],
  ];
  return table(
    "Checks against the spec",
    ["τ", "Verdict", "Margin", "Value", "Limit", "Of"],
    worst.map(row),
  );
}
