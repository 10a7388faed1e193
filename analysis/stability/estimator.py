"""The estimator, which turns a span into a statistic's corrected points and their intervals."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from ...model.errors import TauwatchError
from ...model.measurement import ALPHA, Gaps, Intervals, Noise
from ...model.stability import LABELS
from ..compiled import Array
from ..span import Span
from . import deadtime, noise
from .covariances import ALPHAS, DRIFT, WHITE_FM
from .intervals import bounds
from .mix import fit_mix
from .powerlaw import alpha_of
from .span_sums import Progress, SpanSums
from .statistics import STATISTICS, Statistic, statistic_named

ONE_SIGMA = 0.683

_K_ALPHA = {2: 0.99, 1: 0.99, 0: 0.87, -1: 0.77, -2: 0.75}  # Lesage and Audoin


@dataclass(frozen=True, eq=False)
class Deviation:
    """One statistic against tau. Each field up to `bias` has one entry for each point."""

    tau: Array  # seconds
    m: Array  # averaging factor
    n: Array  # terms used
    value: Array
    lo: Array
    hi: Array
    alpha: Array  # Sy(f) goes as f**alpha; NaN where it is not known
    edf: Array
    raw: Array  # before any correction
    bias: Array  # the variance ratio that the corrections removed
    lost_taus: Array  # those that fit in the record, but that gaps left without a term
    statistic: str
    warnings: list[str]
    gaps: Gaps = "strict"  # the setting that made it


class Estimator:
    """Works out the statistics of one span, which share their sums, noise types and fits."""

    def __init__(
        self,
        span: Span,
        given_noise: Noise | None = None,
        intervals: Intervals = True,
        confidence: float = ONE_SIGMA,
        progress: Progress | None = None,
        doubt_noise: bool = False,
    ) -> None:
        """Set up for one span.

        With `doubt_noise`, an interval is the widest that the identified noise type or a
        neighbouring type gives.
        """
        if not 0 < confidence < 1:
            raise TauwatchError(f"confidence must be between 0 and 1, not {confidence}")
        if intervals not in (True, False, "simple"):
            raise TauwatchError(f'intervals must be True, False or "simple", not {intervals!r}')
        self._span = span
        self._measurement = span.measurement
        self._ratio = span.measurement.dead_time_ratio
        self._alpha = None if given_noise is None else alpha_of(given_noise)
        self._intervals, self._confidence, self._progress = intervals, confidence, progress
        self._doubt = int(doubt_noise and given_noise is None)
        self._noise: Noise | None = given_noise
        self._sums = SpanSums(span)
        self._edfs: dict[Hashable, float] = {}
        variances = partial(self._sums.variances, progress=progress)
        self._measured_bias = cache(lambda each: each.measured_bias(span, variances))
        self._identified = cache(partial(noise.identify, span))
        self._partial_sums = cache(span.with_gaps("partial").sums)
        self._hides_flicker = cache(partial(noise.hides_flicker, span))

    def deviation(self, name: str, factors: Iterable[int], warn: bool = True) -> Deviation:
        """Return the statistic `name` at those averaging factors that have terms.

        If the span cannot give the statistic at all, the result has no points and a warning.
        Without `warn`, the other warnings are left out, since they cost passes over the span.
        """
        statistic = statistic_named(name)
        factors = [m for m in factors if statistic.points(m) <= self._span.points]
        if refusal := self._refusal(name):
            factors = []
        sums = dict(zip(factors, self._sums.of(name, factors, self._progress), strict=True))
        usable = [m for m in factors if sums[m][1]]
        lost = [m for m in factors if not sums[m][1]]
        tau, lost_taus = (
            np.array([self._measurement.tau_s(m * statistic.tau_per_m) for m in some])
            for some in (usable, lost)
        )
        terms = [int(sums[m][1]) for m in usable]
        raw = np.sqrt(self._sums.variances(name, usable))
        wants_intervals = self._intervals and statistic.has_intervals
        noise_types = [
            self._noise_type(statistic, m, statistic.points_for_noise)
            if wants_intervals or statistic.needs_noise
            else noise.NoiseType(None)
            for m in usable
        ]
        bias = np.array(list(map(partial(self._bias, statistic), usable, noise_types)))
        value = raw / np.sqrt(bias)
        edf, lo, hi = np.full((3, len(usable)), np.nan)
        if wants_intervals and self._intervals == "simple":
            lo, hi = self._simple_bounds(name, value, usable, terms, noise_types)
        elif wants_intervals:
            edf = np.array(list(map(partial(self._edf, statistic), usable, terms, noise_types)))
            lo, hi = bounds(value, edf, self._confidence)
            if statistic.points_for_noise:  # the type at the tau itself may be the right one
                own = [self._bias(statistic, m, self._noise_type(statistic, m, 0)) for m in usable]
                other = np.sqrt(bias / own)
                lo, hi = lo * np.minimum(other, 1), hi * np.maximum(other, 1)
        alpha = np.array([noise_type.alpha for noise_type in noise_types], float)
        warnings = [refusal] if refusal else []
        if warn and not refusal:
            warnings += self._warnings(name, usable, noise_types)
            warnings += self._partial_advice(name, lost)
        m, n = np.array(usable, int), np.array(terms, int)
        return Deviation(
            tau,
            m,
            n,
            value,
            lo,
            hi,
            alpha,
            edf,
            raw,
            bias,
            lost_taus,
            name,
            warnings,
            self._span.gaps,
        )

    def checked(self, name: str, factors: Iterable[int]) -> Deviation:
        """Return `deviation`, but raise an error if the span cannot give the statistic.

        This is for a caller that passes no warnings on.
        """
        if refusal := self._refusal(name):
            raise TauwatchError(refusal)
        return self.deviation(name, factors, warn=False)

    def _refusal(self, name: str) -> str | None:
        """Return why this span cannot give the statistic, or None if it can."""
        statistic = STATISTICS[name]
        if self._ratio > 1 and statistic.entry.needs_phase:
            return f"{LABELS[name]} needs phase, and readings with dead time give none"
        if not self._measured_bias(statistic):
            return f"{LABELS[name]} needs {statistic.measured_bias_needs}"
        return None

    def _noise_type(self, statistic: Statistic, m: int, fewest_points: int) -> noise.NoiseType:
        """Return the noise type at m, or at a shorter tau if m leaves under `fewest_points`."""
        if self._alpha is not None:
            return noise.NoiseType(self._alpha, sure=True)
        if self._ratio > 1:
            part = np.argmax(self._levels() * deadtime.mean_squares(statistic.response(m), 1.0))
            alpha = None if part == DRIFT else ALPHAS[part]
            return noise.NoiseType(alpha, sure=alpha is not None)
        own = shorter = statistic.filter(m).m
        if own * fewest_points > self._span.points:
            shorter = 1 << max(0, (self._span.points // fewest_points).bit_length() - 1)
        alpha, sure = self._identified(shorter)
        return noise.NoiseType(alpha, sure and shorter == own)

    def _bias(self, statistic: Statistic, m: int, noise_type: noise.NoiseType) -> float:
        bias = self._measured_bias(statistic) or 1.0
        if self._ratio > 1:
            levels, key = self._levels(), statistic.response(m)
            bias *= float(levels @ deadtime.mean_squares(key, self._ratio))
            bias /= float(levels @ deadtime.mean_squares(key, 1.0))
        if noise_type.alpha is not None:
            bias *= statistic.bias(noise_type.alpha, m, self._span)
        return bias

    def _edf(self, statistic: Statistic, m: int, terms: int, noise_type: noise.NoiseType) -> float:
        """Return the degrees of freedom: for a noise type in doubt, the fewest that any gives."""
        doubt = self._doubt if noise_type.sure else len(ALPHA)
        alphas = [
            alpha for alpha in ALPHA.values() if abs(alpha - (noise_type.alpha or 0)) <= doubt
        ]
        if (key := (type(statistic), statistic.key(m), noise_type)) not in self._edfs:
            self._edfs[key] = min(statistic.edf(alpha, m, terms, self._span) for alpha in alphas)
        return self._edfs[key]

    def _simple_bounds(
        self,
        name: str,
        value: Array,
        factors: list[int],
        terms: list[int],
        noise_types: list[noise.NoiseType],
    ) -> tuple[Array, Array]:
        """Return Lesage's intervals, from the number of terms that do not overlap."""
        if name not in ("adev", "oadev", "mdev", "tdev"):
            raise TauwatchError(f"simple intervals are for adev, oadev, mdev and tdev, not {name}")
        statistic, m, n = STATISTICS[name], np.array(factors), np.array(terms)
        if statistic.modified:  # Lesage and Ayi: the variance of M cycles scatters by sqrt(2/M)
            spread = np.sqrt(0.5 / np.ceil(n / (3 * m)))
        else:
            k = [_K_ALPHA[i.alpha or 0] if i.sure else max(_K_ALPHA.values()) for i in noise_types]
            spread = np.array(k) / np.sqrt(np.ceil(n / m if statistic.overlapping else n) + 1)
        spread = spread * ndtri((1 + self._confidence) / 2)
        return value * np.maximum(1 - spread, 0), value * (1 + spread)

    def _warnings(
        self, name: str, factors: list[int], noise_types: list[noise.NoiseType]
    ) -> Iterator[str]:
        statistic, span = STATISTICS[name], self._span
        if not statistic.bridges_gaps and factors and span.stretch_lengths[0][-1] < span.points:
            yield (
                f"{LABELS[name]} has no form across gaps, so it is taken over the unbroken "
                f"stretches; the longest has {span.stretch_lengths[0][-1]} points"
            )
        if self._alpha is None and self._ratio == 1 and not (statistic.modified or self._doubt):
            white = (m for m, i in zip(factors, noise_types, strict=True) if i == (2, True))
            octaves = {1 << (statistic.filter(m).m.bit_length() - 1) for m in white}
            # Flicker PM spans decades, so one octave in three will show it.
            tried = sorted(m for m in octaves if m >= noise.FLICKER_HIDES_FROM_M)[::3]
            if doubted := next(filter(self._hides_flicker, tried), None):
                yield (
                    f"near {self._measurement.tau_s(doubted):g} s the noise is taken for white PM, "
                    "but R(n) points to flicker PM: the intervals there may be too narrow, and "
                    "noise = fpm widens them"
                )

    def _partial_advice(self, name: str, lost: list[int]) -> Iterator[str]:
        """Yield a warning that names the first lost tau that gaps = "partial" would save."""
        statistic, span = STATISTICS[name], self._span
        if span.gaps == "partial" or span.integrated or not statistic.has_partial_form:
            return
        for m in lost:
            key = statistic.filter(m)
            if key.most_missing("partial") and self._partial_sums(key)[1]:
                yield (
                    f'gaps = "partial" (--gaps partial) would give {LABELS[name]} at '
                    f"{self._measurement.tau_s(m):g} s, from the samples that are present"
                )
                return

    def _levels(self) -> Array:
        """Return the levels of the mix that dead time is corrected for."""
        if self._noise in ("ffm", "rwfm"):
            return np.eye(DRIFT + 1)[ALPHAS.index(alpha_of(self._noise))]
        levels = fit_mix(self._span, self._noise, self._sums).levels
        return levels if levels[:DRIFT].any() else levels + np.eye(DRIFT + 1)[WHITE_FM] * 1e-200
