"""Tests of whether a second channel, the witness, shows the change that a channel has made."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..span import Span

MOST_SLOTS_APART = 2
"""How far the tags of two channels may differ for the same instant."""

_SIGMAS_TO_HAVE_RISEN = 4  # a failing window is the worst of many, so three would not do
_FEWEST_DEGREES_OF_FREEDOM = 4
_PRESENT_IN_MEAN = 0.9
_MOST_UNSHARED = 0.02  # of two channels' rises, if they have one source
_LEAST_SHARED = 0.25  # of a clock's white FM, by two counters that are half a period apart
_SIMILAR_RATIO = 5  # of two variances that each rest on a few samples
_SIGMAS_TO_SEE_A_JUMP = 5
_SIZE_TOLERANCE = 0.1
_FEWEST_EARLIER_LAGS = 6
_SIGMA_PER_MAD = 1.4826


class Answer(Enum):
    """What a witness shows of another channel's change, with the most telling first."""

    SAME = auto()  # the very same change
    SIMILAR = auto()  # a rise about as large, with too few samples to tell if it is the same
    SEPARATE = auto()  # a change as large, but of the other sign or with noise of its own
    UNKNOWN = auto()  # it is too noisy to tell, or lacks the samples
    ABSENT = auto()  # no such change, though it would have shown one


class Terms(NamedTuple):
    """Differences of a channel's phase at the lag `m`, as fractional frequency.

    There is one for each slot, and it is NaN where it cannot be formed.
    """

    values: Array
    last_s: float  # the time of the newest sample in the last of them
    tau0_s: float
    m: int

    @classmethod
    def of(cls, span: Span, last_s: float, order: int, m: int, averaged: bool = False) -> "Terms":
        """Return the span's differences. If `averaged`, each is a mean of m, as in the MDEV."""
        values = span.differences(order, m) * (span.unit_s / span.measurement.tau_s(m))
        if averaged and m > 1:
            totals = np.cumsum([np.r_[0, np.nan_to_num(values)], np.r_[0, ~np.isnan(values)]], 1)
            sums, counts = totals[:, m:] - totals[:, :-m]
            values = sums / np.where(counts >= _PRESENT_IN_MEAN * m, counts, np.nan)
        return cls(values, last_s, span.measurement.tau0_s, m)

    @property
    def times_s(self) -> Array:
        return self.last_s - self.tau0_s * np.arange(len(self.values))[::-1]

    def at(self, times_s: Array) -> Array:
        """Return the terms that end nearest to these times, and NaN beyond the ends."""
        # The offset is rounded once, or times midway between two slots would go now up, now down.
        offset = round((times_s[-1] - self.last_s) / self.tau0_s) if len(times_s) else 0
        steps = np.rint((times_s - times_s[-1:]) / self.tau0_s).astype(int)
        indices = len(self.values) + offset + steps
        return np.r_[np.nan, self.values, np.nan][indices.clip(0, len(self.values) + 1)]


class _Moments(NamedTuple):
    """The mean squares and products of two channels' terms, at the times that both have."""

    own: float
    other: float
    product: float
    squared_product: float
    edf: float

    @classmethod
    def of(cls, own: Array, other: Array, m: int) -> "_Moments":
        common = ~np.isnan(own + other)
        own, other = own[common], other[common]
        # This is within a third of the true number for frequency noise, and low for phase noise.
        if (edf := len(own) / (m + 1)) < _FEWEST_DEGREES_OF_FREEDOM:
            return cls(math.nan, math.nan, math.nan, math.nan, math.nan)
        products = own * other
        sums = own @ own, other @ other, products.sum(), products @ products
        return cls._make([*(float(total) / len(own) for total in sums), edf])


