"""What the two ways of giving readings their slots have in common."""

from abc import ABC, abstractmethod

from ..model.clock import Instant
from ..model.samples import OFF_SPACING, Reading, Sample
from ..storage.series import Series
from .spacing import SpacingMeter


class Slots(ABC):
    """Turns one channel's readings into samples, going on from those that it has stored."""

    duplicates = 0

    def __init__(self, series: Series, meter: SpacingMeter) -> None:
        self.meter = meter
        self._tau0_s = series.measurement.tau0_s
        self._last = series.last_in_channel()
        own_last = series.last()
        self._broken = own_last is None  # the channel measured something else before
        self._break_ahead = False  # seen, and waiting for the next good reading
        meter.off = bool(own_last and own_last.off_spacing)

    @abstractmethod
    def place(self, readings: list[Reading], now: Instant, flush: bool = False) -> list[Sample]:
        """Unless told to `flush`, it may hold readings back for a moment, to see what follows."""

    def _sample(self, reading: Reading, tag_ns: int, slots_on: int, flags: int) -> Sample:
        slot = segment = 0
        if self._last:
            slot = self._last.slot + slots_on
            segment = self._last.segment + (self._broken or reading.after_break)
        flags |= OFF_SPACING * self.meter.off
        self._last = Sample(tag_ns, slot, segment, reading.value, flags, reading.text)
        self._broken = False
        return self._last
