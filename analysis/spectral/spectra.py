"""A record's spectrum, its spurs, and the phase noise that it gives a carrier."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.typing import ArrayLike
from scipy.special import chdtri

from ...model.errors import TauwatchError
from ...model.measurement import Kind, Measurement, TrendMethod
from ..compiled import Array
from ..preprocessing import span_without_trend
from ..records import Values, takes_record
from ..result import NamedResult
from ..span import Span, whole_number
from ..stability.span_sums import Progress
from .long_pieces import LOBE_BINS, Band, long_bands
from .short_pieces import BATCH, TAPERS, estimated_sy

SpectrumMethod = Literal["periodogram", "welch", "multitaper"]

_FEWEST_POINTS = 16
_FIRST_BIN = 4  # the window blurs those below, so longer pieces take over there
_OVER_SIDELOBES = 4
_FALSE_SPURS = 1e-3  # in a spectrum of noise alone


@dataclass(frozen=True)
class Spur:
    """A spectral line: a periodic disturbance of the phase."""

    frequency: float  # Hz
    time_rms: float  # seconds

    @property
    def amplitude(self) -> float:
        """The peak of its fractional frequency."""
        return 2 * math.pi * self.frequency * self.time_rms * math.sqrt(2)

    def dbc(self, carrier: float) -> float:
        """Return its power in each sideband of a carrier of so many Hz, in dBc."""
        return 10 * math.log10((2 * math.pi * carrier * self.time_rms) ** 2 / 2)


@dataclass(frozen=True)
class PhaseNoise:
    """Phase noise, integrated over a band."""

    phase_rms: float  # radians
    time_rms: float  # seconds

    @property
    def carrier_power(self) -> float:
        """The part of the signal's power that is left in the carrier."""
        return math.exp(-(self.phase_rms**2))


