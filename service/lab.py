"""The parts that a config asks for, each with its worker."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Self

from ..acquisition.instrument import Instrument
from ..alerts.heartbeat import Heartbeat
from ..alerts.outbox import Outbox
from ..config.schema import Config
from ..drivers.influxdb_layout import InfluxSourceSettings
from ..drivers.registry import DRIVERS
from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..storage.influx.forwarder import Forwarder
from ..storage.journal import Journal
from ..storage.mqtt.publisher import Publisher
from ..storage.recorder import Recorder
from ..storage.series import Series, store_held
from ..storage.write_queue import WriteQueue
from .channels.loop import AnalysisLoop, Attempt
from .crew import LONGEST_STEP_S, Job
from .lab_state import LabState
from .late_samples import LateSamples
from .monitor import Monitor
from .retained import retained_documents
from .status import health_of
from .supervisor import Supervisor
from .upkeep import upkeep_jobs

log = logging.getLogger(__name__)

_CHANNEL, _INSTRUMENT = "channel ", "instrument "


class SettingError(TauwatchError):
    """In a setting that only the running service uses, such as a secret."""


class _Committer:
    """The journal's task. It commits the samples, and then the alerts, verdicts and results."""

    def __init__(self, channels: Callable[[], Iterable[Series]], writes: WriteQueue) -> None:
        self._recorder = Recorder(channels)
        self._writes = writes

    def step(self) -> float:
        pause_s = self._recorder.step()
        self._writes.flush()
        return pause_s

    def close(self) -> None:
        self._recorder.close()


