"""A driver and an emulator, on a real link through PyVISA, and a clock that the test moves."""

import json
from contextlib import ExitStack, closing

import numpy as np

from support.lab import ManualClock, make_config
from tauwatch.acquisition.host_clock import HostClockCheck
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.replay import read_recordings, replay, transcript_lines
from tauwatch.model.errors import TauwatchError
from tauwatch.simulation.emulator import EmulatorSetup
from tauwatch.simulation.registry import EMULATORS
from tauwatch.simulation.server import EmulatorServer
from tauwatch.simulation.signals import Replay
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series, commit_pending

PHASE = 'kind = "phase"\ntau0 = 1\n'
TICK_S = 0.5


def toml(keys):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def replayed_readings(config, transcript, folder):
    """Save the one instrument's transcript, replay it, and return its readings as text."""
    path = folder / "transcript.txt"
    path.write_text(
        "".join(transcript_lines(config, dict.fromkeys(config.instruments, transcript)))
    )
    (recording,) = read_recordings(path)
    assert replay(recording) is None
    return [text for _, text in recording.readings]


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.clock = ManualClock()
        self.errors, self.has_host_check = [], False
        self.transcript, self.other_servers = None, []
        self._retry_s = 0

    def emulate(self, driver, values, tau0=1.0, **options):
        bench = EmulatorSetup(Replay(np.array(values, float)), tau0, clock=self.clock)
        return EMULATORS[driver](bench, **options)

    def connect(self, emulator, driver, connection="socket", channel=PHASE, rest="", **keys):
        self.emulator = emulator
        self.server = EmulatorServer(emulator, connection=connection, clock=self.clock)
        self.enter_context(self.server)
        keys = {"driver": driver} | self.server.settings | keys
        resource = keys.pop("resource")
        return self.open(
            make_config(
                self.folder, resource=resource, instrument=toml(keys), channel=channel, rest=rest
            )
        )

    def open(self, config):
        self.journal = self.enter_context(Journal(self.folder / "data"))
        self.journal._writer.execute("PRAGMA synchronous = OFF")
        return self.start(config)

    def start(self, config):
        self.series = {
            name: Series.current(self.journal, name, config.measurement_of(name))
            for name in config.channels
        }
        host = HostClockCheck(self.journal, self.clock) if self.has_host_check else None
        self.config, channels = config, [*self.series.values()]
        self.instrument = Instrument(config, channels, self.clock, 0, self.transcript, host)
        self.enter_context(closing(self.instrument))
        self.builder = self.instrument.builders[0]
        return self

    def step(self):
        """Twice, since one may only ask for a reading. It backs off as its worker would."""
        for _ in range(2):
            for server in (*self.other_servers, self.server):
                server.wait_until_idle()
            if self.clock.seconds < self._retry_s:
                return
            try:
                if (pause_s := self.instrument.step()) >= 0.25:
                    self._retry_s = self.clock.seconds + pause_s
            except TauwatchError as error:
                self.errors.append(str(error))
                self._retry_s = self.clock.seconds + 2
            commit_pending(self.series.values())
            if fault := self.instrument.driver.fault:
                self.errors.append(fault)
        self.server.wait_until_idle()

    def run(self, seconds, tick_s=TICK_S):
        for _ in range(round(seconds / tick_s)):
            self.step()
            self.clock.seconds += tick_s
        self.step()
        return self

    def inject_fault(self, fault):
        self.server.devices[0].inject_fault(fault)

    def samples(self, channel="cs1"):
        commit_pending(self.series.values())
        return list(self.series[channel])

    def column(self, name, channel="cs1"):
        return [getattr(sample, name) for sample in self.samples(channel)]