class Rise:
    """The change of a channel's variance from one span of terms to a later one."""

    def __init__(self, before: Terms, now: Terms) -> None:
        self._spans = before, now
        self._before, self._now = (_Moments.of(t.values, t.values, t.m) for t in self._spans)

    def is_clear(self, least_ratio: float = 1.0) -> bool:
        """Say whether the variance has risen beyond doubt, and by more than this ratio."""
        log_sigma = math.sqrt(2 / self._before.edf + 2 / self._now.edf)
        needed = max(math.exp(_SIGMAS_TO_HAVE_RISEN * log_sigma), least_ratio)
        return self._now.own > needed * self._before.own

    def answer(self, before: Terms, now: Terms, trusts_tags: bool = False) -> Answer:
        """Return what a witness's terms over the same two spans show of this rise.

        A shared part puts the same noise into both channels, so their covariance rises with their
        variances. Two clocks that fail at one time leave it as it was. With `trusts_tags`, the
        witness need not have the later samples that would rule out a shift of its tags.
        """
        answers: set[Answer] = set()
        for slots in sorted(range(-MOST_SLOTS_APART, MOST_SLOTS_APART + 1), key=abs):
            moments = (
                _Moments.of(own.values, other.at(own.times_s + slots * other.tau0_s), own.m)
                for own, other in zip(self._spans, (before, now), strict=True)
            )
            if (answer := self._compare(*moments)) is Answer.SAME:
                return answer
            if not (slots and trusts_tags and answer is Answer.UNKNOWN):
                answers.add(answer)
        return next(answer for answer in Answer if answer in answers)

    def _compare(self, before: _Moments, now: _Moments) -> Answer:
        rise, other_rise = now.own - before.own, now.other - before.other
        if not rise > (self._now.own - self._before.own) / 2:  # the witness lacks what matters
            return Answer.UNKNOWN
        # A covariance is of either sign, by which of its two inputs each channel gives the clock.
        shared_rise = math.copysign(1, now.product) * (now.product - before.product)
        shared_sigma = math.sqrt(sum(one.own * one.other / one.edf for one in (before, now)))
        # A sudden rise rests on a few large terms, whose products can add up by chance.
        chance_sigma = math.sqrt(now.squared_product / now.edf)
        unshared_rise = rise + other_rise - 2 * shared_rise  # that of the channels' difference
        usual_sigma = (before.own + before.other) * math.sqrt(2 / before.edf + 2 / now.edf)
        cancels = unshared_rise < _MOST_UNSHARED * (rise + other_rise) + 2 * usual_sigma
        is_no_chance = cancels or shared_rise > 3 * chance_sigma
        if shared_rise > max(rise / 2, 3 * shared_sigma) and is_no_chance:
            return Answer.SAME
        other_sigma = before.other * math.sqrt(2 / before.edf + 2 / now.edf)
        has_risen = other_rise > max(rise / _SIMILAR_RATIO, 3 * other_sigma)
        is_as_large = has_risen and other_rise > rise / 2
        # Counters whose gates are not in step share only a part of a clock's noise.
        least_shared = _LEAST_SHARED * rise
        if is_as_large and shared_rise > max(least_shared / 2, 5 * chance_sigma):
            return Answer.SAME
        may_be_shared = shared_rise + 3 * chance_sigma > least_shared
        if has_risen and may_be_shared and other_rise < _SIMILAR_RATIO * rise:
            return Answer.SIMILAR
        if is_as_large:
            return Answer.SEPARATE if other_rise < 2 * rise else Answer.UNKNOWN
        if now.other and other_rise + 2 * other_sigma < rise / 2 and shared_rise < rise / 3:
            return Answer.ABSENT
        return Answer.UNKNOWN


class Shift(NamedTuple):
    """How far a channel's phase or frequency moved across an instant, and its usual scatter."""

    size: float
    sigma: float  # 0 if the readings have never varied

    @classmethod
    def of(cls, terms: Terms, end_s: float) -> "Shift":
        """Return by how much the terms that end near `end_s` stand out from the earlier ones."""
        offsets_s = terms.tau0_s * np.arange(-MOST_SLOTS_APART, MOST_SLOTS_APART + 1)
        across = terms.at(end_s + offsets_s)  # several, so that an outlier does not count
        earlier = terms.values[terms.times_s < end_s - 2 * terms.m * terms.tau0_s]
        across, earlier = across[~np.isnan(across)], earlier[~np.isnan(earlier)]
        if len(across) <= MOST_SLOTS_APART or len(earlier) < _FEWEST_EARLIER_LAGS * terms.m:
            return cls(math.nan, math.nan)
        usual = np.median(earlier)
        distances = np.abs(earlier - usual)
        # On a coarse counter most terms are equal, and half a count is the least that it can see.
        counts = distances[distances > 1e-6 * distances.max()]
        sigma = max(_SIGMA_PER_MAD * np.median(distances), counts.min() / 2 if len(counts) else 0)
        return cls(float(np.median(across) - usual), float(sigma))

    @property
    def stands_out(self) -> bool:
        return abs(self.size) > _SIGMAS_TO_SEE_A_JUMP * self.sigma

    def equals(self, other: "Shift") -> bool:
        """Say whether the two sizes agree, as far as their scatter lets one tell."""
        allowed = _SIZE_TOLERANCE * abs(self.size) + 3 * math.hypot(self.sigma, other.sigma)
        return abs(other.size - self.size) <= allowed

    def answer(self, other: "Shift", sign: int) -> Answer:
        """Return what a witness's shift shows of this one. A shared one has this `sign` there."""
        if not abs(self.size) > _SIGMAS_TO_SEE_A_JUMP * other.sigma:
            return Answer.UNKNOWN
        if abs(other.size) < abs(self.size) / 2:
            return Answer.ABSENT if other.sigma else Answer.UNKNOWN
        if self.equals(Shift(sign * other.size, other.sigma)):
            return Answer.SAME
        is_mirrored = self.equals(Shift(-sign * other.size, other.sigma))
        return Answer.SEPARATE if is_mirrored else Answer.UNKNOWN
