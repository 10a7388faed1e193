"""Bringing a channel's samples to the epochs of another."""

from typing import NamedTuple

import numpy as np

from ...model.measurement import Measurement
from ...model.mjd import SECOND_NS
from ...model.samples import OFF_EPOCH, OFF_SPACING, SAMPLE_COLUMNS, SLOT_IN_DOUBT, TAG_IN_DOUBT
from ..compiled import Array

_CARRIED_FLAGS = OFF_SPACING | TAG_IN_DOUBT | SLOT_IN_DOUBT | OFF_EPOCH
# Two tags this close are one epoch, since a host dates its readings no better.
_SAME_EPOCH_S, _SAME_EPOCH_SLOTS = 0.05, 0.1
# Channels are often exactly half a slot apart. With the boundary there, the jitter of the tags
# would choose now the earlier sample and now the later one.
_LATEST_MATCH_SLOTS = 0.457


def same_epoch_s(tau0_s: float) -> float:
    """Return how far apart the tags of two samples can be, if they are of the same moment."""
    return min(_SAME_EPOCH_S, _SAME_EPOCH_SLOTS * tau0_s)


class Resampler(NamedTuple):
    """The way from the samples of one input to its values at given epochs.

    An epoch takes the sample that has its time, or else the line between the samples on its two
    sides. Readings with dead time are never interpolated, since no correction would hold for
    the result: the nearest is taken. The same goes for those that are declared `simultaneous`.
    """

    measurement: Measurement
    epochs_apart_s: float
    simultaneous: bool = False

    @property
    def samples_in_mean(self) -> int:
        """How many samples make one value. Frequency is averaged, whereas phase is picked."""
        is_frequency = self.measurement.kind == "frequency"
        return round(self.epochs_apart_s / self.measurement.tau0_s) if is_frequency else 1

    def reach_ns(self, is_off_epoch: bool = True) -> tuple[int, int]:
        """Return how long before its epoch, and after it, the samples of one value can lie."""
        tau0_s = self.measurement.tau0_s
        after_s = tau0_s if is_off_epoch else same_epoch_s(tau0_s)
        if self._takes_nearest and (is_off_epoch or self.simultaneous):
            after_s = (1 - _LATEST_MATCH_SLOTS) * tau0_s
        before_s = after_s + (self.samples_in_mean - 1) * tau0_s
        return round(before_s * SECOND_NS), round(after_s * SECOND_NS)

    def at(self, samples: Array, epochs_ns: Array) -> Array:
        """Return the value, segment and flags at each epoch. The value is NaN if there is none."""
        if len(samples) == 0:
            missing = np.zeros(len(epochs_ns), SAMPLE_COLUMNS)
            missing["value"] = np.nan
            return missing
        tau0_ns, tags_ns = self.measurement.tau0_s * SECOND_NS, samples["tag_ns"]
        same_ns = round(same_epoch_s(self.measurement.tau0_s) * SECOND_NS)
        latest_ns = round(_LATEST_MATCH_SLOTS * tau0_ns) if self._takes_nearest else same_ns
        index = tags_ns.searchsorted(epochs_ns + latest_ns, "right") - 1
        found = self._ending_at(samples, index)
        early_ns = epochs_ns - found["tag_ns"]
        is_off = np.abs(early_ns) > same_ns
        if self._takes_nearest:
            found["value"][early_ns >= tau0_ns - latest_ns] = np.nan
        elif is_off.any():
            later = self._ending_at(samples, index[is_off] + 1)
            found[is_off] = _between(found[is_off], later, epochs_ns[is_off])
        found["flags"] &= _CARRIED_FLAGS
        if not self.simultaneous:
            found["flags"][is_off] |= OFF_EPOCH
        return found

    @property
    def _takes_nearest(self) -> bool:
        return self.simultaneous or self.measurement.has_dead_time

    def _ending_at(self, samples: Array, index: Array) -> Array:
        """Return the samples at these indices, each as the mean of itself and those before it."""
        count = self.samples_in_mean
        groups = samples[(index[:, None] - np.arange(count)).clip(0, len(samples) - 1)]
        found, first = groups[:, 0].copy(), groups[:, -1]
        is_whole = (count - 1 <= index) & (index < len(samples))
        is_whole &= _follows(found, first, count - 1)
        found["value"] = np.where(is_whole, groups["value"].mean(axis=1), np.nan)
        found["flags"] = np.bitwise_or.reduce(groups["flags"], axis=1)
        return found


def _follows(later: Array, earlier: Array, slots: int) -> Array:
    """Return whether each later sample comes so many slots after the earlier, with no break."""
    return (later["slot"] - earlier["slot"] == slots) & (later["segment"] == earlier["segment"])


def _between(earlier: Array, later: Array, epochs_ns: Array) -> Array:
    """Return the points on the lines between pairs of samples, and NaN across a gap or break."""
    fraction = (epochs_ns - earlier["tag_ns"]) / np.maximum(later["tag_ns"] - earlier["tag_ns"], 1)
    values = earlier["value"] + fraction * (later["value"] - earlier["value"])
    points = earlier.copy()
    points["value"] = np.where(_follows(later, earlier, 1), values, np.nan)
    points["flags"] |= later["flags"]
    return points


def share_left_by_interpolation(statistic: str, m: int) -> float:
    """Return the least share of a statistic's variance that linear interpolation leaves.

    The worst case is white PM, midway between two samples. Each value is then a mean of two.
    """
    if m == 1:
        return 1 / 8 if statistic == "ohdev" else 1 / 6
    if statistic in ("mdev", "tdev"):
        return 1 - 5 / (6 * m)
    return 1 / 4 if statistic == "mtie" else 1 / 2
