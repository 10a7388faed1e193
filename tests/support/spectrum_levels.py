"""The mean level of simulated spectra over the closed form, for each noise and kind of gap."""

import numpy as np

from support.reference import power_law
from tauwatch.analysis.span import Span
from tauwatch.analysis.spectral.spectra import spectrum_of
from tauwatch.model.measurement import Measurement

GAPS = ("none", "five short", "three outages", "5 % at random", "three breaks", "frequency, five")
CYCLES = [0, 2.5, 8, 32, 128]  # in the record: the ends of the ranges that are compared


def span_with(gaps, x, random, tau0=1.0):
    """Return phase as a span. An outage is 4 % of the record, or 7 hours of a week."""
    count, kind, breaks = len(x), "phase", None
    if gaps.startswith("frequency"):
        x, kind = np.diff(x) / tau0, "frequency"
    places = random.integers(count // 20, count * 9 // 10, 5 if "five" in gaps else 3)
    if gaps == "three breaks":
        breaks = np.isin(np.arange(count), places)
        x = x + 1e3 * x.std() * breaks.cumsum()
    elif gaps == "5 % at random":
        x[random.random(count) < 0.05] = np.nan
    elif gaps != "none":
        for place in places:
            x[place : place + (count // 25 if gaps == "three outages" else 10)] = np.nan
    return Span.of(x, Measurement(kind, tau0), breaks)


def levels(alpha, gaps, runs, count=8192):
    """Return the mean Sy over the true one in each range of `CYCLES`, and the spectra."""
    random, spectra = np.random.default_rng([alpha + 2, GAPS.index(gaps)]), []
    for _ in range(runs):
        x = power_law(alpha - 2, 2 * count, random)[count:] + 0.3 * np.arange(count)
        spectra.append(spectrum_of(span_with(gaps, x, random), "welch", None))
    f, sy = (
        np.concatenate([getattr(one, name) for one in spectra]) for name in ("frequency", "sy")
    )
    ratios = sy / (2 * (2 * np.sin(np.pi * f)) ** alpha)
    ranges = np.digitize(f * count, CYCLES)
    return np.array([ratios[ranges == k].mean() for k in range(1, len(CYCLES))]), spectra
