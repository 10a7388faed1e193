"""A figure of any curves, in panels one above the other. It is what `--plot` saves."""

import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.compiled import Array
from ..runtime.errors import naming_errors
from .figures import (
    COLOURS,
    COLUMN_IN,
    FAINT,
    INK,
    MARKERS,
    MOST_BARS,
    TEXT_PT,
    new_figure,
    printable,
    render,
    set_log_axes,
    style_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_STYLES = ("-", "--", ":")  # for when the colours have all been used
_SHORT_LABEL = 16  # letters, so that two fit side by side


@dataclass(frozen=True)
class Curve:
    """The points of one curve. A NaN or None among them is a gap.

    Where a curve of "points" has `hi` and no `y`, it has only an upper limit.
    """

    label: str
    x: ArrayLike
    y: ArrayLike | list[float | None]
    style: Literal["points", "line", "marks", "steps", "limit"] = "points"
    lo: ArrayLike | list[float | None] | None = None
    hi: ArrayLike | list[float | None] | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with its curves."""

    x_label: str
    y_label: str
    curves: list[Curve]
    log: Literal["both", "x", "y", "neither"] = "both"


def save_panels(panels: list[Panel], path: Path, title: str = "", caption: str = "") -> None:
    """Save a figure that is one column wide. The ending of `path` picks the format."""
    legend_rows = sum(-(-len(panel.curves) // _legend_columns(panel)) for panel in panels)
    with new_figure(COLUMN_IN, 0.6 + 2.3 * len(panels) + 0.13 * legend_rows) as figure:
        all_axes = figure.subplots(len(panels), squeeze=False)[:, 0]
        for axes, panel in zip(all_axes, panels, strict=True):
            _draw_panel(axes, panel)
        if title:
            figure.suptitle(printable(title), size=TEXT_PT + 1, parse_math=False, usetex=False)
        if caption:
            figure.supxlabel(textwrap.fill(caption, 70), size=TEXT_PT - 1.5, color=FAINT)
        image = render(figure, path.suffix[1:].lower())
    with naming_errors(path, OSError):
        path.write_bytes(image)


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    style_axes(axes, panel.x_label, panel.y_label)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(TEXT_PT - 0.5)
    axes.ticklabel_format(useMathText=True)
    xs, ys, lines, labels = list[float](), list[float](), [], []
    for place, curve in enumerate(panel.curves):
        x = np.asarray(curve.x, float)
        heights = np.full((3, len(x)), np.nan)
        for row, column in zip(heights, (curve.y, curve.lo, curve.hi), strict=True):
            row[:] = np.nan if column is None else np.asarray(column, float)
        heights[~np.isfinite(heights)] = np.nan
        if panel.log in ("both", "y"):
            heights[heights <= 0] = np.nan
        line = _draw_curve(axes, curve, place, x, *heights)
        if curve.label and not np.isnan(heights).all():
            lines.append(line)
            labels.append(printable(curve.label))
        if curve.style == "limit":  # which may go on far beyond the data
            heights[:, x > 10 * max(xs, default=0)] = np.nan
        else:
            xs += x[~np.isnan(heights).all(axis=0)].tolist()
        ys += heights[~np.isnan(heights)].tolist()
    if not xs:
        axes.tick_params(which="both", length=0, labelleft=False, labelbottom=False)
        axes.grid(False, "both")
        axes.text(0.5, 0.5, "No points", ha="center", size=TEXT_PT, transform=axes.transAxes)
        return
    if panel.log == "both":
        set_log_axes(axes, xs, ys)
    elif panel.log != "neither":
        axes.set(**{f"{panel.log}scale": "log"})
    if lines:
        _add_legend(axes, lines, labels, _legend_columns(panel))


def _draw_curve(
    axes: "Axes", curve: Curve, place: int, x: Array, y: Array, lo: Array, hi: Array
) -> Any:
    """Draw a curve in the colour of its place, and return its line for the legend."""
    colour, turn = COLOURS[place % len(COLOURS)], place // len(COLOURS)
    marker = {"marker": MARKERS[place % len(MARKERS)], "markersize": 3.2, "mew": 0.5}
    is_dense = len(x) > MOST_BARS
    styles: dict[str, dict[str, Any]] = {
        "points": {} if is_dense else marker,
        "line": {"linewidth": 0.7},
        "marks": marker | {"linestyle": "none"},
        "steps": {"drawstyle": "steps-mid"},
        "limit": {"color": INK, "linestyle": "--", "linewidth": 1.3, "marker": "|"},
    }
    if curve.style == "limit":
        styles["limit"]["markevery"] = [0, -1]
    usual = {"color": colour, "linewidth": 0.9, "linestyle": _LINE_STYLES[turn % len(_LINE_STYLES)]}
    (line,) = axes.plot(x, y, **usual | styles[curve.style])
    if is_dense:
        axes.fill_between(x, lo, hi, color=colour, alpha=0.2, linewidth=0)
    elif not np.isnan(hi).all():
        bars = np.maximum([y - lo, hi - y], 0)
        axes.errorbar(x, y, bars, fmt="none", color=colour, lw=0.6, capsize=1.6, mew=0.6)
    is_limit = np.isnan(y)
    axes.plot(x[is_limit], hi[is_limit], "v", mfc="none", color=colour, ms=4.5, mew=0.7)
    return line


def _legend_columns(panel: Panel) -> int:
    return 2 if all(len(curve.label) <= _SHORT_LABEL for curve in panel.curves) else 1


def _add_legend(axes: "Axes", lines: list[Any], labels: list[str], columns: int) -> None:
    """Put the legend above the axes. The labels are the user's, and stay plain text."""
    legend = axes.legend(
        lines,
        [" "] * len(lines),  # matplotlib would drop a label that begins with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1.05),
        ncols=columns,
        fontsize=TEXT_PT - 1,
        frameon=False,
        borderpad=0,
        labelspacing=0.3,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
