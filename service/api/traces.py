"""Phase, frequency or an auxiliary value against time, ready to be drawn."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...analysis.compiled import Array
from ...analysis.decimation import EXCLUDED, OUTLIER, USED, missing_before, select, thin
from ...model.errors import TauwatchError
from ...model.measurement import ChannelKind, Kind, Measurement
from ...model.mjd import DAY_NS, mjd_of
from ...storage.series import Series
from .plot_points import PlotPoints

Removal = Literal["nothing", "offset", "drift"]

_MEANS = 120


@dataclass(frozen=True)
class Line:
    """Points to draw. A null value marks a place across which no line should be drawn."""

    mjd: list[float] = field(default_factory=list[float])
    value: list[float | None] = field(default_factory=list[float | None])


@dataclass(frozen=True)
class Gap:
    """A gap between two samples. Gaps too close to be told apart are given as one."""

    start_mjd: float
    end_mjd: float
    missing: int


@dataclass
class Trace:
    """A quantity against time, decimated, with its outliers, gaps and breaks."""

    quantity: ChannelKind
    resolution: float
    samples: int = 0
    missing: int = 0
    offset: float | None = None
    drift_per_day: float | None = None
    used: Line = field(default_factory=Line)
    outliers: Line = field(default_factory=Line)
    excluded: Line = field(default_factory=Line)
    mean: Line = field(default_factory=Line)
    mean_over: float | None = None
    gaps: list[Gap] = field(default_factory=list[Gap])
    breaks: list[float] = field(default_factory=list[float])
    joins: list[float] = field(default_factory=list[float])  # the breaks that have been joined
    warnings: list[str] = field(default_factory=list[str])
    unit: str | None = None  # of an auxiliary value


def trace_of(
    plot_points: PlotPoints,
    series: Series,
    slots: range,
    quantity: ChannelKind,
    remove: Removal,
    columns: int,
) -> Trace:
    """Return the trace of these slots, thinned for a plot that is `columns` wide."""
    measurement = series.measurement
    measured = measured_quantity(measurement, quantity, remove)
    points, width = plot_points.points(series, slots, measured)
    corrections = series.corrections()
    stored_slots = points["slot"].copy()
    points["slot"] = corrections.closed_up(stored_slots, slots.start)
    points["slot_sum"] += points["used"] * (points["slot"] - stored_slots)
    length = corrections.length(slots)
    return trace_from(points, width, length, measurement, quantity, remove, columns)


def measured_quantity(
    measurement: Measurement, quantity: ChannelKind, remove: Removal
) -> ChannelKind:
    """Return the quantity whose points a trace of `quantity` is made from, or raise if none."""
    summed = quantity == "phase" and measurement.kind == "frequency"
    if summed and measurement.has_dead_time:
        raise TauwatchError("quantity: readings with dead time give no phase")
    if "auxiliary" in (quantity, measurement.kind) and quantity != measurement.kind:
        raise TauwatchError(f"quantity: the samples in this span are {measurement.kind} values")
    if quantity == "auxiliary" and remove != "nothing":
        raise TauwatchError("remove: an auxiliary channel has no frequency offset or drift")
    return "frequency" if summed else quantity


def trace_from(
    points: Array,
    width: int,
    length: int,
    measurement: Measurement,
    quantity: ChannelKind,
    remove: Removal,
    columns: int,
) -> Trace:
    """Return the trace of points that span `length` slots, and are already thinned to `width`."""
    trace = Trace(quantity, measurement.tau0_s, unit=measurement.unit)
    if len(points) == 0:
        return trace
    points["breaks"][0] = points["joins"][0] = 0
    trace.samples, trace.missing = int(points["samples"].sum()), int(missing_before(points).sum())
    if quantity == "phase" and measurement.kind == "frequency":
        _sum_to_phase(trace, points, remove, measurement.tau0_s)
    elif remove != "nothing" and quantity != "auxiliary":
        _remove_trend(trace, points, quantity, remove, measurement.tau0_s)
    if width > 1 or len(points) > 4 * columns:
        width *= -(-length // (columns * width))
        points = thin(points, width)
    trace.resolution = width * measurement.tau0_s
    _draw(trace, points, width)
    if quantity == "frequency" and (over := length // (_MEANS * width) * width) > 1:
        trace.mean, trace.mean_over = _means(points, over), over * measurement.tau0_s
    return trace


def _remove_trend(trace: Trace, points: Array, of: Kind, remove: Removal, tau0_s: float) -> None:
    """Remove the offset or drift, fitted to the used samples by least squares.

    Each segment of phase has its own origin.
    """
    degree = (of == "phase") + (remove == "drift")
    middle, half = (points["slot"][-1] + points["slot"][0]) / 2, max(np.ptp(points["slot"]) / 2, 1)
    part = np.cumsum(points["breaks"] > 0) if of == "phase" else np.zeros(len(points), int)
    used = points["used"]
    mean_slots = np.where(used > 0, points["slot_sum"] / np.maximum(used, 1), points["slot"])
    means = np.where(used > 0, points["value_sum"] / np.maximum(used, 1), points["value"])
    # A segment that is wholly left out is centred on its own samples.
    weights = np.where(np.bincount(part, used)[part] > 0, used, 1)

    def centre(values: Array) -> Array:
        return (np.bincount(part, weights * values) / np.bincount(part, weights))[part]

    def powers(slots: Array) -> Array:
        return ((slots - middle) / half)[:, None] ** np.arange(1, degree + 1)

    factors, rank = np.zeros(0), 0
    if degree:
        design = np.column_stack([t - centre(t) for t in powers(mean_slots).T])
        root = np.sqrt(used)
        factors, _, rank, _ = np.linalg.lstsq(
            design * root[:, None], (means - centre(means)) * root, rcond=1e-9
        )
    if rank < degree or used.sum() <= degree:
        trace.warnings.append(f"too few samples to fit the {remove}, so nothing is removed")
        return
    origins = centre(means - powers(mean_slots) @ factors)
    points["value"] -= origins + powers(points["slot"]) @ factors
    points["value_sum"] -= used * (origins + powers(mean_slots) @ factors)
    polynomial = np.polynomial.Polynomial([origins[0], *factors])
    frequency = polynomial.deriv() / (half * tau0_s) if of == "phase" else polynomial
    trace.offset = float(frequency(0))
    if remove == "drift":
        trace.drift_per_day = float(frequency.deriv()(0) * 86400 / (half * tau0_s))
    if part[-1]:
        trace.warnings.append("the phase is centred anew after each break")


def _sum_to_phase(trace: Trace, points: Array, remove: Removal, tau0_s: float) -> None:
    _remove_trend(trace, points, "frequency", "drift" if remove == "drift" else "offset", tau0_s)
    points["value"] = np.cumsum(points["value_sum"]) * tau0_s
    if remove == "nothing" and trace.offset is not None:
        points["value"] += trace.offset * tau0_s * (points["slot"] - points["slot"][0] + 1)
        trace.offset = None
    if trace.missing or points["used"].sum() < trace.samples:
        trace.warnings.append(
            "the phase is summed from frequency, and is not known across a gap or a sample that "
            "is left out: there it follows the trend"
        )


def _draw(trace: Trace, points: Array, width: int) -> None:
    used = select(points, points["mark"] == USED)
    holes = np.diff(used["slot"], prepend=used["slot"][:1]) - used["used"]
    trace.used = _line(_mjds(used), used["value"], (used["breaks"] > 0) | (2 * holes >= width))
    trace.outliers, trace.excluded = (
        Line(_mjds(some).tolist(), some["value"].tolist())
        for some in (points[points["mark"] == mark] for mark in (OUTLIER, EXCLUDED))
    )
    mjds, missing = _mjds(points), missing_before(points)
    trace.breaks = mjds[points["breaks"] > 0].tolist()
    trace.joins = mjds[points["joins"] > 0].tolist()
    after = np.flatnonzero(missing > 0)
    apart = points["slot"][after[1:] - 1] - points["slot"][after[:-1]] >= width - 1
    groups = np.split(after, np.flatnonzero(apart) + 1) if len(after) else []
    trace.gaps = [Gap(mjds.item(g[0] - 1), mjds.item(g[-1]), int(missing[g].sum())) for g in groups]


def _means(points: Array, width: int) -> Line:
    """Return the mean of each column of `width` slots that is at least half full."""
    columns, column = np.unique(points["slot"] // width, return_inverse=True)
    used, slots, values = (
        np.bincount(column, points[name]) for name in ("used", "slot_sum", "value_sum")
    )
    full = 2 * used >= width
    mjds = np.interp(slots[full] / used[full], points["slot"], _mjds(points))
    return _line(mjds, values[full] / used[full], np.diff(columns[full], prepend=0) > 1)


def _line(mjds: Array, values: Array, cut_before: Array) -> Line:
    cuts = np.flatnonzero(cut_before[1:]) + 1
    between = (mjds[cuts - 1] + mjds[cuts]) / 2
    with_nulls = np.insert(values.astype(object), cuts, np.full(len(cuts), None))
    return Line(np.insert(mjds, cuts, between).tolist(), with_nulls.tolist())


def _mjds(points: Array) -> Array:
    return points["tag_ns"] / DAY_NS + mjd_of(0)
