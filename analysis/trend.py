"""Frequency offset, drift and ageing, by each estimator in Riley's tutorial."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy  # which loads a part only when it is used

from ..model.errors import TauwatchError
from ..model.measurement import Kind, TrendMethod
from . import large_arrays
from .compiled import Array, compiled
from .kernels import add_present
from .least_squares import fit_parabola, frequency_line, group_means
from .span import Span

OFFSET_METHODS = ("mean", "endpoints", "phase-fit")  # which find no drift
AGEING_METHODS = ("log", "diffusion")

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
    """Return the drift per second that `fit` finds."""
    return fit(span, method).drift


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


def _endpoints(span: Span) -> tuple[float, float]:
    if span.integrated:
        return frequency_line(span).mean, 0.0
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
        mean, x = frequency_line(span).mean, large_arrays.zeros(span.points)
        for start, part in span.pieces(1):
            steps = np.nan_to_num(part.frequency() - mean, copy=False)
            x[start + 1 : start + part.points] = x[start] + steps.cumsum()
    slope, curvature = fit_parabola(x, degree, reach)
    return mean + slope / _phase_per_slot(span), 2 * curvature / _phase_per_slot(span)


def _three_point(span: Span) -> tuple[float, float]:
    """Return the offset and drift from the first, middle and last points of the longest segment."""
    x, reach = _phase(span)
    a, b, c = _three_points(x, reach)
    if not a < b < c:
        return math.nan, math.nan
    bend = (x[c] - x[b]) / (c - b) - (x[b] - x[a]) / (b - a)
    return frequency_line(span).centred(2 * bend / (c - a) / _phase_per_slot(span))


@compiled
def _three_points(x: Array, reach: Array) -> tuple[int, int, int]:
    """Return the first, middle and last point that is present, in the segment that has most."""
    a = c = first = count = most = 0
    for j in range(len(x)):
        if len(reach) and reach[j] == 0:
            count = 0
        if not math.isnan(x[j]):
            first, count = first if count else j, count + 1
            if count > most:
                a, c, most = first, j, count
    b = a
    for j in range(a + 1, c):
        if not math.isnan(x[j]) and abs(2 * j - a - c) < abs(2 * b - a - c):
            b = j
    return a, b, c


def _bisection(span: Span) -> tuple[float, float]:
    line = frequency_line(span)
    if not (half := line.present // 2):
        return math.nan, math.nan
    slots, y = group_means(span, line, np.unique([0, half, line.present - half, line.present]))
    return line.centred(float((y[-1] - y[0]) / (slots[-1] - slots[0])))


def _second_difference(span: Span) -> tuple[float, float]:
    sums = [add_present(np.diff(part.frequency())) for _, part in span.pieces(2)]
    total, count = np.reshape(sums, (-1, 2)).sum(axis=0)
    return frequency_line(span).centred(total / count)


def _linear(span: Span) -> tuple[float, float]:
    line = frequency_line(span)
    return line.centred(line.slope)


_LINES: dict[str, Callable[[Span], tuple[float, float]]] = {
    "mean": lambda span: frequency_line(span).centred(0.0),
    "endpoints": _endpoints,
    "phase-fit": lambda span: _phase_fit(span, 1),
    "quadratic": lambda span: _phase_fit(span, 2),
    "second-difference": _second_difference,
    "three-point": _three_point,
    "linear": _linear,
    "bisection": _bisection,
}


def _ageing(span: Span, method: TrendMethod) -> Trend:
    """Return the ageing curve that fits the frequency best, by least squares.

    For each age the fit is linear, so only the age is searched for.
    """
    tau0_s, line = span.measurement.tau0_s, frequency_line(span)
    end_s = (span.points - 1) * tau0_s
    if line.present < 4:
        return Trend(method, math.nan, math.nan, end_s, math.nan)
    edges = np.r_[0 : line.present : 1 + line.present // _MOST_AGEING_POINTS, line.present]
    slots, y = group_means(span, line, edges)
    t = (slots + 0.5) * tau0_s

    def fitted(log_age: float) -> tuple[float, Trend]:
        age_s = end_s * math.exp(log_age)
        shape = Trend(method, 0, 1, end_s, age_s).frequency(t)
        about, y_about = shape - shape.mean(), y - y.mean()
        drift = float(about @ y_about / (about @ about))
        offset = line.mean + float(y.mean() - drift * shape.mean())
        trend = Trend(method, offset, drift, end_s, age_s)
        return float(np.sum((y_about - drift * about) ** 2)), trend

    coarse = min(np.arange(-14, 7.5, 0.5).tolist(), key=lambda log_age: fitted(log_age)[0])
    best = scipy.optimize.minimize_scalar(
        lambda a: fitted(a)[0], bounds=(coarse - 0.5, coarse + 0.5)
    )
    return fitted(best.x)[1]  # pyright: ignore[reportAttributeAccessIssue]
