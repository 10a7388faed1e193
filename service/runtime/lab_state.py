"""The state of a running lab, which the status, the supervisor and the API share."""

import threading
from collections.abc import Mapping

from ...acquisition.host_clock import HostClockCheck
from ...acquisition.instrument import Instrument
from ...alerts.alert_log import AlertLog
from ...config.schema import Config
from ...model.clock import Clock
from ...storage.annotations import Annotations
from ...storage.journal import Journal
from ...storage.series import Series
from ..channels.blame import Surveys
from ..channels.hat import CorneredHat
from ..channels.monitor import ChannelMonitor
from .worker import Worker
from .worker_pool import WorkerPool

COMBINER = "sum for "  # and a channel: the name of the worker that computes it


class LabState:
    """The config in use, the journal and the workers. `Lab` makes the workers match a config."""

    def __init__(self, config: Config, journal: Journal, simulated: bool, clock: Clock) -> None:
        self.config = config
        self.journal = journal
        self.simulated = simulated
        self.origins: Mapping[str, list[str]] = {}  # how `tauwatch view` read each file
        self.clock = clock
        self.host_clock = HostClockCheck(journal, clock, config.retention and config.retention.keep)
        self.changing = threading.RLock()  # held while the parts may not match the config
        self.refused_config: str | None = None
        self.annotations = Annotations(journal, clock)
        self.alert_log = AlertLog(journal, clock)
        self.writes = self.alert_log.writes
        self.hat = CorneredHat(lambda: self.monitors, clock)
        self.surveys: Surveys = {}
        self.pool = WorkerPool(clock)
        self.series: dict[str, Series] = {}

    @property
    def monitors(self) -> dict[str, ChannelMonitor]:
        """The channels' monitors, by channel name."""
        return {m.series.channel: m for m in self.pool.tasks(ChannelMonitor).values()}

    @property
    def instruments(self) -> dict[str, Instrument]:
        """The instruments, by name."""
        return {i.name: i for i in self.pool.tasks(Instrument).values()}

    @property
    def workers(self) -> dict[str, Worker]:
        return self.pool.workers

    def restart(self, name: str) -> None:
        """Replace a worker with a new one.

        A thread cannot be killed, so a stuck one is left behind, with nothing to write to.
        """
        with self.changing:
            if worker := self.workers.get(name):
                if isinstance(worker.task, Instrument):
                    worker.task.release(self.series)
                self.pool.stop([name])
                if worker.is_alive():  # its link may be what it is stuck on
                    threading.Thread(target=worker.close, daemon=True).start()
            if spec := self.pool.specs.get(name):
                self.pool.start_worker(name, spec)
