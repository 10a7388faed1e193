"""Instruments that obey commands in order, and can take one reading for each."""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace

from ..model.measurement import Measurement
from .emulator import Bench, Emulator
from .options import BUSES

_FREE_RUNNING = 3e-8  # its own oscillator's error, without the reference


class Busy(Exception):
    """The command cannot end yet, and holds up those after it."""


class CommandEmulator(Emulator, ABC):
    connections = (*BUSES, "socket")
    line_end = "\n"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._commands: deque[str | None] = deque()  # None ends a line
        self._replies: list[str] = []
        self._armed_s: float | None = None
        self._value = math.nan

    @abstractmethod
    def split(self, line: str) -> list[str]: ...

    @abstractmethod
    def obey(self, command: str) -> str | None: ...

    def answer(self, line: str) -> str:
        self._commands += [*self.split(line), None]
        return self.unasked()

    def unasked(self) -> str:
        output = ""
        while self._commands:
            if (command := self._commands[0]) is None:
                output += ";".join(self._replies) + self.line_end if self._replies else ""
                self._replies = []
            else:
                try:
                    reply = self.obey(command)
                except Busy:
                    break
                self._replies += [] if reply is None else [reply]
            self._commands.popleft()
        return output

    def clear(self) -> None:
        self._commands.clear()
        self._replies, self._armed_s = [], None

    def _interval(self, timeout_s: float = math.inf) -> float:
        """From the next pair of pulses. NaN if it times out."""
        measurement = Measurement("phase", self._bench.tau0_s)
        if self._armed_s is None:
            self._armed_s = self._now_s
            self._miss(measurement)
        value = next((v for _, v in self._due(measurement, 1)), math.nan)
        if math.isnan(value) and self._now_s < self._armed_s + timeout_s:
            raise Busy
        self._armed_s = None
        return value + _FREE_RUNNING * (not self.reference_connected)

    def _sampled(self, measurement: Measurement, takes_s: float, timeout_s: float) -> float:
        """The signal as it is now, for a reading that waits for no pulse. NaN if it times out."""
        measurement = replace(measurement, tau0_s=max(self._bench.tau0_s, measurement.tau_unit_s))
        if self._armed_s is None:
            self._armed_s = self._now_s
            missed = int(self._armed_s / measurement.tau0_s + 0.5) - self._taken
            count = int(min(max(missed, 0) + 1, self._bench.signal.remaining))
            values = self._bench.signal.take(count, measurement) if count else [math.nan]
            self._value, self._taken = float(values[-1]), self._taken + count
        if self._now_s < self._armed_s + (timeout_s if math.isnan(self._value) else takes_s):
            raise Busy
        self._armed_s = None
        return self._value

    def _frequency(self, gate_s: float, timeout_s: float = math.inf) -> float:
        measurement = Measurement("frequency", gate_s, gate_s, self._bench.nominal_hz)
        hz = self._sampled(measurement, gate_s, timeout_s)
        return hz * (1 + _FREE_RUNNING * (not self.reference_connected))
