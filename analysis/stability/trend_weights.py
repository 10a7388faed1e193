"""The weights that the estimators of offset and drift give to a span's phase, and their variances.

Each estimator is a weighted sum of phase, so its variance follows from the covariance of the noise.
The weights are smooth between gaps. A few hundred nodes therefore stand for all the points, and
the cost does not grow with the length of the span. Time is in slots from the span's first point.
"""

from functools import cached_property

import numpy as np

from .. import trend
from ..compiled import Array
from ..span import Span
from .covariances import FLICKER_FM, RANDOM_WALK_FM, flicker_covariance
from .deadtime import reading_covariance
from .runs import runs_of

_CELLS = 64
_LAGS = np.abs(np.arange(_CELLS) - np.arange(_CELLS)[:, None]).astype(float)
_FLICKER = flicker_covariance(_LAGS)  # of the cells' means, of phase or of frequency
_RANDOM_WALK = reading_covariance(RANDOM_WALK_FM, _LAGS)
_FLICKER_PM_REACH = np.exp(1.5)  # at a lag of t, flicker PM's covariance is -2 ln(t times this)


class Layout:
    """Where a span has its points: in runs with no gap, each in one of its segments."""

    def __init__(self, span: Span) -> None:
        self.span, self.length = span, span.points - 1
        self.starts, self.stops = runs_of(span)
        self.segments = np.zeros(len(self.starts), int)  # of each run, from 0
        if len(span.reach):
            origins = np.maximum(self.starts - span.reach[span.first + self.starts], 0)
            self.segments = np.unique(origins, return_inverse=True)[1]
        self._edges = np.arange(_CELLS + 1) * self.length // _CELLS
        eighths = self._edges[:: _CELLS // 8].tolist()
        self.quarters = list(zip(eighths, eighths[2:], strict=False))  # seven, that overlap by half

    def pieces(self, stops: Array) -> tuple[Array, Array, Array]:
        """Cut the runs, up to these stops, into cells. Return the starts, stops and segments."""
        starts, edges = self.starts, self._edges
        runs = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
        cuts = np.unique(edges[(starts[runs] < edges) & (edges < stops[runs])])
        firsts, lasts = (np.sort(np.append(ends[starts < stops], cuts)) for ends in (starts, stops))
        return firsts, lasts, self.segments[np.searchsorted(starts, firsts, "right") - 1]


class Weights:
    """Weighted sums of phase, one to a row. The weights of each row add up to 0.

    A column is a node: the mean of `widths` points around the time `times`, which rise.
    """

    def __init__(self, length: int, times: Array, widths: Array, rows: Array) -> None:
        self._length = length
        self._times, self._widths, self._rows = times, widths, rows

    @property
    def epochs(self) -> Array:
        """For sums that give a frequency, the times at which a drifting clock has it."""
        middle = self._length / 2
        return middle + self._rows @ (self._times - middle) ** 2 / 2

    @cached_property
    def covariances(self) -> Array:
        """The covariance matrix of the sums, for each of the five noises at a level of 1.

        Under flicker and random-walk FM a clock has no fixed frequency. For those, a sum that
        gives a frequency is taken less the true mean over the whole span.
        """
        times, widths, rows = self._times, self._widths, self._rows
        steps, cell = np.diff(times), self._length / _CELLS
        on_frequency = -np.cumsum(rows, axis=1)  # from each node to the next
        between = on_frequency[:, :-1]
        white_pm = rows / widths @ rows.T
        within_nodes = np.maximum(widths - 1 / widths, 0) / 3
        white_fm = 2 * between * steps @ between.T - rows * within_nodes @ rows.T

        edges = np.linspace(0, self._length, _CELLS + 1)
        before = np.searchsorted(times, edges, "right") - 1  # -1 picks the last, which is 0
        at_edges = on_frequency[:, before]
        at_edges[:, 0] = 0
        phase_cells = np.diff(at_edges)
        nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
        in_cells = 2 * np.log(np.clip(_FLICKER_PM_REACH * nearest, min(1, cell), cell) / widths)
        flicker_pm = phase_cells @ _FLICKER @ phase_cells.T + rows * in_cells @ rows.T

        summed = np.cumsum(between * steps, axis=1)
        cells = np.diff([np.interp(edges, times, np.append(0, row)) for row in summed])
        cells -= cells.mean(axis=1, keepdims=True)
        slow = {FLICKER_FM: _FLICKER, RANDOM_WALK_FM: _RANDOM_WALK * cell}
        return np.array(
            [white_pm, flicker_pm, white_fm, *(cells @ each @ cells.T for each in slow.values())]
        )


class PhaseFits:
    """The weights of least squares on the phase, in which each segment has its own origin."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        starts, stops, segments = layout.pieces(layout.stops)
        counts = stops - starts
        # Two nodes so far apart have the moments of the piece's points, up to the third.
        spread = np.sqrt((counts**2 - 1.0) / 12)[:, None] * [-1, 1]
        self._times = (((starts + stops - 1) / 2)[:, None] + spread).ravel()
        self._widths = np.repeat(counts / 2, 2)
        self._segments = np.repeat(segments, 2)

    def offset_and_drift(self) -> Weights:
        """Return the weights of `phase-fit`'s offset, and of `quadratic`'s drift per slot."""
        widths, t = self._widths, self._times - self._layout.length / 2
        line, parabola = self._centred(t, widths), self._centred(t * t / 2, widths)
        slope = _fitted(line, widths)
        return self._weights([slope, _fitted(parabola - line * (slope @ parabola), widths)])

    def quarters(self) -> tuple[Weights, Array]:
        """Return the weights of `phase-fit`'s offset in each quarter, and those offsets."""
        rows, offsets = [], []
        for first, last in self._layout.quarters:
            widths = self._widths * ((first <= self._times) & (self._times < last))
            rows.append(_fitted(self._centred(self._times, widths), widths))
            part = self._layout.span.part(first, last - first)
            offsets.append(trend.fit(part, "phase-fit").offset)
        return self._weights(rows), np.array(offsets)

    def _centred(self, values: Array, widths: Array) -> Array:
        sums, counts = (np.bincount(self._segments, each) for each in (values * widths, widths))
        return values - (sums / np.maximum(counts, 0.5))[self._segments]

    def _weights(self, rows: list[Array]) -> Weights:
        return Weights(self._layout.length, self._times, self._widths, np.array(rows))


class FrequencyFits:
    """The weights of least squares on the frequency."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._firsts, self._lasts, _ = layout.pieces(layout.stops - 1)
        self._slots = self._lasts - self._firsts

    def drift(self) -> Weights:
        """Return the weights of `linear`'s drift per slot."""
        middles = (self._firsts + self._lasts) / 2
        line = middles - middles @ self._slots / max(self._slots.sum(), 1)
        factors = _fitted(line, self._slots) / self._slots
        return _of_changes(self._layout, self._firsts, self._lasts, factors[None])

    def quarters(self) -> tuple[Weights, Array]:
        """Return the weights of the mean frequency in each quarter, and those means."""
        layout, span, firsts, lasts = self._layout, self._layout.span, self._firsts, self._lasts
        inside = np.array([(first <= firsts) & (lasts <= last) for first, last in layout.quarters])
        factors = inside / np.maximum(inside @ self._slots, 1)[:, None]
        parts = (span.part(first, last - first + 1) for first, last in layout.quarters)
        means = [trend.mean_of_present(part.frequency()) for part in parts]
        return _of_changes(layout, firsts, lasts, factors), np.array(means)


def endpoint_weights(layout: Layout) -> Weights:
    """Return the weights of the offset by `endpoints`."""
    starts, stops, segments = layout.starts, layout.stops, layout.segments
    firsts = starts[np.diff(segments, prepend=-1) > 0]
    lasts = stops[np.diff(segments, append=segments[-1] + 1) > 0] - 1
    return _of_changes(layout, firsts, lasts, np.ones((1, len(firsts))) / np.sum(lasts - firsts))


def _of_changes(layout: Layout, firsts: Array, lasts: Array, factors: Array) -> Weights:
    """Return the sums of the changes of phase from `firsts` to `lasts`, each times its factor."""
    times, nodes = np.unique(np.append(firsts, lasts), return_inverse=True)
    rows = np.array([np.bincount(nodes, np.append(-row, row)) for row in factors])
    return Weights(layout.length, times.astype(float), np.ones(len(times)), rows)


def _fitted(shape: Array, counts: Array) -> Array:
    """Return the weights that find the factor of this shape, or zeros if nothing shows it."""
    squares = counts @ shape**2
    return counts * shape / squares if squares > 1e-9 else np.zeros(len(shape))
