"""The table and the curves of each type of result. Importing this module registers them."""

import math
from collections.abc import Iterable

import numpy as np

from ..model.measurement import GUESS_NOTE, noise_name
from ..model.record import Record, contents_of
from ..model.stability import IN_SECONDS, LABELS
from .clocks.separation import Separated, SeparatedClocks
from .compiled import Array
from .result import MJD_LABEL, Curve, Table, curves_of, table_of
from .spectral.spectra import Spectrum
from .stability.distribution import DynamicDeviation, Histogram
from .stability.estimator import Deviation
from .stability.statistics import statistic_named

_TAU = "\N{GREEK SMALL LETTER TAU}"
_TAU_HEADING, _TAU_LABEL = f"{_TAU} (s)", f"Averaging time {_TAU} (s)"
_LIMIT_NOTE = 'A value after "<" is an upper limit: the data do not resolve the clock there.'
_MOST_SPURS = 10
_RECORD_LABELS = {"phase": "Phase (s)", "frequency": "Fractional frequency"}


def _cells(numbers: Array | Iterable[float], form: str = ".4e") -> list[str]:
    """Return the numbers as text, with a dash for one that is not known."""
    return ["-" if math.isnan(number) else format(number, form) for number in numbers]


def _quantity(statistic: str) -> str:
    """Return a statistic's name, with its unit if it has one."""
    return LABELS.get(statistic, "Deviation") + (" (s)" if statistic in IN_SECONDS else "")


@table_of.register
def _deviation_table(result: Deviation) -> Table:
    noises = map(noise_name, result.alpha.tolist(), result.alpha_is_guess.tolist())
    columns = {
        _TAU_HEADING: _cells(result.tau, ".10g"),
        "terms": result.n.tolist(),
        "noise": [name or "-" for name in noises],
        "low": _cells(result.lo),
        _quantity(result.statistic): _cells(result.value),
        "high": _cells(result.hi),
    }
    if (result.bias != 1).any():
        columns |= {"raw": _cells(result.raw), "bias": _cells(result.bias, ".4f")}
    notes = list(result.warnings)
    if len(result.lost_taus):
        lost = ", ".join(_cells(result.lost_taus[:8], ".10g"))
        more = " and more" if len(result.lost_taus) > 8 else ""
        notes.append(f"gaps and breaks leave no terms at {lost} s{more}")
    if result.alpha_is_guess.any():
        notes.append(GUESS_NOTE)
    title = LABELS[result.statistic]
    if statistic_named(result.statistic).has_partial_form:
        title += f', with gaps = "{result.gaps}"'
    return Table(title, columns, notes)


@curves_of.register
def _deviation_curves(result: Deviation) -> list[Curve]:
    bounds = result.lo, result.hi
    return [Curve(result.tau, result.value, _TAU_LABEL, _quantity(result.statistic), bounds=bounds)]


def _bounds(result: Separated) -> tuple[Array, Array]:
    """Return a clock's bounds, which are NaN if it was made without any."""
    unknown = np.full(len(result.tau), np.nan)
    return (result.lo, result.hi) if len(result.hi) else (unknown, unknown)


def _separated_columns(result: Separated, heading: str, prefix: str = "") -> dict[str, list[str]]:
    lo, hi = _bounds(result)
    is_limit = lo == 0
    values = zip(_cells(result.value), _cells(hi), is_limit, strict=True)
    return {
        _TAU_HEADING: _cells(result.tau, ".10g"),
        f"{prefix}low": _cells(np.where(is_limit, np.nan, lo)),
        heading: [f"< {high}" if limited else value for value, high, limited in values],
        f"{prefix}high": _cells(hi),
    }


@table_of.register
def _separated_table(result: Separated) -> Table:
    columns = _separated_columns(result, _quantity(result.statistic))
    return Table("the clock on its own", columns, [_LIMIT_NOTE] if (result.lo == 0).any() else [])


