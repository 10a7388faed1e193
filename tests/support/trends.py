"""Records whose true frequency offset and drift are known."""

import numpy as np

from support.reference import power_law
from tauwatch.analysis.span import Span
from tauwatch.model.measurement import Measurement

# The size of each power law of frequency, by its exponent.
NOISES = {
    "white PM": {2: 1},
    "flicker PM": {1: 1},
    "white FM": {0: 1},
    "flicker FM": {-1: 1},
    "random-walk FM": {-2: 1},
    "white PM and FM": {2: 10, 0: 1},
    "white and flicker FM": {0: 10, -1: 1},
    "white PM to random walk": {2: 30, 0: 10, -1: 0.5, -2: 0.05},
}
LAYOUTS = ("whole", "drifting", "gaps", "breaks", "frequency gaps", "dead time")
OFFSET = 1e-9
_SCALE = 1e-12
_DEAD_TIME_RATIO = 4


def has_true_offset(noise):
    return min(NOISES[noise]) >= 0


def simulated_span(noise, layout, count, random):
    """Return a span of this noise and layout, and its true offset and drift per day."""
    step = _DEAD_TIME_RATIO if layout == "dead time" else 1
    y = sum(size * power_law(alpha, count * step, random) for alpha, size in NOISES[noise].items())
    drift = _SCALE * (layout == "drifting")
    y = _SCALE * y[::step] + OFFSET + drift * (np.arange(count) - count / 2)
    x, breaks = y.cumsum(), None
    if layout == "dead time":
        return Span.of(y, Measurement("frequency", float(step), 1.0)), (OFFSET, 0.0)
    if layout in ("gaps", "frequency gaps"):
        values = x if layout == "gaps" else y
        values[random.random(count) < 0.02] = np.nan
        start = random.integers(count // 8, count * 3 // 4)
        values[start : start + count // 8] = np.nan
    if layout == "frequency gaps":
        return Span.of(y, Measurement("frequency", 1.0)), (OFFSET, 0.0)
    if layout == "breaks":
        breaks = np.isin(np.arange(count), random.integers(count, size=3))
        x += 1e-6 * breaks.cumsum()
    return Span.of(x, Measurement("phase", 1.0), breaks), (OFFSET, drift * 86400)


def scatter_ratio(errors, uncertainties):
    """Return the rms of the errors over the mean of the uncertainties."""
    return np.sqrt(np.mean(np.square(errors))) / np.mean(uncertainties)
