"""Deciding whether a span's deviations meet a spec's limits, by their confidence intervals."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple, get_args

import numpy as np
from scipy.special import chdtri

from ..analysis.clocks.epochs import share_left_by_interpolation
from ..analysis.compiled import Array
from ..analysis.detrending import FEWEST_KEPT, share_kept_in
from ..analysis.phase_buffer import MIXED_EPOCHS, Window
from ..analysis.span import Span
from ..analysis.stability.correction import BAD_FIT, DeadTimeCorrection
from ..analysis.stability.estimator import Estimator
from ..analysis.stability.intervals import bounds
from ..analysis.stability.statistics import STATISTICS
from ..config.spec import Spec
from ..model.compliance import Check, Compliance, Verdict
from ..model.measurement import Measurement, Noise
from .floor import floor_per_noise, noise_seen_s

FEWEST_DEGREES_OF_FREEDOM = 3

_FLOOR_ALLOWANCE = 1.1  # a stated noise is no exact figure
_CORRECTION_CONFIDENCE = 0.95  # of the uncertainty that a correction for dead time adds
_NOTABLY_INTERPOLATED = 0.01  # of a window's slots

Factors = Mapping[str, list[int]]
"""The averaging factors m of each statistic."""


class Estimate(NamedTuple):
    """A statistic's value at one tau, with the counter's floor and the degrees of freedom."""

    value: float
    floor: float | None
    edf: float  # NaN if it was not asked for, or the statistic has none
    kept: float = 1.0  # the least share of the variance that the removal of a trend has left
    widening: tuple[float, float] = (1.0, 1.0)  # of each bound, by a correction for dead time
    doubt: str | None = None  # why the value cannot be trusted to pass
    smoothed: float = 1.0  # the least share of the variance that interpolation has left


Estimates = dict[tuple[str, int], Estimate]


def estimate(
    span: Span, factors: Factors, noise: Noise | None, counter_noise_s: float | None, edf: bool
) -> Estimates:
    """Return the span's estimates by statistic and factor, with degrees of freedom if `edf`.

    Their floor is that of the counter's stated noise, or of the noise that is seen if that is less.
    """
    if counter_noise_s:
        counter_noise_s = min(counter_noise_s, noise_seen_s(span))
    if span.measurement.has_dead_time:
        noise = noise or "wfm"  # or a clock's white noise could never fail, since it might be PM
    estimator, found = Estimator(span, noise, edf, _CORRECTION_CONFIDENCE, doubt_noise=True), {}
    is_interpolated = _is_interpolated(span)
    for name, some in factors.items():
        d = estimator.deviation(name, some, warn=False)
        correction = estimator.correction(name, d.m.tolist())
        doubt = BAD_FIT if correction and not correction.is_trusted else None
        columns = d.m, d.value, d.bias, d.edf, *_widening(correction if edf else None, d.edf)
        for m, value, bias, freedom, down, up in zip(*(c.tolist() for c in columns), strict=True):
            floor = None
            if counter_noise_s:
                points = 1 << span.points.bit_length()
                per_noise = floor_per_noise(span.measurement, name, m, points)
                floor = counter_noise_s * per_noise / math.sqrt(bias)
            kept = share_kept_in(span, STATISTICS[name].entry.needs_phase, m)
            smoothed = share_left_by_interpolation(name, m) if is_interpolated else 1.0
            found[name, m] = Estimate(value, floor, freedom, kept, (down, up), doubt, smoothed)
    return found


def _is_interpolated(span: Span) -> bool:
    """Say whether enough of a computed channel's samples are interpolated to lower its noise."""
    if not isinstance(span, Window) or span.measurement.has_dead_time:
        return False
    return span.count(MIXED_EPOCHS) > _NOTABLY_INTERPOLATED * len(span.marks)


def _widening(correction: DeadTimeCorrection | None, edf: Array) -> tuple[Array, Array]:
    """Return the factors by which the correction's uncertainty moves the lower and upper bounds."""
    ones = np.ones(len(edf))
    if correction is None:
        return ones, ones
    lo, hi = bounds(ones, edf, _CORRECTION_CONFIDENCE)
    lowest, highest = correction.widened(lo, hi, _CORRECTION_CONFIDENCE)
    return lowest / lo, highest / hi


