"""What `tauwatch compare` prints and draws."""

from collections.abc import Iterator, Mapping

from ...analysis.spectral.spectra import spectrum_of
from ...analysis.stability.ratios import Ratio
from ...model.stability import LABELS
from ..reports.comparison import Comparison, difference_of
from ..reports.file_analysis import Prepared
from ..reports.panels import Curve, Panel
from ..runtime.errors import naming_errors
from .plots import TAU_LABEL, Plot, deviation_label, outliers_caption, spectrum_plot, time_panel
from .tables import record_summary, right_aligned, statistic_heading


def comparison_text(names: list[str], comparisons: list[Comparison]) -> str:
    """Return the numbered records, and then a table and its findings for each statistic."""
    lines = []
    for number, (name, curve) in enumerate(zip(names, comparisons[0].curves, strict=True), 1):
        lines.append(f"[{number}] {name}")
        lines += [f"    {line}" for line in record_summary(curve.stability)]
    for comparison in comparisons:
        lines += ["", *right_aligned(_rows(comparison)), ""]
        label = LABELS[comparison.statistic]
        for name, curve in zip(names[1:], comparison.curves[1:], strict=True):
            lines.append(f"{label} of {name} against {names[0]}: {curve.finding}")
    level = 100 * (1 - comparisons[0].significance)
    lines.append(f"\nThe intervals of a curve's ratios all hold together, at {level:g} %.")
    return "\n".join(lines)


def comparison_warnings(names: list[str], comparisons: list[Comparison]) -> list[str]:
    """Return each record's warnings under its name, and those of the comparisons, each once."""
    warnings = []
    for comparison in comparisons:
        for name, curve in zip(names, comparison.curves, strict=True):
            warnings += [f"{name}: {warning}" for warning in curve.stability.warnings]
        warnings += comparison.warnings
    return list(dict.fromkeys(warnings))


def comparison_plot(
    records: Mapping[str, Prepared], comparisons: list[Comparison], drawn: str
) -> Plot:
    """Return the records' stability, phase, frequency or spectra, one over the other."""
    if drawn == "phase" or drawn == "frequency":
        panel = time_panel(records, drawn, "offset" if drawn == "phase" else "nothing")
        return Plot([panel], outliers_caption(records.values()))
    if drawn == "spectrum":
        spectra = {}
        for name, prepared in records.items():
            with naming_errors(name):
                spectra[name] = spectrum_of(prepared.window, "welch", None)
        return spectrum_plot(spectra)
    panels = [
        Panel(TAU_LABEL, deviation_label(one.statistic), list(_curves(list(records), one)))
        for one in comparisons
    ]
    confidence = comparisons[0].curves[0].stability.confidence
    return Plot(panels, f"Intervals: {100 * confidence:g} % confidence (chi-squared).")


def _curves(names: list[str], comparison: Comparison) -> Iterator[Curve]:
    for name, curve in zip(names, comparison.curves, strict=True):
        points = curve.stability.statistics[comparison.statistic]
        lo, hi = [point.lo for point in points], [point.hi for point in points]
        yield Curve(name, [p.tau for p in points], [p.value for p in points], lo=lo, hi=hi)
    if comparison.mask:
        taus_s, limits = zip(*comparison.mask, strict=True)
        yield Curve("Limit", taus_s, limits, "limit")


def _rows(comparison: Comparison) -> list[list[str]]:
    """Return the headings and a row for each tau. The first curve is the reference."""
    columns: list[tuple[str, dict[float, str]]] = []
    if comparison.limits:
        columns.append(("limit", {tau_s: f"{limit:.4e}" for tau_s, limit in comparison.limits}))
    for number, curve in enumerate(comparison.curves, 1):
        points = curve.stability.statistics[comparison.statistic]
        title = f"[{number}] {statistic_heading(comparison.statistic)}"
        columns.append((title, {point.tau: f"{point.value:.4e}" for point in points}))
        if number > 1:
            columns += [
                (f"[{number}]/[1]", {ratio.tau: f"{ratio.value:#.4g}" for ratio in curve.ratios}),
                ("interval", {ratio.tau: _interval(ratio) for ratio in curve.ratios}),
                ("differs", {ratio.tau: _difference(ratio) for ratio in curve.ratios}),
            ]
    taus_s = sorted({tau_s for _, cells in columns for tau_s in cells})
    rows = [[f"{tau:.10g}", *(cells.get(tau, "-") for _, cells in columns)] for tau in taus_s]
    return [["tau/s", *(title for title, _ in columns)], *rows]


def _interval(ratio: Ratio) -> str:
    return "-" if ratio.significant is None else f"{ratio.lo:#.4g} to {ratio.hi:#.4g}"


def _difference(ratio: Ratio) -> str:
    return "-" if ratio.significant is None else difference_of(ratio) or "no"