@dataclass(frozen=True, eq=False)
class Spectrum(NamedResult):
    """A one-sided spectrum: `sx` in s²/Hz, and `sy` in 1/Hz.

    For a record, `sy` is that of the mean frequencies over tau0, and the points are closer
    together at the low end.

    A carrier is in Hz.
    """

    frequency: Array
    sy: Array
    measurement: Measurement | None = None  # without one, the points are joined log-log
    edf: float = math.inf  # of each point, but for those at the low end
    spurs: list[Spur] = field(default_factory=list[Spur])
    warnings: list[str] = field(default_factory=list[str])
    point_edf: Array = field(default_factory=lambda: np.zeros(0))  # of a record's every point

    @classmethod
    def from_phase_noise(cls, frequency: ArrayLike, dbc: ArrayLike, carrier: float) -> "Spectrum":
        """Return the spectrum of a table of L(f), as on a data sheet.

        There is no noise beyond the table's ends.
        """
        f, level = np.asarray(frequency, float), np.asarray(dbc, float)
        if not (
            f.ndim == 1 and f.shape == level.shape and len(f) > 1 and np.isfinite(f + level).all()
        ):
            raise TauwatchError("give two or more frequencies, and a level for each")
        if f[0] <= 0 or (np.diff(f) <= 0).any():
            raise TauwatchError("the frequencies must be positive, and increase")
        return cls(f, 2 * 10 ** (level / 10) * (f / checked_hz("carrier", carrier)) ** 2)

    @property
    def sx(self) -> Array:
        return self.sy / _sy_over_sx(self.frequency, self.measurement)

    @property
    def edges(self) -> Array:
        """The ends of the bins of a record's spectrum, in Hz. There is one more than points."""
        f = self.frequency
        return np.r_[f[0] / 2, (f[:-1] + f[1:]) / 2, 1.5 * f[-1] - f[-2] / 2]

    def sphi(self, carrier: float) -> Array:
        """Return the spectrum of the carrier's phase, in rad²/Hz."""
        return self.sx * (2 * np.pi * checked_hz("carrier", carrier)) ** 2

    def dbc(self, carrier: float) -> Array:
        """Return L(f), in dBc/Hz."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.sphi(carrier) / 2)

    def __call__(self, frequency: Array) -> Array:
        """Return Sy at any frequencies, interpolated log-log. It is 0 beyond the ends."""
        with np.errstate(divide="ignore"):
            logs = np.log(frequency), np.log(self.frequency), np.log(self.sy)
        return np.exp(np.interp(*logs, left=-np.inf, right=-np.inf))

    def integrated(self, carrier: float, low: float = 0, high: float = math.inf) -> PhaseNoise:
        """Return the phase noise from `low` to `high` in Hz, as far as the spectrum reaches."""
        low, high = max(low, self.frequency[0]), min(high, self.frequency[-1])
        if not low < high:
            reach = f"{self.frequency[0]:g} to {self.frequency[-1]:g} Hz"
            raise TauwatchError(f"the band must overlap the spectrum, which is from {reach}")
        if self.measurement:
            squared_s = self.sx @ np.diff(self.edges.clip(low, high))
        else:
            f = np.geomspace(low, high, 20_000)
            squared_s = np.trapezoid(self(f) / (2 * np.pi * f) ** 2, f)
        time_rms = math.sqrt(squared_s)
        return PhaseNoise(2 * math.pi * checked_hz("carrier", carrier) * time_rms, time_rms)


def _sy_over_sx(frequency: Array, measurement: Measurement | None) -> Array:
    tau0_s = measurement.tau0_s if measurement else 0
    return (2 * np.pi * frequency * np.sinc(frequency * tau0_s)) ** 2


def checked_hz(name: str, frequency: float) -> float:
    """Return the frequency, or raise an error that names it unless it is positive and finite."""
    if not 1e-18 < frequency < 1e18:
        raise TauwatchError(f"{name} must be a positive frequency in Hz, not {frequency}")
    return frequency


@takes_record
def spectrum(
    values: Values,
    tau0: float = 1.0,
    kind: Kind = "phase",
    method: SpectrumMethod = "welch",
    length: int | None = None,
    *,
    remove: TrendMethod | None = None,
) -> Spectrum:
    """Return a Hann-windowed "periodogram", the "welch" mean of many, or a "multitaper" estimate.

    Welch's pieces have `length` values, by default about an eighth of the record, up to 2**20, or
    as much less as lets half of it be used. None of them spans a gap. Unless `length` is given,
    longer pieces that may span gaps carry the spectrum down to one cycle in the record. An offset
    is taken out, and so is the trend that `remove` names.
    """
    return spectrum_of(span_without_trend(values, Measurement(kind, tau0), remove), method, length)


def spectrum_of(
    span: Span, method: SpectrumMethod, length: int | None, progress: Progress | None = None
) -> Spectrum:
    """Return `spectrum` of a span."""
    if method not in ("periodogram", "welch", "multitaper"):
        raise TauwatchError(f"method must be periodogram, welch or multitaper, not {method!r}")
    stretches = span.stretches - span.first
    steps = np.sort(np.r_[0, np.diff(stretches)[:, 0] - 1])
    longest = int(steps[-1])
    is_default = length is None
    if length is None:
        eighth = min(1 << max(4, (span.points // 8).bit_length() - 1), BATCH)
        # Half of the record lies in stretches of this length or more.
        usual = int(steps[np.cumsum(steps).searchsorted(steps.sum() / 2)])
        length = min(eighth, max(usual, _FEWEST_POINTS), longest) if method == "welch" else longest
    if not _FEWEST_POINTS <= whole_number("length", length, least=0) <= longest:
        raise TauwatchError(
            f"a spectrum needs pieces of {_FEWEST_POINTS} values or more with no gap, and no "
            f"longer than the longest stretch, which has {longest}"
        )
    starts = np.concatenate(
        [
            np.arange(start, stop - length, length // 2)
            for start, stop in stretches[np.diff(stretches)[:, 0] > length]
        ]
    )[: None if method == "welch" else 1]
    tau0_s = span.measurement.tau0_s
    frequency = np.fft.rfftfreq(length, tau0_s)[1:]
    sy = estimated_sy(span, starts, length, method == "multitaper", progress)
    edf = 2.0 * TAPERS if method == "multitaper" else 2 + 1.9 * (len(starts) - 1)
    bands = [
        Band(frequency, sy, edf, order=1),
        *(long_bands(span, length, progress) if is_default else []),
    ]
    frequency, sy, point_edf, first_hz = _joined(bands)
    warnings = []
    if longest + 1 < span.points:
        used = min(1, (len(starts) + 1) * (length // 2) / span.points)
        where = f"from {first_hz:.3g} Hz up, " if bands[1:] else ""
        warnings.append(
            f"{where}no piece spans a gap or break, so {100 * used:.0f} % of the record is used"
        )
    if leak_hz := min(max(band.leaks_below_hz for band in bands), first_hz):
        warnings.append(
            f"phase noise leaks at the breaks, so levels up to {leak_hz:.3g} Hz may be too high"
        )
    if span.measurement.has_dead_time:
        warnings.append("with dead time, faster noise is aliased into the spectrum, and raises it")
    width = TAPERS // 2 + 2 if method == "multitaper" else LOBE_BINS
    spurs = _spurs_of_bands(bands, span.measurement, width)
    return Spectrum(frequency, sy, span.measurement, edf, spurs, warnings, point_edf)


def _joined(bands: list[Band]) -> tuple[Array, Array, Array, float]:
    """Return the frequency, Sy and edf of each point, and where those of the first band begin.

    Each band gives way to the next, which has longer pieces, under its `_FIRST_BIN`.
    """
    parts, top_hz = [], math.inf
    for band in bands:
        skipped = 0 if band is bands[-1] else _FIRST_BIN - 1
        rows = np.array([band.frequency, band.sy, np.full(len(band.sy), band.edf)])[:, skipped:]
        parts.append(rows[:, rows[0] < top_hz])
        top_hz = (_FIRST_BIN - 0.4) * band.frequency[0]
    frequency, sy, edf = np.concatenate(parts[::-1], axis=1)
    return frequency, sy, edf, float(parts[0][0, 0])


def _spurs_of_bands(bands: list[Band], measurement: Measurement, width: int) -> list[Spur]:
    """Return the spurs by frequency. One that two bands show is taken from the finer."""
    found: list[Spur] = []
    for place, band in reversed(list(enumerate(bands))):
        bin_hz = band.frequency[0]
        low_hz = 0 if band is bands[-1] else (_FIRST_BIN - 1) * bin_hz
        high_hz = (_FIRST_BIN + 1) * bands[place - 1].frequency[0] if place else math.inf
        finer_hz = np.array([spur.frequency for spur in found])
        found += [
            spur
            for spur in _spurs(band, measurement, LOBE_BINS if place else width)
            if low_hz < spur.frequency < high_hz and all(abs(finer_hz - spur.frequency) > bin_hz)
        ]
    return sorted(found, key=lambda spur: spur.frequency)


def _spurs(band: Band, measurement: Measurement, width: int) -> Iterator[Spur]:
    """Yield the lines that stand out from the running median.

    Each has `width` bins on either side.
    """
    frequency, edf = band.frequency, band.edf
    whitening = _sy_over_sx(frequency, measurement) ** (band.order - 1)
    level = band.sy * whitening
    background = level if band.background is None else band.background * whitening
    # At the ends, repeating the last bin follows a slope, and mirroring is not misled by one bin.
    medians = [_running_median(background, 16 * width, ends) for ends in ("edge", "reflect")]
    floor = np.maximum(*medians) * edf / chdtri(edf, 0.5)
    # The margin is for the scatter of the median itself.
    threshold = 1.5 * chdtri(edf, _FALSE_SPURS / len(level)) / edf
    least = np.maximum(threshold * floor, _OVER_SIDELOBES * band.sidelobe * level.max())
    over = np.flatnonzero((level > least)[:-width])
    for line in np.split(over, np.flatnonzero(np.diff(over) > width) + 1) if len(over) else []:
        peak = line[level[line].argmax()]
        bins = slice(max(0, peak - width), peak + width + 1)
        excess = np.maximum(level[bins] - floor[bins], 0)
        line_hz = np.average(frequency[bins], weights=excess)
        gain = _sy_over_sx(np.asarray(line_hz), measurement) ** band.order * band.lobe_share
        yield Spur(float(line_hz), math.sqrt(excess.sum() * frequency[0] / gain))


def _running_median(values: Array, reach: int, ends: Literal["edge", "reflect"]) -> Array:
    """Return the median of each value and the `reach` values to either side of it."""
    # scipy's own padding reads outside an array that is shorter than the window.
    padded = np.pad(values, reach, ends)
    return scipy.ndimage.median_filter(padded, 2 * reach + 1)[reach:-reach]
