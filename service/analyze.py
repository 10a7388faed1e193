"""A file's stability, by the code that the service runs."""

from dataclasses import dataclass, replace

from ..analysis import trend
from ..analysis.compiled import Array
from ..analysis.estimator import Progress
from ..analysis.outliers import screen_all
from ..analysis.preprocessing import checked_trend
from ..analysis.record import EXCLUDED, Window
from ..analysis.statistics import statistic_named
from ..analysis.summary import Request, offset_and_drift, scale_warnings, summarise
from ..formats.record import FileRecord
from ..model.errors import TauwatchError
from ..model.events import Event
from ..model.measurement import Taus, TrendMethod
from ..model.mjd import mjd_of
from ..model.stability import LABELS, Stability


@dataclass(frozen=True)
class Prepared:
    """A record, after what was asked to be done to it."""

    record: FileRecord
    window: Window
    as_measured: Window  # before a trend was removed
    edge_tags_ns: list[int]
    outliers: Array  # of `FileRecord.placed_samples`
    steps: list[Event]

    @property
    def warnings(self) -> list[str]:
        outliers, fate = len(self.outliers), "left out" if self.window.count(EXCLUDED) else "kept"
        offset = trend.fit(self.as_measured, "endpoints").offset
        scale = scale_warnings(offset, self.record.measurement)
        return [*self.record.warnings, *scale, *[f"outliers {fate}: {outliers}"] * (outliers > 0)]


def prepare(
    record: FileRecord,
    exclude_outliers: bool = False,
    interpolate: bool = False,
    remove: TrendMethod | None = None,
) -> Prepared:
    samples, measurement = record.samples, record.measurement
    if interpolate and measurement.kind != "phase":
        raise TauwatchError("--interpolate is for phase only")
    outliers, steps = screen_all(as_read := record.placed_samples, measurement)
    verdicts = outliers, outliers & exclude_outliers, interpolate
    window = as_measured = Window.whole(samples, measurement, *verdicts)
    if remove:
        samples, slots = samples.copy(), samples["slot"] - samples["slot"][0]
        samples["value"] = checked_trend(window, remove).removed_from(
            samples["value"], slots, measurement.tau0_s, measurement.kind
        )
        window = Window.whole(samples, measurement, *verdicts)
        note = f"the trend that the method {remove} finds has been removed"
        record = replace(record, warnings=[*record.warnings, note])
    edges = samples["tag_ns"][[0, -1]].tolist()
    record = replace(record, samples=samples[~verdicts[1]])
    return Prepared(record, window, as_measured, edges, as_read[outliers], steps)


def analyze_record(
    prepared: Prepared, statistics: list[str], taus: Taus, request: Request, progress: Progress
) -> Stability:
    """`request` gives all but the factors."""
    record, window = prepared.record, prepared.window
    factors = {
        name: statistic_named(name).factors(record.measurement, taus, window.points)
        for name in statistics
    }
    stability = summarise(window, replace(request, factors=factors), progress)
    if prepared.as_measured is not window:
        stability.offset, stability.drift_per_day = offset_and_drift(prepared.as_measured)
        stability.warnings += scale_warnings(stability.offset, record.measurement)
    stability.warnings[:0] = record.warnings
    if record.tagged:
        stability.start_mjd, stability.end_mjd = map(mjd_of, prepared.edge_tags_ns)
    fewest = len(set(taus)) if isinstance(taus, list) else 1
    if short := [LABELS[name] for name in statistics if len(factors[name]) < fewest]:
        stability.warnings.append(f"the record is too short for some taus of {', '.join(short)}")
    return stability
