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

from ...model.events import NO_SIZES, JumpSizes
from ...model.measurement import Measurement
from ..compiled import Array
from .edges import SampleSource, earlier_rows
from .neighbours import FAR_SIGMAS
from .sides import sides_of

JUMP_SIGMAS = 7

_LEVEL_SAMPLES = 5  # whose median is the phase at an edge, so that two of them may be outliers
_ROWS, _FEWEST_ROWS = 64, 15  # of history
_FEWEST_TERMS = 12  # in a sigma
_AGREEMENT = 1 / 2  # the part of a frequency jump by which the halves of an edge may differ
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

    def reaches(self, size: float) -> bool:
        """Return whether it is a jump, or has this size from the config and is clear of noise."""
        return self.is_jump or abs(self.size) >= max(size, FAR_SIGMAS * self.sigma)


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
    if (sides := sides_of(source, measurement, NO_SIZES, before_slot, after_slot)) is None:
        return LevelChange(None, None)
    hole = Hole(source, measurement, sides.before, sides.after)
    return LevelChange(hole.phase_change(), hole.frequency_change())


class _History(NamedTuple):
    """Rows like the edges, from the record before a hole. Sizes are in the values' unit."""

    rows: Array
    lag: int  # from row to row, in slots
    resolution: float  # infinite if the values never vary
    wobble: float  # the usual change of frequency from one sample to the next


class _Frequencies(NamedTuple):
    """The frequencies that a history shows, in the values' unit per slot."""

    times: Array
    values: Array
    weights: Array  # by which to multiply the error of a forecast of each
    least_sigma: float  # a few coarse values can agree far better than the next one will


class _Forecast(NamedTuple):
    """The frequency that the history leads one to expect, in the values' unit per slot."""

    frequency: float
    sigma: float
    drift: float  # per slot


