"""The base class of emulated instruments, and their set-up."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..model.clock import Clock, host_clock
from ..model.measurement import Measurement
from .options import COMMON_FAULTS, Connection, Fault
from .signals import Signal

_BATCH = 5000
_MESSAGE_AVAILABLE = 16  # in the status byte


@dataclass(frozen=True)
class EmulatorSetup:
    """An emulator's set-up: the signal at its inputs, and its clock."""

    signal: Signal
    tau0_s: float = 1.0  # the period of the pulses that it times
    head_start_s: float = 0.0  # its clock leaps this far when it begins to measure
    first_tag_ns: int | None = None  # by default, such that the head start ends now
    clock: Clock = host_clock
    nominal_hz: float = 10e6  # at the input that a frequency is read on
    began_s: float | None = None  # by the monotonic clock; by default, when it first measures


class Emulator:
    """An emulated instrument. A subclass overrides the methods that its instrument needs."""

    connections: ClassVar[tuple[Connection, ...]] = ("socket", "serial")
    faults: tuple[Fault, ...] = COMMON_FAULTS
    keeps_output = False  # whether output waits while no client is connected
    sends_eoi = True  # with the last byte of a reply on GPIB
    sets_mav = True  # in its status byte, while a reply waits
    reads_lines = True  # if false, `answer` gets each message as it is, with any CR and LF
    control: "Emulator | None" = None  # what answers on its second port

    reference_connected = obeys = True  # `obeys` is false while a switch's selections fail

    def __init__(self, setup: EmulatorSetup) -> None:
        self._setup = setup
        self._pulse_phase = Measurement("phase", setup.tau0_s)  # a reading for each pulse
        self._began_s = setup.began_s
        self._taken = 0  # of the signal's readings
        self.power_on()

    def answer(self, line: str) -> str:
        """Take a line from the client, and return the reply if there is one at once."""
        return ""

    def poll_output(self) -> str:
        """Return what the instrument sends by itself, and any reply that is now ready."""
        return ""

    def connect(self) -> str:
        """Return the greeting for a new client."""
        return ""

    def clear(self) -> None:
        """Handle a device clear, or the end of a connection."""

    def power_off(self) -> None:
        """Do what losing power does, besides falling silent."""

    def power_on(self) -> None:
        """Go to the state after power-on, without any settings. `__init__` calls this too."""

    def overflow(self) -> None:
        """Behave as if the instrument's buffer were full."""

    def status_byte(self, has_output: bool) -> int:
        return _MESSAGE_AVAILABLE if has_output and self.sets_mav else 0

    @property
    def _now_s(self) -> float:
        """The time since the instrument first measured.

        The signal goes on whatever happens to it.
        """
        now_s = self._setup.clock().monotonic_s
        if self._began_s is None:
            self._began_s = now_s - self._setup.head_start_s
        return now_s - self._began_s

    def _due(self, measurement: Measurement, most: float = _BATCH) -> Iterator[tuple[int, float]]:
        """Take the signal's readings up to now, and return each with its number."""
        due = self._now_s // measurement.tau0_s - self._taken
        count = int(max(0, min(due, self._setup.signal.remaining, most)))
        first, self._taken = self._taken, self._taken + count
        values = self._setup.signal.take(count, measurement).tolist() if count else []
        return enumerate(values, first)

    def _skip_missed(self, measurement: Measurement) -> None:
        """Drop the readings that came while it was not measuring, except during the head start."""
        if self._taken * measurement.tau0_s >= self._setup.head_start_s:
            self._due(measurement, math.inf)
