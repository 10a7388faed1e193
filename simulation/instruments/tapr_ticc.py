"""An emulator of the TAPR TICC, in any of its output modes and four versions of its firmware."""

import math
from typing import Literal

from ...model.units import SECOND_PS
from ..emulator import Emulator, EmulatorSetup
from ..options import COMMON_FAULTS

Mode = Literal["Timestamp", "Period", "Interval", "TimeLab", "Debug", "Binary"]
Firmware = Literal[2017, 2020, 2025]

_VERSIONS = {2017: "20170108.1", 2020: "20200412.1", 2025: "20250916.1"}
_MODE_LINES = {
    "Timestamp": "timestamp (seconds{})",
    "Period": "period (seconds{})",
    "Interval": "time interval A->B (seconds{})",
    "TimeLab": "timestamp chA, chB; interval chA->B (seconds{})",
    "Debug": "time1 time2 clock1 cal1 cal2 PICstop tof timestamp",
    "Binary": "Binary Timestamp mode - 12 byte frames:",
}
_BOOT_S = 0.5
_MENU_S = 3.0  # a real one waits for longer
_EDGE_PS = 17_700_023_000  # of input A, after its own second
_TICK_PS = 10**8
_OVERFLOW_PS = 2**63
_FRAME_START = "\x55\xaa"


