"""Clocks with power-law noise, simulated for as long as anyone reads them."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Flicker FM is a sum of equal first-order lags, with two time constants to a decade.
_LAGS_STEPS = np.logspace(-2, 6, 17)
_LAG_SIGMA = math.sqrt(math.log(10) / 2 / (2 * math.log(2)))


@dataclass(frozen=True)
class ClockModel:
    """A clock against its reference. Each FM noise is given by its Allan deviation at 1 s."""

    white_pm_s: float = 0.0  # rms, of each reading
    white_fm: float = 0.0
    flicker_fm: float = 0.0
    random_walk_fm: float = 0.0
    frequency_offset: float = 0.0
    drift_per_day: float = 0.0
    degrades_after_s: float = math.inf
    degraded_white_fm: float = 0.0
    phase_offset_s: float = 0.0


CAESIUM = ClockModel(white_pm_s=3e-12, white_fm=8e-12, flicker_fm=1e-14, frequency_offset=2e-13)
RUBIDIUM = ClockModel(
    white_pm_s=3e-12, white_fm=1e-11, flicker_fm=2e-13, frequency_offset=5e-12, drift_per_day=1e-12
)
# Tuned off its reference, so that a dual mixer at 10 MHz spills over every 1000 s.
MASER = ClockModel(white_pm_s=4e-14, white_fm=8e-14, flicker_fm=1e-15, frequency_offset=1e-10)
OCXO = ClockModel(
    white_fm=3e-12,
    flicker_fm=4e-12,
    random_walk_fm=2e-13,
    frequency_offset=2e-9,
    drift_per_day=2e-11,
)

CABLE_DELAY_S = 2.5e-7


class SimulatedClock:
    """One clock that follows a `ClockModel`. Each call goes on from where the last one ended."""

    def __init__(self, model: ClockModel, seed: int | None = None) -> None:
        self._model = model
        self._random = np.random.default_rng(seed)
        self._lags = np.zeros((len(_LAGS_STEPS), 1))
        self._walk = self._time_s = 0.0
        self._phase_s = CABLE_DELAY_S + model.phase_offset_s
        # Loading this takes seconds on a slow machine, which would time out a client's first query.
        self._filter = scipy.signal.lfilter

    def phase_s(self, count: int, spacing_s: float) -> Floats:
        """Return the next `count` readings of phase."""
        phase_s = self._phase_s + np.cumsum(self._averages(count, spacing_s)) * spacing_s
        self._phase_s = phase_s[-1]
        return phase_s + self._model.white_pm_s * self._random.normal(size=count)

    def frequency(self, count: int, gate_s: float, spacing_s: float) -> Floats:
        """Return the next `count` means of fractional frequency over a gate.

        The spacing is rounded to whole gates.
        """
        gates = round(spacing_s / gate_s)
        edges_s = self._model.white_pm_s * self._random.normal(size=count + 1)
        return self._averages(count * gates, gate_s)[::gates] + np.diff(edges_s) / gate_s

    def _averages(self, count: int, step_s: float) -> Floats:
        """Return the mean fractional frequency over each of the next `count` steps."""
        model, normal = self._model, self._random.normal
        time_s = self._time_s + step_s * np.arange(1, count + 1)
        self._time_s = time_s[-1]
        white_fm = np.where(
            time_s > model.degrades_after_s, model.degraded_white_fm, model.white_fm
        )
        y = white_fm / math.sqrt(step_s) * normal(size=count)
        y += model.flicker_fm * self._flicker(count)
        y += model.random_walk_fm * math.sqrt(3 * step_s) * self._random_walk(count)
        return y + model.frequency_offset + model.drift_per_day * time_s / 86400

    # The mean of either process over a step follows from its ends, plus independent noise.

    def _flicker(self, count: int) -> Floats:
        normal = self._random.normal
        end_weights = _LAGS_STEPS * np.tanh(0.5 / _LAGS_STEPS)
        y = math.sqrt(np.sum(2 * _LAGS_STEPS * (1 - 2 * end_weights))) * normal(size=count)
        for pole, weight, state in zip(
            np.exp(-1 / _LAGS_STEPS), end_weights, self._lags, strict=True
        ):
            gain = weight * math.sqrt(1 - pole**2)
            lag, state[:] = self._filter([gain, gain], [1, -pole], normal(size=count), zi=state)
            y += lag
        return _LAG_SIGMA * y

    def _random_walk(self, count: int) -> Floats:
        walk = self._walk + np.r_[0, np.cumsum(self._random.normal(size=count))]
        self._walk = walk[-1]
        return (walk[1:] + walk[:-1]) / 2 + self._random.normal(size=count) / math.sqrt(12)