class Criterion:
    """Decides whether estimates meet a spec.

    `looks` is how many chances a clock at its limit has to seem over it.
    """

    def __init__(self, name: str, spec: Spec, measurement: Measurement, looks: float) -> None:
        self.name, self.spec, self.masks = name, spec, spec.masks
        self._tau0_s, self._tau_s = measurement.tau0_s, cache(measurement.tau_s)
        self._looks = looks
        self.limit = cache(lambda name, m: self.masks[name].at(measurement.tau_s(m)))

    def checks(self, window: str | None, factors: Factors, found: Estimates) -> Iterator[Check]:
        """Yield a check for each statistic and factor. One with no estimate is undecided."""
        for name, some in factors.items():
            for m in some:
                tau_s, limit = self._tau_s(m), self.limit(name, m)
                if (point := found.get((name, m))) is None:
                    yield Check(name, window, tau_s, limit, "undecided")
                    continue
                lo, hi = self._bounds(name, point)
                verdict = _verdict(name, limit, lo, hi, point.floor)
                went_with_trend = point.kept < FEWEST_KEPT and (lo is None or lo <= limit)
                if went_with_trend or (point.doubt and verdict != "fail"):
                    yield Check(name, window, tau_s, limit, "undecided", doubt=point.doubt)
                    continue
                margin = limit / point.value if point.value else None
                numbers = point.value, lo, hi, margin, point.floor, point.kept
                yield Check(name, window, tau_s, limit, verdict, *numbers)

    def compliance(self, checks: list[Check], is_excused: Callable[[Check], bool]) -> Compliance:
        """Return the overall verdict and margin of these checks.

        An undecided check is not counted if `is_excused` says so.
        """
        counted = (c for c in checks if c.verdict != "undecided" or not is_excused(c))
        verdicts = {check.verdict for check in counted} or {"undecided"}
        # A point with too little data to decide on would give the margin its scatter.
        margins = [c.margin for c in checks if c.margin is not None and c.lo is not None]
        taus_s = [check.tau for check in checks] or [self._tau0_s]
        return Compliance(
            self.name,
            next(verdict for verdict in get_args(Verdict) if verdict in verdicts),
            min(margins, default=None),
            {name: mask.drawn(min(taus_s), max(taus_s)) for name, mask in self.masks.items()},
            checks,
        )

    def _bounds(self, name: str, point: Estimate) -> tuple[float | None, float | None]:
        # `pass` must allow for the noise that went out with a trend, or by interpolation.
        restored = point.value / math.sqrt(max(point.kept, FEWEST_KEPT) * point.smoothed)
        if self.spec.decide == "threshold" or not STATISTICS[name].has_intervals:
            return point.value, restored
        if not point.edf >= FEWEST_DEGREES_OF_FREEDOM:
            return None, None
        # One bad look fails a clock, but it passes only if all do: so only `lo` allows for them.
        tails = (1 - self.spec.confidence) / self._looks, self.spec.confidence
        down, up = (f * _bound(point.edf, t) for f, t in zip(point.widening, tails, strict=True))
        return point.value * down, restored * up


@lru_cache(maxsize=2**14)
def _bound(edf: float, tail: float) -> float:
    return math.sqrt(edf / chdtri(edf, tail))


def without_floor(statistic: str, value: float, floor: float | None) -> float:
    """Return the value with the counter's floor, and an allowance on it, taken out."""
    floor = _FLOOR_ALLOWANCE * (floor or 0)
    if STATISTICS[statistic].is_range:
        return value - floor
    return math.sqrt(max(value**2 - floor**2, 0))


def _verdict(
    statistic: str, limit: float, lo: float | None, hi: float | None, floor: float | None
) -> Verdict:
    if lo is None or hi is None:
        return "undecided"
    if lo > limit:
        return "fail" if without_floor(statistic, lo, floor) > limit else "floor-limited"
    return "pass" if hi <= limit else "undecided"


def compliance_of(
    name: str,
    spec: Spec,
    span: Span,
    noise: Noise | None = None,
    counter_noise_s: float | None = None,
) -> Compliance:
    """Return how a record that is checked once meets a spec, at octaves and at its corners."""
    measurement = span.measurement
    factors = spec.factors(measurement, measurement.factors("octave", span.points // 2))
    criterion = Criterion(name, spec, measurement, max(1, sum(map(len, factors.values()))))
    found = estimate(span, factors, noise, counter_noise_s, edf=True)
    compliance = criterion.compliance(list(criterion.checks(None, factors, found)), lambda _: False)
    not_judged = list({f"no tau can pass: {c.doubt}" for c in compliance.checks if c.doubt})
    return replace(compliance, not_judged=not_judged)
