// Sigma-tau plots: of one channel, of all the channels, and of the clocks on their own.

import { count, plural, tau, windowName } from "./format.js";
import { logAxis } from "./log-axis.js";
import { colour, hover, series } from "./plot-style.js";
import { axisTitle, deviation, LABELS, NOISE_INITIALS, NOISES } from "./statistics.js";

const NOT_YET = "There are too few samples for a curve yet.";

export function channelFigure(stability, statistic, { compliance, floor }) {
  const points = stability.statistics[statistic] ?? [];
  if (!points.some((point) => point.value > 0))
    return points.length
      ? "Every value is zero."
      : `There is no ${LABELS[statistic]} for this span.`;
  const traces = [curve(points, statistic, LABELS[statistic], 0)];
  if (statistic === "oadev" && stability.statistics.mdev?.length) {
    traces.push(curve(stability.statistics.mdev, "mdev", "MDEV", 1));
  }
  if (points.some((point) => Math.abs(point.bias - 1) > 1e-6)) {
    const raw = points.map((point) => [point.tau, point.raw]);
    const marker = { color: colour("series-0"), size: 8, symbol: "circle-open" };
    traces.push({
      ...joined(raw, `Raw ${LABELS[statistic]}, before correction`, statistic),
      mode: "markers",
      marker,
    });
  }
  const mask = compliance?.masks[statistic] ?? [];
  const failures = (compliance?.checks ?? []).filter(
    (check) =>
      check.statistic === statistic &&
      check.verdict === "fail" &&
      check.window === stability.window,
  );
  if (mask.length)
    traces.push(...limits(mask, `${LABELS[statistic]} limit (${compliance.spec})`, statistic));
  if (failures.length) {
    const marker = { color: colour("bad"), size: 11, symbol: "x" };
    const over = failures.map((check) => [
      check.tau,
      (points.find((point) => point.tau === check.tau) ?? check).value,
    ]);
    traces.push({
      ...joined(over, "Over the limit", statistic),
      hovertext: null,
      mode: "markers",
      marker,
    });
  }
  const reach = points.at(-1).tau * 10; // a mask may go on for decades beyond the data
  const layout = axes(statistic, traces, [
    ...mask.filter(([at]) => at <= reach),
    ...(floor[statistic]?.slice(0, 1) ?? []),
  ]);
  if (statistic === "oadev" && stability.statistics.mdev?.length)
    layout.yaxis.title.text = "σ<sub>y</sub>(τ),  mod σ<sub>y</sub>(τ)";
  if (floor[statistic]) {
    const line = { color: colour("muted"), width: 1.5, dash: "dot" };
    traces.push({ ...joined(floor[statistic], "Counter’s floor", statistic), mode: "lines", line });
  }
  return { traces, layout: { ...layout, annotations: noiseLabels(points) } };
}

// Only the `named` channels get a colour.
export function labFigure(curves, named, statistic) {
  const drawn = Object.keys(curves).filter((name) => curves[name].value.some((value) => value > 0));
  if (!drawn.length) return NOT_YET;
  const others = drawn.filter((name) => !named.includes(name));
  const trace = (name) =>
    joined(
      curves[name].tau.map((at, i) => [at, curves[name].value[i]]),
      name,
      statistic,
    );
  const traces = [
    ...others.map((name, index) => ({
      ...trace(name),
      name,
      mode: "lines",
      line: { color: colour("faint-line"), width: 1 },
      meta: index === 0 && plural(others.length, "other channel"),
    })),
    ...named
      .filter((name) => drawn.includes(name))
      .map((name) => ({ ...trace(name), ...series(named.indexOf(name)) })),
  ];
  return { traces, layout: axes(statistic, traces) };
}

