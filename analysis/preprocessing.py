"""The public functions that prepare a record for its statistics. NaN marks a gap, and stays one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import TauwatchError
from ..model.events import StepType
from ..model.measurement import Kind, Measurement, TrendMethod
from ..model.samples import SAMPLE_COLUMNS
from . import trend
from .compiled import Array
from .detection import outliers
from .detection.holes import detect_with_holes
from .span import Span, as_values, whole_number


@dataclass(frozen=True)
class Step:
    """A step in phase or frequency.

    The value at `index` is the first after it. Its size is in seconds, or fractional.
    """

    type: StepType
    index: int
    size: float


def to_frequency(phase: ArrayLike, tau0: float = 1.0) -> Array:
    """Return fractional frequency from phase in seconds. It has one value fewer."""
    return Span.of(phase, Measurement("phase", tau0)).frequency()


def to_phase(frequency: ArrayLike, tau0: float = 1.0, bridge: bool = False) -> Array:
    """Return phase in seconds, starting from zero, from frequency. It has one value more.

    A missing frequency loses the phase, so it is refused unless `bridge` fills it with the mean.
    """
    y = as_values(frequency)
    if (missing := np.isnan(y)).any():
        if not bridge or missing.all():
            raise TauwatchError(
                f"frequency[{missing.argmax()}] is missing, so the phase after it is not known; "
                "bridge=True fills gaps with the mean"
            )
        y = np.where(missing, np.nanmean(y), y)
    return Span.of(y, Measurement("frequency", tau0)).phase * tau0


def average(values: ArrayLike, m: int, kind: Kind = "phase") -> Array:
    """Return the record at m times its tau0: every mth phase, or the mean of each m frequencies."""
    m, span = whole_number("m", m), Span.of(values, Measurement(kind, 1.0))
    return span.frequency(m)[::m] if span.integrated else span.phase[::m].copy()


def fit_trend(
    values: ArrayLike, tau0: float = 1.0, kind: Kind = "phase", method: TrendMethod = "linear"
) -> trend.Trend:
    """Return the record's frequency offset and drift.

    The offset alone: "mean" frequency, "endpoints" of the phase, or a "phase-fit" of a line.
    With linear drift: a "quadratic" fit, "second-difference" or "three-point" on phase, and a
    "linear" fit or "bisection" on frequency. With ageing: "log" or "diffusion".
    """
    return checked_trend(Span.of(values, Measurement(kind, tau0)), method)


def checked_trend(span: Span, method: TrendMethod) -> trend.Trend:
    """Return the span's trend, or raise an error if the span is too short or broken for it."""
    found = trend.fit(span, method)
    if np.isnan(found.offset + found.drift):
        raise TauwatchError(f"too few values in a row for the trend {method!r}")
    return found


def remove_trend(
    values: ArrayLike, tau0: float = 1.0, kind: Kind = "phase", method: TrendMethod = "linear"
) -> Array:
    """Return the values with the trend that `fit_trend` finds removed."""
    array = as_values(values)
    found = fit_trend(array, tau0, kind, method)
    return found.removed_from(array, np.arange(len(array)), tau0, kind)


def find_outliers(values: ArrayLike, kind: Kind = "phase") -> Array:
    """Return True for each value in a spike, or in an excursion of up to eight that returns."""
    array = as_values(values)
    samples, found = _samples(array), np.zeros(len(array), bool)
    found[samples["slot"]] = outliers.detect_all(samples, Measurement(kind, 1.0))[0]
    return found


def find_steps(values: ArrayLike, tau0: float = 1.0, kind: Kind = "phase") -> list[Step]:
    """Return the lasting steps in phase or frequency, also those that ring or slew.

    A slip in frequency values is a step of phase. A step across a gap counts if it stands out
    from the earlier changes over so long a time.
    """
    events = detect_with_holes(_samples(as_values(values)), Measurement(kind, tau0))[1]
    return [Step(event.type, event.tag_ns, event.size) for event in events]


def _samples(values: Array) -> Array:
    """Return the values that are present as samples, each with its index for a tag."""
    slots = np.flatnonzero(~np.isnan(values))
    samples = np.zeros(len(slots), SAMPLE_COLUMNS)
    samples["slot"] = samples["tag_ns"] = slots
    samples["value"] = values[slots]
    return samples
