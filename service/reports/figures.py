"""The stability figures, and the helpers that all figures share.

They need matplotlib, which is an extra. None touches pyplot or rcParams.
"""

import io
import math
import textwrap
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...model.compliance import ClockStability, Corners
from ...model.errors import NO_MATPLOTLIB, TauwatchError
from ...model.stability import IN_SECONDS, LABELS, Point, Stability
from ..runtime.errors import naming_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN_IN, PAGE_IN = 3.5, 7.5
TEXT_PT = 8
INK, FAINT = "#1a1a1a", "#6b6b6b"
BLUE, ORANGE = "#0060a0", "#c85200"

_FORMATS = ("png", "svg", "pdf")
COLOURS = (BLUE, ORANGE, "#007a5a", "#9c4a84", INK)
MARKERS = "os^Dv<>p"  # with the colours, 40 pairs
MOST_BARS = 60
_TITLE_COLUMNS = 40
_DRAWING_LOCK = threading.Lock()  # matplotlib has one parser of mathematical text for all threads

Curves = Mapping[str, Corners]
"""The corners of a curve for each statistic."""


def require_matplotlib() -> None:
    """Raise an error that says how to install matplotlib, if it is missing."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise TauwatchError(NO_MATPLOTLIB) from None


def check_figure_path(path: Path) -> None:
    """Refuse now what `save_stability_figure` would refuse after a long analysis."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise TauwatchError(f"{path}: a figure's name should end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise TauwatchError(f"{path}: there is no folder {path.parent}")
    require_matplotlib()


def save_stability_figure(stability: Stability, path: Path, title: str) -> None:
    """Save a sigma-tau plot that is one column wide.

    Statistics in seconds have their own axes, under the others.
    """
    check_figure_path(path)
    panels = len(_panels(stability))
    with new_figure(COLUMN_IN, 0.9 + 2.3 * panels) as figure:
        all_axes = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        _draw_stability(list(all_axes), stability, {}, {})
        for axes in all_axes:
            axes.label_outer()
        if title:
            figure.suptitle(printable(title), size=TEXT_PT + 1, parse_math=False, usetex=False)
        if caption := bars_caption(stability):
            figure.supxlabel(textwrap.fill(caption, 70), size=TEXT_PT - 1.5, color=FAINT)
        image = render(figure, path.suffix[1:].lower())
    with naming_errors(path, OSError):
        path.write_bytes(image)


def stability_svg(stability: Stability, masks: Curves, floors: Curves) -> bytes:
    """Return a sigma-tau plot that is a page wide, with the masks and the noise floors."""
    with new_figure(PAGE_IN, 3.7) as figure:
        all_axes = figure.subplots(1, len(_panels(stability)), squeeze=False)[0]
        _draw_stability(list(all_axes), stability, masks, floors)
        return render(figure, "svg")


def clocks_svg(clocks: list[ClockStability]) -> bytes:
    """Return a sigma-tau plot of each clock's own deviation, with triangles for upper limits."""
    with new_figure(PAGE_IN, 3.2) as figure:
        axes, lines, taus, heights = figure.subplots(), [], [], []
        (name,) = clocks[0].statistics
        quantity = LABELS[name] + (" (s)" if name in IN_SECONDS else "")
        style_axes(axes, "Averaging time \N{GREEK SMALL LETTER TAU} (s)", quantity)
        for own, colour, marker in zip(clocks, COLOURS, MARKERS, strict=False):
            rows = [(p.tau, p.value, p.lo, p.hi) for p in own.statistics[name]]
            tau, value, lo, hi = np.array(rows, float).T
            is_limit = np.isnan(lo)
            value[is_limit] = np.nan
            style: dict[str, Any] = {"color": colour, "markersize": 3.2, "lw": 0.8, "mew": 0.7}
            lines += axes.plot(tau, value, marker=marker, **style)
            axes.vlines(tau, lo, hi, color=colour, lw=0.6)
            axes.plot(tau[is_limit], hi[is_limit], "v", mfc="none", color=colour, ms=5, mew=0.7)
            taus += tau.tolist()
            heights += [height for height in np.r_[lo, hi].tolist() if height > 0]
        set_log_axes(axes, taus, heights)
        names = [printable(own.clock) for own in clocks]
        legend = axes.legend(lines, names, fontsize=TEXT_PT - 1)
        for text in legend.get_texts():
            text.set_parse_math(False)
        return render(figure, "svg")


