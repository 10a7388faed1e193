"""A record's histogram and autocorrelation, and its stability in a sliding window."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads a part only when it is used
from scipy.special import ndtr

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Kind, Measurement, Noise, Taus, TrendMethod
from ...model.record import Record
from ..compiled import Array
from ..preprocessing import span_without_trend
from ..records import Values, takes_record, values_and_breaks
from ..result import NamedResult
from ..span import Span, as_values, whole_number
from .estimator import Estimator, Progress
from .statistics import statistic_named

_MOST_WINDOWS = 10_000


@dataclass(frozen=True, eq=False)
class Histogram(NamedResult):
    """The counts of a record's values in equal bins, beside those of a normal distribution."""

    edges: Array  # one more than the bins
    count: Array
    normal: Array  # what a normal distribution of the same mean and sigma would put there
    mean: float
    sigma: float


@dataclass(frozen=True, eq=False)
class DynamicDeviation(NamedResult):
    """A statistic against time and tau."""

    time: Array  # of each window's middle, in seconds from the first point
    tau: Array
    value: Array  # by time and tau; NaN where a window has no terms
    n: Array
    statistic: str = ""


@takes_record
def histogram(values: Values, bins: int = 30) -> Histogram:
    """Return the histogram of the values that are present."""
    present = _present_and_varying(_comparable(values)[0])
    # About the first value, so that a large offset leaves the bins their width.
    about = present - present[0]
    count, edges = np.histogram(about, whole_number("bins", bins))
    mean, sigma = float(np.mean(about)), float(np.std(about, ddof=1))
    normal = len(present) * np.diff(ndtr((edges - mean) / sigma))
    return Histogram(edges + present[0], count, normal, mean + float(present[0]), sigma)


@takes_record
def autocorrelation(values: Values, lags: int = 30) -> Array:
    """Return the autocorrelation at each lag from 0 to `lags`.

    It is taken over the pairs of values that are present, and is NaN at a lag with none.
    """
    array, breaks = _comparable(values)
    slots = len(array)
    lags = min(whole_number("lags", lags), slots - 1)
    if breaks is not None:  # no pair reaches across a gap as long as the longest lag
        array = np.insert(array, np.flatnonzero(breaks).repeat(lags), np.nan)
    present = ~np.isnan(array)
    about = np.where(present, array - _present_and_varying(array)[0], 0)
    about = (about - about.sum() / present.sum()) * present
    products, pairs = (
        scipy.signal.correlate(a, a)[len(array) - 1 :][: lags + 1] for a in (about, 1.0 * present)
    )
    # As is usual, each lag is tapered by the part of the record that it leaves out.
    means = products / np.where(pairs > 0.5, pairs.round(), np.nan)
    return means / means[0] * (1 - np.arange(lags + 1) / slots)


@takes_record
def dynamic_deviation(
    values: Values,
    tau0: float = 1.0,
    kind: Kind = "phase",
    taus: Taus = "octave",
    *,
    window: float,
    step: float | None = None,
    statistic: str = "oadev",
    gate: float | None = None,
    gaps: Gaps = "strict",
    noise: Noise | None = None,
    remove: TrendMethod | None = None,
) -> DynamicDeviation:
    """Return a statistic in a sliding `window`.

    Both `window` and `step` are in seconds. By default the step is half the window. `gaps`, `noise`
    and `remove` are as for `mdev`. The trend is fitted to the whole record.
    """
    span = span_without_trend(values, Measurement(kind, tau0, gate), remove, gaps)
    return dynamic_of(span, taus, window, step, statistic, noise=noise)


def dynamic_of(
    span: Span,
    taus: Taus,
    window_s: float,
    step_s: float | None,
    name: str,
    progress: Progress | None = None,
    noise: Noise | None = None,
) -> DynamicDeviation:
    """Return `dynamic_deviation` of a span, for the statistic `name`."""
    measurement, statistic = span.measurement, statistic_named(name)
    length_s, step_s = (span.points - 1) * measurement.tau0_s, step_s or window_s / 2
    if not 2 * measurement.tau0_s <= window_s <= length_s:
        raise TauwatchError(f"window must be from 2 tau0 to the record's {length_s:g} s")
    if not max(measurement.tau0_s / 2, length_s / _MOST_WINDOWS) < step_s < np.inf:
        raise TauwatchError(f"step must be at least tau0, and give under {_MOST_WINDOWS} windows")
    slots = round(window_s / measurement.tau0_s)
    starts = np.arange(0, span.points - slots, round(step_s / measurement.tau0_s))
    factors = statistic.factors(measurement, taus, slots + 1)
    value, n = (
        np.full((len(starts), len(factors)), np.nan),
        np.zeros((len(starts), len(factors)), int),
    )
    for row, start in enumerate(starts.tolist()):
        found = Estimator(span.part(start, slots + 1), noise, False).checked(name, factors)
        columns = np.searchsorted(factors, found.m)
        value[row, columns], n[row, columns] = found.value, found.n
        if progress:
            progress(name, (row + 1) / len(starts))
    tau = np.array([measurement.tau_s(m * statistic.tau_per_m) for m in factors])
    return DynamicDeviation((starts + slots / 2) * measurement.tau0_s, tau, value, n, name)


def _comparable(values: Values) -> tuple[Array, Array | None]:
    """Return the values and their breaks, unless they are phases with different origins."""
    if isinstance(values, Record) and values.kind == "phase" and len(values.segments) > 1:
        raise TauwatchError(
            "each segment of this phase has its own origin: "
            "give one of record.segments, or to_frequency(record)"
        )
    array, breaks = values_and_breaks(values)
    return as_values(array), breaks


def _present_and_varying(values: Array) -> Array:
    """Return the values that are present, or raise an error unless they differ."""
    present = values[~np.isnan(values)]
    if len(present) == 0 or np.ptp(present) == 0:
        raise TauwatchError("the values must not all be the same, or missing")
    return present
