"""The running lab: it turns a config into workers, and keeps them matched to it on a reload."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

from ...acquisition.instrument import Instrument
from ...alerts.heartbeat import Heartbeat
from ...alerts.outbox import Outbox
from ...config.schema import Config
from ...drivers.registry import make_driver
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...integrations.influxdb.forwarder import Forwarder
from ...integrations.mqtt.publisher import Publisher
from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError
from ...storage.journal import Journal
from ...storage.recorder import Recorder
from ...storage.series import Series, commit_pending
from ..channels.blame import FaultFinder
from ..channels.input_blame import InputFinder
from ..channels.loop import AnalysisLoop, Attempt
from ..channels.monitor import ChannelMonitor
from ..transfer.combiner import Combiner
from ..transfer.late_samples import LateSamples
from .errors import SettingError, naming_errors
from .lab_state import COMBINER, LabState
from .maintenance import maintenance_workers
from .retained import retained_documents
from .status import health_of
from .supervisor import Supervisor
from .worker import close_task
from .worker_pool import LONGEST_STEP_S, WorkerSpec

log = logging.getLogger(__name__)

_CHANNEL, _INSTRUMENT = "channel ", "instrument "

MoreWorkers = Callable[[LabState, Config], dict[str, WorkerSpec]]
"""Returns the specs of the workers that a config asks for from the folders above this one."""


class Lab(LabState):
    """The workers that a config asks for. They run inside its `with` block."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        simulated: bool = False,
        clock: Clock = host_clock,
        more_workers: MoreWorkers = lambda *_: {},
    ) -> None:
        super().__init__(config, journal, simulated, clock)
        self._more_workers = more_workers
        self.supervisor = Supervisor(self)
        self._apply(config)

    def __enter__(self) -> Self:
        self.writes.is_deferred = True  # from now on, the journal's worker commits them
        self.pool.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self.changing:
            self.pool.stop(self.pool.workers)
            self.pool.specs = {}
        try:
            commit_pending(self.series.values())  # what the instruments gave up as they closed
        except TauwatchError as error:
            lost = sum(len(series.pending) for series in self.series.values())
            raise TauwatchError(f"{lost} samples could not be stored: {error}") from None
        self.host_clock.keep_up(self.writes, is_stopping=True)
        with suppress(TauwatchError):  # the next start works them out again
            self.writes.flush()

    def reload(self, read_config: Callable[[], Config]) -> None:
        """Apply a new config, touching only what has changed. If it is unusable, keep the old."""
        try:
            self._check_usable(config := read_config())
            with self.changing:
                for name in self._service_workers(config):
                    if name in self.workers and self.workers[name].error:
                        self.restart(name)  # which reads its secrets again
                self._apply(config)
        except TauwatchError as error:
            self.refused_config = "; ".join(str(error).splitlines())
            log.error("the old config stays in use: %s", self.refused_config)
        else:
            self.refused_config = None
            log.info("reloaded the config")

    def begin_new_series(self, series: Series, earlier: Series | None) -> None:
        """Start a new series for a channel whose source has changed what it measures.

        No statistic may mix the old samples with the new. If the source has gone back to what
        it measured in an `earlier` series, that one is resumed.
        """
        name = series.channel
        if not self.changing.acquire(timeout=1):  # whoever holds it may wait for this worker
            return
        try:
            if self.series.get(name) is series:
                commit_pending([series])
                new = (earlier or Series.begin(self.journal, name, series.measurement)).resume()
                self.series = self.series | {name: new}
                log.warning("channel %s: its source has changed what it measures", name)
                self.restart(_CHANNEL + name)
                self.restart(f"{_INSTRUMENT}{self.config.channels[name].instrument}")
        finally:
            self.changing.release()

    def _check_usable(self, config: Config) -> None:
        """Raise if the config cannot be applied, before anything is changed."""
        if config.service != self.config.service:
            raise SettingError("service: a change to this table needs a restart")
        for name, spec in self._service_workers(config).items():
            if not self.pool.has(name, spec) or self.workers[name].error:
                with naming_errors(name, raised=SettingError):
                    close_task(spec.make())
        for name, settings in config.instruments.items():
            if channels := list(config.channels_of(name).values()):
                with naming_errors(f"instruments.{name}", raised=SettingError):
                    make_driver(settings, channels, self.clock)
        # If the journal cannot be written, now is the time to know.
        self.journal.remember("reloaded", self.clock().utc_ns)

    def _apply(self, config: Config) -> None:
        """Stop the workers whose settings have changed, and start those that the config adds."""
        changed = {
            name
            for name, series in self.series.items()
            if name not in config.channels or not self._measures_the_same(config, name, series)
        }
        specs = (
            self._service_workers(config)
            | self._channel_workers(config)
            | self._instrument_workers(config)
        )
        new = {name: spec for name, spec in specs.items() if not self.pool.has(name, spec)}
        leaving = [name for name in self.pool.workers if name in new or name not in specs]
        instruments = self.pool.tasks(Instrument)
        self.pool.stop(leaving)
        for name, instrument in instruments.items():
            instrument.release(self.series if name in leaving else changed)
        try:
            commit_pending(self.series.values())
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
        for name, spec in new.items():
            with naming_errors(name, raised=SettingError):
                self.pool.start_worker(name, spec)
        self.pool.keep_only(specs)
        for name, instrument in self.instruments.items():
            instrument.set_channels(config, self._series_of(name))
        for alert in self.alert_log.all_firing():
            if alert.channel and alert.channel not in config.channels:
                self.alert_log.drop(alert.rule, alert.channel, "the channel")

    def _series_of(self, instrument: str) -> list[Series]:
        return [self.series[channel] for channel in self.config.channels_of(instrument)]

    def _measures_the_same(self, config: Config, name: str, series: Series) -> bool:
        """Return whether the channel's samples can go on being built as they are."""
        channels = config.channels[name], self.config.channels[name]
        sources = {(one.instrument, one.absolute) for one in channels}
        return len(sources) == 1 and series.measurement == config.measurement_of(name)

    def _service_workers(self, config: Config) -> dict[str, WorkerSpec]:
        """Return the specs of the workers that are neither a channel nor an instrument."""
        journal, clock = self.journal, self.clock
        recorder = partial(Recorder, lambda: self.series.values(), self.writes)
        specs = {
            "journal": WorkerSpec(None, recorder),
            "analysis": WorkerSpec(None, partial(AnalysisLoop, journal, self._channel_attempts)),
            "supervisor": WorkerSpec(None, lambda: self.supervisor),
        }
        if influxdb := config.influxdb:
            specs["influxdb"] = WorkerSpec(influxdb, partial(Forwarder, journal, influxdb, clock))
        if mqtt := config.mqtt:
            documents = partial(retained_documents, self)
            specs["mqtt"] = WorkerSpec(mqtt, partial(Publisher, journal, mqtt, documents, clock))
        for index, hook in enumerate(config.hooks):
            longest_s = LONGEST_STEP_S + getattr(hook, "timeout", 0)
            outbox = partial(Outbox, journal, hook, clock, self.alert_log.unsaved)
            specs[f"hooks[{index}]"] = WorkerSpec(hook, outbox, longest_s)
        if (health := config.health).heartbeat:
            heartbeat = partial(Heartbeat, health, lambda: not health_of(self).problems)
            specs["health.heartbeat"] = WorkerSpec(health, heartbeat)
        for name, settings in config.instruments.items():
            if isinstance(settings, InfluxSourceSettings) and config.channels_of(name):
                late_samples = partial(LateSamples, self, name, settings)
                specs[f"late samples of {name}"] = WorkerSpec(settings, late_samples)
        return specs | maintenance_workers(self, config) | self._more_workers(self, config)

    def _channel_attempts(self) -> dict[ChannelMonitor, Attempt]:
        return {
            w.task: w.attempt for w in self.workers.values() if isinstance(w.task, ChannelMonitor)
        }

    def _channel_workers(self, config: Config) -> dict[str, WorkerSpec]:
        def monitors() -> dict[str, ChannelMonitor]:
            return self.monitors

        def finder(name: str) -> FaultFinder:
            return FaultFinder(name, monitors, self.surveys, self.clock)

        def monitor(name: str) -> ChannelMonitor:
            config, series, blame = self.config, self.series[name], finder(name)
            if config.channels[name].combine:
                blame = InputFinder(name, config.measured_inputs(name), monitors, finder)
            return ChannelMonitor(config, series, self.alert_log, self.clock, blame, monitors)

        def settings(name: str) -> object:
            inputs = [(n, config.instrument_of(n)) for n in config.measured_inputs(name)]
            spec = config.spec_named(config.channels[name].spec)
            return config.channels[name], config.measurement_of(name), spec, inputs

        results_every = config.influxdb and config.influxdb.results_every
        specs = {}
        for name, channel in config.channels.items():
            made_of = settings(name), results_every
            specs[_CHANNEL + name] = WorkerSpec(made_of, partial(monitor, name), loop="analysis")
            if channel.combine:
                specs[COMBINER + name] = WorkerSpec(made_of, partial(Combiner, self, name))
        return specs

    def _instrument_workers(self, config: Config) -> dict[str, WorkerSpec]:
        def instrument(name: str) -> Instrument:
            return Instrument(self.config, self._series_of(name), self.clock, host=self.host_clock)

        specs = {}
        for name, settings in config.instruments.items():
            if channels := list(config.channels_of(name).values()):
                readings = channels[0].readings  # all that a driver sets its instrument up by
                timeout_s, make = getattr(settings, "timeout", 0) or 0, partial(instrument, name)
                longest_s = LONGEST_STEP_S + 10 * timeout_s + 3 * readings.tau0_s
                specs[_INSTRUMENT + name] = WorkerSpec((settings, readings), make, longest_s)
        return specs
