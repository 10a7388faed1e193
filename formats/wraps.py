"""Phase that wraps, as a time-interval counter's does: noticing that, and undoing it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .joining import DescribeLines
from .rows import Readings, Rows

Floats = NDArray[np.float64]

_UNCLEAR = 0.4  # of the period: a step of about half of one may be a wrap, or none
_FEWEST_PERIODS_IN_NOISE = 8  # the period, over the rms of the other steps
_SIGMAS = 4
_ROUND_DIGITS = (1, 2, 2.5, 4, 5, 8, 10)  # of the periods of the usual carriers
_PRECISE = 0.005  # of the period: so small a doubt rules out a match by chance
_ROUNDING = 1e-12  # of the period
_MANY_WRAPS, _HOPPING_SHARE = 6, 0.1


class Wraps(NamedTuple):
    """The likely period of a record's wraps, and the rows that follow them."""

    period_s: float
    after: NDArray[np.intp]
    is_estimate: bool = False  # from the size of the jumps, because no usual period fits them


def find_wraps(readings: Readings, rows: Rows) -> Wraps | None:
    """Return the wraps in the readings of `rows`, or None. A few wild ones do not hide them."""
    low, high = np.quantile(readings.values[:: len(readings.values) // 10**5 | 1], [0.02, 0.98])
    is_tame = np.abs(readings.values - (low + high) / 2) <= 0.6 * (high - low)
    wraps = None if is_tame.all() else _find(readings.only(is_tame), rows)
    return wraps or _find(readings, rows)


def _find(readings: Readings, rows: Rows) -> Wraps | None:
    """Return the wraps in phase readings, or None if they show none.

    A wrap jumps from one edge of the readings' range to the other, and all wraps have one size.
    """
    values, slots, joined = readings.values, np.diff(readings.slots), readings.joined
    steps, spread = np.diff(values), float(np.ptp(values))
    if np.count_nonzero(is_next := joined & (slots == 1)) < 3:
        return None
    slope = float(np.quantile(steps[is_next], 0.5, method="lower"))
    offs = np.where(joined, steps - slope * slots, 0)
    is_jump = np.abs(offs) > spread / 2
    sizes, others = np.abs(offs[is_jump & is_next]), offs[is_next & ~is_jump]
    if not len(sizes):  # it wrapped only within gaps, which hide whole periods of the slope too
        is_jump &= np.abs(steps) > spread / 2
        sizes = np.abs(offs[is_jump])
    if not len(sizes) or _has_placeholder(values):
        return None
    size, noise = float(np.median(sizes)), math.sqrt(np.mean(others**2))
    if (
        size < max(0.9 * spread, _FEWEST_PERIODS_IN_NOISE * noise)
        or max(np.abs(others).max(), abs(slope)) > _UNCLEAR * size
    ):
        return None
    doubt = _SIGMAS * noise + _ROUNDING * size
    period = _round_period_s(size, doubt, rows)
    after = readings.rows[1:][is_jump]
    # A step or a wild reading can be as round, but then the noise spreads the values over more.
    if period and spread <= period * (1 + _ROUNDING):
        return Wraps(period, after)
    turns_ramp_back = abs(slope) * len(values) > size / 2 and (offs[is_jump] * slope < 0).all()
    is_tight = spread <= (period or size) + noise or len(sizes) > _HOPPING_SHARE * len(values)
    if turns_ramp_back or (len(sizes) >= _MANY_WRAPS and is_tight):
        size = max(size, spread)  # as noise hops over an edge, its jumps fall short of the period
        digits = (float(f"{size:.{count}g}") for count in range(1, 18))
        estimate = next(near for near in digits if abs(near - size) <= doubt / 20)
        return Wraps(period or estimate, after, is_estimate=not period)
    return None


def _has_placeholder(values: Floats) -> bool:
    """Return whether the lower or the upper half of the values' range holds one made-up number."""
    is_low = values < values.min() + np.ptp(values) / 2
    halves = values[is_low], values[~is_low]
    return any(np.ptp(half) == 0 and (len(half) > 1 or half[0] == 0) for half in halves)


def _round_period_s(size_s: float, doubt_s: float, rows: Rows) -> float | None:
    """Return the carrier's period, a round one, or a binary counter's, if it is near `size_s`."""
    power = math.floor(math.log10(size_s))
    decimals_s = [float(f"{digits}e{power}") for digits in _ROUND_DIGITS]
    periods_s = [min(decimals_s, key=lambda period_s: abs(period_s - size_s))]
    if rows.carrier_hz:
        periods_s.insert(0, 1 / rows.carrier_hz)
    if doubt_s < _PRECISE * size_s:
        periods_s.append(2.0 ** round(math.log2(size_s / rows.unit_size)) * rows.unit_size)
    return next((period_s for period_s in periods_s if abs(period_s - size_s) <= doubt_s), None)


def unwrapped(rows: Rows, period_s: float, describe: DescribeLines, warnings: list[str]) -> Rows:
    """Return the rows, which have their slots, with the wraps of their phase undone.

    A gap that is too long to count the wraps in it begins a new segment.
    """
    readings = Readings.of(rows.table)
    steps, slots = np.diff(readings.values), np.diff(readings.slots)
    is_next = readings.joined & (slots == 1)
    nearest = (steps - period_s * np.rint(steps / period_s))[is_next]
    slope = float(nearest.mean()) if len(nearest) else 0.0
    wraps = np.rint((steps - np.where(is_next, 0, slope * slots)) / period_s) * readings.joined
    lines, breaks = rows.table["line"].gather(readings.rows[1:]), rows.table["breaks"].clone()
    if len(unclear := np.flatnonzero(is_next)[np.abs(nearest) > _UNCLEAR * period_s]):
        warnings.append(
            f"{describe(lines[unclear])}: the phase moves by about half the period of --wrap, "
            "so its wraps may be miscounted"
        )
    gaps = np.flatnonzero(readings.joined & ~is_next)
    if len(lost := gaps[_SIGMAS * _wander(nearest - slope, slots[gaps]) > period_s / 2]):
        warnings.append(
            f"{describe(lines[lost])}: the wraps in the gap before it cannot be counted, "
            "so a new segment begins"
        )
        breaks.scatter(readings.rows[lost + 1], True)
    values = rows.table["value"].to_numpy(writable=True)
    values[readings.rows[1:]] -= period_s * np.cumsum(wraps)
    note = f"wraps of {period_s:.12g} s undone: {np.count_nonzero(wraps)}"
    table = rows.table.with_columns(value=values, breaks=breaks)
    return replace(rows, table=table, notes=(*rows.notes, note))


def _wander(steps: Floats, lags: NDArray[np.int64]) -> Floats:
    """Return the rms by which the sum of `steps` moves over each of `lags`.

    Beyond a quarter of the record, it is taken to grow in proportion to the lag.
    """
    phase, longest = np.cumsum(np.r_[0, steps]), max(len(steps) // 4, 1)
    measured = np.minimum(2 ** np.ceil(np.log2(lags)), longest).astype(int)
    found = np.zeros(len(lags))
    for lag in np.unique(measured).tolist() if len(steps) else ():
        found[measured == lag] = np.sqrt(np.mean((phase[lag:] - phase[:-lag]) ** 2))
    return found * np.maximum(lags / measured, 1)
