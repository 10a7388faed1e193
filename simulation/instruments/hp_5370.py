"""An emulator of the HP 5370A and 5370B. Codes run together, and errors show in the status byte."""

import re

from ..options import BUSES, COMMON_FAULTS
from .command_emulator import CommandEmulator

_CODE = re.compile(r"T[AO][+-]?\d*\.?\d+|MRM?|[A-Z]{2}\d?|\S")
_KNOWN = re.compile(r"(FN|GT|MD)[1-4]|ST[1-9]|SS[1-5]|(AR|SA|SO)[12]|[ST][RL]|T[AO][+-]?[\d.]+")
_GATES_S = {"1": 1e-7, "2": 0.01, "3": 0.1, "4": 1.0}
_SERVICE_REQUEST, _EXTERNAL_REFERENCE = 64, 16
_ILLEGAL_COMMAND, _OUT_OF_LOCK = 1, 4


class Hp5370Emulator(CommandEmulator):
    connections = BUSES
    faults = (*COMMON_FAULTS, "lost-reference")
    line_end = "\r\n"

    def power_on(self) -> None:
        self.settings = {"FN": "1", "GT": "1", "MD": "1"}
        self._error = 0
        self._stale = 1e-3  # after a change of function, it first sends its last reading again

    def status_byte(self, has_output: bool) -> int:
        error, self._error = self._error if self.reference_connected else _OUT_OF_LOCK, 0
        return _SERVICE_REQUEST | error if error else _EXTERNAL_REFERENCE

    def split(self, line: str) -> list[str]:
        return _CODE.findall(line)

    def execute(self, command: str) -> str | None:
        if command.startswith("MR"):
            return self._read()
        if _KNOWN.fullmatch(command):
            self.settings[command[:2]] = command[2:]
            self._stale = 1e-3 if command.startswith("FN") else self._stale
        else:
            self._error = _ILLEGAL_COMMAND
        return None

    def _read(self) -> str:
        if self.settings["FN"] == "3":
            name, value = "FREQ", self._frequency(_GATES_S[self.settings["GT"]])
        else:
            name, value = "TI ", self._interval()
        value, self._stale = self._stale or value, 0
        return f"{name}={value: .11E}"
