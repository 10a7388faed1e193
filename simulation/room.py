"""A simulated room, and the signals that follow its temperature."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..model.measurement import Measurement
from .clocks import Floats
from .signals import Signal

_MEAN_DEGC = 22.0
_DAILY_DEGC, _COOLING_DEGC, _WANDER_DEGC = 0.5, 0.2, 0.04  # amplitudes, the last of each slow wave
_COOLING_PERIOD_S = 1700.0
_WANDER_PERIODS_S = np.geomspace(600, 300_000, 40)
_SENSOR_NOISE_DEGC = 0.003


class Room:
    """A temperature with a daily cycle, an air conditioner's cycle, and a slow wander.

    It is a function of time alone, so that a thermometer and a clock can each read it at their own
    pace.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._periods_s = np.r_[86400, _COOLING_PERIOD_S, _WANDER_PERIODS_S]
        wander = _WANDER_DEGC * (_WANDER_PERIODS_S / 10_000) ** 0.25
        self._amplitudes = np.r_[_DAILY_DEGC, _COOLING_DEGC, wander]
        self._phases = np.random.default_rng(seed).uniform(0, math.tau, len(self._periods_s))

    def rise(self, times_s: NDArray[np.floating]) -> Floats:
        """Return the kelvins by which the room is warmer than its mean, at these times."""
        angles = math.tau * times_s[:, None] / self._periods_s + self._phases
        return np.sin(angles) @ self._amplitudes


class RoomTemperature:
    """The signal of a thermometer in a room, in degrees Celsius."""

    remaining = math.inf

    def __init__(self, room: Room, seed: int | None = None) -> None:
        self._room = room
        self._random = np.random.default_rng(seed)
        self._time_s = 0.0

    def take(self, count: int, measurement: Measurement) -> Floats:
        times_s = self._time_s + measurement.tau0_s * np.arange(1, count + 1)
        self._time_s += measurement.tau0_s * count
        noise = _SENSOR_NOISE_DEGC * self._random.normal(size=count)
        return _MEAN_DEGC + self._room.rise(times_s) + noise


class InRoom:
    """A clock's signal, whose fractional frequency follows a room's temperature after a lag."""

    def __init__(self, signal: Signal, room: Room, per_kelvin: float, lag_s: float = 0.0) -> None:
        self._signal, self._room = signal, room
        self._per_kelvin, self._lag_s = per_kelvin, lag_s
        self._time_s = self._phase_s = 0.0
        self.remaining = signal.remaining

    def take(self, count: int, measurement: Measurement) -> Floats:
        values = self._signal.take(count, replace(measurement, nominal_hz=None))
        self.remaining = self._signal.remaining
        ends_s = self._time_s + measurement.tau0_s * np.arange(1, count + 1)
        self._time_s += measurement.tau0_s * count
        middles_s = ends_s - measurement.tau_unit_s / 2
        y = self._per_kelvin * self._room.rise(middles_s - self._lag_s)
        if measurement.kind == "phase":
            phase_s = self._phase_s + np.cumsum(y) * measurement.tau0_s
            self._phase_s += y.sum() * measurement.tau0_s
            return values + phase_s
        return measurement.nominal_hz * (1 + values + y) if measurement.nominal_hz else values + y
