"""One channel's way from readings to the journal."""

import logging
import math

from ..formats.lines import fractional_frequency
from ..model.clock import Instant
from ..model.samples import Reading, Sample
from ..storage.series import Series
from .arrival_slots import ArrivalSlots
from .tag_slots import TagSlots

log = logging.getLogger(__name__)

_LARGEST_VALUE = 1e12  # no clock's; a larger one would cost the rolling sums their digits
_LOG_EVERY_S = 60.0


class Intake:
    def __init__(self, series: Series, tagged: bool) -> None:
        self.series = series
        self.slots = TagSlots(series) if tagged else ArrivalSlots(series)
        self.rejected = 0
        self._unstored: list[Sample] = []
        self._logged_s = -math.inf

    def take(self, readings: list[Reading], now: Instant, flush: bool = False) -> None:
        converted = [self._converted(reading, now) for reading in readings]
        self._unstored += self.slots.place(converted, now, flush)

    def store(self) -> None:
        """If the journal fails, the samples wait here for the next call."""
        if self._unstored:
            self.series.append(self._unstored)
            self._unstored = []

    def _converted(self, reading: Reading, now: Instant) -> Reading:
        if (nominal_hz := self.series.measurement.nominal_hz) and not math.isnan(reading.value):
            reading = reading._replace(value=fractional_frequency(reading.text, nominal_hz))
        if abs(reading.value) < _LARGEST_VALUE or reading.after_break:
            return reading
        self.rejected += 1
        if now.monotonic_s >= self._logged_s + _LOG_EVERY_S:
            self._logged_s = now.monotonic_s
            log.warning(
                "channel %s: rejected the reading %.80r (%d so far)",
                self.series.channel,
                reading.text,
                self.rejected,
            )
        return reading._replace(value=math.nan)
