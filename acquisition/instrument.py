"""Reading one instrument into its channels."""

from ..config.schema import InstrumentSettings
from ..drivers.link import Link
from ..drivers.registry import DRIVERS
from ..model.clock import Clock, host_clock
from ..model.samples import Reading
from ..storage.series import Series
from .intake import Intake


class Instrument:
    """A step that raises leaves the link closed, and the next one opens it again."""

    def __init__(
        self, settings: InstrumentSettings, channels: list[Series], clock: Clock = host_clock
    ) -> None:
        self.settings = settings
        self.driver = DRIVERS[settings.driver](settings, channels[0].measurement)
        self.intakes = [Intake(series, self.driver.tagged) for series in channels]
        self.connected = self.journal_failing = False
        self._clock = clock
        self._link: Link | None = None

    def step(self) -> float:
        self._store()  # while the journal fails, readings wait in the instrument and the link
        try:
            readings = self._read()
        except Exception:
            self.close()
            raise
        self._take(readings, flush=False)
        return self.driver.pause_s if len(readings) < 1000 else 0.0

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link, self.connected = None, False
        self._take([], flush=True)

    def _read(self) -> list[Reading]:
        if self._link is None:
            self._link = Link(self.settings.resource, self.settings.baud_rate)
            self.driver.start(self._link)
        readings = self.driver.read(self._link)
        self.connected = True
        return readings

    def _take(self, readings: list[Reading], flush: bool) -> None:
        now = self._clock()
        for intake in self.intakes:
            intake.take(readings, now, flush)
        self._store()

    def _store(self) -> None:
        try:
            for intake in self.intakes:
                intake.store()
        except Exception:
            self.journal_failing = True
            raise
        self.journal_failing = False
