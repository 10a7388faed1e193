"""The estimator, which turns a span into a statistic's corrected points and their intervals."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Intervals, Noise
from ...model.stability import LABELS
from ..compiled import Array
from ..result import NamedResult
from ..span import Span
from . import noise
from .correction import DeadTimeCorrection
from .covariances import ALPHAS, DRIFT
from .intervals import bounds_with_drift, simple_bounds
from .mix import NoiseMix, fit_mix
from .mix_edf import edf_of_mix
from .noise_types import NoiseTypes, allan_factors, dominant_alpha, identified, parts_of
from .offset_drift import levels_under_drift
from .powerlaw import alpha_of
from .span_sums import Progress, SpanSums
from .statistics import STATISTICS, Statistic, statistic_named

ONE_SIGMA = 0.683


@dataclass(frozen=True, eq=False)
class Deviation(NamedResult):
    """One statistic against tau. Each array but `lost_taus` has one entry for each point."""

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
    alpha_is_guess: Array = field(default_factory=lambda: np.zeros(0, bool))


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

        With `doubt_noise`, an interval is also no narrower than the identified noise type or a
        neighbouring type gives. That is for tails so far out that the fitted mix may be wrong.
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
        self._doubts_noise = doubt_noise
        self._noise: Noise | None = given_noise
        self._sums = SpanSums(span)
        self._edfs: dict[Hashable, tuple[Array, Array]] = {}
        variances = partial(self._sums.variances, progress=progress)
        self._measured_bias = cache(lambda each: each.measured_bias(span, variances))
        self._identify = cache(partial(noise.identify, span))
        self._partial_sums = cache(span.with_gaps("partial").sums)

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
        m, n = np.array(usable, int), np.array([sums[m][1] for m in usable], int)
        raw = np.sqrt(self._sums.variances(name, usable))
        correction = self.correction(name, usable)
        wants_intervals = self._intervals and statistic.has_intervals and usable
        types = NoiseTypes.given(np.nan, len(m))
        if wants_intervals or (statistic.needs_noise and usable):
            types = self._types(statistic, m, correction, statistic.points_for_noise)
        own_bias = self._own_bias(statistic, m, types)
        bias = own_bias * correction.bias if correction else own_bias
        value = raw / np.sqrt(bias)
        edf, lo, hi = np.full((3, len(m)), np.nan)
        if wants_intervals:
            edf, lo, hi = self._bounds(name, m, n, types, correction)
            if statistic.points_for_noise:  # the type at the tau itself may be the right one
                at_tau = self._own_bias(statistic, m, self._types(statistic, m, correction, 0))
                other = np.sqrt(own_bias / at_tau)
                lo, hi = lo * np.minimum(other, 1), hi * np.maximum(other, 1)
        warnings = [refusal] if refusal else []
        if warn and not refusal:
            warnings += correction.warnings(value, self._span.points) if correction else []
            warnings += self._stretch_warnings(name, usable)
            warnings += self._partial_advice(name, lost)
        columns = tau, m, n, value, value * lo, value * hi, types.alpha, edf, raw, bias
        return Deviation(*columns, lost_taus, name, warnings, self._span.gaps, types.is_guess)

    def checked(self, name: str, factors: Iterable[int]) -> Deviation:
        """Return `deviation`, but raise an error if the span cannot give the statistic.

        This is for a caller that passes no warnings on.
        """
        if refusal := self._refusal(name):
            raise TauwatchError(refusal)
        return self.deviation(name, factors, warn=False)

    def correction(self, name: str, factors: list[int]) -> DeadTimeCorrection | None:
        """Return the statistic's correction for dead time, or None if there is none to make."""
        if self._ratio == 1 or not factors:
            return None
        return DeadTimeCorrection(self._mix, self._noise, STATISTICS[name], factors)

    @cached_property
    def _mix(self) -> NoiseMix:
        return fit_mix(self._span, self._noise, self._sums)

    def _refusal(self, name: str) -> str | None:
        """Return why this span cannot give the statistic, or None if it can."""
        statistic = STATISTICS[name]
        if self._ratio > 1 and statistic.entry.needs_phase:
            return f"{LABELS[name]} needs phase, and readings with dead time give none"
        if not self._measured_bias(statistic):
            return f"{LABELS[name]} needs {statistic.measured_bias_needs}"
        return None

    def _types(
        self, statistic: Statistic, m: Array, correction: DeadTimeCorrection | None, fewest: int
    ) -> NoiseTypes:
        """Return the noise type at each m, or at a shorter tau where m leaves too few points."""
        own, points = allan_factors(statistic, m), int(self._span.points)
        if correction and self._noise not in ("ffm", "rwfm"):
            is_guess = (own * noise.FEWEST_POINTS > points) | self._mix.fits_badly
            is_guess |= correction.is_white_in_doubt
            alpha = dominant_alpha(correction.gap_free_parts)
            return NoiseTypes(alpha, ~is_guess, is_guess & ~np.isnan(alpha))
        if self._alpha is not None:
            return NoiseTypes.given(self._alpha, len(m))
        longest = 1 << max(0, (points // max(fewest, 1)).bit_length() - 1)
        is_own = own * fewest <= points
        factors = np.where(is_own, own, longest)
        found = identified(factors, self._mix.levels, points, self._identify)
        if statistic.needs_noise:  # its value rests on the type, and has to equal Stable32's
            for at in np.flatnonzero(~found.is_measured).tolist():
                alpha = noise.guess_from_ratios(self._span, int(factors[at]))
                found.alpha[at] = np.nan if alpha is None else alpha
        is_guess = (found.is_guess | ~is_own) & ~np.isnan(found.alpha)
        return NoiseTypes(found.alpha, found.is_measured & is_own, is_guess)

    def _own_bias(self, statistic: Statistic, m: Array, types: NoiseTypes) -> Array:
        """Return the bias that the statistic has even without dead time."""
        bias = np.full(len(m), self._measured_bias(statistic) or 1.0)
        if statistic.needs_noise:
            for at in np.flatnonzero(~np.isnan(types.alpha)).tolist():
                bias[at] *= statistic.bias(int(types.alpha[at]), int(m[at]), self._span)
        return bias

    def _bounds(
        self,
        name: str,
        m: Array,
        n: Array,
        types: NoiseTypes,
        correction: DeadTimeCorrection | None,
    ) -> tuple[Array, Array, Array]:
        """Return the degrees of freedom, and the bounds as multiples of the value."""
        statistic = STATISTICS[name]
        if self._intervals == "simple":
            edf, alpha = np.full(len(m), np.nan), np.where(types.is_guess, np.nan, types.alpha)
            lo, hi = simple_bounds(name, m, n, alpha, self._confidence)
        else:
            if (key := (type(statistic), m.tobytes())) not in self._edfs:  # TDEV's are MDEV's
                self._edfs[key] = self._edf(statistic, m, n, types, correction)
            edf, drift_share = self._edfs[key]
            lo, hi = bounds_with_drift(edf, drift_share, self._confidence)
        if correction:
            lo, hi = correction.widened(lo, hi, self._confidence)
            if not correction.is_trusted:
                lo, hi = correction.widened_for_bad_fit(lo, hi)
        return edf, lo, hi

    def _edf(
        self,
        statistic: Statistic,
        m: Array,
        n: Array,
        types: NoiseTypes,
        correction: DeadTimeCorrection | None,
    ) -> tuple[Array, Array]:
        """Return the degrees of freedom of the given noise or the fitted mix, and drift's share.

        Where the mix is in doubt, they are no more than the identified type alone would give.
        """
        zeros = np.zeros(len(m))
        if self._alpha is not None and (not correction or self._alpha < 0):
            return self._fewest_edf(statistic, m, n, types.alpha, zeros), zeros
        mix = self._mix
        is_relied_on = mix.is_fitted and not (mix.fits_badly or self._doubts_noise)
        levels = mix.levels
        if is_relied_on and levels[DRIFT] and not correction:
            levels = levels_under_drift(self._span)  # the variances show little of those noises
        parts = correction.gated_parts if correction else parts_of(statistic, m, levels)
        edf = np.full(len(m), np.inf)
        if (totals := parts.sum(axis=0)).all():
            edf = edf_of_mix(statistic, self._span, m, n, parts / totals)
            if is_relied_on:
                return edf, parts[DRIFT] / totals
        # With dead time, PM has the correlations of white FM.
        alpha = np.minimum(dominant_alpha(parts), 0) if correction else types.alpha
        doubt = np.where(types.is_measured, int(self._doubts_noise), len(ALPHAS))
        return np.minimum(
            edf, self._fewest_edf(statistic, m, n, np.nan_to_num(alpha), doubt)
        ), zeros

    def _fewest_edf(
        self, statistic: Statistic, m: Array, n: Array, alpha: Array, doubt: Array
    ) -> Array:
        """Return the fewest degrees of freedom of any one noise within `doubt` of `alpha`."""
        rows = zip(m.tolist(), n.tolist(), alpha.tolist(), doubt.tolist(), strict=True)
        return np.array(
            [
                min(statistic.edf(a, m, n, self._span) for a in ALPHAS if abs(a - alpha) <= doubt)
                for m, n, alpha, doubt in rows
            ]
        )

    def _stretch_warnings(self, name: str, factors: list[int]) -> Iterator[str]:
        statistic, span = STATISTICS[name], self._span
        if not statistic.bridges_gaps and factors and span.stretch_lengths[0][-1] < span.points:
            yield (
                f"{LABELS[name]} has no form across gaps, so it is taken over the unbroken "
                f"stretches; the longest has {span.stretch_lengths[0][-1]} points"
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
