"""Frequency offset, drift and ageing, by each estimator in Riley's tutorial."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy  # which loads a part only when it is used

from ..model.errors import TauwatchError
from ..model.measurement import Kind, TrendMethod
from .compiled import Array, compiled, summing
from .span import Span

OFFSET_METHODS = ("mean", "endpoints", "phase-fit")  # which find no drift
AGEING_METHODS = ("log", "diffusion")

_UNBROKEN = np.zeros(0, np.int32)
_MOST_AGEING_POINTS = 2**14


@dataclass(frozen=True)
class Trend:
    """Fractional frequency against time, in seconds from the first phase point.

    `offset` and `drift`, per second, are its value and slope at the time `epoch`: the middle of
    the record for a line, and the end for ageing. Ageing goes as ln or sqrt of (t + `age`).
    """

    method: TrendMethod
    offset: float
    drift: float
    epoch: float
    age: float | None = None

    def frequency(self, t: Array) -> Array:
        """Return the fractional frequency at the times `t`."""
        if self.age is None:
            return self.offset + self.drift * (t - self.epoch)
        now = self.epoch + self.age
        return self.offset + self.drift * now * _AGEING[self.method][0]((t + self.age) / now)

    def phase(self, t: Array) -> Array:
        """Return the integral of the frequency, from `epoch` to the times `t`."""
        since = t - self.epoch
        if self.age is None:
            return (self.offset + self.drift * since / 2) * since
        now = self.epoch + self.age
        ageing = _AGEING[self.method][1]((t + self.age) / now)
        return self.offset * since + self.drift * now**2 * ageing

    def removed_from(self, values: Array, slots: Array, tau0_s: float, kind: Kind) -> Array:
        """Return the values with this trend removed. `slots` count from the first value."""
        if kind == "phase":
            return values - self.phase(slots * tau0_s)
        return values - self.frequency((slots + 0.5) * tau0_s)


# Shapes that have a value of 0 and a slope of 1 at u = 1, and their integrals from there.
_AGEING: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "log": (np.log, lambda u: u * np.log(u) - (u - 1)),
    "diffusion": (lambda u: 2 * (np.sqrt(u) - 1), lambda u: 4 / 3 * (u**1.5 - 1) - 2 * (u - 1)),
}


def fit(span: Span, method: TrendMethod) -> Trend:
    """Return the span's trend. Its numbers are NaN if the span is too short or broken for it."""
    tau0_s = span.measurement.tau0_s
    if method in _AGEING:
        return _ageing(span, method)
    if method not in _LINES:
        known = ", ".join([*_LINES, *_AGEING])
        raise TauwatchError(f"unknown trend {method!r}; choose from {known}")
    with np.errstate(all="ignore"):
        offset, drift_per_slot = _LINES[method](span)
    return Trend(
        method, float(offset), float(drift_per_slot) / tau0_s, (span.points - 1) / 2 * tau0_s
    )


def drift_by(span: Span, method: TrendMethod) -> float:
    """Return the drift per second that `fit` finds, without any passes that its offset costs."""
    if method == "linear":
        return fit_parabola(span.frequency(), 1)[0] / span.measurement.tau0_s
    return fit(span, method).drift


def fit_parabola(values: Array, degree: int, reach: Array = _UNBROKEN) -> tuple[float, float]:
    """Return the least-squares factors of t and t², with t in slots from the middle.

    Each segment has its own constant term. A factor above `degree` is 0.
    """
    tt, tq, qq, ty, qy = _moments(values, reach)
    if degree < 2:
        return (ty / tt if tt else math.nan) if degree else 0.0, 0.0
    determinant = tt * qq - tq**2
    if not determinant > 1e-12 * tt * qq:
        return math.nan, math.nan
    return (ty * qq - qy * tq) / determinant, (qy * tt - ty * tq) / determinant


@compiled
def _moments(values: Array, reach: Array) -> tuple[float, float, float, float, float]:
    """Return the sums of the products of t, q = t² and the values, about each segment's means."""
    total, centre, start = np.zeros(5), (len(values) - 1) / 2, 0
    for stop in range(1 if len(reach) else max(1, len(values)), len(values) + 1):
        if stop == len(values) or reach[stop] == 0:
            _add_segment_moments(values[start:stop], start - centre, total)
            start = stop
    return total[0], total[1], total[2], total[3], total[4]


@summing
def _add_segment_moments(values: Array, first_t: float, total: Array) -> None:
    last = len(values) - 1
    while last > 0 and math.isnan(values[last]):
        last -= 1
    count = sum_t = sum_q = 0.0
    for k in range(len(values)):
        weight, t = 0.0 if math.isnan(values[k]) else 1.0, first_t + k
        count, sum_t, sum_q = count + weight, sum_t + weight * t, sum_q + weight * t * t
    mean_t, mean_q, origin = sum_t / count, sum_q / count, values[last]
    tt = tq = qq = ty = qy = 0.0
    for k in range(len(values)):
        t, q, y = _about(first_t + k, values[k], mean_t, mean_q, origin)
        tt, tq, qq, ty, qy = tt + t * t, tq + t * q, qq + q * q, ty + t * y, qy + q * y
    for k, moment in enumerate((tt, tq, qq, ty, qy)):
        total[k] += moment


@compiled
def _about(t: float, y: float, mean_t: float, mean_q: float, origin: float) -> tuple[float, ...]:
    """Return t, t² and y about their origins, or zeros for a gap. These may not be reordered."""
    return (0.0, 0.0, 0.0) if math.isnan(y) else (t - mean_t, t * t - mean_q, y - origin)


