"""The correction of one statistic for dead time, with its uncertainty and its warnings."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ...model.measurement import Noise
from ..compiled import Array
from . import deadtime
from .covariances import ALPHAS, DRIFT, WHITE_FM
from .level_fit import extreme_levels
from .mix import NoiseMix, white_as_pm
from .powerlaw import alpha_of
from .statistics import Statistic

BAD_FIT = (
    "the readings do not fit a mix of power-law noises (a daily cycle or a step can do this), "
    "so the correction for dead time cannot be trusted"
)

_OVERLAP = 2.0  # by which the deviance overstates the evidence, since the variances share data
_NEGLIGIBLE = 1.05  # a ratio of deviations
_WARN_OF_FACTOR = 2.0  # by which the correction is uncertain, at `_WARN_AT_CONFIDENCE`
_WARN_AT_CONFIDENCE = 0.95
_WARN_TO_SHARE_OF_RECORD = 1 / 16  # beyond it, every interval is wide


class DeadTimeCorrection:
    """What dead time does to one statistic at some factors m, under a span's mix of noises.

    `noise` is the user's. "ffm" and "rwfm" stand for the whole mix, and the others say what its
    white part is. Without it, the white part is taken for FM and the bounds allow for PM.
    """

    def __init__(
        self, mix: NoiseMix, noise: Noise | None, statistic: Statistic, factors: list[int]
    ) -> None:
        self._mix, self._noise, self._label = mix, noise, statistic.entry.label
        self._m = np.array(factors) * statistic.tau_per_m
        ratios = mix.measurement.dead_time_ratio, 1.0
        pairs = [[deadtime.mean_squares(statistic.response(m), r) for r in ratios] for m in factors]
        self._gated, self._gap_free = np.transpose(pairs, (1, 2, 0))  # by part and m
        self._levels = mix.levels.copy()
        if self._is_one_noise or not mix.levels.any():
            self._levels = np.eye(DRIFT + 1)[ALPHAS.index(alpha_of(noise or "wfm"))]
        elif not (self._levels @ self._gated).all():  # drift alone, which Hadamard terms lack
            self._levels = np.eye(DRIFT + 1)[WHITE_FM]

    @property
    def bias(self) -> Array:
        """The expected variance with dead time, over that without."""
        return self._bias(self._levels)

    @property
    def gated_parts(self) -> Array:
        """What each part of the mix adds to the mean square of the terms, as they are measured."""
        return self._levels[:, None] * self._gated

    @property
    def gap_free_parts(self) -> Array:
        """What each part would add without dead time."""
        return self._levels[:, None] * self._gap_free

    @property
    def is_trusted(self) -> bool:
        """Whether the mix fits, or else the dead time is too short for that to matter."""
        has_pm = self._levels[:WHITE_FM].any()
        is_small = self._mix.measurement.dead_time_ratio < _NEGLIGIBLE and not has_pm
        return is_small or not self._mix.fits_badly

    @property
    def is_white_in_doubt(self) -> Array:
        """Whether, at each m, it matters that the white part might be PM."""
        return np.abs(np.log(self._pm_reading())) > np.log(_NEGLIGIBLE)

    def widened(self, lo: Array, hi: Array, confidence: float) -> tuple[Array, Array]:
        """Return bounds that include the correction's uncertainty. All are multiples of the value.

        `lo` and `hi` are the bounds that the scatter of the terms alone gives.
        """
        if self._is_one_noise or not self._mix.levels.any():
            return lo, hi
        others, unspent = self._others(confidence)
        lowest, highest = self._bounds(self._levels, others, unspent, lo, hi)
        if self._noise is None:
            as_pm = self._bounds(white_as_pm(self._levels), white_as_pm(others), unspent, lo, hi)
            lowest = np.minimum(lowest, as_pm[0] * self._pm_reading())
            highest = np.maximum(highest, as_pm[1] * self._pm_reading())
        return lowest, highest

    def widened_for_bad_fit(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Return bounds, as multiples of the value, that rest on no model of the noise.

        The lower one takes the strongest correction of any FM noise or drift. The upper one lets
        the largest Allan variance that the readings show at any tau belong at this one.
        """
        strongest = np.maximum(self._mix.measurement.dead_time_ratio**2 / self.bias, 1)
        as_white_fm = self._gap_free[WHITE_FM] * self._m * self._mix.highest_white_level
        largest = np.maximum(as_white_fm / (self._levels @ self._gap_free), 1)
        return lo / np.sqrt(strongest), hi * np.sqrt(largest)

    def warnings(self, value: Array, points: int) -> Iterator[str]:
        """Yield what a reader must know of these corrected values, from so many points."""
        tau_s = self._mix.measurement.tau_s
        if not self.is_trusted:
            yield BAD_FIT
        if self._is_one_noise or not self._mix.levels.any():
            return
        if not self._mix.is_fitted:
            yield "too few readings to tell the noise type: it is taken to be white"
        is_short = self._m <= max(points * _WARN_TO_SHARE_OF_RECORD, self._m[0])
        if self.is_white_in_doubt.any():
            as_pm = self._pm_reading()
            at = np.argmax(np.abs(np.log(as_pm)))
            yield (
                "with dead time, white PM looks like white FM, and FM is assumed; set noise to wpm "
                "if the white noise is the counter's, or to wfm if it is the clock's"
            )
            yield (
                f"{self._label} at {tau_s(self._m[at]):g} s is {value[at]:.1e} with white FM, "
                f"and {value[at] * as_pm[at]:.1e} with white PM"
            )
        if self._mix.is_fitted and self.is_trusted:
            others, _ = self._others(_WARN_AT_CONFIDENCE)
            change = np.abs(np.log(self._bias(others) / self.bias)).max(axis=0) / 2
            if (is_uncertain := is_short & (change > np.log(_WARN_OF_FACTOR))).any():
                yield (
                    f"the correction of {self._label} for dead time is uncertain by over a factor "
                    f"of {_WARN_OF_FACTOR:g} at {tau_s(self._m[is_uncertain][0]):g} s: "
                    "go by the intervals from there on"
                )

    @property
    def _is_one_noise(self) -> bool:
        return self._noise in ("ffm", "rwfm")

    def _others(self, confidence: float) -> tuple[Array, Array]:
        """Return `_plausible_levels`, with the white part of each mix as it is given."""
        others, unspent = _plausible_levels(self._mix, confidence)
        return white_as_pm(others) if self._noise in ("wpm", "fpm") else others, unspent

    def _bias(self, levels: Array) -> Array:
        return _positive(levels @ self._gated) / _positive(levels @ self._gap_free)

    def _pm_reading(self) -> Array:
        """Return the value if the white part is PM, over the value as it is given."""
        if self._noise is not None:
            return np.ones(len(self._m))
        return np.sqrt(self.bias / self._bias(white_as_pm(self._levels)))

    def _bounds(
        self, levels: Array, others: Array, unspent: Array, lo: Array, hi: Array
    ) -> tuple[Array, Array]:
        """Return the farthest that the other mixes move the bounds.

        Another mix changes the true variance, and also explains a part of the scatter of the
        measured one. The rest of that scatter is independent, and is added in quadrature.
        """
        change, explained = (
            np.log(_positive(others @ shapes) / (levels @ shapes)) / 2
            for shapes in (self._gap_free, self._gated)
        )
        bounds = []
        for sign, bound in ((-1, lo), (1, hi)):
            scatter = np.abs(np.log(_positive(bound)))
            rest = np.sqrt(np.maximum(scatter**2 - explained**2, 0))
            reaches = [
                np.hypot(np.maximum(sign * change, 0), rest),
                # The fit may explain more than there is to explain, so also try without that.
                np.hypot(np.maximum(sign * (change - explained), 0), scatter),
                # A mix that has lost a noise can go no further, and leaves some scatter unspent.
                sign * change + np.sqrt(unspent)[:, None] * scatter,
            ]
            bounds.append(np.exp(sign * np.max(reaches, axis=(0, 1))))
        return bounds[0], bounds[1]


@lru_cache(4)
def _plausible_levels(mix: NoiseMix, confidence: float) -> tuple[Array, Array]:
    """Return the mixes with the least and the most of each part that fit, as `extreme_levels`."""
    if mix.fitted_to is None:
        return mix.levels[None], np.ones(1)
    shapes, mean_squares, edf, _ = mix.fitted_to
    allowance = _OVERLAP * float(ndtri((1 + confidence) / 2)) ** 2
    return extreme_levels(shapes, mean_squares, edf, allowance)


def _positive(numbers: Array) -> Array:
    return np.maximum(numbers, 1e-200)
