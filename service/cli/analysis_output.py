"""The results of the analysis commands other than `analyze`, as reports of named tables."""

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple
from operator import itemgetter
from typing import Any, get_args

import numpy as np

from ...analysis import trend
from ...analysis.clocks.alignment import aligned
from ...analysis.clocks.clock_network import Pair
from ...analysis.clocks.separation import (
    HatMethod,
    Separated,
    one_of_two,
    separate,
    subtract_reference,
)
from ...analysis.span import Span
from ...analysis.spectral.conversion import LowPass, PowerLaw, expected_deviation, fit_levels
from ...analysis.spectral.spectra import PhaseNoise, Spectrum
from ...analysis.stability import distribution, noise, variances
from ...analysis.stability.estimator import ONE_SIGMA, Deviation, Estimator, Progress
from ...analysis.stability.offset_drift import offset_and_drift
from ...analysis.stability.statistics import statistic_named
from ...formats.record import FileRecord
from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Kind, Measurement, Taus, TrendMethod, noise_name
from ...model.mjd import mjd_of
from ..reports.file_analysis import Prepared
from .tables import Report
from .terminal import warn


def trend_report(prepared: Prepared) -> Report:
    """Return the recommended offset and drift, every method's trend, and the events in order."""
    figures = offset_and_drift(prepared.window)
    trends = [trend.fit(prepared.window, method) for method in get_args(TrendMethod)]
    events = [("outlier", int(s["tag_ns"]), float(s["value"])) for s in prepared.outliers]
    events += map(astuple, prepared.steps)
    events.sort(key=itemgetter(1))  # by tag
    place, of_tag = ("mjd", mjd_of) if prepared.record.tagged else ("index", lambda slot: slot - 1)
    return {
        "recommended": {
            "quantity": ["offset", "drift_per_day"],
            "method": [figure.method for figure in figures],
            "value": [figure.value for figure in figures],
            "uncertainty": [figure.uncertainty for figure in figures],
            "significant": [figure.is_significant for figure in figures],
        },
        "trend": {
            "method": [t.method for t in trends],
            "offset": [t.offset for t in trends],
            "drift_per_day": [t.drift * 86400 or None for t in trends],
            "epoch_s": [t.epoch for t in trends],
            "age_s": [t.age for t in trends],
        },
        "events": {
            "type": [type_ for type_, _, _ in events],
            place: [of_tag(tag) for _, tag, _ in events],
            "size_or_value": [size for _, _, size in events],
        },
    }


def noise_report(
    span: Span, taus: Taus, n: int, bandwidth_hz: float | None, low_pass: LowPass
) -> Report:
    """Return the noise type and variance ratios by tau, the levels, and structure functions."""
    allan = _deviation(span, "oadev", taus)
    factors = allan.m.tolist()
    ratios = [noise.measured_b1(span, m) for m in factors]
    modified = _deviation(span, "mdev", "octave")
    levels = fit_levels(modified if len(modified.m) > 3 else allan, bandwidth_hz, low_pass)
    report: Report = {
        "noise": {
            "tau": allan.tau,
            "type": list(map(noise_name, allan.alpha.tolist(), allan.alpha_is_guess.tolist())),
            "averages": [averages for averages, _ in ratios],
            "B1": [ratio for _, ratio in ratios],
            "R": [noise.measured_r(span, m) for m in factors],
            "ADEV": allan.value,
            f"{n}-sample": [math.sqrt(variances.n_sample_variance_of(span, n, m)) for m in factors],
        },
        "levels": {name: [level] for name, level in asdict(levels).items()},
    }
    if not span.measurement.has_dead_time:  # or there is no phase
        report["structure functions, s^2"] = {"tau": allan.tau} | {
            f"D{order}": [variances.structure_function_of(span, order, m) for m in factors]
            for order in range(1, 5)
        }
    return report | _gaps_setting("mdev", span.gaps)  # R and the levels rest on MDEV


def spectrum_report(
    found: Spectrum, carrier_hz: float | None, band_hz: tuple[float, float] | None
) -> Report:
    """Return the spectrum and its spurs, and with a carrier, the phase noise too."""
    spurs = found.spurs
    report: Report = {
        "spectrum": {"frequency": found.frequency, "Sy": found.sy, "Sx": found.sx},
        "spurs": {
            "frequency": [spur.frequency for spur in spurs],
            "amplitude": [spur.amplitude for spur in spurs],
            "time_rms": [spur.time_rms for spur in spurs],
        },
    }
    if carrier_hz is None and band_hz:
        raise TauwatchError("--band needs --carrier")
    if carrier_hz is not None:
        report["spectrum"] |= {"Sphi": found.sphi(carrier_hz), "L_dBc": found.dbc(carrier_hz)}
        report["spurs"]["dBc"] = [spur.dbc(carrier_hz) for spur in spurs]
        report |= _phase_noise_report(found.integrated(carrier_hz, *band_hz or ()))
    report["spectrum"]["edf"] = found.point_edf
    return report


