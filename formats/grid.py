"""Fitting a file's time tags to a grid of slots. The functions take the steps between the tags."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.mjd import DAY_NS, SECOND_NS

Integers = NDArray[np.int64]

RATE_TOLERANCE = 0.02
_ON_GRID = 0.25  # of a slot
_MOST_SAMPLED_STEPS = 100_000  # steps, to measure their size
_MJD_DECIMALS_NS = [DAY_NS // 10**decimals for decimals in range(1, 10)]
_RESOLUTIONS_NS = sorted([*_MJD_DECIMALS_NS, 60 * SECOND_NS, *(10**p for p in range(6, 10))])
_FLOAT_MJD_NS = 1300  # how far a step is off if its MJDs were once floats
_LONGEST_BURST = 1000  # rows


class Fit(NamedTuple):
    """The steps between rows, counted in slots, and where the count is not known."""

    steps: Integers  # in slots; 0 for a row that has none of its own
    breaks: Integers = np.zeros(0, np.int64)  # the steps that no term may cross


def measured_spacing_s(steps_ns: Integers) -> float:
    """Return the usual step, with no more digits than the tags' scatter supports."""
    steps_ns = _sampled_steps(steps_ns)
    median_ns = np.quantile(steps_ns, 0.5, method="lower")
    if median_ns <= 0:
        return float(f"{steps_ns.mean() / SECOND_NS:.3g}")
    usual_ns = steps_ns[np.abs(steps_ns - median_ns) < median_ns / 2]
    mean_s = float(usual_ns.mean()) / SECOND_NS
    doubt_s = max(float(np.ptp(usual_ns)) / SECOND_NS / math.sqrt(len(usual_ns)), 1e-4 * mean_s)
    if np.ptp(usual_ns) == 0 and median_ns % SECOND_NS == 0:
        return mean_s
    rounded = [unit_s * round(mean_s / unit_s) for unit_s in (86400.0, 3600.0, 60.0)]
    rounded = [*filter(None, rounded), *(float(f"{mean_s:.{digits}g}") for digits in range(1, 18))]
    return next(spacing_s for spacing_s in rounded if abs(spacing_s - mean_s) <= doubt_s)


def resolution_ns(steps_ns: Integers) -> int:
    """Return the size of the tags' last digit, as their steps show it, or 0 if it is very fine."""
    steps_ns = _sampled_steps(steps_ns)
    for size_ns in reversed(_RESOLUTIONS_NS):
        if all(
            ((some_ns + _FLOAT_MJD_NS) % size_ns <= 2 * _FLOAT_MJD_NS).all()
            for some_ns in (steps_ns[:100], steps_ns)
        ):
            return size_ns
    return 0


def too_coarse(steps_ns: Integers) -> bool:
    """Return whether the usual step is only one or two units of an MJD's last decimal.

    The rounding of such tags looks like gaps.
    """
    size_ns, steps_ns = resolution_ns(steps_ns), _sampled_steps(steps_ns)
    return bool(
        size_ns in _MJD_DECIMALS_NS
        and np.ptp(steps_ns) > size_ns / 2
        and np.median(steps_ns[steps_ns != 0]) < 2.5 * size_ns
    )


def spacing_before_rounding_s(steps_ns: Integers) -> float | None:
    """Return the roundest spacing whose grid fits tags that are too coarse, or None."""
    size_ns, some_ns = resolution_ns(steps_ns), _sampled_steps(steps_ns)
    mean_s = some_ns[some_ns < np.median(some_ns) + 1.5 * size_ns].mean() / SECOND_NS
    for spacing_s in (float(f"{mean_s:.{digits}g}") for digits in range(1, 4)):
        if abs(spacing_s - mean_s) < 0.1 * mean_s and _single_grid_fit(steps_ns, spacing_s):
            return spacing_s
    return None


def exact_fit(steps_ns: Integers, tau0_s: float) -> Fit | None:
    """Fit every row to a grid of tau0. Return None if some row is off the grid."""
    if (shortest_ns := steps_ns.min()) <= 0:
        return None
    # Step by step, which allows for a logger whose clock runs at its own rate.
    tau0_ns = tau0_s * SECOND_NS
    is_long = steps_ns >= 1.4 * tau0_ns
    long = steps_ns[is_long] / tau0_ns
    whole = np.rint(long)
    if shortest_ns <= 0.6 * tau0_ns or (np.abs(long - whole) >= 0.4).any():
        return _single_grid_fit(steps_ns, tau0_s)
    slots = np.ones(len(steps_ns), np.int64)
    slots[is_long] = _as_slot_counts(whole)
    fewest = slots.min()
    has_rate = _has_rate(steps_ns, fewest * tau0_ns, slots == fewest)
    return Fit(slots) if has_rate else _single_grid_fit(steps_ns, tau0_s)


