"""Emulators of loggers that send lines of text."""

import math

from ...formats.lines.plain import SEGMENT_LINE
from ...model.mjd import SECOND_NS, format_mjd
from ..emulator import Emulator, EmulatorSetup

_SETTLE_S = 0.5  # a client that opens a serial port empties it first


class TextEmulator(Emulator):
    """A logger that sends "MJD phase" lines."""

    keeps_output = True

    def __init__(self, setup: EmulatorSetup) -> None:
        super().__init__(setup)
        began_ns = setup.clock().utc_ns - round(self._now_s * SECOND_NS)
        self._first_tag_ns = setup.first_tag_ns or began_ns + round(setup.tau0_s * SECOND_NS)

    def poll_output(self) -> str:
        tau0_s = self._setup.tau0_s
        due = list(self._due(self._pulse_phase))
        # Its phase has nothing to do with that of an emulator that ran here before.
        opening = f"{SEGMENT_LINE}\n" if due and due[0][0] == 0 else ""
        return opening + "".join(
            f"{format_mjd(self._first_tag_ns + round(k * tau0_s * SECOND_NS))} {value!r}\n"
            for k, value in due
            if not math.isnan(value)
        )


class CaptureEmulator(Emulator):
    """Sends the lines of a capture again, one for each tau0. The signal only counts them."""

    keeps_output = True

    def __init__(self, setup: EmulatorSetup, lines: list[str]) -> None:
        super().__init__(setup)
        self._lines = lines

    def poll_output(self) -> str:
        if self._now_s < self._setup.head_start_s + _SETTLE_S:
            return ""
        due = self._due(self._pulse_phase)
        return "".join(f"{self._lines[index]}\r\n" for index, _ in due)
