"""The figures that the analysis commands draw with `--plot`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...analysis import trend
from ...analysis.spectral.spectra import Spectrum
from ...analysis.stability.offset_drift import offset_and_drift
from ...formats.record import FileRecord
from ...model.measurement import Kind
from ...model.stability import IN_SECONDS, LABELS
from ..api.file_trace import file_trace
from ..api.span_results import band_means
from ..api.traces import Removal
from ..reports.file_analysis import Prepared, prepare
from ..reports.panels import Curve, Panel, save_panels
from ..runtime.errors import naming_errors
from .tables import Report

TAU_LABEL = "Averaging time \N{GREEK SMALL LETTER TAU} (s)"

_ONE_SIGMA_BARS = "Bars: 68.3 % confidence."
_COLUMNS = 700
_MOST_TAUS_OVER_TIME = 8
_ELAPSED_S = {"days": 86400.0, "h": 3600.0, "min": 60.0}


@dataclass(frozen=True)
class Plot:
    """The panels of a figure, and the line under them."""

    panels: list[Panel]
    caption: str = ""

    def save(self, path: Path, title: str = "") -> None:
        save_panels(self.panels, path, title, self.caption)


def deviation_label(statistic: str) -> str:
    return LABELS[statistic] + (" (s)" if statistic in IN_SECONDS else "")


def trend_plot(prepared: Prepared) -> Plot:
    """Return the frequency with its recommended drift, and the phase that the drift leaves."""
    window = prepared.window
    frequency = time_panel({"Measured": prepared}, "frequency", "nothing")
    fitted = trend.fit(window, offset_and_drift(window).drift.method)
    ends_s = np.array([0, (window.points - 1) * window.measurement.tau0_s])
    ends = ends_s / _elapsed_unit([prepared])[1]
    frequency.curves.append(Curve(f"Fit: {fitted.method}", ends, fitted.frequency(ends_s), "line"))
    panels = [frequency]
    if not window.measurement.has_dead_time:
        panels.append(time_panel({"": prepared}, "phase", "drift"))
    return Plot(panels, outliers_caption([prepared]))


def record_plot(record: FileRecord) -> Plot:
    """Return a record's values against time."""
    prepared = prepare(record)
    kind: Kind = "phase" if record.measurement.kind == "phase" else "frequency"
    panel = time_panel({"": prepared}, kind, "nothing", averaged=False)
    return Plot([panel], outliers_caption([prepared]))


def noise_plot(report: Report) -> Plot:
    """Return the deviations, and the ratios that tell the noise types apart."""
    table = report["noise"]
    deviations = [name for name in table if name == "ADEV" or name.endswith("-sample")]
    return Plot(
        [
            Panel(TAU_LABEL, "Deviation", [Curve(n, table["tau"], table[n]) for n in deviations]),
            Panel(TAU_LABEL, "Ratio", [Curve(n, table["tau"], table[n]) for n in ("B1", "R")]),
        ]
    )


def spectrum_plot(spectra: Mapping[str, Spectrum], carrier_hz: float | None = None) -> Plot:
    """Return Sy and Sx of each spectrum, or with a carrier, Sy and L(f)."""
    sy, second = [], []
    for label, spectrum in spectra.items():
        frequency, own_sy, sx = band_means(spectrum)
        sy.append(Curve(label, frequency, own_sy, "line"))
        if carrier_hz:
            with np.errstate(divide="ignore"):
                sx = 10 * np.log10(sx * (2 * math.pi * carrier_hz) ** 2 / 2)
        second.append(Curve("", frequency, sx, "line"))
    x_label = "Fourier frequency (Hz)"
    phase = Panel(x_label, "$S_x(f)$ (s\N{SUPERSCRIPT TWO}/Hz)", second)
    if carrier_hz:
        phase = Panel(x_label, "L(f) (dBc/Hz)", second, "x")
    if len(spectra) == 1:
        sy.append(_spur_marks(*spectra.values()))
    return Plot([Panel(x_label, "$S_y(f)$ (1/Hz)", sy), phase], "Lines: means over narrow bands.")


def model_plot(report: Report) -> Plot:
    """Return the deviations that a noise model gives."""
    table = report["deviations"]
    curves = [Curve(LABELS[name], table["tau"], table[name]) for name in ("oadev", "mdev", "tdev")]
    fractional = Panel(TAU_LABEL, "Deviation", curves[:2])
    return Plot([fractional, Panel(TAU_LABEL, "TDEV (s)", curves[2:])])


