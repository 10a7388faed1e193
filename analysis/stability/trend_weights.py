"""The weights that the estimators of offset and drift give to a span's phase, and their variances.

Each estimator is a weighted sum of phase, so its variance follows from the covariance of the noise.
The weights are smooth between gaps. A few hundred nodes therefore stand for all the points, and
the cost does not grow with the length of the span. Time is in slots from the span's first point.
"""

from functools import cached_property

import numpy as np

from ..compiled import Array
from ..span import Span
from . import piece_sums
from .covariances import FLICKER_FM, RANDOM_WALK_FM, flicker_covariance
from .deadtime import reading_covariance
from .runs import runs_of

_CELLS = 64
_MOST_KNOTS, _LEAST_KNOT_SPACING = 17, 2  # the spacing is in slots
_LAGS = np.abs(np.arange(_CELLS) - np.arange(_CELLS)[:, None]).astype(float)
_FLICKER = flicker_covariance(_LAGS)  # of the cells' means, of phase or of frequency
_RANDOM_WALK = reading_covariance(RANDOM_WALK_FM, _LAGS)
_FLICKER_PM_REACH = np.exp(1.5)  # at a lag of t, flicker PM's covariance is -2 ln(t times this)


class Layout:
    """Where a span has its points: in runs with no gap, each in one of its segments."""

    def __init__(self, points: int, starts: Array, stops: Array, segments: Array) -> None:
        self.length, self.starts, self.stops = points - 1, starts, stops
        self.segments = segments  # of each run, from 0
        self._edges = np.arange(_CELLS + 1) * self.length // _CELLS

    def triangles(self, times: Array) -> Array:
        """Return, as rows, triangles that overlap by half and cover the span, at these times."""
        count = min(_MOST_KNOTS, self.length // _LEAST_KNOT_SPACING + 2)
        places = times * (count - 1) / self.length
        return np.maximum(1 - np.abs(places - np.arange(count)[:, None]), 0)

    def pieces(self, stops: Array) -> tuple[Array, Array, Array]:
        """Cut the runs, up to these stops, into cells. Return the starts, stops and segments."""
        starts, edges = self.starts, self._edges
        runs = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
        cuts = np.unique(edges[(starts[runs] < edges) & (edges < stops[runs])])
        firsts, lasts = (np.sort(np.append(ends[starts < stops], cuts)) for ends in (starts, stops))
        return firsts, lasts, self.segments[np.searchsorted(starts, firsts, "right") - 1]


def whole_layout(points: int) -> Layout:
    """Return the layout of so many points with no gap or break."""
    return Layout(points, np.array([0]), np.array([points]), np.array([0]))


def layout_of(span: Span) -> Layout:
    """Return the layout of any span."""
    starts, stops = runs_of(span)
    segments = np.zeros(len(starts), int)
    if len(span.reach):
        origins = np.maximum(starts - span.reach[span.first + starts], 0)
        segments = np.unique(origins, return_inverse=True)[1]
    return Layout(span.points, starts, stops, segments)


class Weights:
    """Weighted sums of phase, one to a row. The weights of each row add up to 0.

    A column is a node: the mean of `widths` points around the time `times`, which rise.
    """

    def __init__(self, length: int, times: Array, widths: Array, rows: Array) -> None:
        self._length = length
        self._times, self._widths, self.rows = times, widths, rows

    @property
    def epochs(self) -> Array:
        """For sums that give a frequency, the times at which a drifting clock has it."""
        middle = self._length / 2
        return middle + self.rows @ (self._times - middle) ** 2 / 2

    @property
    def responses(self) -> Array:
        """What each sum gives for a frequency offset of 1, and for a drift of 1 per slot."""
        t = self._times - self._length / 2
        return self.rows @ np.array([t, t * t / 2]).T

    @cached_property
    def covariances(self) -> Array:
        """The covariance matrix of the sums, for each of the five noises at a level of 1.

        Under flicker and random-walk FM a clock has no fixed frequency. For those, a sum that
        gives a frequency is taken less the true mean over the whole span.
        """
        times, widths, rows = self._times, self._widths, self.rows
        steps, cell = np.diff(times), self._length / _CELLS
        on_frequency = -np.cumsum(rows, axis=1)  # from each node to the next
        between = on_frequency[:, :-1]
        white_pm = rows / widths @ rows.T
        within_nodes = np.maximum(widths - 1 / widths, 0) / 3
        white_fm = 2 * between * steps @ between.T - rows * within_nodes @ rows.T

        edges = cell * np.arange(_CELLS + 1)
        before = np.searchsorted(times, edges, "right") - 1  # -1 picks the last, which is 0
        at_edges = on_frequency[:, before]
        at_edges[:, 0] = 0
        phase_cells = np.diff(at_edges)
        apart = np.concatenate([[np.inf], steps, [np.inf]])
        reach = (_FLICKER_PM_REACH * np.minimum(apart[1:], apart[:-1])).clip(min(1, cell), cell)
        flicker_pm = phase_cells @ _FLICKER @ phase_cells.T
        flicker_pm += rows * (2 * np.log(reach / widths)) @ rows.T

        # The integral of the weight on frequency, up to each edge, gives each cell's weight.
        moments = np.cumsum(rows * times, axis=1)[:, before] * (before >= 0)
        cells = np.diff(moments + edges * on_frequency[:, before])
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
        self._pieces, counts = (starts, stops, segments), stops - starts
        # Two nodes so far apart have the moments of the piece's points, up to the third.
        spread = np.sqrt((counts**2 - 1.0) / 12)[:, None] * [-1, 1]
        self._times = (((starts + stops - 1) / 2)[:, None] + spread).ravel()
        self._widths = np.repeat(counts / 2, 2)
        self._segments = np.repeat(segments, 2)
        self._first_nodes = np.searchsorted(self._segments, np.arange(segments[-1] + 1))

    def offset_and_drift(self) -> Weights:
        """Return the weights of `phase-fit`'s offset, and of `quadratic`'s drift per slot."""
        widths, t = self._widths, self._times - self._layout.length / 2
        line, parabola = self._centred(np.array([t, t * t / 2]))
        slope = _fitted(line, widths)
        drift = _fitted(parabola - line * (slope @ parabola), widths)
        return self._weights(np.array([slope, drift]))

    @cached_property
    def slow_weights(self) -> Weights:
        """The weights of the phase summed under each triangle."""
        return self._weights(self._widths * self._centred(self._layout.triangles(self._times)))

    def slow_sums(self, span: Span) -> Array:
        """Return those sums, for a span that has this layout."""
        starts, stops, segments = self._pieces
        origins = starts[self._first_nodes // 2][segments]
        return self.slow_weights.rows @ piece_sums.phase_at_nodes(span, origins, starts, stops)

    def _centred(self, rows: Array) -> Array:
        """Return each row less its mean in each segment."""
        widths, firsts = self._widths, self._first_nodes
        means = np.add.reduceat(rows * widths, firsts, axis=1) / np.add.reduceat(widths, firsts)
        return rows - means[:, self._segments]

    def _weights(self, rows: Array) -> Weights:
        return Weights(self._layout.length, self._times, self._widths, rows)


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

    @cached_property
    def slow_weights(self) -> Weights:
        """The weights of the frequency summed under each triangle."""
        return _of_changes(self._layout, self._firsts, self._lasts, self._triangles)

    def slow_sums(self, span: Span) -> Array:
        """Return those sums, for a span that has this layout."""
        return self._triangles @ piece_sums.phase_changes(span, self._firsts, self._lasts)

    @cached_property
    def _triangles(self) -> Array:
        return self._layout.triangles((self._firsts + self._lasts) / 2)


def endpoint_weights(layout: Layout) -> Weights:
    """Return the weights of the offset by `endpoints`."""
    starts, stops, segments = layout.starts, layout.stops, layout.segments
    firsts = starts[np.diff(segments, prepend=-1) > 0]
    lasts = stops[np.diff(segments, append=segments[-1] + 1) > 0] - 1
    return _of_changes(layout, firsts, lasts, np.ones((1, len(firsts))) / np.sum(lasts - firsts))


def _of_changes(layout: Layout, firsts: Array, lasts: Array, factors: Array) -> Weights:
    """Return the sums of the changes of phase from `firsts` to `lasts`, each times its factor."""
    times = np.union1d(firsts, lasts)
    rows = np.zeros((len(factors), len(times)))
    rows[:, times.searchsorted(firsts)] = -factors
    rows[:, times.searchsorted(lasts)] += factors
    return Weights(layout.length, times.astype(float), np.ones(len(times)), rows)


def _fitted(shape: Array, counts: Array) -> Array:
    """Return the weights that find the factor of this shape, or zeros if nothing shows it."""
    squares = counts @ shape**2
    return counts * shape / squares if squares > 1e-9 else np.zeros(len(shape))
