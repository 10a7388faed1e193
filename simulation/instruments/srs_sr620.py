"""An emulator of the SRS SR620. Its commands have four letters, and it has no error queue."""

import re
from contextlib import suppress

from ..options import BUSES, COMMON_FAULTS
from .command_emulator import CommandEmulator, CommandPending
from .scpi import POWER_ON

_SYNTAX, _EXECUTION, _OUTPUT_OVERFLOW, _COMPLETE = 32, 16, 4, 1
_PULSE_HEIGHT_V = 2.5  # a level above it never triggers
_NO_CLOCK = 2
_GATES_S = {3: 0.01, 4: 0.1, 5: 1.0}
# The range of each setting, and its value after a reset.
_SETTINGS = {
    "MODE": (0, 6, 0),
    "SRCE": (0, 3, 2),
    "SIZE": (1, 1e6, 10),
    "ARMM": (0, 12, 1),
    "AUTM": (0, 1, 1),
    "DREL": (0, 3, 0),
    "CLCK": (0, 1, 0),
    "CLKF": (0, 1, 0),
} | {
    f"{name}{channel},": setting
    for channel in (1, 2)
    for name, setting in {
        "TMOD": (0, 1, 0),
        "TERM": (0, 2, 1),
        "TCPL": (0, 1, 0),
        "TSLP": (0, 1, 0),
        "LEVL": (-5, 5, 0),
    }.items()
}


class Sr620Emulator(CommandEmulator):
    connections = ("serial", "socket", *BUSES)
    faults = (*COMMON_FAULTS, "lost-reference", "full-buffer")
    line_end = "\r\n"
    resets = 0  # each of which works its relays

    def power_on(self) -> None:
        self._reset()
        self._events, self._errors, self._mean = POWER_ON, 0, 0.0

    def overflow(self) -> None:
        self.clear()
        self._events |= _OUTPUT_OVERFLOW

    def clear(self) -> None:
        super().clear()
        self._started = self._reports_completion = False

    def poll_output(self) -> str:
        self._measure()
        return super().poll_output()

    def split(self, line: str) -> list[str]:
        return list(filter(None, re.sub(r"\s", "", line).upper().split(";")))

    def execute(self, command: str) -> str | None:
        match command:
            case "*IDN?":
                return "StanfordResearchSystems,SR620,EMULATED,0"
            case "*RST":
                self._reset()
            case "*CLS":
                self._events = self._errors = 0
            case "*ESR?":
                events, self._events = self._events, 0
                return str(events)
            case "ERRS?":
                errors, self._errors = self._errors, 0
                return str(errors)
            case "STRT":
                self._started, self._armed_s = True, None
                self._measure()
            case "STOP":
                self._started = False
            case "*OPC":
                self._reports_completion = True
            case _ if command.startswith("ENDT"):
                codes = re.findall(r"\d+", command) or ["13", "10"]
                self.line_end = "".join(chr(int(code) % 128) for code in codes)
            case "*WAI":
                self._finish()
            case "XAVG?":
                return re.sub(r"E\+?(-?)0?", r"E\1", f"{self._mean:.15E}")
            case _:
                self._set(command)
        return None

    def _reset(self) -> None:
        self.settings: dict[str, float] = {name: usual for name, (*_, usual) in _SETTINGS.items()}
        self._started = self._reports_completion = False
        self.resets += 1

    def _measure(self) -> None:
        """Go on with a measurement that was started, without holding up any command."""
        with suppress(CommandPending):
            if self._started:
                self._finish()
            if self._reports_completion:
                self._events, self._reports_completion = self._events | _COMPLETE, False

    def _finish(self) -> None:
        if (
            self._started
            and max(self.settings["LEVL1,"], self.settings["LEVL2,"]) > _PULSE_HEIGHT_V
        ):
            raise CommandPending
        if self.settings["CLCK"] and not self.reference_connected:
            self._errors |= _NO_CLOCK
        if self._started and self.settings["SRCE"] == 2:
            self._mean = 5e-4  # its own reference output
        elif self._started and self.settings["MODE"] == 3:
            self._mean = self._frequency(_GATES_S.get(int(self.settings["ARMM"]), 1e-7))
        elif self._started:
            self._mean = self._interval()
        self._started = False

    def _set(self, command: str) -> None:
        match = re.fullmatch(r"([A-Z]{4}(?:\d,)?)(-?\d+\.?\d*)", command)
        if not match or match[1] not in _SETTINGS:
            self._events |= _SYNTAX
            return
        low, high, _ = _SETTINGS[match[1]]
        if low <= (value := float(match[2])) <= high:
            self.settings[match[1]] = value
        else:
            self._events |= _EXECUTION
