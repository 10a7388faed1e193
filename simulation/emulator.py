"""What an emulated instrument is, and what it is connected to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..model.clock import Clock, host_clock
from ..model.measurement import Measurement
from .options import COMMON_FAULTS, Connection, Fault
from .signals import Signal

_BATCH = 5000


@dataclass(frozen=True)
class Bench:
    """What an emulator is set up with."""

    signal: Signal
    tau0_s: float = 1.0  # the period of the pulses that it times
    head_start_s: float = 0.0  # its clock leaps this far when it begins to measure
    first_tag_ns: int | None = None  # by default, such that the head start ends now
    clock: Clock = host_clock
    nominal_hz: float = 10e6  # at the input that a frequency is read on


class Emulator:
    connections: ClassVar[tuple[Connection, ...]] = ("socket", "serial")
    faults: tuple[Fault, ...] = COMMON_FAULTS
    keeps_output = False  # while no client is there
    control: "Emulator | None" = None  # what answers on its second port

    reference_connected = True

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._began_s: float | None = None
        self._taken = 0  # of the signal's readings
        self.power_on()

    def answer(self, line: str) -> str:
        """The reply to a line from the client, if it has one at once."""
        return ""

    def unasked(self) -> str:
        """What it sends by itself, or has now finished."""
        return ""

    def connect(self) -> str:
        """Its greeting to a new client."""
        return ""

    def clear(self) -> None:
        """A device clear, or the end of a connection."""

    def power_on(self) -> None:
        """It forgets what it was told."""

    def overflow(self) -> None:
        """Its buffer is full."""

    def status_byte(self, has_output: bool) -> int:
        return 16 * has_output

    @property
    def _now_s(self) -> float:
        """Since it first began to measure. The signal goes on whatever happens to it."""
        now_s = self._bench.clock().monotonic_s
        if self._began_s is None:
            self._began_s = now_s - self._bench.head_start_s
        return now_s - self._began_s

    def _due(self, measurement: Measurement, most: float = _BATCH) -> Iterator[tuple[int, float]]:
        """The signal's readings up to now that have not been taken, each with its number."""
        due = self._now_s // measurement.tau0_s - self._taken
        count = int(max(0, min(due, self._bench.signal.remaining, most)))
        first, self._taken = self._taken, self._taken + count
        return enumerate(
            self._bench.signal.take(count, measurement).tolist() if count else [], first
        )

    def _miss(self, measurement: Measurement) -> None:
        """Readings that came while it was not measuring are gone, unless its clock has leapt."""
        if self._taken * measurement.tau0_s >= self._bench.head_start_s:
            self._due(measurement, math.inf)