def tolerant_fit(steps_ns: Integers, tau0_s: float, share: float) -> Fit | None:
    """Fit a grid that may move, and allow for rows that are late or between slots.

    Return None unless at least that `share` of the steps is on the grid.
    """
    steps = steps_ns / (tau0_s * SECOND_NS)
    whole = np.rint(steps)
    fits = (np.abs(steps - whole) < _ON_GRID) & (whole >= 1)
    if fits.mean() < share:
        return None
    if not _has_rate(steps, fewest := whole[fits].min(), fits & (whole == fewest)):
        return None
    slots, breaks, done = _as_slot_counts(whole * fits), [], 0
    for start in np.flatnonzero(~fits).tolist():
        if start < done:
            continue
        # What looked like a gap can be rows that came late, in a burst.
        late = slice(start - 1, start - 1 + (count := slots[start - 1] if start > done else 0))
        could_be = 1 < count <= min(_LONGEST_BURST, len(steps) - late.start)
        if could_be and abs(steps[late].sum() - count) < _ON_GRID:
            slots[late], done = 1, late.stop
            continue
        since = 0.0
        for row in range(start, len(steps)):
            since, slots[row], done = since + steps[row], 0, row + 1
            near, following = round(since), steps[done] if done < len(steps) else math.inf
            if near >= 1 and abs(since - near) <= min(_ON_GRID, abs(since + following - near)):
                slots[row] = near
                if near == done - start:  # as many rows as slots: they were only late
                    slots[start:done] = 1
                break
            if since > _ON_GRID and fits[done : done + 2].sum() == 2:
                slots[row] = max(near, 1)
                breaks.append(row)
                break
    return Fit(slots, np.array(breaks, np.int64))


def coarse_fit(steps_ns: Integers, tau0_s: float) -> Fit | None:
    """Fit tags too coarse to count slots by: the rows are consecutive, except at clear outages."""
    size_ns, tau0_ns = resolution_ns(steps_ns), tau0_s * SECOND_NS
    is_outage = steps_ns >= max(tau0_ns + size_ns, 1.5 * size_ns) - _FLOAT_MJD_NS
    if size_ns < 0.4 * tau0_ns or is_outage.mean() > 0.05:
        return None
    span_ns = np.count_nonzero(~is_outage) * tau0_ns
    doubt_ns = RATE_TOLERANCE * span_ns + size_ns * (1 + is_outage.sum())
    if abs(steps_ns[~is_outage].sum() - span_ns) > doubt_ns:
        return None
    slots = np.where(is_outage, np.rint(steps_ns / tau0_ns), 1)
    return Fit(_as_slot_counts(slots), np.flatnonzero(is_outage))


def _single_grid_fit(steps_ns: Integers, tau0_s: float) -> Fit | None:
    """Fit one fixed grid to all rows. The tags may be rounded, or scatter by almost a slot."""
    times = np.cumsum(np.r_[0, steps_ns]) / (tau0_s * SECOND_NS)
    fractions = np.sort(times % 1)
    vacant = np.diff(fractions, append=fractions[0] + 1)
    whole = np.diff(np.floor(times - fractions[vacant.argmax()] - vacant.max() / 2))
    off_ns = np.abs(steps_ns - whole * tau0_s * SECOND_NS).max()
    # A short run at another rate would fit too, but for this.
    explained = off_ns <= resolution_ns(steps_ns) or len(steps_ns) >= 1 / RATE_TOLERANCE
    fits = vacant.max() > 0.1 and whole.min() >= 1 and np.mean(whole == 1) > 0.95
    return Fit(_as_slot_counts(whole)) if fits and explained and np.ptp(steps_ns) else None


def _has_rate(steps: NDArray[Any], usual: float, among: NDArray[np.bool_]) -> bool:
    """Return whether the mean of the chosen steps is within `RATE_TOLERANCE` of `usual`."""
    return abs(steps.mean(where=among) / usual - 1) < RATE_TOLERANCE


def _as_slot_counts(slots: NDArray[np.float64]) -> Integers:
    return np.minimum(slots, 2**40, out=slots).astype(np.int64)  # any more is refused later


def _sampled_steps(steps_ns: Integers) -> Integers:
    """Return the steps, or for a long record, runs of them from all over it."""
    if len(steps_ns) <= _MOST_SAMPLED_STEPS:
        return steps_ns
    starts = np.linspace(0, len(steps_ns) - 1000, _MOST_SAMPLED_STEPS // 1000).astype(int)
    return steps_ns[(starts[:, None] + np.arange(1000)).ravel()]
