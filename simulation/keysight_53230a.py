"""The part of a Keysight 53230A that a logger uses: set-up, a run into memory, and fetching."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ..model.measurement import Measurement
from .emulator import Bench
from .scpi import Handler, ScpiEmulator, ScpiError, choice, number

_FIRST_READING_BIAS = -5.2e-10  # of the frequency after each INIT, as seen on one real unit
_NO_SIGNAL = 9.91e37
_TRIGGERS, _SAMPLES = "TRIGger:COUNt", "SAMPle:COUNt"
_GATE, _DELAY = "[SENSe:]FREQuency:GATE:TIME", "TRIGger:DELay"
_REFERENCE = "[SENSe:]ROSCillator:SOURce"

_SETTINGS: dict[str, tuple[Callable[[str], Any], Any]] = {
    _TRIGGERS: (number(1, 1e6), 1),
    _SAMPLES: (number(1, 1e6), 1),
    _GATE: (number(1e-6, 1000), 0.1),
    _DELAY: (number(0, 3600), 0),
    _REFERENCE: (choice("INTernal", "EXTernal"), "INT"),
    "[SENSe:]ROSCillator:EXTernal:CHECk": (choice("ONCE"), "ONCE"),
    "[SENSe:]FREQuency:MODE": (choice("AUTO", "RECiprocal", "CONTinuous", "RCON"), "AUTO"),
    "[SENSe:]FREQuency:GATE:SOURce": (choice("TIME"), "TIME"),
    "SYSTem:TIMeout": (number(0.01, 2000), 1),
} | {
    f"INPut{channel}:{key}": setting
    for channel in ("[1]", "2")
    for key, setting in {
        "COUPling": (choice("AC", "DC"), "AC"),
        "IMPedance": (number(50, 1e6), 1e6),
        "SLOPe": (choice("POSitive", "NEGative"), "POS"),
        "LEVel": (number(-5.125, 5.125), 0),
        "LEVel:AUTO": (choice("ON", "OFF", "ONCE"), "ON"),
    }.items()
}


class Keysight53230AEmulator(ScpiEmulator):
    def __init__(self, bench: Bench) -> None:
        handlers: dict[str, Handler] = {
            "*IDN?": lambda _: "Agilent Technologies,53230A,EMULATED,0",
            "*RST": lambda _: self.reset(),
            "CONFigure:TINTerval": lambda _: self._configure(None),
            "CONFigure:FREQuency": self._configure_frequency,
            "INITiate[:IMMediate]": lambda _: self._initiate(),
            "DATA:POINts?": lambda _: f"{self._waiting():+d}",
            "R?": self._remove,
            "STATus:QUEStionable[:EVENt]?": lambda _: self._questionable(),
        }
        for key in _SETTINGS:
            handlers[key] = partial(self._set, key)
            handlers[f"{key}?"] = partial(self._get, key)
        super().__init__(bench, handlers)
        self.reference_connected = True
        self._head_start_s = bench.head_start_s
        self.reset()

    def reset(self) -> None:
        self.settings = {key: default for key, (_, default) in _SETTINGS.items()}
        self._configure(1e7)

    def _set(self, key: str, argument: str) -> None:
        self.settings[key] = _SETTINGS[key][0](argument)

    def _get(self, key: str, _: str) -> str:
        value = self.settings[key]
        return value if isinstance(value, str) else _nr3(value)

    def _configure_frequency(self, argument: str) -> None:
        expected = argument.split(",")[0]
        self._configure(1e7 if expected[:1] in "(" else number(0.1, 15e9)(expected))

    def _configure(self, nominal_hz: float | None) -> None:
        self._nominal_hz = nominal_hz
        self._run: Measurement | None = None
        self._started_s, self._removed = 0.0, 0
        for key in _SETTINGS:
            if key in (_TRIGGERS, _SAMPLES) or key.endswith(":AUTO"):
                self.settings[key] = _SETTINGS[key][1]

    def _initiate(self) -> None:
        self._run = Measurement("phase", self._bench.tau0_s)
        if self._nominal_hz:
            gate_s = self.settings[_GATE]
            self._run = Measurement(
                "frequency", gate_s + self.settings[_DELAY], gate_s, self._nominal_hz
            )
        self._started_s = self._bench.clock().monotonic_s - self._head_start_s
        self._head_start_s, self._removed = 0.0, 0

    @property
    def _biased_next(self) -> bool:
        return self._removed == 0 and self._nominal_hz is not None

    @property
    def _left_in_run(self) -> float:
        return (
            self.settings[_TRIGGERS] * self.settings[_SAMPLES] - self._removed if self._run else 0
        )

    def _waiting(self) -> int:
        if self._run is None:
            return 0
        due = (self._bench.clock().monotonic_s - self._started_s) // self._run.tau0_s
        in_signal = self._bench.signal.remaining + self._biased_next
        return int(min(due - self._removed, self._left_in_run, in_signal))

    def _remove(self, argument: str) -> str:
        if self._run is None or not self._left_in_run:
            raise ScpiError('-230,"Data corrupt or stale"')
        count = min(self._waiting(), int(number(1, 1e6)(argument or "1e6")))
        values = []
        if count and self._biased_next:  # an extra reading, so that a replay loses none
            values.append((self._nominal_hz or 0) * (1 + _FIRST_READING_BIAS))
        if count > len(values):
            values += self._bench.signal.take(count - len(values), self._run).tolist()
        self._removed += count
        content = ",".join(map(_nr3, values))
        return f"#{len(str(len(content)))}{len(content)}{content}"

    def _questionable(self) -> str:
        missing = self.settings[_REFERENCE] == "EXT" and not self.reference_connected
        return f"{1024 * missing:+d}"


def _nr3(value: float) -> str:
    mantissa, exponent = f"{_NO_SIGNAL if math.isnan(value) else value:+.14E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"
