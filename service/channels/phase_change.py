"""The change of a stored series' phase between two steps, by which a sawtooth is known."""

import numpy as np

from ...storage.series import Series
from .span import LARGEST_PIECE


def phase_change_s(series: Series, start_ns: int, end_ns: int) -> float | None:
    """Return how far the phase moved from just before one tag to just before another, or None.

    It is not known across a break, nor from more frequency readings than one piece holds.
    """
    slots = series.slots_of(start_ns, end_ns - 1)
    if not slots:
        return None
    if series.measurement.kind == "frequency":
        if len(slots) > LARGEST_PIECE or len(readings := series.read(slots)) == 0:
            return None
        return float(readings["value"].mean()) * len(slots) * series.measurement.tau0_s
    ends = np.concatenate([series.ending_at(slots.start - 1, 1), series.ending_at(slots[-1], 1)])
    if len(ends) < 2 or ends["segment"][0] != ends["segment"][1]:
        return None
    return float(ends["value"][1] - ends["value"][0])