def clocks_plot(report: Report, statistic: str) -> Plot:
    """Return each clock's own stability, from the report of `hat` or `subtract`."""
    table, bounds = report[statistic], report.get("intervals")
    if bounds is None:
        own = table["either clock"]
        curves = [Curve("Either clock", table["tau"], own, lo=table["lo"], hi=table["hi"])]
        return Plot([Panel(TAU_LABEL, deviation_label(statistic), curves)], _ONE_SIGMA_BARS)
    curves = []
    for clock in list(table)[1:]:
        lo, hi = bounds[f"{clock} low"], bounds[f"{clock} high"]
        rows = zip(table[clock], lo, strict=True)
        values = [value if low > 0 and value != "unresolved" else None for value, low in rows]
        curves.append(Curve(clock, table["tau/s"], values, lo=lo, hi=hi))
    confidence = max(bounds["confidence"], default=0)
    caption = f"Bars: {100 * confidence:g} % confidence. Open triangles are upper limits."
    return Plot([Panel(TAU_LABEL, deviation_label(statistic), curves)], caption)


def dynamic_plot(report: Report, statistic: str) -> Plot:
    """Return the statistic against time, with a curve for each of a few taus."""
    (heading, time), *columns = report[statistic].items()
    every = max(-(-len(columns) // _MOST_TAUS_OVER_TIME), 1)
    x_label = "Time (s)"
    if heading == "mjd":
        day = math.floor(min(time, default=0))
        time, x_label = time - day, f"MJD \N{MINUS SIGN} {day}"
    curves = [Curve(tau, time, values, "line") for tau, values in columns[::every]]
    return Plot([Panel(x_label, deviation_label(statistic), curves, "y")])


def distribution_plot(report: Report, of: Kind) -> Plot:
    """Return the histogram beside a normal distribution, and the autocorrelation."""
    bins, lags = report["histogram"], report["autocorrelation"]
    middles = (bins["from"] + bins["to"]) / 2
    counts = [
        Curve("Measured", middles, bins["count"], "steps"),
        Curve("Normal", middles, bins["normal"], "line"),
    ]
    x_label = "Phase (s)" if of == "phase" else "Fractional frequency"
    correlation = [Curve("", lags["lag"], lags["r"])]
    return Plot(
        [
            Panel(x_label, "Count", counts, "neither"),
            Panel("Lag (samples)", "Autocorrelation", correlation, "neither"),
        ]
    )


def time_panel(
    records: Mapping[str, Prepared], quantity: Kind, remove: Removal, averaged: bool = True
) -> Panel:
    """Return the phase or frequency of each record against the time since its start.

    Outliers are not drawn. If `averaged`, a long record of frequency is drawn as its means.
    """
    unit, unit_s = _elapsed_unit(records.values())
    curves = []
    for label, prepared in records.items():
        with naming_errors(label):
            trace = file_trace(prepared, quantity, remove, _COLUMNS)
        line, start_mjd = trace.used, min(trace.used.mjd, default=0)
        if averaged and trace.mean_over:
            line, label = trace.mean, f"{label}, means over {trace.mean_over:g} s"
        elapsed = (np.array(line.mjd) - start_mjd) * 86400 / unit_s
        curves.append(Curve(label, elapsed, line.value, "line"))
    y_label = "Phase (s)" if quantity == "phase" else "Fractional frequency"
    y_label += {"nothing": "", "offset": ", offset removed", "drift": ", drift removed"}[remove]
    return Panel(f"Time since the start ({unit})", y_label, curves, "neither")


def outliers_caption(records: Iterable[Prepared]) -> str:
    """Return the caption for a `time_panel` of these records."""
    count = sum(len(prepared.outliers) for prepared in records)
    return f"Outliers that are not drawn: {count}." if count else ""


def _elapsed_unit(records: Iterable[Prepared]) -> tuple[str, float]:
    """Return the name and the seconds of the unit of time that suits the longest record."""
    longest_s = max(one.window.points * one.record.measurement.tau0_s for one in records)
    fitting = (unit for unit in _ELAPSED_S.items() if longest_s > 3 * unit[1])
    return next(fitting, ("s", 1.0))


def _spur_marks(spectrum: Spectrum) -> Curve:
    """Return a mark at the height of each spur, which the mean over its band would lower."""
    nearest = [int(np.abs(spectrum.frequency - spur.frequency).argmin()) for spur in spectrum.spurs]
    return Curve("Spur", spectrum.frequency[nearest], spectrum.sy[nearest], "marks")