class Lab(LabState):
    """The workers run inside its `with` block. They meet only in the journal."""

    def __init__(
        self, config: Config, journal: Journal, simulated: bool = False, clock: Clock = host_clock
    ) -> None:
        super().__init__(config, journal, simulated, clock)
        self.supervisor = Supervisor(self)
        self._apply(config)

    def __enter__(self) -> Self:
        self.writes.is_deferred = True  # from now on, the journal's worker commits them
        self.crew.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self.changing:
            self.crew.stop(self.crew.workers)
            self.crew.jobs = {}
        try:
            store_held(self.series.values())  # what the instruments gave up as they closed
        except TauwatchError as error:
            lost = sum(len(series.held) for series in self.series.values())
            raise TauwatchError(f"{lost} samples could not be stored: {error}") from None
        with suppress(TauwatchError):  # the next start works them out again
            self.writes.flush()

    def reload(self, read_config: Callable[[], Config]) -> None:
        """Only what has changed is touched. If the config cannot be used, nothing is."""
        try:
            self._try(config := read_config())
            with self.changing:
                for name in self._outlets(config):
                    if name in self.workers and self.workers[name].error:
                        self.restart(name)  # which reads its secrets again
                self._apply(config)
        except TauwatchError as error:
            self.refused_config = "; ".join(str(error).splitlines())
            log.error("the old config stays in use: %s", self.refused_config)
        else:
            self.refused_config = None
            log.info("reloaded the config")

    def begin_anew(self, series: Series) -> None:
        """Its source has changed what it measures, and no statistic may mix old and new."""
        name = series.channel
        if not self.changing.acquire(timeout=1):  # whoever holds it may wait for this worker
            return
        try:
            if self.series.get(name) is series:
                store_held([series])
                new = Series.begin(self.journal, name, series.measurement)
                self.series = self.series | {name: new}
                log.warning("channel %s: its source measures anew, so it starts afresh", name)
                self.restart(_CHANNEL + name)
                self.restart(_INSTRUMENT + self.config.channels[name].instrument)
        finally:
            self.changing.release()

    def _try(self, config: Config) -> None:
        if config.service != self.config.service:
            raise SettingError("service: a change to this table needs a restart")
        for name, job in self._outlets(config).items():
            if not self.crew.has(name, job) or self.workers[name].error:
                with _naming(name):
                    job.make().close()
        for name, settings in config.instruments.items():
            if channels := list(config.channels_of(name).values()):
                with _naming(f"instruments.{name}"):
                    DRIVERS[settings.driver](settings, channels, self.clock)
        # If the journal cannot be written, now is the time to know.
        self.journal.remember("reloaded", self.clock().utc_ns)

    def _apply(self, config: Config) -> None:
        changed = {
            name
            for name, series in self.series.items()
            if name not in config.channels or not self._measures_the_same(config, name, series)
        }
        jobs = self._outlets(config) | self._channel_jobs(config) | self._instrument_jobs(config)
        new = {name: job for name, job in jobs.items() if not self.crew.has(name, job)}
        leaving = [name for name in self.crew.workers if name in new or name not in jobs]
        instruments = self.crew.tasks(Instrument)
        self.crew.stop(leaving)
        for name, instrument in instruments.items():
            instrument.release(self.series if name in leaving else changed)
        try:
            store_held(self.series.values())
            kept = {name: series for name, series in self.series.items() if name not in changed}
            self.series = {
                name: kept.get(name)
                or Series.current(self.journal, name, config.measurement_of(name))
                for name in config.channels
            }
        except TauwatchError:
            for name in {*leaving, *instruments}:
                self.restart(name)
            raise
        self.config = config
        for name, job in new.items():
            with _naming(name):
                self.crew.hire(name, job)
        self.crew.keep_only(jobs)
        for name, instrument in self.instruments.items():
            instrument.adopt(config, [self.series[channel] for channel in config.channels_of(name)])
        for alert in self.episodes.all_firing():
            if alert.channel and alert.channel not in config.channels:
                self.episodes.drop(alert.rule, alert.channel)

    def _measures_the_same(self, config: Config, name: str, series: Series) -> bool:
        instruments = {some.channels[name].instrument for some in (config, self.config)}
        return len(instruments) == 1 and series.measurement == config.measurement_of(name)

    def _outlets(self, config: Config) -> dict[str, Job]:
        """The jobs that need no channel."""
        journal, clock = self.journal, self.clock
        jobs = {
            "journal": Job(None, lambda: _Committer(lambda: self.series.values(), self.writes)),
            "analysis": Job(None, partial(AnalysisLoop, journal, self._channel_attempts)),
            "supervisor": Job(None, lambda: self.supervisor),
        }
        if influxdb := config.influxdb:
            jobs["influxdb"] = Job(influxdb, partial(Forwarder, journal, influxdb, clock))
        if mqtt := config.mqtt:
            documents = partial(retained_documents, self)
            jobs["mqtt"] = Job(mqtt, partial(Publisher, journal, mqtt, documents, clock))
        for index, hook in enumerate(config.hooks):
            longest_s = LONGEST_STEP_S + getattr(hook, "timeout", 0)
            outbox = partial(Outbox, journal, hook, clock, self.episodes.unsaved)
            jobs[f"hooks[{index}]"] = Job(hook, outbox, longest_s)
        if (health := config.health).heartbeat:
            heartbeat = partial(Heartbeat, health, lambda: not health_of(self).problems)
            jobs["health.heartbeat"] = Job(health, heartbeat)
        for name, settings in config.instruments.items():
            if isinstance(settings, InfluxSourceSettings) and config.channels_of(name):
                late_samples = partial(LateSamples, self, name, settings)
                jobs[f"late samples of {name}"] = Job(settings, late_samples)
        return jobs | upkeep_jobs(self, config)

    def _channel_attempts(self) -> dict[Monitor, Attempt]:
        return {w.task: w.attempt for w in self.workers.values() if isinstance(w.task, Monitor)}

    def _channel_jobs(self, config: Config) -> dict[str, Job]:
        def monitor(name: str) -> Monitor:
            blame = partial(self.hats.blame, name)
            return Monitor(self.config, self.series[name], self.episodes, self.clock, blame)

        results_every = config.influxdb and config.influxdb.results_every
        return {
            _CHANNEL + name: Job(
                (c, config.spec_named(c.spec), config.instruments[c.instrument], results_every),
                partial(monitor, name),
                loop="analysis",
            )
            for name, c in config.channels.items()
        }

    def _instrument_jobs(self, config: Config) -> dict[str, Job]:
        def instrument(name: str) -> Instrument:
            channels = [self.series[channel] for channel in self.config.channels_of(name)]
            return Instrument(self.config, channels, self.clock)

        jobs = {}
        for name, settings in config.instruments.items():
            if channels := list(config.channels_of(name).values()):
                readings = channels[0].readings  # all that a driver sets its instrument up by
                longest_s = (
                    LONGEST_STEP_S + 10 * getattr(settings, "timeout", 0) + 3 * readings.tau0_s
                )
                jobs[_INSTRUMENT + name] = Job(
                    (settings, readings), partial(instrument, name), longest_s
                )
        return jobs


@contextmanager
def _naming(table: str) -> Iterator[None]:
    try:
        yield
    except TauwatchError as error:
        raise SettingError(f"{table}: {error}") from None
