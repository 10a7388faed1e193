"""Clocks in rooms, of known sensitivity, for the tests and the benchmark of the fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from tauwatch.analysis import sensitivity
from tauwatch.simulation.clocks import ClockModel, SimulatedClock
from tauwatch.simulation.room import Room

TAU0_S = 60.0
_STEPS = 4  # of the true temperature in each tau0
RANDOM_WALK = ClockModel(random_walk_fm=2e-13)
CRYSTAL = ClockModel(0, 3e-12, 4e-12, 5e-14, frequency_offset=2e-9, drift_per_day=2e-10)
FLICKER = ClockModel(flicker_fm=4e-12, drift_per_day=1e-10)
CAESIUM = ClockModel(white_pm_s=1e-10, white_fm=1e-11, flicker_fm=1e-13)


@dataclass(frozen=True)
class Case:
    clock: ClockModel
    room: str = "walk"  # or "daily", or "cycles", which is the emulators' room
    per_kelvin: float = 0.0
    delay_s: float = 0.0
    time_constant_s: float = 0.0
    sensor_noise: float = 0.0
    resolution: float = 0.0
    every: int = 1  # the thermometer reads once in so many tau0
    untidy: bool = False  # with gaps in both, a jump of frequency, and a glitch of the thermometer
    points: int = 360

    def but(self, **changes):
        return replace(self, **changes)

    def records(self, seed):
        """Return the clock's phase and the thermometer's readings."""
        random, step_s = np.random.default_rng([seed, 1]), TAU0_S / _STEPS
        times_s = step_s * np.arange(-self.points * _STEPS, self.points * _STEPS + 1)
        rise = {
            "walk": lambda: np.cumsum(random.normal(0, 0.01, len(times_s))),
            "daily": lambda: np.sin(2 * np.pi * (times_s / 86400 + random.random())),
            "cycles": lambda: Room(seed).rise(times_s),
        }[self.room]()
        felt = (rise[1:] + rise[:-1]) / 2  # over each step
        if self.time_constant_s:
            pole = np.exp(-step_s / self.time_constant_s)
            felt = lfilter([(1 - pole) / 2] * 2, [1, -pole], felt)
        felt = np.roll(felt, round(self.delay_s / step_s))[self.points * _STEPS :]
        phase_s = SimulatedClock(self.clock, seed).phase_s(self.points, TAU0_S)
        phase_s[1:] += self.per_kelvin * step_s * np.cumsum(felt)[_STEPS - 1 : -1 : _STEPS]
        readings = 22 + rise[self.points * _STEPS : -1 : _STEPS * self.every]
        readings += random.normal(0, self.sensor_noise, len(readings))
        if self.resolution:
            readings = self.resolution * np.round(readings / self.resolution)
        if self.untidy:
            start = random.integers(self.points // 4, self.points // 2)
            phase_s[start:] += 1e-9 * TAU0_S * np.arange(self.points - start)
            readings[random.integers(5, len(readings) - 5)] = 85
            for values in (phase_s, readings):
                values[random.random(len(values)) < 0.02] = np.nan
                start = random.integers(len(values))
                values[start : start + len(values) // 10] = np.nan
        return phase_s, readings

    def fit(self, seed):
        phase_s, readings = self.records(seed)
        return sensitivity(phase_s, readings, TAU0_S, "phase", auxiliary_tau0=TAU0_S * self.every)
