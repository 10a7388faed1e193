"""A report's figures of the record itself: against time, and as a spectrum."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.compiled import Array
from ...analysis.decimation import USED, points_of, thin
from ...analysis.spectral.spectra import Spectrum
from ...model.annotations import Annotation
from ...model.measurement import ChannelKind
from ...model.mjd import DAY_NS, mjd_of
from ...model.samples import SET_ASIDE
from ..channels.span import MarkedSamples
from .content import ReportContent
from .figures import (
    BLUE,
    INK,
    ORANGE,
    PAGE_IN,
    TEXT_PT,
    new_figure,
    render,
    set_log_axes,
    style_axes,
)
from .outline import COLUMNS, Outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PALE_BLUE, _PALE_GREY = "#8fb8d8", "#b5b5b5"
_SECONDS = {-15: "fs", -12: "ps", -9: "ns", -6: "\N{MICRO SIGN}s", -3: "ms", 0: "s"}
_ELAPSED_S = {"days": 86400.0, "h": 3600.0, "min": 60.0}


@dataclass(frozen=True)
class _Trace:
    """One panel's samples, with masks of those that are outliers and those that are excluded."""

    label: str
    quantity: ChannelKind
    samples: Array  # SAMPLE_COLUMNS, with the values to plot
    outliers: Array
    excluded: Array


def record_svg(content: ReportContent) -> bytes:
    """Return a plot of phase and frequency against time, under a strip that marks events."""
    traces = [(trace, content.outline) for trace in _traces(content) if len(trace.samples)]
    own_count = len(traces)
    traces += list(_auxiliary_traces(content))
    marks = _marks(content)
    strip_in = [0.14 * len(marks) + 0.02] if marks else []
    heights_in = strip_in + [1.65] * len(traces)
    with new_figure(PAGE_IN, sum(heights_in) + 0.9) as figure:
        grid = figure.subplots(
            len(heights_in), sharex=True, squeeze=False, height_ratios=heights_in
        )
        all_axes, time = list(grid[:, 0]), _TimeAxis(content)
        if marks:
            _draw_marks(all_axes[0], marks, time)
        for row, (trace, outline) in enumerate(traces):
            _draw_trace(axes := all_axes[len(strip_in) + row], trace, outline, time)
            if "exclusions" in marks and row < own_count:
                _draw_spans(axes, time.merged(marks["exclusions"]), 0, 1, color="#00000014", lw=0)
        time.label(all_axes[0], all_axes[-1])
        figure.align_ylabels()
        return render(figure, "svg")


def spectrum_svg(spectrum: Spectrum, with_phase: bool) -> bytes:
    """Return a plot of the spectrum: each narrow band's mean, and its lowest and highest values."""
    frequency = spectrum.frequency
    starts = np.unique(frequency.searchsorted(np.geomspace(frequency[0], frequency[-1], 250)[:-1]))
    counts = np.diff(starts, append=len(frequency))
    centres = np.add.reduceat(frequency, starts) / counts
    densities = {"$S_y(f)$ (1/Hz)": spectrum.sy}
    if with_phase:
        densities["$S_x(f)$ (s\N{SUPERSCRIPT TWO}/Hz)"] = spectrum.sx
    with new_figure(PAGE_IN, 2.8) as figure:
        all_axes = figure.subplots(1, len(densities), squeeze=False)[0]
        for axes, (label, density) in zip(all_axes, densities.items(), strict=True):
            lows, highs = np.minimum.reduceat(density, starts), np.maximum.reduceat(density, starts)
            means = np.add.reduceat(density, starts) / counts
            style_axes(axes, "Fourier frequency (Hz)", label)
            axes.fill_between(centres, lows, highs, color=_PALE_BLUE, linewidth=0.4)
            axes.plot(centres, means, color=BLUE, linewidth=0.8)
            set_log_axes(axes, centres.tolist(), [means[means > 0].min(), highs.max()])
        return render(figure, "svg")


