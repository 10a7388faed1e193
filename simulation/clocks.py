"""Clocks with power-law noise, simulated for as long as anyone reads them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]

# Flicker FM is a sum of equal first-order lags, two to a decade, from 0.1 to 1e7 steps.
_FLICKER_POLES = np.exp(-1 / np.logspace(-1, 7, 17))
_FLICKER_LAG_SIGMA = math.sqrt(math.log(10) / 2 / (2 * math.log(2)))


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


CAESIUM = ClockModel(white_pm_s=3e-12, white_fm=8e-12, flicker_fm=1e-14, frequency_offset=2e-13)
RUBIDIUM = ClockModel(
    white_pm_s=3e-12, white_fm=1e-11, flicker_fm=2e-13, frequency_offset=5e-12, drift_per_day=1e-12
)
OCXO = ClockModel(
    white_fm=3e-12,
    flicker_fm=4e-12,
    random_walk_fm=2e-13,
    frequency_offset=2e-9,
    drift_per_day=2e-11,
)

_CABLE_DELAY_S = 2.5e-7


class SimulatedClock:
    def __init__(self, model: ClockModel, seed: int | None = None) -> None:
        self._model = model
        self._random = np.random.default_rng(seed)
        self._lags = np.zeros((len(_FLICKER_POLES), 1))
        self._walk = self._time_s = 0.0
        self._phase_s = _CABLE_DELAY_S

    def phase_s(self, count: int, spacing_s: float) -> Floats:
        phase_s = self._phase_s + np.cumsum(self._averages(count, spacing_s)) * spacing_s
        self._phase_s = phase_s[-1]
        return phase_s + self._model.white_pm_s * self._random.normal(size=count)

    def frequency(self, count: int, gate_s: float, spacing_s: float) -> Floats:
        """Averages over a gate. The spacing is rounded to whole gates."""
        gates = round(spacing_s / gate_s)
        edges_s = self._model.white_pm_s * self._random.normal(size=count + 1)
        return self._averages(count * gates, gate_s)[::gates] + np.diff(edges_s) / gate_s

    def _averages(self, count: int, step_s: float) -> Floats:
        """Fractional frequency over each of the next steps."""
        model, normal = self._model, self._random.normal
        time_s = self._time_s + step_s * np.arange(1, count + 1)
        self._time_s = time_s[-1]
        white_fm = np.where(
            time_s > model.degrades_after_s, model.degraded_white_fm, model.white_fm
        )
        y = white_fm / math.sqrt(step_s) * normal(size=count)
        for pole, state in zip(_FLICKER_POLES, self._lags, strict=True):
            lag, state[:] = lfilter(
                [math.sqrt(1 - pole**2)], [1, -pole], normal(size=count), zi=state
            )
            y += model.flicker_fm * _FLICKER_LAG_SIGMA * lag
        stride = model.random_walk_fm * math.sqrt(3 * step_s)
        walk = self._walk + np.r_[0, np.cumsum(stride * normal(size=count))]
        self._walk = walk[-1]
        # The mean of a random walk over a step is that of its ends, and a little more noise.
        y += (walk[1:] + walk[:-1]) / 2 + stride / math.sqrt(12) * normal(size=count)
        return y + model.frequency_offset + model.drift_per_day * time_s / 86400
