"""Formatting results as tables of text, as CSV and as JSON."""

import json
import math
from collections.abc import Iterator
from dataclasses import astuple, fields
from typing import Any

from ...model.measurement import GUESS_NOTE, noise_name
from ...model.stability import IN_SECONDS, LABELS, Point, Stability
from ...model.units import with_uncertainty

Report = dict[str, dict[str, Any]]
"""The tables of a report by their titles. Each holds its columns by their headings."""

_FULL_TITLES = {
    "recommended": "recommended for this noise, with one standard uncertainty",
    "trend": "trend by every method, for comparison",
}


def full_table(stability: Stability) -> str:
    """Return a table for each statistic, with its terms, noise type and interval."""
    lines = [*record_summary(stability), f"intervals: {100 * stability.confidence:g} %"]
    for name, points in stability.statistics.items():
        corrected = stability.has_dead_time or any(p.bias != 1 for p in points)
        rows = [["tau/s", "terms", "noise", "low", statistic_heading(name), "high", "raw", "bias"]]
        rows += [
            [
                f"{p.tau:.10g}",
                str(p.n),
                noise_name(p.alpha, p.alpha_is_guess) or "-",
                *("-" if v is None else f"{v:.4e}" for v in (p.lo, p.value, p.hi, p.raw)),
                f"{p.bias:.4f}",
            ]
            for p in points
        ]
        lines += ["", *right_aligned([row if corrected else row[:-2] for row in rows])]
    if any(p.alpha_is_guess for points in stability.statistics.values() for p in points):
        lines += ["", GUESS_NOTE]
    return "\n".join(lines)


def points_csv(stability: Stability) -> str:
    """Return CSV with a row for each point, with all its digits.

    No cell holds a comma or any user's text, so none needs quotes.
    """
    rows = [("statistic", *(field.name for field in fields(Point)))]
    rows += [(name, *astuple(p)) for name, points in stability.statistics.items() for p in points]
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)


def report_text(report: Report) -> str:
    """Return the report's tables as text, each under its title."""
    sections = []
    for title, table in _as_lists(report).items():
        columns = [[_cell(heading, cell) for cell in cells] for heading, cells in table.items()]
        rows = list(map(list, zip(*columns, strict=True)))
        title = _FULL_TITLES.get(title, title)
        lines = [title, *right_aligned([list(table), *rows])] if rows else [f"{title}: none"]
        sections.append("\n".join(lines))
    return "\n\n".join(sections)


def print_report(report: Report, as_json: bool) -> None:
    print(report_json(report) if as_json else report_text(report), flush=True)


def report_json(report: Report) -> str:
    return json.dumps(_as_lists(report))


def brief_table(stability: Stability) -> str:
    """Return one table with the statistics side by side."""
    columns = [{p.tau: p.value for p in points} for points in stability.statistics.values()]
    rows = [["tau/s", *map(statistic_heading, stability.statistics)]]
    rows += [
        [f"{tau:.10g}", *(f"{column[tau]:.3e}" if tau in column else "-" for column in columns)]
        for tau in sorted(set().union(*columns))
    ]
    warnings = [f"note: {warning}" for warning in stability.warnings]
    return "\n".join([*record_summary(stability), *right_aligned(rows), *warnings])


def record_summary(stability: Stability) -> Iterator[str]:
    parts = [stability.kind, f"tau0 {stability.tau0:.10g} s"]
    if stability.gate:
        parts.append(f"gate {stability.gate:.10g} s")
    if stability.reduction:
        parts.append(f"reduced by {stability.reduction}")
    parts += [f"{stability.samples} samples", f"{stability.missing} missing"]
    if stability.segments > 1:
        parts.append(f"{stability.segments} segments")
    if stability.start_mjd is not None:
        parts.append(f"MJD {stability.start_mjd:.5f} to {stability.end_mjd:.5f}")
    parts.append(f"gaps {stability.gaps}")
    yield ", ".join(parts)
    if stability.offset is not None and stability.drift_per_day is not None:
        offset = with_uncertainty(stability.offset, stability.offset_uncertainty)
        drift = with_uncertainty(stability.drift_per_day, stability.drift_uncertainty_per_day)
        doubt = " (not significant)" if stability.drift_is_significant is False else ""
        yield f"frequency offset {offset}, drift {drift} a day{doubt}"


def _as_lists(report: Report) -> dict[str, dict[str, list[Any]]]:
    """Return the report with its columns as lists, and None for any number that is not finite."""

    def cells(column: Any) -> list[Any]:
        column = column if isinstance(column, list) else column.tolist()
        return [None if isinstance(c, float) and not math.isfinite(c) else c for c in column]

    return {title: {h: cells(c) for h, c in table.items()} for title, table in report.items()}


def _cell(heading: str, cell: object) -> str:
    if heading == "significant" and cell is not None:
        return "yes" if cell else "not significant"
    if not isinstance(cell, float):
        return "-" if cell is None else str(cell)
    if heading == "mjd":
        return f"{cell:.6f}"
    return f"{cell:.10g}" if heading.startswith(("tau", "time_s", "epoch")) else f"{cell:.5g}"


def statistic_heading(name: str) -> str:
    return LABELS[name] + ("/s" if name in IN_SECONDS else "")


def right_aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("".join(map(str.rjust, row, (width + 3 for width in widths))) for row in rows)
