"""Emulators of loggers that send lines of text."""

import math

from ...formats.lines.plain import SEGMENT_LINE
from ...model.mjd import SECOND_NS, format_mjd
from ..emulator import Emulator, EmulatorSetup

_SETTLE_S = 0.5  # a client that opens a serial port empties it first
_HUMIDITY_AT_22_DEGC, _HUMIDITY_CHANGE_PER_K = 45.0, -0.061  # of air that keeps its water


class TextEmulator(Emulator):
    """A logger that sends "MJD phase" lines."""

    keeps_output = True

    def __init__(self, setup: EmulatorSetup) -> None:
        super().__init__(setup)
        began_ns = setup.clock().utc_ns - round(self._now_s * SECOND_NS)
        self._first_tag_ns = setup.first_tag_ns or began_ns + round(setup.tau0_s * SECOND_NS)

    def poll_output(self) -> str:
        due = list(self._due(self._pulse_phase))
        # Its phase has nothing to do with that of an emulator that ran here before.
        opening = f"{SEGMENT_LINE}\n" if due and due[0][0] == 0 else ""
        return opening + "".join(
            f"{self._mjd(k)} {self._columns(value)}\n" for k, value in due if not math.isnan(value)
        )

    def _mjd(self, number: int) -> str:
        return format_mjd(self._first_tag_ns + round(number * self._setup.tau0_s * SECOND_NS))

    def _columns(self, value: float) -> str:
        return repr(value)


class ThermometerEmulator(TextEmulator):
    """A logger that sends "MJD temperature humidity" lines. Its signal is the temperature."""

    def _columns(self, value: float) -> str:
        humidity = _HUMIDITY_AT_22_DEGC * math.exp(_HUMIDITY_CHANGE_PER_K * (value - 22))
        return f"{value:.3f} {humidity:.2f}"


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
