"""Analysing a file's record, with the same code that the service runs."""

from dataclasses import dataclass, replace

from ...analysis.compiled import Array
from ...analysis.detection.holes import detect_with_holes
from ...analysis.detrending import Detrended, removal_note
from ...analysis.phase_buffer import EXCLUDED, Window
from ...analysis.preprocessing import checked_trend
from ...analysis.stability.estimator import Progress
from ...analysis.stability.statistics import statistic_named
from ...analysis.stability.summary import Request, summarise
from ...formats.record import OUTLIERS_ADVICE, FileRecord
from ...model.errors import TauwatchError
from ...model.events import Event
from ...model.measurement import Gaps, Taus, TrendMethod
from ...model.mjd import mjd_of
from ...model.stability import LABELS, Stability


@dataclass(frozen=True)
class Prepared:
    """A record after its outliers, gaps and trend have been treated as the user asked."""

    record: FileRecord
    window: Window
    edge_tags_ns: list[int]  # of the first and last sample, even if those are excluded
    outliers: Array  # of `FileRecord.placed_samples`
    steps: list[Event]

    @property
    def warnings(self) -> list[str]:
        """The reader's warnings, and the number of outliers."""
        warnings = list(self.record.warnings)
        if len(self.outliers):
            fate = "left out" if self.window.count(EXCLUDED) else "kept"
            warnings.append(f"outliers {fate}: {len(self.outliers)}")
        return warnings


def prepare(
    record: FileRecord,
    exclude_outliers: bool = False,
    interpolate: bool = False,
    remove: TrendMethod | None = None,
    gaps: Gaps = "strict",
) -> Prepared:
    """Find the record's outliers and steps. Exclude, interpolate and detrend as asked."""
    samples, measurement = record.samples, record.measurement
    if interpolate and measurement.kind != "phase":
        raise TauwatchError("--interpolate is for phase only")
    outliers, steps = detect_with_holes(as_read := record.placed_samples, measurement)
    excluded = outliers & exclude_outliers
    window = Window.whole(samples, measurement, outliers, excluded, interpolate, gaps)
    if excluded.any():
        warnings = [text for text in record.warnings if not text.endswith(OUTLIERS_ADVICE)]
        record = replace(record, warnings=warnings)
    if remove:
        samples, slots = samples.copy(), samples["slot"] - samples["slot"][0]
        samples["value"] = checked_trend(window, remove).removed_from(
            samples["value"], slots, measurement.tau0_s, measurement.clock_kind
        )
        window = Detrended(window, remove)
        record = replace(record, warnings=[*record.warnings, removal_note(remove)])
    edges = samples["tag_ns"][[0, -1]].tolist()
    record = replace(record, samples=samples[~excluded])
    return Prepared(record, window, edges, as_read[outliers], steps)


def analyze_record(
    prepared: Prepared, statistics: list[str], taus: Taus, request: Request, progress: Progress
) -> Stability:
    """Return the record's stability at these taus. `request` gives all but the factors."""
    record, window = prepared.record, prepared.window
    factors = {
        name: statistic_named(name).factors(record.measurement, taus, window.points)
        for name in statistics
    }
    stability = summarise(window, replace(request, factors=factors), progress)
    stability.warnings = list(dict.fromkeys([*record.warnings, *stability.warnings]))
    if record.tagged:
        stability.start_mjd, stability.end_mjd = map(mjd_of, prepared.edge_tags_ns)
    fewest = len(set(taus)) if isinstance(taus, list) else 1
    if short := [LABELS[name] for name in statistics if len(factors[name]) < fewest]:
        stability.warnings.append(f"the record is too short for some taus of {', '.join(short)}")
    return stability
