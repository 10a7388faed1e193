"""An emulator of the parts of a Keysight 53230A that a logger uses: set-up, run and fetch."""

import math

from ...model.measurement import Measurement
from ..emulator import EmulatorSetup
from ..options import BUSES, COMMON_FAULTS
from .scpi import ScpiEmulator, ScpiError, choice, input_settings, nr3, number

_FIRST_READING_BIAS = -5.2e-10  # of the frequency after each INIT, as seen on one real unit
_INTERVAL_TIMED_OUT, _REFERENCE_MISSING, _MEMORY_OVERFLOW = 4, 1024, 16384
_TRIGGERS, _SAMPLES = "TRIGger:COUNt", "SAMPle:COUNt"
_GATE, _DELAY = "[SENSe:]FREQuency:GATE:TIME", "TRIGger:DELay"
_REFERENCE, _MODE = "[SENSe:]ROSCillator:SOURce", "[SENSe:]FREQuency:MODE"
_NO_TIMEBASE = '+541,"No valid external timebase"'  # neither the number nor the text is confirmed


class Keysight53230AEmulator(ScpiEmulator):
    connections = ("socket", *BUSES)
    faults = (*COMMON_FAULTS, "lost-reference", "full-buffer")
    model = "53230A"
    timeout_s = 9.9e37  # kept in flash memory, through a reset and a power cycle
    flash_writes = 0
    SETTINGS = input_settings() | {
        _TRIGGERS: (number(1, 1e6), 1),
        _SAMPLES: (number(1, 1e6), 1),
        _GATE: (number(1e-6, 1000), 0.1),
        _DELAY: (number(0, 3600), 0),
        _REFERENCE: (choice("INTernal", "EXTernal"), "INT"),
        _MODE: (choice("AUTO", "RECiprocal", "CONTinuous", "RCON"), "AUTO"),
        "[SENSe:]FREQuency:GATE:SOURce": (choice("TIME"), "TIME"),
    }

    def __init__(self, setup: EmulatorSetup) -> None:
        handlers = {
            "CONFigure:TINTerval": lambda _: self._configure(None),
            "CONFigure:FREQuency": self._configure_frequency,
            "INITiate[:IMMediate]": lambda _: self._initiate(),
            "DATA:POINts?": lambda _: f"{len(self._fill_memory()):+d}",
            "R?": self._remove,
            "READ?": lambda _: self._read_interval(),
            "[SENSe:]ROSCillator:EXTernal:CHECk": self._check_reference,
            "SYSTem:TIMeout": self._set_timeout,
            "SYSTem:TIMeout?": lambda _: nr3(self.timeout_s, decimals=8),
            "STATus:QUEStionable[:EVENt]?": lambda _: self._take_questionable(),
        }
        super().__init__(setup, f"Agilent Technologies,{self.model},EMULATED,0", handlers)

    def reset(self) -> None:
        super().reset()
        self._questionable = 0
        self._configure(1e7)

    def overflow(self) -> None:
        self._overflowing = 3

    def _check_reference(self, argument: str) -> None:
        choice("ONCE")(argument)
        if self.settings[_REFERENCE] != "EXT":
            raise ScpiError('-221,"Settings conflict"')
        if not self.reference_connected:
            raise ScpiError(_NO_TIMEBASE)

    def _set_timeout(self, argument: str) -> None:
        self.timeout_s = round(number(0.01, 2000)(argument), 3)
        self.flash_writes += 1

    def _configure_frequency(self, argument: str) -> None:
        expected = argument.split(",")[0]
        self._configure(1e7 if expected[:1] in "(" else number(0.1, 15e9)(expected))

    def _configure(self, nominal_hz: float | None) -> None:
        self._nominal_hz = nominal_hz
        self._run: Measurement | None = None
        self._memory: list[float] = []
        self._left_in_run = self._overflowing = 0
        for key in self.SETTINGS:
            if key in (_TRIGGERS, _SAMPLES) or key.endswith(":AUTO"):
                self.settings[key] = self.SETTINGS[key][1]

    def _initiate(self) -> None:
        self._run = Measurement("phase", self.settings[_DELAY] or self._setup.tau0_s)
        if self._nominal_hz:
            gate_s = self.settings[_GATE]
            spacing_s = gate_s + self.settings[_DELAY]
            self._run = Measurement("frequency", spacing_s, gate_s, self._nominal_hz)
        self._skip_missed(self._run)
        self._memory, self._biased = [], self._nominal_hz is not None
        self._left_in_run = int(self.settings[_TRIGGERS] * self.settings[_SAMPLES])

    def _read_interval(self) -> str:
        if self._nominal_hz:
            raise ScpiError('-221,"Settings conflict"')  # single frequencies are not emulated
        if math.isnan(interval_s := self._interval(self.timeout_s)):
            self._questionable |= _INTERVAL_TIMED_OUT
        if self.settings[_REFERENCE] == "EXT" and not self.reference_connected:
            self._questionable |= _REFERENCE_MISSING
        return nr3(interval_s)

    def _fill_memory(self) -> list[float]:
        """Add the readings that are due to the memory, and return the memory."""
        values = [v for _, v in self._due(self._run, self._left_in_run)] if self._run else []
        self._left_in_run -= len(values)
        if values and self._biased:  # an extra reading, so that a replay loses none
            values.insert(0, (self._nominal_hz or 0) * (1 + _FIRST_READING_BIAS))
            self._biased = False
        if self.settings[_REFERENCE] == "EXT" and not self.reference_connected:
            self._questionable |= _REFERENCE_MISSING
            values = [value * 1.01 for value in values]
        if overwritten := min(self._overflowing, len(values)):
            self._questionable |= _MEMORY_OVERFLOW
            self._overflowing -= overwritten
        self._memory += values[overwritten:]
        return self._memory

    def _remove(self, argument: str) -> str:
        """Answer `R?`: take the oldest readings from the memory, and return them as a block."""
        if not self._fill_memory() and not self._left_in_run:
            raise ScpiError('-230,"Data corrupt or stale"')
        count = int(number(1, 1e6)(argument or "1e6"))
        content = ",".join(map(nr3, self._memory[:count]))
        del self._memory[:count]
        return f"#{len(str(len(content)))}{len(content)}{content}"

    def _take_questionable(self) -> str:
        self._fill_memory()
        events, self._questionable = self._questionable, 0
        return f"{events:+d}"


class Keysight53220AEmulator(Keysight53230AEmulator):
    model = "53220A"
    SETTINGS = Keysight53230AEmulator.SETTINGS | {
        _MODE: (choice("AUTO", "RECiprocal"), "AUTO"),
        _GATE: (number(1e-4, 1000), 0.1),
    }
