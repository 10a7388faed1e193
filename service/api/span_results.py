"""The statistics, the spectrum and the history of a stored span, each within a bound.

The bounds are those of one request, unless a function is given the `progress` of a job.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.compiled import Array
from ...analysis.phase_buffer import Window
from ...analysis.span import Span
from ...analysis.spectral.spectra import Spectrum, SpectrumMethod, Spur, spectrum_of
from ...analysis.stability.distribution import dynamic_of
from ...analysis.stability.estimator import Progress
from ...analysis.stability.statistics import STATISTICS
from ...analysis.stability.summary import Request, blank, summarise
from ...config.channel import ChannelSettings
from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Noise, Taus, TrendMethod
from ...model.mjd import DAY_NS, mjd_of
from ...model.stability import LABELS, Stability
from ...storage.series import Series
from ..channels.stored_span import StoredSpan, by_label, stored_span
from ..runtime.errors import naming_errors
from .jobs import TooLong

MOST_SLOTS = 3_000_000

_MOST_COST, _MOST_COST_OF_A_JOB = 10**10, 10**12  # steps of about a nanosecond
_MOST_POINTS = 2000
_MOST_WINDOWS = 500
_BANDS_PER_DECADE = 40
_MOST_SPURS = 50
_NO_SAMPLES = "there are no samples in this span"


@dataclass(frozen=True)
class Loaded:
    """A stored span, ready for the statistics."""

    span: StoredSpan
    warnings: list[str]


@dataclass(frozen=True)
class Bands:
    """A one-sided spectrum, as means over bands of equal width on a log axis."""

    frequency: list[float] = field(default_factory=list[float])
    sy: list[float] = field(default_factory=list[float])
    sx: list[float] = field(default_factory=list[float])
    spurs: list[Spur] = field(default_factory=list[Spur])
    warnings: list[str] = field(default_factory=list[str])
    remove: TrendMethod | None = None  # whose trend was taken out first


@dataclass(frozen=True)
class History:
    """A statistic over time.

    `value` has a row for each tau, and in it an entry for the window about each MJD.
    """

    statistic: str
    window: float | None = None
    mjd: list[float] = field(default_factory=list[float])
    tau: list[float] = field(default_factory=list[float])
    value: list[list[float | None]] = field(default_factory=list[list[float | None]])
    warnings: list[str] = field(default_factory=list[str])
    gaps: Gaps | None = None  # the setting that made the values, if there are any
    remove: TrendMethod | None = None  # whose trend over the whole span was taken out first


def check_length(
    series: Series, slots: range, every: int | None = None, most: int | None = None
) -> None:
    """Raise if the span has too many slots for one request.

    `every` is None where the caller cannot pick one sample in so many.
    """
    most = most or MOST_SLOTS
    length = series.corrections().length(slots)
    if length > most * (every or 1):
        advice = f"bring start and end within {most * series.measurement.tau0_s / 86400:.3g} days"
        if every and series.measurement.kind == "phase":
            advice += f", or use every={-(-length // most)}"
        raise TooLong(
            f"this span has {length:,} samples, over the {most:,} of one request: {advice}"
        )


def load(
    series: Series,
    channel: ChannelSettings,
    slots: range,
    every: int,
    progress: Progress | None = None,
) -> Loaded | None:
    """Return one sample in `every` of these slots, or None if there is no sample."""
    if progress is None:
        check_length(series, slots, every)
    if every > 1 and slots and series.measurement.kind != "phase":
        raise TauwatchError("every: picking frequency readings would add dead time")
    if (span := stored_span(series, channel, slots[::every], progress)) is None:
        return None
    warning = (
        f"one sample in {every} is used: ADEV and HDEV are unbiased by that, but MDEV, TDEV "
        "and the spectrum come out higher where phase noise dominates, MTIE comes out lower, "
        "and faster spurs appear at false frequencies"
    )
    return Loaded(span, [warning] if every > 1 else [])


def analysis_of(
    series: Series,
    loaded: Loaded | None,
    names: Iterable[str],
    taus: Taus,
    noise: Noise | None,
    confidence: float,
    gaps: Gaps,
    progress: Progress | None = None,
) -> Stability:
    """Return these statistics of the span. A request that would take too long is refused.

    `gaps` is the setting to name if there are no samples.
    """
    if loaded is None:
        nothing = Request(dict.fromkeys(names, ()), noise, confidence)
        return replace(blank(series.measurement, nothing, gaps), warnings=[_NO_SAMPLES])
    window = loaded.span.window
    factors = {name: _factors(name, window, taus) for name in names}
    _check_cost(window, factors, progress)
    stability = summarise(window, Request(factors, noise, confidence), by_label(progress))
    stability.start_mjd, stability.end_mjd = map(mjd_of, loaded.span.ends_ns)
    stability.warnings[:0] = loaded.warnings
    return stability


def bands_of(
    loaded: Loaded | None, method: SpectrumMethod, progress: Progress | None = None
) -> Bands:
    """Return the span's spectrum in bands, with its largest spurs."""
    if loaded is None:
        return Bands(warnings=[_NO_SAMPLES])
    bands = window_bands(loaded.span.window, method, progress)
    return replace(bands, warnings=loaded.warnings + bands.warnings)


