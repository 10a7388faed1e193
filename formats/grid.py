"""The slots that a file's time tags stand for."""

import math

import numpy as np
from numpy.typing import NDArray

from ..model.mjd import DAY_NS, SECOND_NS

Integers = NDArray[np.int64]

_RATE_TOLERANCE = 0.02


def measured_spacing_s(steps_ns: Integers) -> float:
    """The usual step, with no more digits than the tags' scatter supports."""
    median_ns = np.quantile(steps_ns, 0.5, method="lower")
    if median_ns == 0:
        return float(f"{steps_ns.mean() / SECOND_NS:.3g}")
    usual_ns = steps_ns[np.abs(steps_ns - median_ns) < median_ns / 2]
    mean_s = float(usual_ns.mean()) / SECOND_NS
    doubt_s = max(float(np.ptp(usual_ns)) / SECOND_NS / math.sqrt(len(usual_ns)), 1e-4 * mean_s)
    if np.ptp(usual_ns) == 0 and median_ns % SECOND_NS == 0:
        return mean_s
    rounded = (float(f"{mean_s:.{digits}g}") for digits in range(1, 18))
    return next(spacing_s for spacing_s in rounded if abs(spacing_s - mean_s) <= doubt_s)


def too_coarse(steps_ns: Integers) -> bool:
    """Whether the usual step is the MJD's last decimal, so that rounding looks like gaps."""
    last_decimals_ns = [DAY_NS // 10**decimals for decimals in range(1, 10)]
    return int(np.median(steps_ns)) in last_decimals_ns and bool(np.ptp(steps_ns))


def slot_steps(steps_ns: Integers, tau0_s: float) -> Integers | None:
    """How many slots each step is, or None where the tags fit no grid of tau0."""
    if steps_ns.min() == 0:
        return None
    steps = steps_ns / (tau0_s * SECOND_NS)
    # Step by step, which allows for a logger whose clock runs at its own rate.
    whole = np.rint(steps)
    shortest = whole == whole.min()
    if (
        whole.min() >= 1
        and abs(steps[shortest].mean() / whole.min() - 1) < _RATE_TOLERANCE
        and np.abs(steps - whole).max() < 0.4
    ):
        return whole.astype(np.int64)
    # One rigid grid, which allows for tags rounded to almost a whole slot.
    times = np.cumsum(np.r_[0, steps])
    fractions = np.sort(times % 1)
    vacant = np.diff(fractions, append=fractions[0] + 1)
    whole = np.diff(np.floor(times - fractions[vacant.argmax()] - vacant.max() / 2))
    rounded = np.abs(steps - whole).max() <= np.gcd.reduce(steps_ns) / (tau0_s * SECOND_NS)
    consecutive = np.mean(whole == 1) > 0.95
    fits = vacant.max() > 0.1 and whole.min() >= 1 and rounded and consecutive
    return whole.astype(np.int64) if fits and np.ptp(steps_ns) else None