class _TimeAxis:
    """The time axis: UTC and MJD, or for a record without tags, the time since its first row."""

    def __init__(self, content: ReportContent) -> None:
        self._tagged, tau0_s = content.tagged, content.stability.tau0
        tags = _drawn_tags(content)
        fitting = (unit for unit, size_s in _ELAPSED_S.items() if tags[-1] * tau0_s > 3 * size_s)
        self._unit = next(fitting, "s")
        self._step = tau0_s / _ELAPSED_S.get(self._unit, 1.0)
        first, last = self(np.array([tags.min(), tags.max()]))
        margin = 0.01 * (last - first) or (max(tau0_s, 1) / 86400 if self._tagged else self._step)
        self._limits = first - margin, last + margin

    def __call__(self, tags: Array) -> Array:
        """Convert tags to positions on the axis."""
        from matplotlib.dates import date2num

        if self._tagged:
            return tags / DAY_NS + date2num(np.datetime64("1970-01-01"))
        return (tags - 1) * self._step

    def merged(self, ends: Array) -> Array:
        """Convert pairs of tags to a start and a width each. Spans that would touch become one."""
        starts, stops = self(ends[ends[:, 0].argsort()]).clip(*self._limits).T
        stops = np.maximum.accumulate(stops)
        apart = starts[1:] - stops[:-1] > (self._limits[1] - self._limits[0]) / COLUMNS
        starts, stops = starts[np.r_[True, apart]], stops[np.r_[apart, True]]
        return np.c_[starts, stops - starts]

    def label(self, top: "Axes", bottom: "Axes") -> None:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
        from matplotlib.ticker import MaxNLocator

        bottom.set_xlim(self._limits)
        if not self._tagged:
            bottom.set_xlabel(f"Time since the first row ({self._unit})", size=TEXT_PT)
            return
        locator = AutoDateLocator(UTC, minticks=4, maxticks=11)
        dates = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
        bottom.xaxis.set_major_locator(locator)
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC, offset_formats=dates))
        bottom.xaxis.get_offset_text().set_fontsize(TEXT_PT - 0.5)
        bottom.set_xlabel("UTC", size=TEXT_PT)
        shift = mjd_of(0) - self(np.zeros(1))[0]
        mjd = top.secondary_xaxis("top", functions=(lambda x: x + shift, lambda x: x - shift))
        mjd.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        mjd.ticklabel_format(useOffset=False, style="plain")
        mjd.tick_params(labelsize=TEXT_PT - 0.5, width=0.5)
        mjd.set_xlabel("MJD", size=TEXT_PT)


def _traces(content: ReportContent) -> Iterator[_Trace]:
    """Yield what to plot: the values as measured, and the phase or frequency derived from them."""
    traces, kind = content.outline.traces, content.stability.kind
    measured, levelled = traces["measured"], traces.get("levelled")
    if kind == "auxiliary" and content.span:
        unit = content.span.window.measurement.unit
        yield _Trace(f"Value ({unit})" if unit else "Value", kind, *measured)
        return
    if kind == "phase":
        yield _Trace("Phase", "phase", *measured)
    if levelled and (kind == "frequency" or _spread(levelled) < _spread(measured) / 4):
        yield _Trace("Phase less\nthe offset", "phase", *levelled)
    yield _Trace("Frequency", "frequency", *traces.get("frequency", measured))


def _auxiliary_traces(content: ReportContent) -> Iterator[tuple[_Trace, Outline]]:
    for part in content.auxiliary:
        if measured := part.outline.traces.get("measured"):
            label = "\n".join(wrap(f"{part.name} ({part.unit})" if part.unit else part.name, 22))
            yield _Trace(label, "auxiliary", *measured), part.outline


def _spread(trace: MarkedSamples) -> float:
    """Return the range of the values that count, or NaN if they are too few to have a shape."""
    used = trace.samples["value"][~trace.excluded]
    return float(np.ptp(used)) if len(used) > 2 else math.nan


def _drawn_tags(content: ReportContent) -> Array:
    """Return the tags of the samples that are drawn, among which are the first and the last."""
    return content.outline.traces["measured"].samples["tag_ns"]


def _marks(content: ReportContent) -> dict[str, Array]:
    """Return the first and last tag of each event within the record, by the type of event."""

    def instants(tags: Iterable[int]) -> Array:
        return np.fromiter(tags, np.int64).repeat(2).reshape(-1, 2)

    tags, outline = _drawn_tags(content), content.outline
    marks = {
        "gaps": outline.gaps[:, :2],
        "breaks": instants(outline.breaks_ns),
        "joined": instants(outline.joins_ns),
        "outliers": instants(outline.outliers["tag_ns"]),
        "steps": instants(step.tag_ns for step in content.steps),
        "exclusions": _ends(content.exclusions),
        "notes": _ends(content.notes),
        "alerts": instants(a.tag_ns for a in content.alerts if a.body["state"] == "firing"),
    }
    within = {k: v[(v[:, 1] >= tags.min()) & (v[:, 0] <= tags.max())] for k, v in marks.items()}
    return {label: ends for label, ends in within.items() if len(ends)}


def _ends(annotations: list[Annotation]) -> Array:
    return np.array([(one.start_ns, one.end_ns) for one in annotations], np.int64).reshape(-1, 2)


