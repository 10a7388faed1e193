"""A span's statistics as one document, with all that a reader should be warned of."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields

from ...model.measurement import Gaps, Intervals, Measurement, Noise, TrendMethod, scale_warnings
from ...model.stability import LABELS, Point, Stability
from ..detrending import Detrended, removal_note
from ..phase_buffer import (
    BY_HAND,
    EXCLUDED,
    INTERPOLATED,
    MIXED_EPOCHS,
    OUTLIER,
    PRESENT,
    UNPLACED,
    Window,
)
from .estimator import ONE_SIGMA, Deviation, Estimator, Progress
from .offset_drift import offset_and_drift


@dataclass(frozen=True)
class Request:
    """The statistics to work out, their averaging factors, and how."""

    factors: Mapping[str, Iterable[int]]  # by statistic
    noise: Noise | None = None
    confidence: float = ONE_SIGMA
    intervals: Intervals = True
    is_bare: bool = False  # the points alone, since the rest costs passes over the whole window


def blank(
    measurement: Measurement,
    request: Request,
    gaps: Gaps = "strict",
    remove: TrendMethod | None = None,
) -> Stability:
    """Return the document of a channel that has no samples."""
    return Stability(
        measurement.kind,
        measurement.tau0_s,
        measurement.gate_s,
        request.confidence,
        measurement.reduction,
        statistics={name: [] for name in request.factors},
        gaps=gaps,
        remove=remove,
    )


def summarise(span: Window, request: Request, progress: Progress | None = None) -> Stability:
    """Return the window's statistics, with its counts, offset, drift and warnings."""
    estimator = Estimator(span, request.noise, request.intervals, request.confidence, progress)
    deviations = [
        estimator.deviation(*each, not request.is_bare) for each in request.factors.items()
    ]
    stability = blank(span.measurement, request, span.gaps, span.removed)
    stability.statistics = {found.statistic: list(points_of(found)) for found in deviations}
    if request.is_bare:
        return stability
    stability.samples = span.count(PRESENT)
    stability.missing = len(span.marks) - stability.samples
    stability.segments = span.segments
    stability.outliers = span.count(OUTLIER)
    stability.excluded = span.count(EXCLUDED)
    stability.interpolated = span.count(INTERPOLATED)
    _add_trend(stability, span.as_measured)
    if isinstance(span, Detrended) and not span.has_trend:
        stability.warnings = [f"no results: too few values in a row for the trend {span.removed!r}"]
        return stability
    stability.lost_taus = {
        d.statistic: d.lost_taus.tolist() for d in deviations if len(d.lost_taus)
    }
    stability.warnings = list(_warnings(stability, span))
    stability.warnings += dict.fromkeys(text for found in deviations for text in found.warnings)
    stability.warnings += scale_warnings(stability.offset, span.measurement)
    return stability


def _add_trend(stability: Stability, span: Window) -> None:
    offset, drift = offset_and_drift(span)
    if math.isfinite(offset.value):
        stability.offset, stability.offset_method = offset.value, offset.method
        stability.offset_uncertainty = _known(offset.uncertainty)
    if math.isfinite(drift.value):
        stability.drift_per_day, stability.drift_method = drift.value, drift.method
        stability.drift_uncertainty_per_day = _known(drift.uncertainty)
        stability.drift_is_significant = drift.is_significant


def points_of(deviation: Deviation) -> Iterator[Point]:
    """Yield a deviation's points, with None for each number that is not known."""
    columns = {field.name: getattr(deviation, field.name).tolist() for field in fields(Point)}
    columns["alpha"] = [int(a) if math.isfinite(a) else None for a in columns["alpha"]]
    for name in ("value", "lo", "hi", "edf", "raw", "bias"):
        columns[name] = map(_known, columns[name])
    return map(Point, *columns.values())


def _known(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _warnings(stability: Stability, span: Window) -> Iterator[str]:
    outliers_or_excluded = span.count(OUTLIER | EXCLUDED)
    by_hand, unplaced = span.count(BY_HAND), span.count(UNPLACED)
    kept = outliers_or_excluded - stability.excluded
    off_spacing = outliers_or_excluded - stability.outliers - by_hand - unplaced
    if span.removed:
        yield removal_note(span.removed)
    if kept:
        yield f"outliers kept in the statistics: {kept}"
    if stability.outliers > kept:
        yield f"outliers left out of the statistics: {stability.outliers - kept}"
    if by_hand:
        yield f"samples left out by an exclusion: {by_hand}"
    if unplaced:
        yield f"samples left out because their slots are in doubt: {unplaced}"
    if off_spacing:
        yield f"samples left out because they did not come tau0 apart: {off_spacing}"
    if stability.interpolated:
        yield f"isolated phase gaps filled by interpolation: {stability.interpolated}"
    yield from sampling_warnings(span.count(MIXED_EPOCHS), span.measurement)
    for name, taus in stability.lost_taus.items():
        yield (
            f"gaps and breaks leave {LABELS[name]} no terms at {len(taus)} of its taus, "
            f"the first at {taus[0]:g} s"
        )


def sampling_warnings(off_epoch_samples: int, measurement: Measurement) -> Iterator[str]:
    """Yield a warning for each way of making the samples that changes their statistics."""
    if off_epoch_samples:
        yield _mixed_epochs_warning(off_epoch_samples, measurement)
    if measurement.reduction == "average" and measurement.kind == "phase":
        yield (
            "each sample is a mean of faster readings: ADEV near tau0 is lower than that of "
            "single readings"
        )


def _mixed_epochs_warning(samples: int, measurement: Measurement) -> str:
    opening = f"its inputs were read at different moments, so {samples} samples"
    if measurement.has_dead_time:
        return (
            f"{opening} take the readings nearest to one epoch: the noise of a reference that the "
            "inputs share does not cancel"
        )
    return (
        f"{opening} were brought to one epoch by linear interpolation. That smooths white noise: "
        "ADEV can be as low as 0.4 of the truth at tau0, and with white PM 0.7 at any tau. The "
        "fast noise of a reference that the inputs share cancels only in part"
    )
