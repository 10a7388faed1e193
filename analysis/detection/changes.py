"""The change of phase and of frequency across a gap or a break, and its sigma.

Both tests compare a frequency with the earlier ones, less their drift: for the phase, the mean
frequency across the hole; for the frequency, that just after it. The sigma is how well the same
comparison comes out over the same lag in the record before the hole, so it holds for any noise.
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...model.measurement import Measurement
from ..compiled import Array
from .edges import SampleSource, earlier_rows, edge_after, edge_before

JUMP_SIGMAS = 7
EDGE_SAMPLES = 32  # on each side of the hole

_LEVEL_SAMPLES = 5  # whose median is the phase at an edge, so that two of them may be outliers
_ROWS, _FEWEST_TERMS = 64, 12  # of history
_SHORTEST_LAG = _LEVEL_SAMPLES  # slots
_QUIET_COUNTER_LAGS = (32, 1024)  # at which to look for one count, where the rows show none
_OTHER_FREQUENCY_SIGMAS = 4  # from here on, a frequency at an edge may explain a change of phase


class Change(NamedTuple):
    """A change beyond what offset and drift explain, in seconds or in fractional frequency."""

    size: float
    sigma: float  # of such a change where the clock has not jumped

    @property
    def is_jump(self) -> bool:
        return abs(self.size) > JUMP_SIGMAS * self.sigma


class LevelChange(NamedTuple):
    """The changes across one hole. Each is None where the record cannot tell."""

    phase: Change | None  # always None for frequency readings
    frequency: Change | None


def change_across(
    source: SampleSource, measurement: Measurement, before_slot: int, after_slot: int
) -> LevelChange:
    """Return the change from the samples up to `before_slot` to those from `after_slot` on.

    The phase is taken to be continuous between the two, whatever their segments are, and the
    samples between them are not used. `source` can be a `Series`. The record cannot tell without
    8 samples in a row on each side and about 120 before the hole, or if its values never vary.
    """
    before = edge_before(source, before_slot, EDGE_SAMPLES)
    after = edge_after(source, after_slot, EDGE_SAMPLES)
    if len(before) == 0 or len(after) == 0:
        return LevelChange(None, None)
    hole = Hole(source, measurement, before, after)
    return LevelChange(hole.phase_change(), hole.frequency_change())


class _Forecast(NamedTuple):
    """The frequency that the history leads one to expect, in the values' unit per slot."""

    frequency: float
    sigma: float
    drift: float  # per slot