def model_report(
    source: PowerLaw | Spectrum,
    carrier_hz: float | None,
    tau0_s: float | None,
    taus: Taus,
    **rest: Any,
) -> Report:
    """Return the deviations that a noise model gives. `rest` goes to `expected_deviation`."""
    report: Report = {}
    longest_s = 0.1 / float(source.frequency[0]) if isinstance(source, Spectrum) else math.inf
    if carrier_hz is not None and isinstance(source, Spectrum):
        report |= _phase_noise_report(source.integrated(carrier_hz))
        warn([f"the table shows no noise slow enough for a tau over {longest_s:g} s"])
    elif carrier_hz is not None and isinstance(source, PowerLaw):
        report["line width"] = {"Hz": [source.line_width(carrier_hz)]}
    if tau0_s is None:
        tau0_s = 10.0 ** math.floor(math.log10(min(1, longest_s / 100)))
    measurement, largest = Measurement("phase", tau0_s), 10**15
    if isinstance(taus, str):
        largest = round(min(1000 if taus == "all" else 10**6, longest_s / tau0_s))
    tau = [measurement.tau_s(m) for m in measurement.factors(taus, largest)]
    report["deviations"] = {"tau": tau} | {
        name: expected_deviation(source, tau, name, tau0_s, **rest)
        for name in ("oadev", "mdev", "tdev")
    }
    return report


def _phase_noise_report(found: PhaseNoise) -> Report:
    columns = asdict(found) | {"carrier_power": found.carrier_power}
    return {"integrated phase noise": {name: [value] for name, value in columns.items()}}


def dynamic_report(
    prepared: Prepared,
    taus: Taus,
    window_s: float,
    step_s: float | None,
    name: str,
    progress: Progress,
) -> Report:
    """Return the named statistic in a sliding window: a row a window, and a column a tau."""
    found = distribution.dynamic_of(prepared.window, taus, window_s, step_s, name, progress)
    time = {"time_s": found.time}
    if prepared.record.tagged:
        # A frequency is tagged at its end.
        since_s = found.time - prepared.window.integrated * prepared.window.measurement.tau0_s
        time = {"mjd": mjd_of(prepared.edge_tags_ns[0]) + since_s / 86400}
    columns = {f"{tau:g} s": column for tau, column in zip(found.tau, found.value.T, strict=True)}
    return {name: time | columns} | _gaps_setting(name, prepared.window.gaps)


def distribution_report(span: Span, of: Kind, bins: int, lags: int) -> Report:
    """Return the mean, sigma, histogram and autocorrelation of phase or frequency."""
    if of == "phase" and (span.integrated or (span.reach[span.first + 1 :] == 0).any()):
        raise TauwatchError("--of phase needs a record of phase, in one segment")
    values = span.frequency() if of == "frequency" else span.picked(0, 1)
    found = distribution.histogram(values, bins)
    correlation = distribution.autocorrelation(values, lags)
    return {
        of: {"mean": [found.mean], "sigma": [found.sigma]},
        "histogram": {
            "from": found.edges[:-1],
            "to": found.edges[1:],
            "count": found.count,
            "normal": found.normal,
        },
        "autocorrelation": {"lag": np.arange(len(correlation)), "r": correlation},
    }


def hat_report(
    records: Mapping[Pair, FileRecord],
    taus: Taus,
    name: str,
    method: HatMethod,
    gaps: Gaps,
    confidence: float,
) -> Report:
    """Return each clock's own stability, from records of the differences between them."""
    values, breaks = aligned(list(records.values()))
    measurement = next(iter(records.values())).measurement
    pairs = dict(zip(records, values, strict=True))
    clocks = separate(pairs, measurement, taus, name, method, breaks, gaps, confidence)
    used = {"epochs in all": [int((~np.isnan(values.sum(axis=0))).sum())]}
    tables = {name: _separated_columns(clocks), "intervals": _interval_columns(clocks, confidence)}
    return {"samples": used} | tables | _gaps_setting(name, gaps)


def reference_report(span: Span, reference: Span | None, taus: Taus, name: str) -> Report:
    """Return the stability without the reference's, or with None, of one of two like clocks."""
    measured = _deviation(span, name, taus)
    if reference is None:
        own = one_of_two(measured)
        tables = {name: {"tau": own.tau, "lo": own.lo, "either clock": own.value, "hi": own.hi}}
    else:
        clock = {"clock": subtract_reference(measured, _deviation(reference, name, taus))}
        tables = {name: _separated_columns(clock), "intervals": _interval_columns(clock, ONE_SIGMA)}
    return tables | _gaps_setting(name, span.gaps)


def _gaps_setting(name: str, gaps: Gaps) -> Report:
    """Return a table that names the setting for gaps, if this statistic depends on it."""
    return {"settings": {"gaps": [gaps]}} if statistic_named(name).has_partial_form else {}


def _deviation(span: Span, name: str, taus: Taus) -> Deviation:
    factors = statistic_named(name).factors(span.measurement, taus, span.points)
    return Estimator(span).checked(name, factors)


def _separated_columns(clocks: Mapping[str, Separated]) -> dict[str, Any]:
    return {"tau/s": next(iter(clocks.values())).tau} | {
        clock: ["unresolved" if math.isnan(value) else value for value in found.value.tolist()]
        for clock, found in clocks.items()
    }


def _interval_columns(clocks: Mapping[str, Separated], confidence: float) -> dict[str, Any]:
    """Return each clock's bounds. There is no lower one where the upper one is only a limit."""
    tau = next(iter(clocks.values())).tau
    columns = {"tau/s": tau, "confidence": np.full(len(tau), confidence)}
    for clock, found in clocks.items():
        columns[f"{clock} low"] = np.where(found.lo > 0, found.lo, np.nan)
        columns[f"{clock} high"] = found.hi
    return columns