class TiccEmulator(Emulator):
    """A TICC with a perfect pulse on input A, and on input B a pulse delayed by the signal."""

    connections = ("serial", "socket")
    faults = (*COMMON_FAULTS, "lost-reference")

    def __init__(
        self,
        setup: EmulatorSetup,
        mode: Mode = "Timestamp",
        firmware: Firmware = 2025,
        wrap_digits: int = 0,
        running_s: int = 0,
        rewritten: bool = False,
        borrows_a_second: bool = True,
    ) -> None:
        """Make a TICC. One with `running_s` has run that long, and opening it does not reset it.

        `rewritten` is the firmware that followed the beta of 2025. If that `borrows_a_second`, it
        prints a negative interval as a negative whole second and a positive fraction.
        """
        super().__init__(setup)
        self._mode, self._firmware, self._wrap_digits = mode, firmware, wrap_digits
        self._is_rewritten, self._borrows_a_second = rewritten, rewritten and borrows_a_second
        self._decimals = 11 if firmware == 2020 else 12
        self._period_ps = round(setup.tau0_s * SECOND_PS)
        if running_s:
            self._state, self._zero_ps = "running", -running_s * SECOND_PS

    def power_on(self) -> None:
        self._state: Literal["off", "booting", "asking", "menu", "running", "halted"] = "off"
        self._previous_ps: dict[str, int] = {}
        self._since_s, self._zero_ps = 0.0, 0

    def answer(self, line: str) -> str:
        if self._state == "halted":
            self.power_on()
        elif self._state == "asking" or (self._state == "running" and "#" in line):
            self._state = "menu"
            return "# TICC Configuration Menu\r\n"
        return ""

    def poll_output(self) -> str:
        lines = self._lines()
        return "".join(line if line.startswith(_FRAME_START) else f"{line}\r\n" for line in lines)

    def _lines(self) -> list[str]:
        """Advance the TICC's state to the present, and return the lines that it prints."""
        now_s = self._setup.clock().monotonic_s
        if self._state == "off":
            self._state, self._since_s = "booting", now_s
        if self._state == "booting" and now_s >= self._since_s + _BOOT_S:
            self._state = "asking"
            return self._banner()
        if self._state == "asking" and now_s >= self._since_s + _MENU_S:
            if not self.reference_connected:
                self._since_s = now_s
                return ["# No COARSE_CLOCK... is 10 MHz connected?"]
            self._skip_missed(self._pulse_phase)
            self._state, self._zero_ps = "running", self._taken * self._period_ps
            places = "" if self._firmware == 2017 else f" with {self._decimals} decimal places"
            line = "# " + _MODE_LINES[self._mode].format(places)
            return [line.replace("A->B", "ch0->ch1") if self._is_rewritten else line]
        if self._state == "running" and not self.reference_connected:
            if self._firmware == 2025:
                self._state = "halted"
                return ["# 10 MHZ Reference lost!"]
            # Its time stands still, for no whole number of pulses.
            self._zero_ps += len(list(self._due(self._pulse_phase))) * self._period_ps * 96 // 100
            return []
        if self._state != "running":
            return []
        due = self._due(self._pulse_phase)
        return [line for index, value in due for line in self._events(index, value)]

    def _banner(self) -> list[str]:
        return [
            "",
            "# TAPR TICC Timestamping Counter",
            "#" * 40,
            "# TICC Configuration: ",
            f"# Measurement Mode: {self._mode}",
            f"# Software Version: {_VERSIONS[self._firmware]}",
            "# Board Serial Number: EMULATED",
            *(["# Poll Character: none"] if self._firmware > 2017 else []),
            "#" * 40,
            "# Type any character for config menu",
            "# " + "." * 28,
        ]

    def _events(self, index: int, interval_s: float) -> list[str]:
        """Return the lines for one pair of pulses. An interval of NaN means that B's is missing."""
        a_ps = index * self._period_ps + _EDGE_PS - self._zero_ps
        if math.isnan(interval_s):
            return [] if self._mode in ("Interval", "TimeLab") else self._event("A", a_ps)
        interval_ps = round(interval_s * SECOND_PS)
        if self._mode == "Interval":
            return [self._seconds(interval_ps) + ("" if self._is_rewritten else " TI(A->B)")]
        a, b = self._event("A", a_ps), self._event("B", a_ps + interval_ps)
        if self._mode == "TimeLab" and self._is_rewritten:
            whole_ps = (a_ps + interval_ps) // SECOND_PS * SECOND_PS
            whole_ps -= SECOND_PS if interval_ps < 0 else 0
            return [*a, *b, *self._event("C", whole_ps + abs(interval_ps))]
        if self._mode == "TimeLab":
            third = {2017: " chC (B-A)", 2020: "chC (B-A)", 2025: " chC (int(B) + (B - A))"}
            return [*a, *b, self._seconds(a_ps // SECOND_PS * SECOND_PS) + third[self._firmware]]
        return b + a if index % 3 == 1 else a + b

    def _event(self, name: str, time_ps: int) -> list[str]:
        """Return the line, if any, for one edge on the named input."""
        if self._mode == "Binary":  # the ticks, then the time of flight and a checksum
            ticks = (time_ps // _TICK_PS % 2**32).to_bytes(4, "little").decode("latin-1")
            return [f"{_FRAME_START}{name}{ticks}\x10\x27\0\0\x5c"]
        if self._mode == "Period":
            previous_ps, self._previous_ps[name] = self._previous_ps.get(name), time_ps
            return [f"{self._seconds(time_ps - previous_ps)} ch{name}"] if previous_ps else []
        text = self._seconds(time_ps)
        if self._firmware < 2025 and time_ps >= _OVERFLOW_PS:
            text = self._seconds(2 * _OVERFLOW_PS - time_ps).replace(".", ".-")
        elif digits := self._wrap_digits:
            text = text.zfill(digits + 1 + self._decimals)[-digits - 1 - self._decimals :]
        line = f"{text} {'' if (self._mode, self._firmware) == ('TimeLab', 2020) else 'ch'}{name}"
        if self._mode != "Debug":
            return [line]
        ticks = time_ps // _TICK_PS + 1
        flight_ps = ticks * _TICK_PS - time_ps
        registers = f"000848 001271 001000 001839 036830 {ticks}"
        if self._firmware == 2025:
            return [f"{registers} {flight_ps} {line}"[:62]]
        return [f"{registers} 0.{flight_ps:012d} {line}"]

    def _seconds(self, ps: int) -> str:
        whole, rest_ps = divmod(ps if self._borrows_a_second else abs(ps), SECOND_PS)
        return f"{'-' if ps < 0 else ''}{abs(whole)}.{f'{rest_ps:012d}'[: self._decimals]}"