// Only the `named` clocks get a colour, and their intervals.
export function clocksFigure(clocks, statistic, named) {
  const others = clocks.filter(({ clock }) => !named.includes(clock));
  const faint = others.map(({ clock, statistics }, index) => ({
    ...joined(
      (statistics[statistic] ?? []).map((point) => [point.tau, point.lo && point.value]),
      clock,
      statistic,
    ),
    mode: "lines",
    line: { color: colour("faint-line"), width: 1 },
    meta: index === 0 && plural(others.length, "other clock"),
  }));
  const coloured = clocks.flatMap(({ clock, window, statistics }) => {
    const index = named.indexOf(clock);
    if (index < 0) return [];
    const points = statistics[statistic] ?? [];
    const bounds = points
      .filter((point) => (point.lo === null || point.value === null) && point.hi)
      .map((point) => [point.tau, point.hi]);
    const marker = { ...series(index).marker, size: 8, symbol: "triangle-down-open" };
    const unresolved = {
      ...joined(bounds, `${clock}: at most`, statistic),
      name: `${clock}: at most`,
      meta: null,
      mode: "markers",
      marker,
    };
    const resolved = points.map((point) =>
      point.lo === null || point.value === null ? { ...point, value: null, hi: null } : point,
    );
    return [curve(resolved, statistic, clock, index, `over ${windowName(window)}`), unresolved];
  });
  const traces = [...faint, ...coloured];
  if (!traces.some((trace) => trace.y.some((value) => value > 0))) return NOT_YET;
  const layout = axes(statistic, traces);
  if (traces.some((trace) => trace.mode === "markers" && trace.x.length)) {
    const marker = { color: colour("muted"), symbol: "triangle-down-open" };
    traces.push({ x: [], y: [], meta: "Upper limit", mode: "markers", marker });
  }
  return { traces, layout };
}

export function curve(points, statistic, name, index, remark) {
  const style = series(index);
  const text = (point) =>
    hover(
      `${name} at τ = ${tau(point.tau)}: ${deviation(statistic, point.value)}`,
      point.hi &&
        `${point.lo ? deviation(statistic, point.lo) : 0} to ${deviation(statistic, point.hi)}`,
      point.n
        ? [noiseName(point), `${count(point.n)} terms`].filter(Boolean).join(", ")
        : remark,
    );
  const error_y = {
    array: points.map((point) => (point.hi ? point.hi - point.value : 0)),
    arrayminus: points.map((point) =>
      point.hi ? point.value - (point.lo ?? point.value * 1e-6) : 0,
    ),
    color: style.line.color,
    thickness: 1.2,
    width: 3,
  };
  const [x, y] = [points.map((point) => point.tau), points.map((point) => point.value)];
  return { ...style, x, y, error_y, meta: name, hovertext: points.map(text) };
}

function joined(corners, name, statistic) {
  const hovertext = corners.map(([at, value]) =>
    hover(name, `${deviation(statistic, value)} at τ = ${tau(at)}`),
  );
  return {
    x: corners.map(([at]) => at),
    y: corners.map(([, value]) => value),
    meta: name,
    hovertext,
  };
}

// The mask, and a tint over what it forbids.
export function limits(mask, name, statistic) {
  const line = {
    ...joined(mask, name, statistic),
    line: { color: colour("bad"), width: 1.8, dash: "dash" },
  };
  const above = { x: [...line.x, line.x.at(-1), line.x[0]], y: [...line.y, 1e3, 1e3] };
  const marker = { color: colour("bad"), size: 9, symbol: "diamond" };
  return [
    { ...above, mode: "none", fill: "toself", fillcolor: colour("forbidden"), isLimit: true },
    { ...line, mode: mask.length > 1 ? "lines" : "markers", marker, isLimit: true },
  ];
}

export function axes(statistic, traces, corners = []) {
  const data = traces.filter((trace) => !trace.isLimit);
  const taus = [...data.flatMap((trace) => trace.x), ...corners.map(([at]) => at)];
  const values = [...data.flatMap((trace) => trace.y), ...corners.map(([, value]) => value)];
  return {
    xaxis: logAxis("Averaging time  τ / s", taus, { whole: false }),
    yaxis: logAxis(axisTitle(statistic), values),
  };
}

function noiseName({ alpha, alpha_is_guess }) {
  return alpha_is_guess ? `${NOISES[alpha]} (a guess)` : NOISES[alpha];
}

// Over each run of points that have one type, if there is room.
function noiseLabels(points) {
  const runs = [];
  for (const { alpha, alpha_is_guess, tau: at } of points) {
    const run = runs.at(-1);
    if (run?.alpha === alpha && run.alpha_is_guess === alpha_is_guess) run.to = Math.log10(at);
    else runs.push({ alpha, alpha_is_guess, from: Math.log10(at), to: Math.log10(at) });
  }
  const room = (runs.at(-1).to - runs[0].from) / 8;
  const labels = [];
  for (const { alpha, alpha_is_guess, from, to } of runs.filter((run) => run.alpha !== null)) {
    if ((from + to) / 2 - (labels.at(-1)?.x ?? -Infinity) < room) continue;
    labels.push({
      x: (from + to) / 2,
      y: 1,
      yref: "paper",
      yanchor: "bottom",
      showarrow: false,
      text: NOISE_INITIALS[alpha] + (alpha_is_guess ? "?" : ""),
      hovertext: noiseName({ alpha, alpha_is_guess }),
    });
  }
  return labels;
}