class Hole:
    """A hole between two edges, each of which is part of a run. Times are slots from the first."""

    def __init__(
        self, source: SampleSource, measurement: Measurement, before: Array, after: Array
    ) -> None:
        self._source = source
        self._is_phase = measurement.kind == "phase"
        self._slot_s = measurement.tau0_s if self._is_phase else 1.0
        self._count = min(len(before), len(after)) // 4 * 4
        self._edges = np.stack([before[-self._count :], after[: self._count]])
        self._origin = int(before["slot"][-1])

    def phase_change(self) -> Change | None:
        """Return the change of phase that no frequency on either side explains, or None."""
        if not self._is_phase:
            return None
        start, first = self._phases(self._edges[:1], slice(-_LEVEL_SAMPLES, None))
        end, last = self._phases(self._edges[1:], slice(_LEVEL_SAMPLES))
        lag, middle = float(end[0] - start[0]), float(end[0] + start[0]) / 2
        if (found := self._forecast(lag, middle, self._mean_frequencies, 3)) is None:
            return None
        forecast, rows = found
        sigma = forecast.sigma * lag
        # A step of frequency in the hole, or just before it, adds phase too.
        halves = self._half_frequencies(rows)[1]
        edge_sigma = _rms(halves[:, 1] - halves[:, 0])
        resolution = self._resolution(rows)
        edge_sigma = max(edge_sigma, 2 * resolution / self._count)
        times, halves = self._half_frequencies(self._edges)
        others = halves - forecast.frequency - forecast.drift * (times - middle)
        others = np.median(np.c_[others, np.zeros(2)], axis=1)  # a phase step moves only one half
        stand_out = abs(others) > _OTHER_FREQUENCY_SIGMAS * math.hypot(edge_sigma, forecast.sigma)
        explained = lag * np.append(others[stand_out], 0)
        size = float(last[0] - first[0]) - forecast.frequency * lag
        unexplained = size - np.clip(size, explained.min(), explained.max())
        if unexplained != size:
            sigma = math.hypot(sigma, edge_sigma * lag)
        return self._change(float(unexplained), max(sigma, resolution / 2), rows, resolution)

    def frequency_change(self) -> Change | None:
        """Return the change of frequency, or None.

        It is no jump unless the two halves of each edge agree, since a phase step or a burst of
        outliers moves only one of them.
        """
        times, halves = self._half_frequencies(self._edges)
        start, end = times.mean(axis=1).tolist()
        if (found := self._forecast(end - start, end, self._row_frequencies, 1)) is None:
            return None
        forecast, rows = found
        size = float(halves[1].mean()) - forecast.frequency
        disagreement = float(np.abs(np.diff(halves - forecast.drift * times)).max())
        resolution = self._resolution(rows)
        one_count = resolution / (self._count / 4) if self._is_phase else resolution
        sigma = max(forecast.sigma, one_count / 2, 2 * disagreement / JUMP_SIGMAS)
        return self._change(size / self._slot_s, sigma / self._slot_s, rows, resolution)

    def _forecast(
        self,
        lag: float,
        time: float,
        frequencies_of: Callable[[Array, int], tuple[Array, Array, Array]],
        basis: int,
    ) -> tuple[_Forecast, Array] | None:
        """Return the forecast for this time and the rows that gave it, or None.

        Where the record is too short or too broken for this lag, a shorter one serves.
        """
        slots = round(lag)
        while slots >= _SHORTEST_LAG:
            if len(self._source.ending_at(self._origin - _FEWEST_TERMS * slots, 1)):
                rows = earlier_rows(self._source, self._origin, slots, _ROWS, self._count)
                if len(rows) > _FEWEST_TERMS:
                    times, frequencies, weights = frequencies_of(rows, slots)
                    if len(times) >= _FEWEST_TERMS + basis:
                        return _extrapolate(times, frequencies, weights, basis, time), rows
            slots = slots * 2 // 3
        return None

    def _mean_frequencies(self, rows: Array, lag: int) -> tuple[Array, Array, Array]:
        """Return the time, the value and the weight of the mean frequency from row to row."""
        times, phases = self._phases(rows, slice(-_LEVEL_SAMPLES, None))
        lags = np.diff(times)
        fit = (np.diff(rows["segment"][:, 0]) == 0) & (lag / 2 <= lags) & (lags <= 2 * lag)
        # A mean over a longer time is steadier than the one across the hole will be.
        weights = np.maximum(lags / lag, 1)
        return (times[1:] - lags / 2)[fit], (np.diff(phases) / lags)[fit], weights[fit]

    def _row_frequencies(self, rows: Array, lag: int) -> tuple[Array, Array, Array]:
        """Return the time, the value and the weight of the frequency within each row."""
        times, halves = self._half_frequencies(rows)
        times = times.mean(axis=1)
        apart = np.append(np.diff(times) >= lag / 2, True)
        return times[apart], halves.mean(axis=1)[apart], np.ones(np.count_nonzero(apart))

    def _phases(self, rows: Array, part: slice) -> tuple[Array, Array]:
        """Return the time and the phase of the middle of this part of each row."""
        times, values = rows["slot"] - self._origin, rows["value"]
        slopes = _slopes(times, values)[:, None]
        times, values = times[:, part], values[:, part]
        middles = times[:, _LEVEL_SAMPLES // 2]
        return middles, _median(values - slopes * (times - middles[:, None]))

    def _half_frequencies(self, rows: Array) -> tuple[Array, Array]:
        """Return the time and the frequency of each half of each row."""
        times = (rows["slot"] - self._origin).reshape(len(rows), 2, -1)
        values = rows["value"].reshape(times.shape)
        return times.mean(axis=2), _slopes(times, values) if self._is_phase else _median(values)

    def _wobble(self, rows: Array) -> Array:
        """Return the size of each change of frequency within each row, in the values' unit."""
        values = rows["value"]
        if self._is_phase:
            values = np.diff(values) / np.diff(rows["slot"])
        return np.abs(np.diff(values))

    def _resolution(self, rows: Array) -> float:
        """Return the least by which the values are seen to vary, or infinity if they never do.

        A coarse counter moves by one count now and then, which is no jump.
        """
        further_back = (
            earlier_rows(self._source, self._origin, lag, _ROWS, self._count)
            for lag in _QUIET_COUNTER_LAGS
        )
        for some in chain([rows], further_back):
            values = some["value"]
            steps = np.abs(np.diff(values.ravel()))
            if self._is_phase:  # whose every step can be many counts
                no_gap = some["slot"][:, 2:] - some["slot"][:, :-2] == 2
                steps = np.append(steps, np.abs(np.diff(values, 2))[no_gap])
            rounding = 8 * np.spacing(np.abs(values).max())
            if len(steps := steps[steps > rounding]):
                return float(steps.min())
        return math.inf

    def _change(self, size: float, sigma: float, rows: Array, resolution: float) -> Change | None:
        """Return the change, with a wider sigma if an edge is noisier than the rows before it."""
        if not math.isfinite(size + sigma):
            return None
        usual = max(float(_median(_median(self._wobble(rows)))), resolution)
        rise = float(_median(self._wobble(self._edges)).max()) / usual
        return Change(size, sigma * rise if rise > 2 else sigma)


def _extrapolate(
    times: Array, frequencies: Array, weights: Array, basis: int, time: float
) -> _Forecast:
    """Return the forecast from the median of the last `basis` frequencies, and the drift.

    Its sigma comes from making that forecast for each of the frequencies in turn.
    """
    drift = float(_median(np.diff(frequencies) / np.diff(times)))
    steady = frequencies - drift * (times - time)
    bases = np.arange(len(times) - basis + 1)[:, None] + np.arange(basis)
    forecasts, basis_times = _median(steady[bases]), _median(times[bases])
    errors = (steady[basis:] - forecasts[:-1]) * weights[basis:]
    sigma = _rms(errors) * (1 + (16 / len(errors)) ** 2)  # more than Student's t asks for
    # Further ahead than it was tried, the error can grow as fast as an unseen drift makes it,
    # and the drift that was seen may not last.
    tried, ahead = float(_median(times[basis:] - basis_times[:-1])), time - basis_times[-1]
    if ahead > tried:
        sigma = math.hypot(sigma * ahead / tried, drift * (ahead - tried) / 3)
    return _Forecast(float(forecasts[-1]), float(sigma), drift)


def _rms(errors: Array) -> float:
    """Return the rms, less a few that are far out, so that an earlier jump does not hide this."""
    sizes = np.sort(np.abs(errors))
    ordinary = len(sizes) - max(2, len(sizes) // 8)
    kept = sizes[sizes <= 4 * sizes[ordinary - 1]]
    return math.sqrt(kept @ kept / len(kept))


def _slopes(times: Array, values: Array) -> Array:
    """Return the median slope between samples that are half of the last axis apart."""
    half = times.shape[-1] // 2
    rises = values[..., half:] - values[..., :half]
    return _median(rises / (times[..., half:] - times[..., :half]))


def _median(values: Array) -> Array:
    """Return np.median along the last axis, which itself takes five times as long on so few."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