def bars_caption(stability: Stability) -> str:
    """Return the caption that explains the error bars, dead time, and points at zero."""
    points = [point for points in stability.statistics.values() for point in points]
    sentences = []
    if bounded := [point for point in points if point.lo is not None]:
        method = "Lesage's estimates" if bounded[0].edf is None else "chi-squared"
        shape = "Bands" if _is_dense(stability) else "Bars"
        sentences.append(f"{shape}: {100 * stability.confidence:g} % confidence ({method}).")
    if points and stability.has_dead_time:
        sentences.append(
            f"Corrected for dead time ({stability.gate:g} s gate, every {stability.tau0:g} s); "
            "open markers are raw."
        )
    if zeros := sum(point.value == 0 for point in points):
        sentences.append(f"Points at zero, which log axes cannot show: {zeros}.")
    return " ".join(sentences)


@contextmanager
def new_figure(width_in: float, height_in: float) -> Iterator["Figure"]:
    """Yield a new figure, and keep other threads from drawing until the block ends."""
    require_matplotlib()
    from matplotlib.figure import Figure

    with _DRAWING_LOCK:
        yield Figure((width_in, height_in), layout="constrained", facecolor="white")


def render(figure: "Figure", format_: str) -> bytes:
    """Return the figure as the bytes of a PNG, SVG or PDF file."""
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    if format_ == "pdf":  # outlines, since publishers refuse the Type 3 fonts that it would embed
        for text in figure.findobj(Text):
            text.set_path_effects([Normal()])
    image = io.BytesIO()
    figure.savefig(image, format=format_, dpi=600)
    return image.getvalue()


def style_axes(axes: "Axes", x_label: str, y_label: str) -> None:
    """Label the axes, and give them the ticks and the grid that all figures have."""
    axes.set_xlabel(x_label, size=TEXT_PT)
    axes.set_ylabel(y_label, size=TEXT_PT)
    axes.tick_params(which="both", direction="in", right=True, width=0.5, labelsize=TEXT_PT - 0.5)
    axes.grid(which="major", color="#cfcfcf", linewidth=0.5)
    axes.grid(which="minor", color="#ebebeb", linewidth=0.4)
    axes.set_axisbelow(True)
    for spine in axes.spines.values():
        spine.set_linewidth(0.6)


