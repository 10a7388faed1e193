"""Emulators of the HP 53131A and 53132A: commanded over GPIB, or printing on RS-232."""

import math

from ..emulator import Emulator, EmulatorSetup
from ..options import COMMON_FAULTS
from .command_emulator import CommandPending
from .scpi import ScpiEmulator, choice, input_settings, nr3, number, quoted

_FUNCTION, _REFERENCE = "[SENSe:]FUNCtion", "[SENSe:]ROSCillator:SOURce"
_GATE = "[SENSe:]FREQuency:ARM:STOP:TIMer"
_STOP_ARMING = "[SENSe:]TINTerval:ARM:STOP:SOURce"
_ON_INTERNAL = "+512"  # the operation status while it runs on its own reference


class Hp53131AEmulator(ScpiEmulator):
    faults = (*COMMON_FAULTS, "lost-reference")
    model = "53131A"
    SETTINGS = input_settings("[SENSe:]EVENt") | {
        _FUNCTION: (quoted("FREQuency 1", "TINTerval 1,2"), "FREQ 1"),
        _REFERENCE: (choice("INTernal", "EXTernal"), "INT"),
        _GATE: (number(1e-3, 1000), 0.1),
        "[SENSe:]FREQuency:ARM[:STARt]:SOURce": (choice("IMMediate", "EXTernal"), "IMM"),
        "[SENSe:]FREQuency:ARM:STOP:SOURce": (choice("IMMediate", "TIMer", "DIGits"), "TIM"),
        _STOP_ARMING: (choice("IMMediate", "TIMer"), "IMM"),
    }

    def __init__(self, setup: EmulatorSetup) -> None:
        handlers = {
            "READ?": lambda _: self._read(),
            "STATus:OPERation:CONDition?": lambda _: _ON_INTERNAL if self._on_internal else "+0",
        }
        super().__init__(setup, f"HEWLETT-PACKARD,{self.model},0,EMULATED", handlers)

    @property
    def _on_internal(self) -> bool:
        return self.settings[_REFERENCE] == "INT"

    def _read(self) -> str:
        """Return one reading.

        The counter has no time-out, so without its reference it waits for ever.
        """
        if not self._on_internal and not self.reference_connected:
            self._armed_s = None
            raise CommandPending
        is_interval = self.settings[_FUNCTION].startswith("TINT")
        return nr3(self._interval() if is_interval else self._frequency(self.settings[_GATE]))


class Hp53132AEmulator(Hp53131AEmulator):
    """A later 53132A, which arms an interval with ESTART and ESTOP, and may know no other way."""

    model = "53132A"
    SETTINGS = {  # noqa: RUF012
        key.replace(":STOP", ":ESTOp[:LAYer1]") if key == _STOP_ARMING else key: setting
        for key, setting in Hp53131AEmulator.SETTINGS.items()
    }


class TalkOnlyEmulator(Emulator):
    """The counter in talk-only mode, printing time intervals in microseconds."""

    connections = ("serial", "socket")

    def poll_output(self) -> str:
        due = self._due(self._pulse_phase)
        return "".join(_printed(seconds) for _, seconds in due if not math.isnan(seconds))


def _printed(seconds: float) -> str:
    whole, decimals = f"{seconds * 1e6:,.4f}".split(".")
    return f"{whole}.{decimals[:3]},{decimals[3:]} us\r\n"
