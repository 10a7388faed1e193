"""The spacing of a dual mixer's readings, measured from their tags or their arrival."""

import math
from collections import deque
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

_FIT_POINTS = 9
_GROUP = 3  # points of one scale give one point of the next
_SCALES = 8  # the longest spans 59,000 readings
_NOMINAL = 1e-6  # a spacing this close to the nominal one may be a timer's, or come from rounding
# A fit's slope at its end is in error by up to so many times the residuals' range, over its length.
_LINE_RANGES, _PARABOLA_RANGES = 6, 40
_LONGEST_POLL_S = 0.25
_LARGEST_ERROR = 0.2  # of the spacing; beyond it, the readings are a backlog or a replay


class PacePoint(NamedTuple):
    """One reading's place in time."""

    slot: int
    time_s: float
    interval_s: float  # with its spillovers undone


class Pace(NamedTuple):
    """The present pace of the readings. Each field is in seconds for one slot."""

    spacing_s: float
    step_s: float  # of the interval
    bound_s: float  # on the error of the present spacing, with or without the step


class _Curve(NamedTuple):
    """A fit of time against slots, at its last slot."""

    slope: float
    drift: float  # of the slope
    bound: float  # on the error of the slope


class _Fit(NamedTuple):
    """The fits to the times of the starts and of the stops, which end at `slot`."""

    slot: int
    starts: _Curve
    stops: _Curve
    bound_s: float

    def pace_at(self, slot: int) -> Pace:
        start_s, stop_s = (
            c.slope + c.drift * (slot - self.slot) for c in (self.starts, self.stops)
        )
        return Pace(start_s, stop_s - start_s, self.bound_s)


class PaceMeter:
    """The meter of the spacing, over the length of time that bounds it best.

    A long fit averages jitter away, and a short one follows a beat that wanders. So there is a fit
    at each of several scales. A point of one scale is the median of three of the scale below,
    which leaves out the late readings.
    """

    def __init__(self, nominal_s: float) -> None:
        self._nominal_s = nominal_s
        self._groups: list[list[PacePoint]] = [[] for _ in range(_SCALES)]
        self._points = [deque[PacePoint](maxlen=_FIT_POINTS) for _ in range(_SCALES)]
        self._fits: list[_Fit] = []
        self.best: Pace | None = None

    @property
    def quick_bound_s(self) -> float:
        """The bound on the spacing that the last few tens of points give."""
        return self._fits[0].bound_s if self._fits else math.inf

    def add(self, point: PacePoint, resolution_s: float | None) -> bool:
        """Add a point, and return whether the fits have changed.

        `resolution_s` is that of its time. Give None for a time of arrival, which a poll may round.
        """
        slot = point.slot
        for scale, (group, points) in enumerate(zip(self._groups, self._points, strict=True)):
            group.append(point)
            if len(group) < _GROUP:
                break
            spacing_s = self.best.spacing_s if self.best else self._nominal_s
            point = sorted(group, key=lambda p: p.time_s - p.slot * spacing_s)[_GROUP // 2]
            group.clear()
            points.append(point)
            if len(points) == _FIT_POINTS:
                self._fits[scale : scale + 1] = [self._fit(points, resolution_s)]
        if self._groups[0] or not self._fits:
            return False
        self.best = self._best_pace(slot)
        return True

    def _fit(self, points: deque[PacePoint], resolution_s: float | None) -> _Fit:
        last = points[-1]
        slots = [p.slot - last.slot for p in points]
        starts = _curve(slots, [p.time_s - last.time_s for p in points])
        stops_s = [(p.time_s - last.time_s) + (p.interval_s - last.interval_s) for p in points]
        stops = _curve(slots, stops_s)
        if resolution_s is None or abs(starts.slope / self._nominal_s - 1) < _NOMINAL:
            resolution_s = min(self._nominal_s, _LONGEST_POLL_S)
        bound_s = max(starts.bound, stops.bound) + resolution_s / -slots[0]
        return _Fit(last.slot, starts, stops, bound_s)

    def _best_pace(self, slot: int) -> Pace | None:
        """Return the tightest pace that no shorter fit contradicts, if it can be a beat's."""
        best = self._fits[0].pace_at(slot)
        for fit in self._fits[1:]:
            pace = fit.pace_at(slot)
            if abs(pace.spacing_s - best.spacing_s) > pace.bound_s + best.bound_s:
                break
            if pace.bound_s < best.bound_s:
                best = pace
        error_s = abs(best.spacing_s - self._nominal_s) + best.bound_s
        return best if error_s < _LARGEST_ERROR * self._nominal_s else None


def _curve(slots: list[int], values: list[float]) -> _Curve:
    """Return the least-squares line up to slot 0, or the parabola if that is clearly better."""
    slope, residuals = _regress(slots, values)
    slope_of_squares, squares = _regress(slots, [slot * slot for slot in slots])
    bend, left = _regress(squares, residuals)
    line = _Curve(slope, 0.0, _LINE_RANGES * (max(residuals) - min(residuals)) / -slots[0])
    bound = _PARABOLA_RANGES * (max(left) - min(left)) / -slots[0]
    return _Curve(slope - bend * slope_of_squares, 2 * bend, bound) if bound < line.bound else line


def _regress(x: Sequence[float], y: Sequence[float]) -> tuple[float, list[float]]:
    """Return the slope of y against x, and the residuals but for a constant."""
    mean = sum(x) / len(x)
    centred = [one - mean for one in x]
    slope = sum(map(mul, centred, y)) / sum(map(mul, centred, centred))
    return slope, [b - slope * a for a, b in zip(x, y, strict=True)]
