"""An emulator of the Pendulum CNT-90 and CNT-91, also sold by Tektronix, in native language."""

import math

from ...model.measurement import Measurement
from ..emulator import EmulatorSetup
from ..options import COMMON_FAULTS
from .scpi import ScpiEmulator, ScpiError, choice, input_settings, nr3, number, quoted, switch

_FUNCTION, _APERTURE = "[SENSe:]FUNCtion", "[SENSe:]ACQuisition:APERture"
_TIMES_OUT, _TIMEOUT = "SYSTem:TOUT", "SYSTem:TOUT:TIME"
_WITH_TIMES, _ARMS, _TRIGGERS = "FORMat:TINFormation", "ARM:COUNt", "TRIGger:COUNt"
_TIMED_OUT = 1024
_OVERFLOW_S = 2**63 / 1e12  # its timestamps are 64 bits of picoseconds
_BACK_TO_BACK = "FREQ:BTB 1"


def _count(text: str) -> float:
    return math.inf if text.upper() in ("INF", "INFINITY") else number(1, 2**31)(text)


class Cnt90Emulator(ScpiEmulator):
    most_per_fetch = 10_000  # a reset does not change it
    running_s = 0  # by its timestamps, at the start of a run

    SETTINGS = input_settings(largest_v=5) | {
        _FUNCTION: (quoted("FREQuency 1", "TINTerval 1,2"), "FREQ 1"),
        _APERTURE: (number(2e-8, 1000), 0.01),
        _TIMES_OUT: (switch, "OFF"),
        _TIMEOUT: (number(0.01, 1000), 0.1),
        _WITH_TIMES: (switch, "OFF"),
        _ARMS: (_count, 1),
        _TRIGGERS: (number(1, 2**24), 1),
        "[SENSe:]ROSCillator:SOURce": (choice("INTernal", "EXTernal", "AUTO"), "AUTO"),
        "[SENSe:]FREQuency:REGRession": (choice("ON", "OFF", "AUTO"), "AUTO"),
        "[SENSe:]TINTerval:AUTO": (switch, "ON"),
        "SYSTem:LANGuage": (choice("NATive"), "NAT"),
        "TRIGger:SOURce": (choice("IMMediate", "TIMer"), "IMM"),
        "INITiate:CONTinuous": (switch, "OFF"),
    }

    def __init__(self, setup: EmulatorSetup, model: str = "PENDULUM, CNT-90") -> None:
        handlers = {
            "CONFigure:FREQuency": lambda _: self._set(_FUNCTION, "'FREQ 1'"),
            "READ?": lambda _: self._read(),
            "STATus:QUEStionable[:EVENt]?": lambda _: self._take_questionable(),
        }
        if model.endswith(("91", "3100")):
            self.faults = (*COMMON_FAULTS, "full-buffer")
            handlers |= {
                "CONFigure:ARRay:FREQuency:BTB": self._configure_back_to_back,
                "FORMat:SMAX": self._limit_fetches,
                "INITiate": lambda _: self._initiate(),
                "FETCh:ARRay?": lambda _: self._fetch(),
            }
        super().__init__(setup, f"{model}, EMULATED, V0", handlers)

    def reset(self) -> None:
        super().reset()
        self._questionable, self._left_in_run = 0, 0.0

    def overflow(self) -> None:
        self._overflowing = 3

    def _read(self) -> str:
        timeout_s = self.settings[_TIMEOUT] if self.settings[_TIMES_OUT] == "ON" else math.inf
        if self.settings[_FUNCTION].startswith("TINT"):
            value = self._interval(timeout_s)
        else:
            value = self._frequency(self.settings[_APERTURE], timeout_s)
        if math.isnan(value):
            self._questionable, value = self._questionable | _TIMED_OUT, 0.0
        return nr3(value, exponent_digits=2)

    def _configure_back_to_back(self, argument: str) -> None:
        count = number(1, 2**24)(argument.partition(",")[0])
        self.settings |= {_FUNCTION: _BACK_TO_BACK, _TRIGGERS: count}

    def _limit_fetches(self, argument: str) -> None:
        self.most_per_fetch = int(number(4, 10_000)(argument))

    def _initiate(self) -> None:
        self._run = Measurement("frequency", self.settings[_APERTURE], None, self._setup.nominal_hz)
        self._skip_missed(self._run)
        self._first, self._overflowing = self._taken, 0
        self._left_in_run = self.settings[_TRIGGERS] * self.settings[_ARMS]

    def _fetch(self) -> str:
        if self.settings[_FUNCTION] != _BACK_TO_BACK or not self._left_in_run:
            raise ScpiError('-230,"Data corrupt or stale"')
        fields = []
        for index, hz in self._due(self._run, min(self._left_in_run, self.most_per_fetch)):
            self._left_in_run -= 1
            if self._overflowing or math.isnan(hz):
                self._overflowing = max(0, self._overflowing - 1)
                continue
            fields.append(nr3(hz, exponent_digits=2))
            if self.settings[_WITH_TIMES] == "ON":
                time_s = self.running_s + (index - self._first) * self._run.tau0_s
                time_s -= 2 * _OVERFLOW_S if time_s >= _OVERFLOW_S else 0
                fields.append(nr3(time_s, exponent_digits=2))
        return ",".join(fields)

    def _take_questionable(self) -> str:
        events, self._questionable = self._questionable, 0
        return str(events)
