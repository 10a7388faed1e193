"""The public functions that prepare a record for its statistics. NaN marks a gap, and stays one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import TauwatchError
from ..model.events import StepType
from ..model.measurement import Gaps, Kind, Measurement, TrendMethod
from ..model.record import Record
from ..model.samples import SAMPLE_COLUMNS
from . import trend
from .compiled import Array
from .detection import outliers
from .detection.holes import detect_with_holes
from .records import (
    Values,
    derived_record,
    measurement_of,
    span_of,
    takes_record,
    values_and_breaks,
)
from .span import Span, as_values, whole_number

ArrayOrRecord = Any
"""An array for an array, and a `Record` for a `Record`, so that its breaks are not lost."""


@dataclass(frozen=True)
class Step:
    """A step in phase or frequency.

    The value at `index` is the first after it. Its size is in seconds, or fractional.
    """

    type: StepType
    index: int
    size: float


@takes_record
def to_frequency(phase: Values, tau0: float = 1.0) -> ArrayOrRecord:
    """Return fractional frequency from phase in seconds. It has one value fewer."""
    y = span_of(phase, Measurement("phase", tau0)).frequency()
    if not isinstance(phase, Record):
        return y
    ends = np.arange(1, len(y) + 1)  # a frequency is tagged at its end
    return derived_record(phase, y, ends, Measurement("frequency", tau0), "as frequency")


@takes_record
def to_phase(frequency: Values, tau0: float = 1.0, bridge: bool = False) -> ArrayOrRecord:
    """Return phase in seconds, starting from zero, from frequency. It has one value more.

    A missing frequency loses the phase, so it is refused unless `bridge` fills it with the mean.
    """
    if measurement_of(frequency, Measurement("frequency", tau0)).has_dead_time:
        raise TauwatchError("readings with dead time give no phase")
    y = as_values(values_and_breaks(frequency)[0])
    if (missing := np.isnan(y)).any():
        if not bridge or missing.all():
            raise TauwatchError(
                f"frequency[{missing.argmax()}] is missing, so the phase after it is not known; "
                "bridge=True fills gaps with the mean"
            )
        y = np.where(missing, np.nanmean(y), y)
    x = Span.of(y, Measurement("frequency", tau0)).phase * tau0
    if not isinstance(frequency, Record):
        return x
    ends = np.arange(-1, len(y))
    return derived_record(frequency, x, ends, Measurement("phase", tau0), "as phase")


@takes_record
def average(values: Values, m: int, kind: Kind = "phase") -> ArrayOrRecord:
    """Return the record at m times its tau0: every mth phase, or the mean of each m frequencies."""
    m, span = whole_number("m", m), span_of(values, Measurement(kind, 1.0))
    slow = span.frequency(m)[::m] if span.integrated else span.phase[span.first :: m].copy()
    if not isinstance(values, Record):
        return slow
    if m > 1 and span.measurement.has_dead_time:
        raise TauwatchError("readings with dead time give no mean over a longer gate")
    measurement = span.measurement
    if m > 1:
        how = "average" if span.integrated else "pick"
        measurement = Measurement(kind, measurement.tau_s(m), reduction=how)
    places = m * np.arange(len(slow)) + (m - 1 if span.integrated else 0)
    return derived_record(values, slow, places, measurement, f"at {m} times that tau0")


@takes_record
def fit_trend(
    values: Values, tau0: float = 1.0, kind: Kind = "phase", method: TrendMethod = "linear"
) -> trend.Trend:
    """Return the record's frequency offset and drift.

    The offset alone: "mean" frequency, "endpoints" of the phase, or a "phase-fit" of a line.
    With linear drift: a "quadratic" fit, "second-difference" or "three-point" on phase, and a
    "linear" fit or "bisection" on frequency. With ageing: "log" or "diffusion".
    """
    return checked_trend(span_of(values, Measurement(kind, tau0)), method)


def checked_trend(span: Span, method: TrendMethod) -> trend.Trend:
    """Return the span's trend, or raise an error if the span is too short or broken for it."""
    found = trend.fit(span, method)
    if np.isnan(found.offset + found.drift):
        raise TauwatchError(f"too few values in a row for the trend {method!r}")
    return found


@takes_record
def remove_trend(
    values: Values, tau0: float = 1.0, kind: Kind = "phase", method: TrendMethod = "linear"
) -> ArrayOrRecord:
    """Return the values with the trend that `fit_trend` finds removed."""
    measurement = measurement_of(values, Measurement(kind, tau0))
    rest = _without_trend(*values_and_breaks(values), measurement, method)
    if not isinstance(values, Record):
        return rest
    places = np.arange(len(rest))
    return derived_record(values, rest, places, measurement, "less its trend", remove=None)


def values_without_trend(
    values: Values, measurement: Measurement, method: TrendMethod | None
) -> tuple[ArrayLike, Array | None]:
    """Return `values_and_breaks`, with the trend removed if there is a `method`."""
    array, breaks = values_and_breaks(values)
    return _without_trend(array, breaks, measurement, method) if method else array, breaks


def span_without_trend(
    values: Values, stated: Measurement, method: TrendMethod | None, gaps: Gaps = "strict"
) -> Span:
    """Return `span_of`, with the trend removed if there is a `method`."""
    measurement = measurement_of(values, stated)
    array, breaks = values_without_trend(values, measurement, method)
    return Span.of(array, measurement, breaks, gaps)


def _without_trend(
    values: ArrayLike, breaks: Array | None, measurement: Measurement, method: TrendMethod
) -> Array:
    array = as_values(values)
    found = checked_trend(Span.of(array, measurement, breaks), method)
    return found.removed_from(
        array, np.arange(len(array)), measurement.tau0_s, measurement.clock_kind
    )


@takes_record
def find_outliers(values: Values, kind: Kind = "phase") -> Array:
    """Return True for each value in a spike, or in an excursion of up to eight that returns."""
    samples, slots = _samples(values)
    measurement, found = measurement_of(values, Measurement(kind, 1.0)), np.zeros(slots, bool)
    found[samples["slot"]] = outliers.detect_all(samples, measurement)[0]
    return found


@takes_record
def find_steps(values: Values, tau0: float = 1.0, kind: Kind = "phase") -> list[Step]:
    """Return the lasting steps in phase or frequency, also those that ring or slew.

    A slip in frequency values is a step of phase. A step across a gap counts if it stands out
    from the earlier changes over so long a time.
    """
    measurement = measurement_of(values, Measurement(kind, tau0))
    events = detect_with_holes(_samples(values)[0], measurement)[1]
    return [Step(event.type, event.tag_ns, event.size) for event in events]


def _samples(values: Values) -> tuple[Array, int]:
    """Return the values that are present as samples, and the number of slots.

    Each sample has its index for a tag.
    """
    given, breaks = values_and_breaks(values)
    array = as_values(given)
    slots = np.flatnonzero(~np.isnan(array))
    samples = np.zeros(len(slots), SAMPLE_COLUMNS)
    samples["slot"] = samples["tag_ns"] = slots
    samples["value"] = array[slots]
    if breaks is not None:
        samples["segment"] = np.cumsum(breaks)[slots]
    return samples, len(array)
