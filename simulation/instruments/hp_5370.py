"""An emulator of the HP 5370A and 5370B. Codes run together, and errors show in the status byte."""

import math
import re

from ..emulator import EmulatorSetup
from ..options import BUSES, COMMON_FAULTS
from .command_emulator import CommandEmulator

_CODE = re.compile(r"T[AO][+-]?\d*\.?\d+|MRM?|[A-Z]{2}\d?|\S")
_KNOWN = re.compile(r"(FN|GT|MD|IN)[1-4]|ST[1-9]|SS[1-5]|(AR|SA|SO)[12]|[ST][RL]")
_LEVEL = re.compile(r"T[AO][+-]?[\d.]+")
_LEVELS_V = {"5370A": (-1.3, 0.5), "5370B": (-2.0, 2.0)}
_GATES_S = {"GT2": 0.01, "GT3": 0.1, "GT4": 1.0}
_ONE_PERIOD_S = 1e-7
_BUSY_AFTER_CLEAR_S = 0.8
_SERVICE_REQUEST, _EXTERNAL_REFERENCE = 64, 16
_ILLEGAL_COMMAND, _OUT_OF_LOCK = 1, 4


class Hp5370Emulator(CommandEmulator):
    """A 5370, behind an adapter that may give up on a write while the counter holds the bus."""

    connections = BUSES
    faults = (*COMMON_FAULTS, "lost-reference")
    line_end = "\r\n"
    sends_eoi = False
    is_switched_to_external = True
    busy_after_fn3_s = 0.2  # for 1,000 samples, so it is longer at a low frequency

    def __init__(
        self, setup: EmulatorSetup, model: str = "5370B", loses_writes: bool = True
    ) -> None:
        super().__init__(setup)
        self._levels_v, self._loses_writes = _LEVELS_V[model], loses_writes

    def power_on(self) -> None:
        self.settings = {"FN": "1", "MD": "1"}
        self.gate_or_sample_size = "SS2"  # they share one field, so the later code wins
        self._error, self._has_measured = 0, False
        self._busy_until_s = -math.inf
        self._stale = 1e-3  # after a change of function, it first sends its last reading again

    def clear(self) -> None:
        super().clear()
        self._hold_bus(_BUSY_AFTER_CLEAR_S)

    def status_byte(self, has_output: bool) -> int:
        status = self._error if self.reference_connected else _OUT_OF_LOCK
        if status or self._has_measured:
            status |= _SERVICE_REQUEST
        if self.is_switched_to_external:
            status |= _EXTERNAL_REFERENCE
        self._error, self._has_measured = 0, False
        return status

    def split(self, line: str) -> list[str]:
        return _CODE.findall(line)

    def execute(self, command: str) -> str | None:
        if self._loses_writes and self._setup.clock().monotonic_s < self._busy_until_s:
            return None
        if command.startswith("MR"):
            return self._read()
        lowest_v, highest_v = self._levels_v
        is_level = _LEVEL.fullmatch(command) and lowest_v <= float(command[2:]) <= highest_v
        if not (is_level or _KNOWN.fullmatch(command)):
            self._error = _ILLEGAL_COMMAND
        elif command.startswith(("GT", "SS")):
            self.gate_or_sample_size = command
        else:
            self.settings[command[:2]] = command[2:]
        if command.startswith("FN"):
            self._stale = 1e-3
        if command == "FN3":
            self._hold_bus(self.busy_after_fn3_s)
        return None

    def _hold_bus(self, seconds: float) -> None:
        self._busy_until_s = self._setup.clock().monotonic_s + seconds

    def _read(self) -> str:
        if self.settings["FN"] == "3":
            gate_s = _GATES_S.get(self.gate_or_sample_size, _ONE_PERIOD_S)
            name, value = "FRQ", self._frequency(gate_s)
        else:
            name, value = "TI ", self._interval()
        value, self._stale, self._has_measured = self._stale or value, 0, True
        return f"{name}={value: .11E}"
