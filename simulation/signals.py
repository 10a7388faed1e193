"""The signals that can be connected to an emulated instrument's inputs."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..formats.record import FileRecord
from ..model.measurement import Measurement
from .clocks import CABLE_DELAY_S, ClockModel, Floats, SimulatedClock

_BLOCK = 1000  # readings; a clock's noise depends on how many are drawn at once


class Signal(Protocol):
    """A source of readings for an emulator."""

    remaining: float  # readings

    def take(self, count: int, measurement: Measurement) -> Floats:
        """Return the next readings, in Hz if the measurement has a nominal. NaN means no signal."""
        ...


class Simulated:
    """One simulated clock, against a perfect reference."""

    remaining = math.inf

    def __init__(self, model: ClockModel, seed: int | None = None) -> None:
        self._clock = SimulatedClock(model, seed)

    def take(self, count: int, measurement: Measurement) -> Floats:
        if measurement.kind == "phase":
            return self._clock.phase_s(count, measurement.tau0_s)
        y = self._clock.frequency(count, measurement.tau_unit_s, measurement.tau0_s)
        return measurement.nominal_hz * (1 + y) if measurement.nominal_hz else y


class ClockDifference:
    """The phase of one clock against another. The same model and seed give the same clock."""

    remaining = math.inf

    def __init__(self, *clocks: tuple[ClockModel, int]) -> None:
        self._clocks = [SimulatedClock(*clock) for clock in clocks]
        self._ahead_s = np.zeros(0)

    def take(self, count: int, measurement: Measurement) -> Floats:
        while len(self._ahead_s) < count:
            first, second = (clock.phase_s(_BLOCK, measurement.tau0_s) for clock in self._clocks)
            self._ahead_s = np.r_[self._ahead_s, first - second + CABLE_DELAY_S]
        taken, self._ahead_s = self._ahead_s[:count], self._ahead_s[count:]
        return taken


class MixedSignal:
    """A signal mixed down to a beat note, by an offset oscillator below the carrier."""

    def __init__(self, signal: Signal, carrier_hz: float, beat_hz: float) -> None:
        self._signal = signal
        self._carrier_hz, self._beat_hz = carrier_hz, beat_hz
        self.remaining = signal.remaining

    def take(self, count: int, measurement: Measurement) -> Floats:
        values = self._signal.take(count, replace(measurement, nominal_hz=None))
        self.remaining = self._signal.remaining
        if measurement.kind == "frequency":
            return self._beat_hz + values * self._carrier_hz
        return values * self._carrier_hz % 1 / self._beat_hz


class Replay:
    """Recorded values, given unchanged whatever the instrument is set to measure."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self.remaining: float = len(values)

    @classmethod
    def of(cls, record: FileRecord) -> "Replay":
        """Return a replay of the record, with NaN in its gaps."""
        slots = record.samples["slot"] - record.samples["slot"][0]
        values = np.full(slots[-1] + 1, np.nan)
        values[slots] = record.samples["value"]
        return cls(values)

    def take(self, count: int, measurement: Measurement) -> Floats:
        taken, self._values = self._values[:count], self._values[count:]
        self.remaining = len(self._values)
        return taken
