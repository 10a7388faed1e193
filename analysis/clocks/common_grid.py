"""Laying the windows of several channels on one grid of epochs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.mjd import SECOND_NS
from ..compiled import Array, compiled
from ..span import Filter, Span
from .epochs import same_epoch_s
from .star import FEWEST_CLOCKS


class Placed(NamedTuple):
    """A channel's window, with its place in time."""

    span: Span
    sign: int  # with which its values are its clock less the reference
    newest_ns: int  # the time of its last point
    slip_s: float  # how much longer the window took than its slots say

    @classmethod
    def copy_of(cls, span: Span, sign: int, newest_ns: int, slip_s: float) -> "Placed":
        """Return a copy of a rolling window, which stays as it is when new samples come."""
        phase, residue, reach = (array[span.first : span.stop].copy() for array in span.arrays)
        copy = Span(span.measurement, (phase, residue, reach), 0, span.points, span.gaps)
        return cls(copy, sign, newest_ns, slip_s)


class CommonGrid:
    """The epochs, `step_s` apart, at which some channels are compared.

    Each channel gives the samples that it has, whenever in the round it is read, since to
    interpolate would hide some of its noise. One with a shorter tau0 gives every so many. The grid
    ends with the last round that three channels have reached.
    """

    def __init__(self, channels: Sequence[Placed], step_s: float) -> None:
        self.step_s = step_s
        taus0_s = np.array([one.span.measurement.tau0_s for one in channels])
        strides = np.rint(step_s / taus0_s).astype(int)
        times_s = np.array([one.newest_ns - channels[0].newest_ns for one in channels]) / SECOND_NS
        rounds, unused = _newest_rounds(times_s, taus0_s, strides, step_s)
        moments_s = times_s - unused * taus0_s - rounds * step_s
        order, last_round = np.argsort(moments_s, kind="stable"), np.sort(rounds)[-FEWEST_CLOCKS]
        self.order: list[int] = order.tolist()  # of the channels, by their moments in the round
        self.epochs = math.ceil(np.max([one.span.points for one in channels] / strides))
        end_s = last_round * step_s + moments_s.min()
        self.end_ns = channels[0].newest_ns + round(end_s * SECOND_NS)
        self._channels = [channels[index] for index in self.order]
        self._strides = strides[order].tolist()
        # From each channel's last point back to the grid's last epoch; negative if it ends early.
        self._ahead = (unused + (rounds - last_round) * strides)[order].tolist()
        moments_s, slips_s = moments_s[order], np.array([one.slip_s for one in self._channels])
        apart_s = np.abs(moments_s[:, None] - moments_s) + np.abs(slips_s[:, None] - slips_s) / 2
        self.apart_s = np.where(apart_s > same_epoch_s(step_s), apart_s, 0)

    def terms(self, key: Filter) -> tuple[Array, Array]:
        """Return each channel's terms by epoch, and the share of their differences that they lack.

        The channels are in `order`. A term is in seconds, or NaN.
        """
        terms, lacking = np.empty((len(self._channels), self.epochs)), []
        rows = zip(terms, self._channels, self._strides, self._ahead, strict=True)
        for row, (span, sign, _, _), stride, ahead in rows:
            differences = span.differences(key.order, key.m * stride)
            first = len(differences) - 1 - ahead - (self.epochs - 1) * stride
            fewest, scale = key.width - span.most_missing(key), sign * span.unit_s
            lacking.append(_pick_means(differences, first, stride, key.width, fewest, scale, row))
        return terms, np.array(lacking)


def _newest_rounds(
    times_s: Array, taus0_s: Array, strides: Array, step_s: float
) -> tuple[Array, Array]:
    """Return the last round that each channel has reached, and how many samples it has since.

    A round begins in the longest pause between the readings of the slowest channels. A faster
    channel gives the sample that is nearest to the middle of those readings.
    """
    in_round_s = np.sort(times_s[strides == 1] % step_s)
    pauses_s = np.diff(in_round_s, prepend=in_round_s[-1] - step_s)
    origin_s = in_round_s[pauses_s.argmax()] - pauses_s.max() / 2
    middle_s = origin_s + np.median((in_round_s - origin_s) % step_s)
    slots = np.where(
        strides > 1, np.rint((times_s - middle_s) / taus0_s), (times_s - origin_s) // step_s
    )
    return np.divmod(slots.astype(int), strides)


@compiled
def _pick_means(
    values: Array, first: int, stride: int, width: int, fewest: int, scale: float, out: Array
) -> float:
    """Fill `out` from every so many of the values, each as the mean of the last `width` picked.

    A mean needs `fewest` numbers. `first`, the index of the first pick, may lie outside the values.
    Return the share of their numbers that the means lack.
    """
    total, count, means, lacking = 0.0, 0, 0, 0
    for k in range(len(out)):
        new, old = first + k * stride, first + (k - width) * stride
        if k >= width and 0 <= old < len(values) and not np.isnan(values[old]):
            count -= 1
            total = total - values[old] if count else 0.0
        is_inside = 0 <= new < len(values)
        if is_inside and not np.isnan(values[new]):
            count += 1
            total += values[new]
        is_whole = is_inside and count >= fewest and k >= width - 1 and old + stride >= 0
        out[k] = scale * total / count if is_whole else np.nan
        means += is_whole
        lacking += is_whole * (width - count)
    return lacking / max(means * width, 1)
