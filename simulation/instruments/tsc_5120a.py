"""An emulator of the TSC 5120A family, and of a 53100A behind TSERVE."""

import math

from ...model.measurement import Measurement
from ..emulator import Emulator, EmulatorSetup

_PROMPT = "=127.0.0.1 > "


class TscEmulator(Emulator):
    """The port that streams phase. It is idle until started, and again after a power cycle."""

    connections = ("socket",)
    own_offset = 0.0  # a fractional frequency that it adds to the stream
    reference_hz: float | None = None  # if it counts the periods of its reference

    def __init__(self, setup: EmulatorSetup, in_cycles: bool = True) -> None:
        super().__init__(setup)
        self.control = _CommandLine(setup, self)
        self._in_cycles = in_cycles
        self._origin_s = 0.0

    def power_on(self) -> None:
        self.rate_hz = 100
        self._run: Measurement | None = None

    def start(self) -> None:
        self._run = Measurement("phase", 1 / self.rate_hz)
        self._origin_s = 1e-6 if self._taken else 0.0  # each measurement has its own origin
        self._skip_missed(self._run)

    def stop(self) -> None:
        self._run = None

    def poll_output(self) -> str:
        scale = -(self.reference_hz or self._setup.nominal_hz) if self._in_cycles else 1
        due = self._due(self._run) if self._run else []
        phases_s = (self._origin_s + x + self.own_offset * k / self.rate_hz for k, x in due)
        return "".join(f"{x * scale:.16f}\r\n" for x in phases_s if not math.isnan(x))


class _CommandLine(Emulator):
    """The control port, which starts and stops the stream."""

    def __init__(self, setup: EmulatorSetup, meter: TscEmulator) -> None:
        super().__init__(setup)
        self._meter = meter
        self._is_first = True

    def connect(self) -> str:
        self._is_first = True
        return f"Welcome to the emulated phase meter\r\n{_PROMPT}"

    def answer(self, line: str) -> str:
        words, self._is_first = [] if self._is_first else line.split(), False
        match words:
            case ["start"]:
                self._meter.start()
            case ["stop"]:
                self._meter.stop()
            case ["set", "phaserate", "1" | "10" | "100" | "1000" as rate]:
                self._meter.rate_hz = int(rate)
            case _:
                return f"Unknown command\r\n{_PROMPT}"
        return _PROMPT