def _phase(span: Span) -> tuple[Array, Array]:
    """Return the span's phase, and its `reach`, which shows where the phase breaks."""
    return span.phase[span.first : span.stop], span.reach[span.first : span.stop]


def _phase_per_slot(span: Span) -> float:
    """Return the change of phase in one slot that a fractional frequency of 1 gives."""
    return 1.0 if span.integrated else span.measurement.tau0_s


def mean_of_present(values: Array) -> float:
    """Return the mean of the values that are not NaN, or NaN if there are none."""
    present = values[~np.isnan(values)] if np.isnan(values).any() else values
    return float(present.mean()) if len(present) else math.nan


def _centred(span: Span, drift: float) -> tuple[float, float]:
    """Return the offset that leaves the frequency no mean once `drift` is removed, and `drift`."""
    y = span.frequency()
    return mean_of_present(y - drift * (np.arange(len(y)) - (len(y) - 1) / 2)), drift


def _endpoints(span: Span) -> tuple[float, float]:
    if span.integrated:
        return mean_of_present(span.frequency()), 0.0
    change_s, slots = _change_within_segments(*_phase(span))
    return change_s / (slots * _phase_per_slot(span)) if slots else math.nan, 0.0


@compiled
def _change_within_segments(phase: Array, reach: Array) -> tuple[float, int]:
    """Return the phase and the slots from each segment's first point to its last, added up."""
    change, slots, stop = 0.0, 0, len(phase)
    while stop > 0:
        last = stop - 1
        first = stop = max(0, last - reach[last]) if len(reach) else 0
        while first < last and math.isnan(phase[first]):
            first += 1
        while first < last and math.isnan(phase[last]):
            last -= 1
        if first < last:
            change, slots = change + (phase[last] - phase[first]), slots + last - first
    return change, slots


def _phase_fit(span: Span, degree: Literal[1, 2]) -> tuple[float, float]:
    (x, reach), mean = _phase(span), 0.0
    if span.integrated:  # summed anew without its offset, which would cost digits
        y = span.frequency()
        mean, x = mean_of_present(y), np.zeros(span.points)
        np.cumsum(np.nan_to_num(np.subtract(y, mean, out=y), copy=False), out=x[1:])
    slope, curvature = fit_parabola(x, degree, reach)
    return mean + slope / _phase_per_slot(span), 2 * curvature / _phase_per_slot(span)


def _three_point(span: Span) -> tuple[float, float]:
    """Return the offset and drift from the first, middle and last points of the longest segment."""
    x, reach = _phase(span)
    segment = np.cumsum(reach == 0) if len(reach) else np.zeros(len(x), int)
    present = np.flatnonzero(~np.isnan(x))
    if len(present):
        present = present[segment[present] == np.bincount(segment[present]).argmax()]
    if len(present) < 3:
        return math.nan, math.nan
    a, c = present[[0, -1]]
    b = present[1 + np.abs(present[1:-1] - (a + c) / 2).argmin()]
    bend = (x[c] - x[b]) / (c - b) - (x[b] - x[a]) / (b - a)
    return _centred(span, 2 * bend / (c - a) / _phase_per_slot(span))


def _bisection(span: Span) -> tuple[float, float]:
    y = span.frequency()
    slots = np.flatnonzero(~np.isnan(y))
    if not (half := len(slots) // 2):
        return math.nan, math.nan
    early, late = slots[:half], slots[-half:]
    return _centred(span, float(np.mean(y[late] - y[early]) / np.mean(late - early)))


_LINES: dict[str, Callable[[Span], tuple[float, float]]] = {
    "mean": lambda span: _centred(span, 0.0),
    "endpoints": _endpoints,
    "phase-fit": lambda span: _phase_fit(span, 1),
    "quadratic": lambda span: _phase_fit(span, 2),
    "second-difference": lambda span: _centred(span, mean_of_present(np.diff(span.frequency()))),
    "three-point": _three_point,
    "linear": lambda span: _centred(span, fit_parabola(span.frequency(), 1)[0]),
    "bisection": _bisection,
}


def _ageing(span: Span, method: TrendMethod) -> Trend:
    """Return the ageing curve that fits the frequency best, by least squares.

    For each age the fit is linear, so only the age is searched for.
    """
    tau0_s, y = span.measurement.tau0_s, span.frequency()
    end_s, slots = (span.points - 1) * tau0_s, np.flatnonzero(~np.isnan(y))
    if len(slots) < 4:
        return Trend(method, math.nan, math.nan, end_s, math.nan)
    starts = np.arange(0, len(slots), 1 + len(slots) // _MOST_AGEING_POINTS)
    counts = np.diff(starts, append=len(slots))
    t, y = (np.add.reduceat(a, starts) / counts for a in ((slots + 0.5) * tau0_s, y[slots]))

    def fitted(log_age: float) -> tuple[float, Trend]:
        age_s = end_s * math.exp(log_age)
        shape = Trend(method, 0, 1, end_s, age_s).frequency(t)
        about, y_about = shape - shape.mean(), y - y.mean()
        drift = float(about @ y_about / (about @ about))
        trend = Trend(method, float(y.mean() - drift * shape.mean()), drift, end_s, age_s)
        return float(np.sum((y_about - drift * about) ** 2)), trend

    coarse = min(np.arange(-14, 7.5, 0.5).tolist(), key=lambda log_age: fitted(log_age)[0])
    best = scipy.optimize.minimize_scalar(
        lambda a: fitted(a)[0], bounds=(coarse - 0.5, coarse + 0.5)
    )
    return fitted(best.x)[1]  # pyright: ignore[reportAttributeAccessIssue]
