"""What every result can do: show itself as a table in a notebook, and be plotted.

`result_views.py` says which table and which curves each type of result has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..model.errors import NO_MATPLOTLIB, TauwatchError
from ..model.html_table import html_table
from ..model.record import Record
from .compiled import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MJD_LABEL = "MJD"

_MOST_POINTS_TO_AVOID = 10**5  # with more, finding a free place for the legend is slow
_MOST_MARKERS = 60  # a curve with more points is a plain line, and its intervals are a band


class Table(NamedTuple):
    """A result as text."""

    title: str
    columns: Mapping[str, Sequence[object]]  # by their headings
    notes: Sequence[str] = ()


class Curve(NamedTuple):
    """One line of a plot. NaN interrupts it."""

    x: Array
    y: Array
    x_label: str
    y_label: str
    scales: tuple[str, str] = ("log", "log")
    part: str = ""  # what tells it from the result's other curves
    bounds: tuple[Array, Array] | None = None  # where the lower is 0, the upper is only a limit


@singledispatch
def table_of(result: object) -> Table:
    """Return the table of a result."""
    raise NotImplementedError


@singledispatch
def curves_of(result: object) -> list[Curve]:
    """Return the curves of a result or a record."""
    raise TauwatchError(f"plot takes results and records, not {type(result).__name__}")


class Result:
    """A result that shows as a table in a notebook or when printed, and can be plotted."""

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __str__(self) -> str:
        title, columns, notes = self._table()
        cells = [[heading, *map(str, column)] for heading, column in columns.items()]
        widths = [max(map(len, column)) for column in cells]
        rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*cells, strict=True)]
        return "\n".join([title, *rows, *notes])

    def _table(self) -> Table:
        table, name = table_of(self), getattr(self, "name", "")
        return table._replace(title=f"{name}: {table.title}") if name else table

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the result on matplotlib's axes `ax`, or on new ones, and return the axes."""
        return plot(self if label is None else {label: self}, ax=ax)


@dataclass(frozen=True, eq=False)
class NamedResult(Result):
    """A result that knows the name of the record that it came from."""

    name: str = field(default="", kw_only=True)


def plot(
    *results: Result | Record | Mapping[str, Result | Record], ax: "Axes | None" = None
) -> "Axes":
    """Draw results or records on one pair of axes, and return the axes. It needs matplotlib.

    The legend names each by its record, or by its key if it is given in a mapping. Without `ax`,
    the axes are those of a new pyplot figure.
    """
    named: list[tuple[str, Curve]] = []
    for result in results:
        is_mapping = isinstance(result, Mapping)
        for name, one in result.items() if is_mapping else [(getattr(result, "name", ""), result)]:
            named += [(str(name), curve) for curve in curves_of(one)]
    if not named:
        raise TauwatchError("there is nothing to plot")
    if len(x_labels := list(dict.fromkeys(curve.x_label for _, curve in named))) > 1:
        raise TauwatchError(f"one plot cannot have both {x_labels[0]} and {x_labels[1]} as its x")
    axes = _new_axes() if ax is None else ax
    # An earlier call may have drawn other quantities on these axes.
    y_labels = [*axes.get_ylabel().split(", "), *(_as_text(curve.y_label) for _, curve in named)]
    y_label = ", ".join(dict.fromkeys(filter(None, y_labels)))
    first = named[0][1]
    axes.set(xlabel=first.x_label, ylabel=y_label, xscale=first.scales[0], yscale=first.scales[1])
    for name, curve in named:
        is_plain = _as_text(curve.y_label) == y_label and (name or curve.part)
        parts = name, curve.part, "" if is_plain else curve.y_label
        _draw(axes, curve, _as_text(", ".join(filter(None, parts))))
    axes.grid(True, "major", alpha=0.5)
    axes.grid(True, "minor", alpha=0.15)
    if first.x_label == MJD_LABEL:
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params("x", nbins=5)
    is_long = max(len(curve.x) for _, curve in named) > _MOST_POINTS_TO_AVOID
    axes.legend(loc="upper right" if is_long else "best", fontsize="small")
    return axes


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise TauwatchError(NO_MATPLOTLIB) from None
    return pyplot.subplots(layout="constrained")[1]


def _draw(axes: "Axes", curve: Curve, label: str) -> None:
    x, y = curve.x, curve.y
    if curve.scales[1] == "log":
        y = np.where(y > 0, y, np.nan)
    is_sparse = len(x) <= _MOST_MARKERS
    (line,) = axes.plot(x, y, "o-" if is_sparse else "-", markersize=3.5, linewidth=1, label=label)
    if curve.bounds is None:
        return
    (lo, hi), colour = curve.bounds, line.get_color()
    is_limit = (lo == 0) & (hi > 0)
    lo = np.where(lo > 0, lo, np.nan)
    if is_sparse:
        axes.vlines(x, lo, hi, color=colour, linewidth=1)
    else:
        axes.fill_between(x, lo, hi, color=colour, alpha=0.2, linewidth=0)
    if is_limit.any():
        line.set_ydata(np.where(is_limit, np.nan, y))
        axes.plot(x[is_limit], hi[is_limit], "v", color=colour, markerfacecolor="none")


def _as_text(label: str) -> str:
    """Return a label that matplotlib neither reads as a formula nor hides for its underscore."""
    return (f" {label}" if label.startswith("_") else label).replace("$", r"\$")