def window_bands(window: Window, method: SpectrumMethod, progress: Progress | None = None) -> Bands:
    """Return what `bands_of` does, for a record that need not be stored."""
    if method != "welch" and window.points > MOST_SLOTS + 1:
        raise TauwatchError(
            f"method: {method} takes all of a stretch at once, and so up to {MOST_SLOTS:,} "
            "samples; use welch for a longer span"
        )
    try:
        spectrum = spectrum_of(window, method, None, progress)
    except TauwatchError as error:  # too few samples in a row, which is no fault of the request
        return Bands(warnings=[str(error)])
    frequency, sy, sx = (means.tolist() for means in band_means(spectrum))
    spurs = sorted(spectrum.spurs, key=lambda spur: -spur.amplitude)[:_MOST_SPURS]
    return Bands(frequency, sy, sx, spurs, spectrum.warnings, window.removed)


def band_means(spectrum: Spectrum) -> list[Array]:
    """Return the frequency, Sy and Sx as means over bands of equal width on a log axis."""
    bands = np.floor(_BANDS_PER_DECADE * np.log10(spectrum.frequency / spectrum.frequency[0]))
    _, band, counts = np.unique(bands, return_inverse=True, return_counts=True)
    columns = spectrum.frequency, spectrum.sy, spectrum.sx
    return [np.bincount(band, values) / counts for values in columns]


def history_of(
    loaded: Loaded | None,
    name: str,
    taus: Taus | None,
    window_s: float | None,
    noise: Noise | None,
    progress: Progress | None = None,
) -> History:
    """Return a statistic of the span in a sliding window.

    The default taus are each power of ten of m that has some tens of terms in a window.
    """
    if loaded is None:
        return History(name, warnings=[_NO_SAMPLES])
    span, tau0_s = loaded.span.window, loaded.span.window.measurement.tau0_s
    slots = round(window_s / tau0_s) if window_s else max(span.points // 24, 32)
    if window_s is None and slots >= span.points:
        return History(name, warnings=["there are too few samples to follow over time"])
    if slots < (least := max(math.ceil(2 * span.points / _MOST_WINDOWS), 2)):
        least_s = least * tau0_s
        raise TauwatchError(f"window: over this span, it should be at least {least_s:g} s")
    if taus is None:
        decades = [10**power for power in range(len(str(slots // 10)))]
        taus = [span.measurement.tau_s(m) for m in decades]
    if slots >= span.points:
        raise TauwatchError("window: it should be shorter than the span")
    part = span.part(0, slots + 1)
    _check_cost(part, {name: _factors(name, part, taus)}, progress, 2 * span.points / slots)
    step = max(slots // 2, 1)
    skipped = (span.points - 1 - slots) % step  # so that the last window has the newest sample
    newest = span.part(skipped, span.points)
    found = dynamic_of(newest, taus, slots * tau0_s, step * tau0_s, name, by_label(progress), noise)
    middles = loaded.span.slots[0] + skipped + found.time / tau0_s
    mjds = np.interp(middles, loaded.span.slots, loaded.span.tags_ns) / DAY_NS + mjd_of(0)
    rows = [[v if math.isfinite(v) else None for v in row] for row in found.value.T.tolist()]
    taus_s = found.tau.tolist()
    return History(
        name, slots * tau0_s, mjds.tolist(), taus_s, rows, loaded.warnings, span.gaps, span.removed
    )


def check_request(span: Span, name: str, taus: Taus, progress: Progress | None) -> None:
    """Raise if this statistic of the span would take too long."""
    _check_cost(span, {name: _factors(name, span, taus)}, progress)


def _factors(name: str, span: Span, taus: Taus) -> list[int]:
    with naming_errors("taus"):
        return STATISTICS[name].factors(span.measurement, taus, span.points)


def _check_cost(
    span: Span, factors: dict[str, list[int]], progress: Progress | None, times: float = 1
) -> None:
    count = sum(map(len, factors.values()))
    if count * times > 10 * _MOST_POINTS or count > _MOST_POINTS:
        raise TauwatchError(f"taus: that makes {count * times:,.0f} points; ask for fewer")
    costs = {name: sum(STATISTICS[name].cost(span, m) for m in factors[name]) for name in factors}
    cost = times * sum(costs.values())
    if cost > (_MOST_COST_OF_A_JOB if progress else _MOST_COST):
        raise (TauwatchError if cost > _MOST_COST_OF_A_JOB else TooLong)(
            f"statistic: {LABELS[max(costs, key=costs.__getitem__)]} would take too long on this "
            "span; ask for a shorter span, or for fewer or shorter taus"
        )