class Hole:
    """A hole between two edges, each of which is part of a run.

    Its times are in slots, from the last sample before it.
    """

    def __init__(
        self,
        source: SampleSource,
        measurement: Measurement,
        before: Array,
        after: Array,
        sizes: JumpSizes = NO_SIZES,
    ) -> None:
        self._source = source
        self._is_phase = measurement.kind == "phase"
        self._slot_s = measurement.tau0_s if self._is_phase else 1.0
        size = sizes.frequency * self._slot_s
        if self._is_phase and math.isfinite(sizes.phase_s):
            size = sizes.phase_s
        self._largest_count = size / JUMP_SIGMAS  # so that a configured size is never a few counts
        self._count = min(len(before), len(after)) // 4 * 4  # samples in each edge and each row
        self._edges = np.stack([before[-self._count :], after[: self._count]])
        self._origin = int(before["slot"][-1])
        self._half_times, self._halves = self._half_frequencies(self._edges)
        self._histories: dict[int, _History | None] = {}  # by lag

    @property
    def edges_differ(self) -> bool:
        """Whether the edges' frequencies differ by more than their halves do. It reads nothing."""
        before, after = self._halves.mean(axis=1)
        return bool(abs(after - before) > np.abs(np.diff(self._halves)).max() / _AGREEMENT)

    def phase_change(self) -> Change | None:
        """Return the change of phase that no frequency on either side explains, or None."""
        if not self._is_phase:
            return None
        start, first = self._phases(self._edges[:1], slice(-_LEVEL_SAMPLES, None))
        end, last = self._phases(self._edges[1:], slice(_LEVEL_SAMPLES))
        lag, middle = float(end[0] - start[0]), float(end[0] + start[0]) / 2
        # An earlier step spoils one mean frequency, so the forecast is the median of three.
        if (found := self._forecast(lag, middle, self._mean_frequencies, basis=3)) is None:
            return None
        forecast, history = found
        size, sigma = float(last[0] - first[0]) - forecast.frequency * lag, forecast.sigma * lag
        # A step of frequency in the hole, or just before it, adds phase too.
        halves = self._half_frequencies(history.rows)[1]
        edge_sigma = max(_rms(halves[:, 1] - halves[:, 0]), 2 * history.resolution / self._count)
        others = self._halves - forecast.frequency - forecast.drift * (self._half_times - middle)
        others = _median(np.c_[others, np.zeros(2)])  # a phase step moves only one half
        stand_out = abs(others) > _OTHER_FREQUENCY_SIGMAS * math.hypot(edge_sigma, forecast.sigma)
        could_add = lag * np.append(others[stand_out], 0)
        if added := float(np.clip(size, could_add.min(), could_add.max())):
            size, sigma = size - added, math.hypot(sigma, edge_sigma * lag)
        return Change(size, sigma * self._rise_in_noise(history))

    def frequency_change(self) -> Change | None:
        """Return the change of frequency, or None.

        It is no jump unless the two halves of each edge agree, since a phase step or a burst of
        outliers moves only one of them.
        """
        start, end = self._half_times.mean(axis=1).tolist()
        if (found := self._forecast(end - start, end, self._row_frequencies, basis=1)) is None:
            return None
        forecast, history = found
        size = float(self._halves[1].mean()) - forecast.frequency
        halves_apart = np.abs(np.diff(self._halves - forecast.drift * self._half_times)).max()
        sigma = max(forecast.sigma, float(halves_apart) / _AGREEMENT / JUMP_SIGMAS)
        return Change(size / self._slot_s, sigma * self._rise_in_noise(history) / self._slot_s)

    def _forecast(
        self,
        lag: float,
        time: float,
        frequencies_of: Callable[[_History], _Frequencies],
        basis: int,
    ) -> tuple[_Forecast, _History] | None:
        """Return the forecast for this time and the history that gave it, or None.

        Where the record is too short or too broken for this lag, a shorter one serves.
        """
        slots = int(float(f"{lag:.2g}"))  # rounded, so that both tests read the same rows
        while slots >= _SHORTEST_LAG:
            if slots not in self._histories:
                self._histories[slots] = self._read_history(slots)
            if history := self._histories[slots]:
                if math.isinf(history.resolution):
                    return None
                if len((frequencies := frequencies_of(history)).times) >= _FEWEST_TERMS + basis:
                    return _extrapolate(frequencies, basis, time), history
            slots = slots * 2 // 3
        return None

    def _read_history(self, lag: int) -> _History | None:
        """Return the history at this lag, or None if the record has too little of it."""
        if len(self._source.ending_at(self._origin - _FEWEST_ROWS * lag, 1)) == 0:
            return None
        rows = earlier_rows(self._source, self._origin, lag, _ROWS, self._count)
        if len(rows) < _FEWEST_ROWS:
            return None
        resolution = min(self._resolution(rows), self._largest_count)
        wobble = float(_median(self._wobble(rows)))
        return _History(rows, lag, resolution, max(wobble, resolution))

    def _mean_frequencies(self, history: _History) -> _Frequencies:
        """Return the mean frequency from each row to the next, within the segments."""
        rows, lag = history.rows, history.lag
        times, phases = self._phases(rows, slice(-_LEVEL_SAMPLES, None))
        lags = np.diff(times)
        fit = (np.diff(rows["segment"][:, 0]) == 0) & (lag / 2 <= lags) & (lags <= 2 * lag)
        return _Frequencies(
            times=(times[1:] - lags / 2)[fit],
            values=(np.diff(phases) / lags)[fit],
            weights=np.maximum(lags / lag, 1)[fit],  # a longer mean is steadier than the hole's
            least_sigma=max(history.resolution / 2, history.wobble / 4) / lag,
        )

    def _row_frequencies(self, history: _History) -> _Frequencies:
        """Return the frequency within each row."""
        times, halves = self._half_frequencies(history.rows)
        times = times.mean(axis=1)
        apart = np.append(np.diff(times) >= history.lag / 2, True)
        slope_slots = self._count / 4 if self._is_phase else 1
        return _Frequencies(
            times=times[apart],
            values=halves.mean(axis=1)[apart],
            weights=np.ones(np.count_nonzero(apart)),
            least_sigma=max(history.resolution / 2, history.wobble / self._count) / slope_slots,
        )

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
        """Return each row's median change of frequency from one sample to the next."""
        values = rows["value"]
        if self._is_phase:
            values = np.diff(values) / np.diff(rows["slot"])
        return _median(np.abs(np.diff(values)))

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

    def _rise_in_noise(self, history: _History) -> float:
        """Return how many times noisier than the history an edge is, or 1 if that is not clear."""
        rise = float(self._wobble(self._edges).max()) / history.wobble
        return rise if rise > 2 else 1.0


def _extrapolate(frequencies: _Frequencies, basis: int, time: float) -> _Forecast:
    """Return the forecast from the median of the last `basis` frequencies, and the drift.

    Its sigma comes from making that forecast for each of the frequencies in turn.
    """
    times, values, weights, least_sigma = frequencies
    drift = float(_median(np.diff(values) / np.diff(times)))
    steady = values - drift * (times - time)
    bases = np.arange(len(times) - basis + 1)[:, None] + np.arange(basis)
    forecasts, basis_times = _median(steady[bases]), _median(times[bases])
    errors = (steady[basis:] - forecasts[:-1]) * weights[basis:]
    # A sigma from few terms can be too small, so it is widened about as Student's t would be.
    sigma = max(_rms(errors) * (1 + (15 / len(errors)) ** 2), least_sigma)
    # Further ahead than it was tried, the error can grow as fast as an unseen drift makes it,
    # and a drift that was seen only briefly may not last.
    tried, ahead = float(_median(times[basis:] - basis_times[:-1])), time - basis_times[-1]
    if ahead > tried:
        doubt = min(ahead / (times[-1] - times[0]), 1 / 3)
        sigma = math.hypot(sigma * ahead / tried, doubt * drift * (ahead - tried))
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
