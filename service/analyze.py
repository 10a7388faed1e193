"""A file's stability, by the code that the service runs."""

from ..analysis.outliers import find_outliers
from ..analysis.record import Span
from ..analysis.summary import Request, summarise
from ..formats.columns import FileRecord
from ..model.errors import TauwatchError
from ..model.measurement import Noise, Taus
from ..model.mjd import mjd_of
from ..model.stability import LABELS, Stability


def analyze_record(
    record: FileRecord,
    statistics: list[str],
    taus: Taus,
    noise: Noise | None,
    confidence: float,
    exclude_outliers: bool,
    interpolate: bool,
) -> Stability:
    samples, measurement = record.samples, record.measurement
    if unknown := [name for name in statistics if name not in LABELS]:
        raise TauwatchError(f"--stat: unknown {unknown[0]!r}; choose from {', '.join(LABELS)}")
    if interpolate and measurement.kind != "phase":
        raise TauwatchError("--interpolate is for phase only")
    outliers = find_outliers(samples, measurement)
    span = Span.whole(samples, measurement, outliers, outliers & exclude_outliers, interpolate)
    factors = measurement.factors(taus, span.points // 2)
    stability = summarise(span, Request(dict.fromkeys(statistics, factors), noise, confidence))
    stability.warnings[:0] = record.warnings
    if record.tagged:
        stability.start_mjd, stability.end_mjd = map(mjd_of, samples["tag_ns"][[0, -1]].tolist())
    if not factors or (isinstance(taus, list) and len(factors) < len(set(taus))):
        longest_s = measurement.tau_s((span.points - 1) // 2)
        stability.warnings.append(f"the record is too short for any tau over {longest_s:g} s")
    return stability