def set_log_axes(axes: "Axes", x: list[float], y: list[float]) -> None:
    """Set log axes that hold these values, with labels only at the powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter

    def limits(values: list[float]) -> tuple[float, float]:
        low, high = math.log10(min(values)), math.log10(max(values))
        return 10.0 ** math.floor(low), 10.0 ** max(math.ceil(high), math.floor(low) + 1)

    axes.set(xscale="log", yscale="log")
    (left, right), (bottom, top) = limits(x), limits(y)
    if max(x) > 100 * min(x):  # two labels will show anyway
        left, right = min(x), max(x)
    axes.set_xlim(min(left, min(x) / 1.5), max(right, max(x) * 1.5))
    axes.set_ylim(min(bottom, min(y) / 1.15), max(top, max(y) * 1.15))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(numticks=11))
        axis.set_minor_locator(LogLocator(subs=range(2, 10), numticks=11))
        axis.set_minor_formatter(NullFormatter())


def _panels(stability: Stability) -> list[list[str]]:
    """Return the statistics of each panel: the dimensionless ones, and those in seconds."""
    names = list(stability.statistics)
    groups = ([n for n in names if (n in IN_SECONDS) == in_seconds] for in_seconds in (False, True))
    return [group for group in groups if group]


def _is_dense(stability: Stability) -> bool:
    return max(map(len, stability.statistics.values())) > MOST_BARS


def _draw_stability(
    all_axes: list["Axes"], stability: Stability, masks: Curves, floors: Curves
) -> None:
    shown = {name: [p for p in ps if p.value > 0] for name, ps in stability.statistics.items()}
    taus = [point.tau for points in shown.values() for point in points]
    styles = zip(cycle(COLOURS), cycle(MARKERS))
    for axes, names in zip(all_axes, _panels(stability), strict=True):
        quantity = LABELS[names[0]] if len(names) == 1 else "Deviation"
        if names[0] in IN_SECONDS:
            quantity = f"{quantity if len(names) == 1 else 'Time error'} (s)"
        style_axes(axes, "Averaging time \N{GREEK SMALL LETTER TAU} (s)", quantity)
        heights, handles = [], []
        for name, (colour, marker) in zip(names, styles, strict=False):
            if not (points := shown[name]):
                continue
            handles += _draw_points(axes, stability, name, points, colour, marker)
            heights += [v for p in points for v in (p.value, p.lo, p.hi) if v]
            heights += [p.raw for p in points if stability.has_dead_time]
            if name in masks:
                style = {"linestyle": "--", "linewidth": 1.3, "marker": "|", "markevery": [0, -1]}
                style |= {"label": f"{LABELS[name]} limit", "color": colour}
                handles += axes.plot(*np.transpose(masks[name]), **style)
                heights += _heights_within(masks[name], min(taus), max(taus))
            if floors.get(name):
                style = {"ls": ":", "lw": 1.0, "label": f"{LABELS[name]} floor", "color": colour}
                handles += axes.plot(*np.transpose(floors[name]), **style)
                heights.append(floors[name][0][1])
        if not heights:
            axes.tick_params(which="both", length=0, labelleft=False, labelbottom=False)
            axes.grid(False, "both")
            axes.text(0.5, 0.5, "No points", ha="center", size=TEXT_PT, transform=axes.transAxes)
            continue
        set_log_axes(axes, taus, heights)
        axes.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2 if len(names) < 3 or "adev" in names else 3,
            fontsize=TEXT_PT - 1,
            frameon=False,
            borderpad=0,
            columnspacing=1.0,
            handletextpad=0.4,
            labelspacing=0.3,
        )


def _draw_points(
    axes: "Axes", stability: Stability, name: str, points: list[Point], colour: str, marker: str
) -> list[Any]:
    columns = [(p.tau, p.value, p.lo, p.hi, p.raw) for p in points]
    tau, value, lo, hi, raw = np.array(columns, float).T
    style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3.2, "zorder": 3}
    if _is_dense(stability):
        style["markevery"] = np.unique(np.searchsorted(tau, np.geomspace(tau[0], tau[-1], 12)[:-1]))
        few = np.unique(np.geomspace(1, len(tau), 1000).round().astype(int)) - 1
        axes.fill_between(tau[few], lo[few], hi[few], color=colour, alpha=0.2, linewidth=0)
    elif not np.isnan(lo).all():
        bars = np.maximum([value - lo, hi - value], 0)
        axes.errorbar(tau, value, bars, fmt="none", color=colour, lw=0.6, capsize=1.6, mew=0.6)
    lines = axes.plot(tau, value, label=LABELS[name], linewidth=0.9, mew=0.5, **style)
    if stability.has_dead_time:
        style |= {"markerfacecolor": "white", "linestyle": "-.", "zorder": 2.5}
        lines += axes.plot(tau, raw, label=f"{LABELS[name]} raw", linewidth=0.5, mew=0.6, **style)
    return lines


def _heights_within(corners: Corners, low_s: float, high_s: float) -> list[float]:
    """Return the mask's limits at its corners, clipped to the taus from `low_s` to `high_s`."""
    taus, limits = np.transpose(corners)
    if taus[-1] < low_s or taus[0] > high_s:
        return []
    logs = np.interp(np.log(taus.clip(low_s, high_s)), np.log(taus), np.log(limits))
    return np.exp(logs).tolist()


def printable(text: str) -> str:
    """Wrap the text to fit a column, with a question mark for any character the font lacks."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    known = get_font(findfont(FontProperties())).get_charmap()
    text = "".join(c if ord(c) in known else "?" for c in " ".join(text.split()))
    return textwrap.fill(text, _TITLE_COLUMNS, max_lines=3)
