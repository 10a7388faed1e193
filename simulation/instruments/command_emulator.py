"""The base of emulators that execute commands in order, and can take one reading for each."""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace

from ...model.measurement import Measurement
from ..emulator import Emulator, EmulatorSetup
from ..options import BUSES

_FREE_RUNNING = 3e-8  # its own oscillator's error, without the reference


class CommandPending(Exception):
    """Raised by a command that cannot finish yet. It is tried again, and later ones wait."""


class CommandEmulator(Emulator, ABC):
    """An emulator that queues commands, and sends the replies to each line together."""

    connections = (*BUSES, "socket")
    line_end = "\n"

    def __init__(self, setup: EmulatorSetup) -> None:
        super().__init__(setup)
        self._commands: deque[str | None] = deque()  # None ends a line
        self._replies: list[str] = []
        self._armed_s: float | None = None
        self._value = math.nan

    @abstractmethod
    def split(self, line: str) -> list[str]:
        """Split a line from the client into its commands."""

    @abstractmethod
    def execute(self, command: str) -> str | None:
        """Execute one command, and return its reply if it has one."""

    def answer(self, line: str) -> str:
        self._commands += [*self.split(line), None]
        return self.poll_output()

    def poll_output(self) -> str:
        output = ""
        while self._commands:
            if (command := self._commands[0]) is None:
                output += ";".join(self._replies) + self.line_end if self._replies else ""
                self._replies = []
            else:
                try:
                    reply = self.execute(command)
                except CommandPending:
                    break
                if reply is not None:
                    self._replies.append(reply)
            self._commands.popleft()
        return output

    def clear(self) -> None:
        self._commands.clear()
        self._replies, self._armed_s = [], None

    def _interval(self, timeout_s: float = math.inf) -> float:
        """Return the time interval of the next pair of pulses, or NaN after the time-out."""
        if self._armed_s is None:
            self._armed_s = self._now_s
            self._skip_missed(self._pulse_phase)
        value = next((v for _, v in self._due(self._pulse_phase, 1)), math.nan)
        if math.isnan(value) and self._now_s < self._armed_s + timeout_s:
            raise CommandPending
        self._armed_s = None
        return value if self.reference_connected else value + _FREE_RUNNING

    def _sample_now(self, measurement: Measurement, takes_s: float, timeout_s: float) -> float:
        """Return the signal's value now, without waiting for a pulse, or NaN after the time-out."""
        measurement = replace(measurement, tau0_s=max(self._setup.tau0_s, measurement.tau_unit_s))
        if self._armed_s is None:
            self._armed_s = self._now_s
            missed = int(self._armed_s / measurement.tau0_s + 0.5) - self._taken
            count = int(min(max(missed, 0) + 1, self._setup.signal.remaining))
            values = self._setup.signal.take(count, measurement) if count else [math.nan]
            self._value, self._taken = float(values[-1]), self._taken + count
        elif math.isnan(self._value) and self._setup.signal.remaining == math.inf:
            # Unlike a gap in a replay, a dead input can come alive, as when a switch moves.
            self._value = float(self._setup.signal.take(1, measurement)[0])
            if not math.isnan(self._value):
                self._armed_s = self._now_s  # the gate opens only now
        if self._now_s < self._armed_s + (timeout_s if math.isnan(self._value) else takes_s):
            raise CommandPending
        self._armed_s = None
        return self._value

    def _frequency(self, gate_s: float, timeout_s: float = math.inf) -> float:
        """Return a reading in Hz once the gate has ended, or NaN after the time-out."""
        measurement = Measurement("frequency", gate_s, gate_s, self._setup.nominal_hz)
        hz = self._sample_now(measurement, gate_s, timeout_s)
        return hz if self.reference_connected else hz * (1 + _FREE_RUNNING)
