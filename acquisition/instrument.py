"""The task that polls one instrument's driver, and passes its readings to its channels."""

import logging
import threading
from collections.abc import Container, Iterator
from contextlib import contextmanager

from ..config.schema import Config
from ..drivers.driver import InstrumentFault
from ..drivers.registry import make_driver
from ..drivers.scanning.scanner import Scanner
from ..drivers.transports.transcript import Transcript
from ..model.clock import Clock, host_clock
from ..model.samples import Reading, Sample
from ..storage.series import Series, commit_pending
from .cross_check import CrossCheck
from .host_clock import HostClockCheck, HostTime
from .sample_builder import SampleBuilder
from .scanning import keep_places

log = logging.getLogger(__name__)

MAX_PENDING = 50_000  # samples of a channel

_FLOOD_READINGS = 1000  # readings at once; more are then taken only as fast as they are stored
_QUEUE_FULL_PAUSE_S = 0.05
_FIRST_RESTART_S = 0.25


class Instrument:
    """The task that reads one instrument.

    It only queues samples, and another task commits them, so that a slow disk never makes it miss a
    reading. A step that raises leaves the link closed, and the next step opens it again.
    """

    def __init__(
        self,
        config: Config,
        channels: list[Series],
        clock: Clock = host_clock,
        wait_s: float | None = None,
        transcript: Transcript | None = None,
        host: HostClockCheck | None = None,
    ) -> None:
        settings = [config.channels[series.channel] for series in channels]
        self.name = settings[0].instrument or ""
        self.settings = config.instruments[self.name]
        self.driver = make_driver(self.settings, settings, clock)
        self.driver.keeps_utc_grid = host is not None
        self.builders: list[SampleBuilder] = []
        self._builders_lock = threading.Lock()
        self.set_channels(config, channels)
        self._journal, self._bookmark_name = channels[0].journal, f"place in {self.settings.place}"
        if self.driver.acknowledges and (place := self._journal.recall(self._bookmark_name)):
            self.driver.bookmark = place["bookmark"]
            for builder in self.builders:
                taken = place["last_taken"].get(str(builder.series.id))
                builder.expect_backlog(taken and Sample(*taken))
        self.connected = self._is_open = self._is_flooding = False
        self._clock, self._host = clock, host
        self._wait_s = self.driver.wait_s if wait_s is None else wait_s
        self._transcript = transcript
        is_checked = isinstance(self.driver, Scanner) and self.driver.switch_settings.cross_check
        self._cross_check = CrossCheck() if is_checked else None
        self._logged_fault: str | None = None
        self._restart_s = _FIRST_RESTART_S

    @property
    def channels(self) -> list[Series]:
        """The series that this instrument feeds."""
        return [builder.series for builder in self.builders]

    def set_channels(self, config: Config, channels: list[Series]) -> None:
        """Feed exactly these channels from now on. Those already fed go on without a gap."""
        fed = {builder.series: builder for builder in self.builders}
        scale = self.settings.multiplier
        settings = [config.channels[series.channel] for series in channels]
        self.driver.channels = settings
        if isinstance(self.driver, Scanner):
            keep_places(self.driver, channels[0].journal, self.name)
        self.builders = [
            fed.get(series) or SampleBuilder(series, channel, scale, self.driver.reads_intervals)
            for series, channel in zip(channels, settings, strict=True)
        ]

    def release(self, names: Container[str]) -> None:
        """Stop feeding these channels. When this returns, their last samples are queued."""
        with self._builders_lock:
            for builder in self.builders:
                if builder.series.channel in names:
                    builder.add_readings([], self._time(), flush=True)
            self.builders = [b for b in self.builders if b.series.channel not in names]

    def step(self) -> float:
        """Poll the driver once, and return the seconds to wait before the next step.

        An `InstrumentFault` is shown as the instrument's state, and not as the worker's error, so
        it has its own back-off here.
        """
        max_pending = _FLOOD_READINGS if self._is_flooding else MAX_PENDING
        if self.driver.acknowledges:
            commit_pending(self.channels)
        for builder in self.builders:
            if len(builder.series.pending) >= max_pending:
                return _QUEUE_FULL_PAUSE_S  # readings wait in the instrument and the link
        try:
            readings = self._read()
        except InstrumentFault as fault:
            self.driver.fault = str(fault)
            self.close()
            self._restart_s = min(2 * self._restart_s, fault.slowest_retry_s)
            return self._restart_s
        except Exception:
            self.close()
            raise
        finally:
            self._log_fault()
        self._take(readings, flush=False)
        self._is_flooding = len(readings) >= _FLOOD_READINGS
        return 0.0 if self._is_flooding else self.driver.pause_s

    def close(self) -> None:
        """Close the link, and queue the readings that were waiting for a slot."""
        self.driver.close()
        self.connected = self._is_open = self._is_flooding = False
        self._take([], flush=True)

    def _read(self) -> list[Reading]:
        if not self._is_open:
            self.driver.open(self._wait_s, self._transcript)
            self._is_open = True
        readings = self.driver.poll()
        if self._transcript:
            self._transcript.note_readings(readings)
        self.connected = True
        return readings

    def _log_fault(self) -> None:
        if (fault := self.driver.fault) != self._logged_fault:
            level = logging.WARNING if fault else logging.INFO
            log.log(level, "instrument %s: %s", self.name, fault or "measuring again")
            self._logged_fault, self._restart_s = fault, _FIRST_RESTART_S

    def _time(self) -> HostTime:
        return self._host.time() if self._host else HostTime(self._clock())

    def _take(self, readings: list[Reading], flush: bool) -> None:
        is_scan = isinstance(self.driver, Scanner)  # with many channels, whose readings never wait
        if is_scan and not (readings or flush):
            return
        time = self._time()
        with self._builders_lock, self._moving_bookmark():
            if cross_check := self._cross_check:
                readings = [cross_check.screen(r, self.builders, time.now) for r in readings]
            for builder in self.builders:
                own = readings
                if command := builder.command:
                    own = [reading for reading in readings if reading.command in (command, "")]
                if is_scan and not (own or flush):
                    continue
                builder.add_readings(own, time, flush)
                if self._host and own and (witness := builder.witness):
                    self._host.hear(builder.series.channel, witness)

    @contextmanager
    def _moving_bookmark(self) -> Iterator[None]:
        """Have the driver's bookmark committed with the samples that the block queues.

        After a crash, the source is then read on from exactly the first reading that is not stored.
        """
        if not (bookmark := self.driver.bookmark):
            yield
            return
        with self._journal.write_lock:  # no commit may come between the two
            yield
            if not any(builder.slots.has_waiting for builder in self.builders):
                last_taken = {builder.series.id: builder.last_taken for builder in self.builders}
                place = {"bookmark": bookmark, "last_taken": last_taken}
                for series in self.channels:
                    series.bookmark = self._bookmark_name, place
