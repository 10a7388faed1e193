"""The parts that a config asks for, each with its worker."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Self

from ..acquisition.instrument import Instrument
from ..alerts.episodes import Episodes
from ..alerts.outbox import Outbox
from ..config.schema import Config
from ..model.errors import TauwatchError
from ..storage.annotations import Annotations
from ..storage.forwarder import Forwarder
from ..storage.journal import Journal
from ..storage.recorder import Recorder
from ..storage.series import Series
from .hats import Hats
from .monitor import Monitor
from .worker import Task, Worker

_STOP_WITHIN_S = 2.5


class Lab:
    """The workers run inside its `with` block. They meet only in the journal."""

    def __init__(self, config: Config, journal: Journal, simulated: bool = False) -> None:
        self.config = config
        self.journal = journal
        self.annotations = Annotations(journal)
        self.simulated = simulated
        self.workers: dict[Task, Worker] = {}
        self._stop = threading.Event()

        self.forwarder = None
        if config.influxdb:
            with _naming("influxdb"):
                self.forwarder = Forwarder(journal, config.influxdb)
            self._employ("influxdb", self.forwarder)
        self.publisher = None
        if config.mqtt:
            from ..storage.mqtt import Publisher
            from .retained import retained_documents

            with _naming("mqtt"):
                self.publisher = Publisher(journal, config.mqtt, lambda: retained_documents(self))
            self._employ("mqtt", self.publisher)
        self.hooks: list[Outbox] = []
        for index, settings in enumerate(config.hooks):
            with _naming(f"hooks[{index}]"):
                self.hooks.append(Outbox(journal, settings))
            self._employ(f"hooks[{index}]", self.hooks[-1])

        self.episodes = Episodes(journal)
        self._resolve_unwatched()
        self.monitors: dict[str, Monitor] = {}
        self.hats = Hats(lambda: self.monitors)
        for name in config.channels:
            series = Series.current(journal, name, config.measurement_of(name))
            self.monitors[name] = Monitor(
                config, series, self.episodes, blame=partial(self.hats.blame, name)
            )
            self._employ(f"channel {name}", self.monitors[name])
        self.recorder = Recorder(lambda: [monitor.series for monitor in self.monitors.values()])
        self._employ("journal", self.recorder)
        self.instruments: dict[str, Instrument] = {}
        for name in config.instruments:
            if channels := [self.monitors[channel].series for channel in config.channels_of(name)]:
                self.instruments[name] = Instrument(config, channels)
                self._employ(f"instrument {name}", self.instruments[name])

    def __enter__(self) -> Self:
        for worker in self.workers.values():
            worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        deadline_s = time.monotonic() + _STOP_WITHIN_S
        for worker in self.workers.values():
            worker.join(max(0, deadline_s - time.monotonic()))
        self.recorder.close()  # for what the instruments gave up as they closed

    def _employ(self, name: str, task: Task) -> None:
        self.workers[task] = Worker(name, task, self._stop)

    def _resolve_unwatched(self) -> None:
        for alert in self.episodes.all():
            if alert.channel and alert.channel not in self.config.channels:
                self.episodes.drop(alert.rule, alert.channel)


class SettingError(TauwatchError):
    """In a setting that only the running service uses, such as a secret."""


@contextmanager
def _naming(table: str) -> Iterator[None]:
    try:
        yield
    except TauwatchError as error:
        raise SettingError(f"{table}: {error}") from None
