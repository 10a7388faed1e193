"""The deviations, each a scaled mean square of filtered phase (NIST SP 1065, chapter 5)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import TauwatchError
from ..model.measurement import ALPHA, Kind, Measurement, Noise, Taus
from ..model.samples import SAMPLE_COLUMNS
from . import deadtime
from .intervals import bounds, degrees_of_freedom
from .kernels import Array
from .noise import identify_alpha
from .record import Span

ONE_SIGMA = 0.683


@dataclass(frozen=True)
class Statistic:
    modified: bool
    of_time: bool = False

    def width(self, m: int) -> int:
        """Second differences in one term."""
        return m if self.modified else 1

    def points(self, m: int) -> int:
        """Phase points that one term spans."""
        return 2 * m + self.width(m)


STATISTICS = {
    "oadev": Statistic(modified=False),
    "mdev": Statistic(modified=True),
    "tdev": Statistic(modified=True, of_time=True),
}


@dataclass(frozen=True, eq=False)
class Deviation:
    """One statistic against tau. Each field but the last has one entry for each point."""

    tau: Array  # seconds
    m: Array  # averaging factor
    n: Array  # terms used
    value: Array
    lo: Array
    hi: Array
    alpha: Array  # Sy(f) goes as f**alpha; NaN where it is not known
    edf: Array
    raw: Array  # before the dead-time correction
    bias: Array  # the variance ratio that the correction removed
    lost_taus: Array  # those that fit in the record, but that gaps left without a term


class Estimator:
    """The statistics of one span. They share its sums, noise types and dead-time fit."""

    def __init__(self, span: Span, noise: Noise | None, confidence: float | None) -> None:
        if noise is not None and noise not in ALPHA:
            raise TauwatchError(f"noise must be one of {', '.join(ALPHA)}, not {noise!r}")
        if confidence is not None and not 0 < confidence < 1:
            raise TauwatchError(f"confidence must be between 0 and 1, not {confidence}")
        self._span = span
        self._measurement = span.record.measurement
        self._noise = noise
        self._confidence = confidence
        self._sums = cache(span.sums)
        self._identified = cache(lambda m: identify_alpha(span, m))

    def deviation(self, statistic: Statistic, factors: Iterable[int]) -> Deviation:
        tau_s = self._measurement.tau_s
        usable, lost = self._split(statistic, factors)
        filters = [(m, statistic.width(m)) for m in usable]
        tau = np.array([tau_s(m) for m in usable])
        m, width = np.array(filters, np.int64).reshape(-1, 2).T
        squares, n = np.array([self._sums(*key) for key in filters]).reshape(-1, 2).T
        raw = np.sqrt(squares / n / 2) / width / (m if self._span.record.integrated else tau)
        if statistic.of_time:
            raw *= tau / math.sqrt(3)
        bias = np.array([self._bias(*key) for key in filters])
        value = raw / np.sqrt(bias)
        alpha, edf, lo, hi = np.full((4, len(filters)), np.nan)
        if self._confidence is not None:
            for k, key in enumerate(filters):
                alpha[k] = known = self._alpha(*key)
                edf[k] = degrees_of_freedom(known, *key, int(n[k]))
            lo, hi = bounds(value, edf, self._confidence)
        lost_taus = np.array([tau_s(m) for m in lost])
        return Deviation(tau, m, n.astype(int), value, lo, hi, alpha, edf, raw, bias, lost_taus)

    @cached_property
    def octaves(self) -> list[int]:
        """The factors that the dead-time fit rests on, whichever taus were asked for."""
        octaves = self._measurement.factors("octave", self._span.points)
        return self._split(STATISTICS["oadev"], octaves)[0]

    @cached_property
    def _mix(self) -> deadtime.Mix:
        if self._noise:
            return {deadtime.mu_of(ALPHA[self._noise]): 1.0}
        squares, n = np.array([self._sums(m, 1) for m in self.octaves]).reshape(-1, 2).T
        ratio = self._measurement.dead_time_ratio
        return deadtime.fit_mix(np.array(self.octaves), squares / n, n, ratio)

    def _split(self, statistic: Statistic, factors: Iterable[int]) -> tuple[list[int], list[int]]:
        """Of the factors that fit in the span, those with terms and those without."""
        usable, lost = [], []
        for m in factors:
            if statistic.points(m) <= self._span.points:
                (usable if self._sums(m, statistic.width(m))[1] else lost).append(m)
        return usable, lost

    def _bias(self, m: int, width: int) -> float:
        ratio = self._measurement.dead_time_ratio
        return deadtime.bias(self._mix, m, width, ratio) if ratio > 1 else 1.0

    def _alpha(self, m: int, width: int) -> int | None:
        if self._noise:
            return ALPHA[self._noise]
        if self._measurement.dead_time_ratio > 1:
            return deadtime.dominant_alpha(self._mix, m, width)
        return self._identified(m)


_PARAMETERS = """

    `values` are phase in seconds or fractional frequency, as `kind` says, `tau0` seconds apart.
    NaN marks a gap. `taus` is "octave", "decade", "many", "all" or a list of seconds; one that
    has no terms has no point. Frequency readings with a `gate` shorter than `tau0` are corrected
    for dead time. `noise` ("wpm", "fpm", "wfm", "ffm" or "rwfm") overrides the identified type.
    Without `intervals`, the result's lo, hi, alpha and edf are NaN.
"""


def _public(name: str, summary: str) -> Callable[..., Deviation]:
    def function(
        values: ArrayLike,
        tau0: float = 1.0,
        kind: Kind = "phase",
        taus: Taus = "octave",
        intervals: bool = True,
        confidence: float = ONE_SIGMA,
        *,
        gate: float | None = None,
        noise: Noise | None = None,
    ) -> Deviation:
        measurement = Measurement(kind, tau0, gate)
        span = _span_of(values, measurement)
        estimator = Estimator(span, noise, confidence if intervals else None)
        return estimator.deviation(STATISTICS[name], measurement.factors(taus, span.points // 2))

    function.__name__ = function.__qualname__ = name
    function.__doc__ = summary + _PARAMETERS
    return function


def _span_of(values: ArrayLike, measurement: Measurement) -> Span:
    array = np.ma.filled(np.ma.asarray(values, float), np.nan)
    if array.ndim != 1 or len(array) == 0:
        raise TauwatchError(f"values must be one row of numbers, not of shape {array.shape}")
    if len(infinite := np.flatnonzero(np.isinf(array))):
        raise TauwatchError(f"values[{infinite[0]}] is infinite; mark a gap with NaN")
    samples = np.zeros(len(array), SAMPLE_COLUMNS)
    samples["slot"], samples["value"] = np.arange(len(array)), array
    none = np.zeros(len(array), bool)
    return Span.whole(samples, measurement, none, none)


oadev = _public("oadev", "The overlapping Allan deviation.")
mdev = _public("mdev", "The modified Allan deviation.")
tdev = _public("tdev", "The time deviation, in seconds: tau x MDEV / sqrt(3).")
