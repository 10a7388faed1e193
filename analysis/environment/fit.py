"""The regression of a clock on an auxiliary quantity, at one averaging time and over all lags."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used

from ...model.measurement import Kind
from ..compiled import Array
from .differences import Differences
from .lags import NO_LAG, Auxiliary, Lag, lags_to_try
from .means import Means

FEWEST_DIFFERENCES = 24
SIGNIFICANCE = 0.05

_MOST_PASSES = 8
_JUMP_SIGMAS = 5.5
_MAD_TO_SIGMA = 1.4826
_FITTED_PARAMETERS = 5  # the coefficient, the lag, and about three levels of noise
_RIVAL_SIGMAS = 3  # within which another lag fits as well
_OTHER_SIGMAS = 4
_MISSED_PEAK = 0.8  # the least part of a peak's height that the lags which are tried will see


class NothingToFit(Exception):
    """The records share too few means, or those do not vary."""


class Peak(NamedTuple):
    """A lag that fits better than those near it."""

    lag: Lag
    explained: float  # of the clock's whitened power
    spread_s: float  # of the lags around it that fit about as well


class Rival(NamedTuple):
    """Another lag that fits about as well as the chosen one, and the coefficient that it gives."""

    lag: Lag
    coefficient: float


@dataclass(frozen=True)
class Fit:
    """A fit at one averaging time. Without a significant effect, it is the one at no lag."""

    coefficient: float
    from_noise: float  # the uncertainty that the clock's noise gives
    from_model: float  # and that which the choice between a delay and a time constant gives
    sensor_share: float  # of the regressor's power that is the sensor's own noise and rounding
    sampling_share: float  # by which the coefficient may be off since the values come in steps
    lag: Lag | None
    lag_uncertainty_s: float | None
    p_value: float
    upper_limit: float | None  # of the coefficient's size at any delay, if it is not significant
    rival: Rival | None
    other_fits_better: bool  # the clock's phase follows it, and not its frequency, or the reverse
    width_s: float
    differences: int
    jumps: int  # differences that were left out

    @property
    def from_sensor(self) -> float:
        """The uncertainty that the sensor's noise and its spacing give, which averaging lowers."""
        return abs(self.coefficient) * math.hypot(self.sensor_share, self.sampling_share)

    @property
    def uncertainty(self) -> float:
        return math.hypot(self.from_noise, self.from_model, self.from_sensor)