@curves_of.register
def _separated_curves(result: Separated) -> list[Curve]:
    quantity = _quantity(result.statistic)
    return [Curve(result.tau, result.value, _TAU_LABEL, quantity, bounds=_bounds(result))]


@table_of.register
def _hat_table(clocks: SeparatedClocks) -> Table:
    columns, quantity = {}, ""
    for clock, result in clocks.items():
        quantity = _quantity(result.statistic)
        columns |= _separated_columns(result, f"{clock} {quantity}", f"{clock} ")
    has_limits = any((result.lo == 0).any() for result in clocks.values())
    return Table(f"{quantity} of each clock", columns, [_LIMIT_NOTE] if has_limits else [])


@table_of.register
def _spectrum_table(result: Spectrum) -> Table:
    columns = {
        "f (Hz)": _cells(result.frequency, ".6g"),
        "Sy (1/Hz)": _cells(result.sy),
        "Sx (s\N{SUPERSCRIPT TWO}/Hz)": _cells(result.sx),
    }
    largest = sorted(result.spurs, key=lambda spur: -spur.amplitude)[:_MOST_SPURS]
    spurs = [f"spur at {spur.frequency:.6g} Hz, of {spur.time_rms:.3e} s rms" for spur in largest]
    return Table("spectrum", columns, spurs + result.warnings)


@curves_of.register
def _spectrum_curves(result: Spectrum) -> list[Curve]:
    return [Curve(result.frequency, result.sy, "Fourier frequency (Hz)", "Sy (1/Hz)")]


def _by_tau(result: DynamicDeviation) -> dict[str, Array]:
    pairs = zip(result.tau, result.value.T, strict=True)
    return {f"{_TAU} = {tau:.10g} s": values for tau, values in pairs}


@table_of.register
def _dynamic_table(result: DynamicDeviation) -> Table:
    columns = {"time (s)": _cells(result.time, ".10g")}
    columns |= {heading: _cells(values, ".3e") for heading, values in _by_tau(result).items()}
    return Table(f"{_quantity(result.statistic)} in a sliding window", columns)


@curves_of.register
def _dynamic_curves(result: DynamicDeviation) -> list[Curve]:
    return [
        Curve(result.time, values, "Time (s)", _quantity(result.statistic), ("linear", "log"), tau)
        for tau, values in _by_tau(result).items()
    ]


@table_of.register
def _histogram_table(result: Histogram) -> Table:
    columns = {
        "from": _cells(result.edges[:-1], ".8g"),
        "to": _cells(result.edges[1:], ".8g"),
        "count": result.count.tolist(),
        "normal": _cells(result.normal, ".1f"),
    }
    return Table("histogram", columns, [f"mean {result.mean:.8g}, sigma {result.sigma:.4g}"])


@curves_of.register
def _histogram_curves(result: Histogram) -> list[Curve]:
    middles, scales = (result.edges[:-1] + result.edges[1:]) / 2, ("linear", "linear")
    return [
        Curve(middles, result.count, "Value", "Count", scales),
        Curve(middles, result.normal, "Value", "Count", scales, "normal distribution"),
    ]


@curves_of.register
def _record_curves(record: Record) -> list[Curve]:
    """Return the values against time, with no line across a gap or a break."""
    contents = contents_of(record)
    slots, segments, values = (contents.samples[name] for name in ("slot", "segment", "value"))
    if record.mjd is None:
        times, x_label = (slots - 1) * record.tau0, "Time (s)"
    else:
        times, x_label = record.mjd[slots - 1], MJD_LABEL
    after_holes = np.flatnonzero((np.diff(slots) > 1) | (np.diff(segments) != 0)) + 1
    x, y = (np.insert(column.astype(float), after_holes, np.nan) for column in (times, values))
    y_label = _RECORD_LABELS.get(record.kind, f"Value ({record.unit})" if record.unit else "Value")
    return [Curve(x, y, x_label, y_label, ("linear", "linear"))]