def _draw_marks(axes: "Axes", marks: dict[str, Array], time: _TimeAxis) -> None:
    style_axes(axes, "", "")
    for row, ends in enumerate(marks.values()):
        bottom, height = 1 - (row + 0.8) / len(marks), 0.6 / len(marks)
        _draw_spans(axes, time.merged(ends), bottom, height, color=INK, linewidth=0.9)
    axes.set_ylim(len(marks) - 0.5, -0.5)
    axes.set_yticks(range(len(marks)), list(marks))
    axes.tick_params(length=0)


def _draw_spans(axes: "Axes", spans: Array, bottom: float, height: float, **style: Any) -> None:
    axes.broken_barh(
        spans.tolist(), (bottom, height), transform=axes.get_xaxis_transform(), **style
    )


def _draw_trace(axes: "Axes", trace: _Trace, outline: Outline, time: _TimeAxis) -> None:
    """Draw a trace, scaled to the samples that count. An outlier beyond is marked at the edge."""
    samples, counted = trace.samples.copy(), ~trace.excluded
    scaled_by = samples["value"][counted if counted.any() else slice(None)]
    origin, unit_size, label = _scale(trace, scaled_by)
    samples["value"] = (samples["value"] - origin) / unit_size
    style_axes(axes, "", label)
    axes.yaxis.label.set_parse_math(trace.quantity != "auxiliary")  # a unit is the user's own text
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    slots_per_column = outline.column_slots
    is_dense = slots_per_column > 4 and trace.quantity == "frequency"
    _draw_line(axes, samples[counted], slots_per_column, time, _PALE_BLUE if is_dense else BLUE)
    if is_dense and counted.any():
        means = outline.means.copy()
        means["value"] = (means["value"] - origin) / unit_size
        _draw_line(axes, means, 1, time, BLUE)
    if counted.any():
        axes.set_ylim(axes.get_ylim())
    aside = trace.excluded & (~trace.outliers | (samples["flags"] & SET_ASIDE > 0))
    _draw_line(axes, samples[aside], slots_per_column, time, _PALE_GREY)
    low, high = axes.get_ylim()
    outliers = _decimated(samples[trace.outliers], slots_per_column)
    values = outliers["value"]
    places = {"^": values > high, "v": values < low, "o": (low <= values) & (values <= high)}
    for marker, here in places.items():
        x, y = time(outliers["tag_ns"][here]), values[here].clip(low, high)
        style = {"markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.9}
        axes.plot(x, y, marker, color=ORANGE, clip_on=False, in_layout=False, zorder=4, **style)
    axes.set_ylim(low, high)


def _scale(trace: _Trace, values: Array) -> tuple[float, float, str]:
    """Return an origin and a unit that leave the ticks few digits, and the axis label."""
    if trace.quantity == "auxiliary":
        return 0.0, 1.0, trace.label
    in_seconds = trace.quantity == "phase"
    origin, spread = 0.0, float(np.ptp(values))
    if 0 < 1000 * spread < abs(values[0]):
        origin = round(float(values[0]), -math.ceil(math.log10(spread)))
    largest = float(np.abs(values - origin).max())
    exponent = 3 * math.floor(math.log10(max(largest, 1e-30)) / 3) if largest else 0
    unit = rf"$\times\,10^{{{exponent}}}$"
    if in_seconds:
        exponent = min(max(exponent, min(_SECONDS)), 0)
        unit = _SECONDS[exponent]
    about = f"\nabout {origin!r}{' s' if in_seconds else ''}" if origin else ""
    return origin, 10.0**exponent, f"{trace.label} ({unit}){about}"


def _draw_line(axes: "Axes", samples: Array, width: int, time: _TimeAxis, colour: str) -> None:
    if len(few := _decimated(samples, width)) == 0:
        return
    starts = np.flatnonzero(few["breaks"])
    x, y = (np.insert(v, starts, np.nan) for v in (time(few["tag_ns"]), few["value"]))
    alone = np.isnan(np.r_[np.nan, y[:-1]]) & np.isnan(np.r_[y[1:], np.nan])
    dots = alone | (len(samples) < 100)
    axes.plot(x, y, color=colour, linewidth=0.6, marker=".", markersize=2.5, markevery=dots)


def _decimated(samples: Array, width: int) -> Array:
    """Return the few points that show the samples in columns of `width` slots.

    The points' `breaks` are at those of the samples, and at the gaps that are a column wide.
    """
    cuts = np.zeros(len(samples), bool)
    cuts[1:] = (np.diff(samples["slot"]) > width) | (np.diff(samples["segment"]) != 0)
    return thin(points_of(samples, samples["value"], np.full(len(samples), USED), cuts), width)