class Regression:
    """The regression of these means of a clock's phase or frequency on an auxiliary record."""

    def __init__(self, clock: Means, auxiliary: Auxiliary, of: Kind, longest_s: float) -> None:
        blocks, weights = clock.blocks, clock.rows["weight"]
        has_break = np.isin(blocks, blocks[1:][np.diff(blocks) == 0])
        is_usable = ~has_break & (weights >= np.median(weights) / 2)
        # Every delay must be tried on the same means, or the short ones would fit better.
        is_usable &= clock.rows["time_s"] >= auxiliary.start_s + longest_s
        self._rows, self._blocks = clock.rows[is_usable], blocks[is_usable]
        if len(self._rows) <= FEWEST_DIFFERENCES:
            raise NothingToFit
        self._auxiliary, self._width_s = auxiliary, clock.width_s
        self._spacing_s = max(auxiliary.spacing_s, clock.tau0_s)
        self._of, slots = of, self._rows["slot"]
        degree = 2 if of == "phase" else 1  # for the offset and the drift
        self._trend = np.vander((slots - slots.mean()) / np.ptp(slots), degree + 1)[:, :-1]
        values = self._rows["value"] - self._rows["value"][0]
        self._scale = float(np.std(np.diff(values)))
        if self._scale == 0:
            raise NothingToFit
        self._values = values / self._scale
        self._lags = lags_to_try(longest_s, self._width_s)
        self._candidates = np.column_stack([self._felt(lag) for lag in self._lags])
        self._is_jump = np.zeros(len(values) - 1, bool)

    def fit(self) -> Fit:
        """Fit the noise and the lag in turn, until they agree and no jump is left."""
        lag, residuals, kept = NO_LAG, self._values, np.zeros(0)
        for passes in range(1, _MOST_PASSES + 1):
            if not np.array_equal(kept, kept := self._kept_with(lag)):
                self._differences = Differences(self._blocks, kept, self._trend)
            self._differences.fit_noise(residuals)
            self._search()
            # The lag of a chance fit would only cost the means that its delay leaves uncovered.
            best = self._peaks()[0].lag
            has_effect = self._p_value() < 2 * SIGNIFICANCE
            lag = best if has_effect else NO_LAG
            residuals = self._values - self._coefficient_at(best) * self._felt(best)
            has_jumps = passes > 1 and self._mark_jumps(residuals)
            if not has_jumps and passes >= (3 if has_effect else 2):
                break
        return self._result()

    def _felt(self, lag: Lag) -> Array:
        return self._auxiliary.means(lag, self._rows["time_s"], self._width_s)

    def _kept_with(self, lag: Lag) -> Array:
        """Return which differences lie in one segment, are no jump, and have auxiliary values."""
        is_covered = self._auxiliary.covers(lag, self._rows["time_s"], self._width_s)
        in_segment = np.diff(self._rows["segment"]) == 0
        kept = in_segment & ~self._is_jump & is_covered[1:] & is_covered[:-1]
        if kept.sum() >= FEWEST_DIFFERENCES:
            return kept
        if lag == NO_LAG:
            raise NothingToFit
        return self._kept_with(NO_LAG)

    def _search(self) -> None:
        """Find how much of the clock's whitened power each lag explains."""
        self._response = response = self._differences.whitened(self._values)
        regressors = self._differences.whitened(self._candidates)
        norms = np.linalg.norm(regressors, axis=0)
        if (power := norms[self._lags.index(NO_LAG)] ** 2) == 0:
            raise NothingToFit
        noise = self._auxiliary.noise_variance(self._felt(NO_LAG), self._width_s)
        noise *= self._differences.whitened_white_noise()
        self._sensor_share = min(float(noise / power), 1.0)
        self._norms = np.maximum(norms, 1e-9 * norms.max())
        self._directions = regressors / self._norms
        self._explained = (response @ self._directions) ** 2
        self._freedom = self._differences.count - _FITTED_PARAMETERS
        unexplained = max(response @ response - self._explained.max(), 0)
        self._variance = max(unexplained / (self._differences.count - 2), 1e-12)

    def _p_value(self) -> float:
        """Return a bound on the chance that noise alone fits so well, at any of the lags.

        It is the tube formula: the chance at one lag, plus a term for the length of the path that
        the regressor's direction takes as the lag varies.
        """
        directions, best = self._directions, int(self._explained.argmax())
        allowance = self._differences.variance_allowance(directions[:, best])
        t_squared = self._explained[best] / (self._variance * allowance)
        cosines = np.abs(np.sum(directions[:, 1:] * directions[:, :-1], axis=0))
        path = np.arccos(np.minimum(cosines, 1)).sum()
        at_one_lag = 2 * scipy.special.stdtr(self._freedom, -math.sqrt(t_squared))
        on_the_path = path / math.pi * (1 + t_squared / self._freedom) ** ((1 - self._freedom) / 2)
        return min(float(at_one_lag + on_the_path), 1.0)

    def _peaks(self) -> list[Peak]:
        """Return the lags that fit as well as the best, one for each range of such lags.

        The one to believe comes first: the shortest delay, unless a time constant is better.
        """
        explained, zero, top = self._explained, self._lags.index(NO_LAG), self._explained.max()
        # The sensor's noise favours whichever lag smooths it, or happens to cancel it.
        sensor_sigmas = 1.5 * math.sqrt(top * self._sensor_share / self._variance)
        allowance = min((_RIVAL_SIGMAS + sensor_sigmas) ** 2 * self._variance, top / 4)
        ranges, _ = scipy.ndimage.label(explained[zero:] >= _MISSED_PEAK * top - allowance)
        groups = [zero + np.flatnonzero(ranges == number + 1) for number in range(ranges.max())]
        peaks = []
        for group in [*groups, np.arange(zero)] if zero else groups:
            lag = self._refined(int(group[explained[group].argmax()]))
            height = self._explained_at(lag)
            alike_s = [self._lags[i].seconds for i in group[explained[group] >= height - allowance]]
            spread_s = max((abs(seconds - lag.seconds) for seconds in alike_s), default=0.0)
            peaks.append(Peak(lag, height, spread_s / _RIVAL_SIGMAS))
        top = max(peak.explained for peak in peaks)
        peaks = [peak for peak in peaks if peak.explained >= top - allowance]
        gain = (peaks[-1].explained - peaks[0].explained) / self._variance
        if peaks[-1].lag.kind == "time constant" and gain > (1 + sensor_sigmas) ** 2:
            peaks.insert(0, peaks.pop())
        return peaks

    def _refined(self, index: int) -> Lag:
        """Return the lag that fits best between the neighbours of the one at this index."""
        kind, seconds = self._lags[index]
        around_s = [lag.seconds for lag in self._lags[max(index - 1, 0) : index + 2]]
        low_s, high_s = min(around_s), max(around_s)
        if low_s == high_s:
            return self._lags[index]
        if seconds == 0:  # the two records' tags need not mean quite the same moment
            low_s = -self._spacing_s
        best = scipy.optimize.minimize_scalar(
            lambda seconds: -self._explained_at(Lag(kind, seconds)),
            bounds=(low_s, high_s),
            options={"xatol": 1e-4 * (high_s - low_s)},
        )
        return Lag(kind, float(best.x))

    def _regressor(self, lag: Lag) -> Array:
        return self._differences.whitened(self._felt(lag))

    def _explained_at(self, lag: Lag) -> float:
        regressor = self._regressor(lag)
        return float((regressor @ self._response) ** 2 / max(regressor @ regressor, 1e-300))

    def _coefficient_at(self, lag: Lag) -> float:
        regressor = self._regressor(lag)
        return float(regressor @ self._response / max(regressor @ regressor, 1e-300))

    def _mark_jumps(self, residuals: Array) -> bool:
        """Leave out the differences that no noise explains, and return whether there were any."""
        whitener = self._differences.whitener
        scores = np.abs(self._differences.whitened(residuals) @ whitener)
        scores /= np.linalg.norm(whitener, axis=0)
        limit = _JUMP_SIGMAS * max(_MAD_TO_SIGMA * np.median(scores), 0.3 * self._variance**0.5)
        is_new = (scores > limit) & (scores == scipy.ndimage.maximum_filter1d(scores, 9))
        self._is_jump[np.flatnonzero(self._differences.is_kept)[is_new]] = True
        return bool(is_new.any())

    def _other_fits_better(self) -> bool:
        """Say whether the values' rate fits a frequency clearly better, or their sum a phase."""
        felt = self._candidates[:, self._lags.index(NO_LAG) :]
        if self._of == "phase":
            steps = np.diff(self._blocks, prepend=self._blocks[0])[:, None]
            others = np.cumsum(felt * steps, axis=0) - felt / 2
        else:
            others = np.diff(felt, axis=1)  # from each delay to the next
        regressors = self._differences.whitened(others)
        powers = np.maximum(np.sum(regressors**2, axis=0), 1e-300)
        explained = np.max((self._response @ regressors) ** 2 / powers, initial=0)
        return bool(explained > self._explained.max() + _OTHER_SIGMAS**2 * self._variance)

    def _upper_limit(self) -> float:
        """Return the largest size of coefficient that any delay allows, by two uncertainties."""
        delays = slice(self._lags.index(NO_LAG), None)
        allowance = self._differences.variance_allowance(self._directions[:, delays.start])
        reach = np.sqrt(self._explained[delays]) + 2 * math.sqrt(self._variance * allowance)
        return float(np.max(reach / self._norms[delays])) / max(1 - self._sensor_share, 1e-9)

    def _result(self) -> Fit:
        p_value = self._p_value()
        is_significant = p_value < SIGNIFICANCE
        (lag, explained, spread_s), *others = (
            self._peaks() if is_significant else [Peak(NO_LAG, 0.0, 0.0)]
        )
        regressor, coefficient = self._regressor(lag), self._coefficient_at(lag)
        step_s = max(abs(lag.seconds) / 20, self._spacing_s / 2)
        later = self._regressor(Lag(lag.kind, lag.seconds + step_s))
        slope = (later - regressor) / step_s
        has_lag = is_significant and len(self._lags) > 1
        design = np.column_stack([regressor, slope * self._width_s] if has_lag else [regressor])
        left = self._response - coefficient * regressor
        variance = max(left @ left, 1e-12) / (self._differences.count - design.shape[1])
        variance *= self._differences.variance_allowance(regressor)
        sigmas = np.sqrt(variance * np.sum(np.linalg.pinv(design) ** 2, axis=1))
        from_model, rival = 0.0, None
        for other, its_explained, _ in reversed(others):  # so that the shortest delay counts
            difference = abs(self._coefficient_at(other) - coefficient)
            if other.kind != lag.kind:
                shortfall = max(explained - its_explained, 0) / variance
                weight = math.exp(-shortfall / 4)  # the root of its relative likelihood
                from_model = weight * difference
                spread_s = max(spread_s, weight * abs(other.seconds - lag.seconds))
            elif difference > 2 * sigmas[0]:
                rival = Rival(other, self._coefficient_at(other) * self._scale)
        lag_uncertainty_s = None
        if has_lag:
            from_slope_s = float(sigmas[1]) * self._width_s / abs(coefficient)
            lag_uncertainty_s = math.hypot(max(from_slope_s, spread_s), self._spacing_s / 2)
        return Fit(
            coefficient * self._scale,
            float(sigmas[0]) * self._scale,
            from_model * self._scale,
            self._sensor_share,
            float(self._spacing_s**2 * (slope @ slope) / (regressor @ regressor) / 8),
            lag if is_significant else None,
            lag_uncertainty_s,
            p_value,
            None if is_significant else self._upper_limit() * self._scale,
            rival,
            self._other_fits_better(),
            self._width_s,
            int(self._differences.is_kept.sum()),
            int(self._is_jump.sum()),
        )
