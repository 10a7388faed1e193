"""A whole lab with clocks behind an emulated switch, which a test runs by a clock that it moves.

The links are direct calls to the emulators, since sockets would make a simulated day take hours.
"""

import json
import math
from contextlib import ExitStack

import numpy as np
from pytest import MonkeyPatch

from support.lab import START_NS, ManualClock
from tauwatch.drivers.transports import link
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.simulation.device import Device
from tauwatch.simulation.scanning import switched_counter
from tauwatch.simulation.signals import Replay
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import commit_pending

COUNTER, SWITCH = "ASRL/never/counter::INSTR", "ASRL/never/switch::INSTR"
VOLTMETER = {"setup": ["CONF:VOLT:DC"], "query": "READ?", "scale": 1e-6}


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(v)}" for key, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value)


def scan_config(folder, instrument, channels, rest=""):
    """Write and read a config with the one instrument `counter`, and these channels by name."""
    tables = {"health": {"disk_free_mb": 0}, "instruments.counter": instrument}
    for name, keys in channels.items():
        tables[f"channels.{name}"] = {"instrument": "counter", "kind": "phase"} | keys
    lines = []
    for title, keys in tables.items():
        lines += [f"[{title}]", *(f"{key} = {toml_value(value)}" for key, value in keys.items())]
    (folder / "lab.toml").write_text("\n".join([*lines, rest]))
    return read_config(folder / "lab.toml")


def ramps(count, seconds, offset=1e-11):
    """Return phases that show their port and their second: a microsecond apart, and rising."""
    return [(1 + port) * 1e-6 + offset * np.arange(seconds) for port in range(count)]


class DevicePort:
    """A serial port, on which a late reply outlasts the link that asked for it."""

    def __init__(self, device):
        self.send, self._device = device.write, device

    def receive(self, wait_s, due_within_s):
        return self._device.read()

    def clear(self): ...

    def status_byte(self): ...

    def stop_polling(self):
        return False

    def close(self): ...


class Scan(ExitStack):
    """The channels are c0, c1 and so on. `phases` has each one's truth, for every second."""

    def __init__(
        self,
        folder,
        phases,
        channel,
        driver="keysight-53230a",
        switch="keysight",
        switch_keys=None,
        rest="",
        pulses_at_s=0.0,
        tick_s=0.125,
        **instrument,
    ):
        super().__init__()
        self.folder, self.phases, self.clock, self.rest = folder, phases, ManualClock(), rest
        self.tick_s, self.faults, self._due_s = tick_s, set(), 0.0
        signals = [Replay(phase_s) for phase_s in phases]
        emulators = switched_counter(driver, switch, signals, self.clock, pulses_at_s=pulses_at_s)
        self.counter, self.switch = (Device(emulator, self.clock) for emulator in emulators)
        ports = {COUNTER: DevicePort(self.counter), SWITCH: DevicePort(self.switch)}
        patch = self.enter_context(MonkeyPatch.context())
        patch.setattr(link, "_open", lambda settings, _: ports[settings.resource])
        self.instrument = {"driver": driver, "resource": COUNTER, "timeout": 0.01} | instrument
        self.instrument["switch"] = {"resource": SWITCH} | (switch_keys or {})
        self.channels = {
            f"c{port}": {"select": emulators[1].command_for(port), "clocks": [f"x{port}", "ref"]}
            | channel
            for port in range(len(phases))
        }
        self.journal = self.enter_context(Journal(folder / "data"))
        self.journal._writer.execute("PRAGMA synchronous = OFF")
        self.lab = None
        self.callback(self.stop)

    def config(self):
        return scan_config(self.folder, self.instrument, self.channels, self.rest)

    def stop(self):
        if self.lab:
            self.lab.instruments["counter"].close()
            self.lab.__exit__()
        self.lab = None
        return self

    def reload(self):
        self.lab.reload(self.config)
        assert self.lab.refused_config is None

    def run(self, until_s):
        """Step the instrument as its worker would, and start the lab if it is stopped."""
        self.lab = self.lab or Lab(self.config(), self.journal, clock=self.clock)
        instrument, tick_s, idle_steps = self.lab.instruments["counter"], self.tick_s, 0
        while self.clock.seconds < until_s:
            try:
                pause_s = instrument.step()
            except TauwatchError as error:
                pause_s = 2.0
                self.faults.add(str(error))
            self.faults.add(instrument.driver.fault)
            # A reply can follow a command at once, but after that only time brings news.
            idle_steps = 0 if pause_s or idle_steps else 1
            if not idle_steps:
                self.clock.seconds += tick_s * math.ceil(max(pause_s, 1e-9) / tick_s)
                self.switch.has_output()
                self.counter.has_output()
        commit_pending(self.lab.series.values())
        return self

    def analyse(self, monitors=None):
        """Bring these channels' results and alerts up to date, and return those that still wait."""
        waiting = []
        for monitor in self.lab.monitors.values() if monitors is None else monitors:
            while (pause_s := monitor.step()) == 0:
                pass
            waiting += [monitor] if pause_s < math.inf else []
        return waiting

    def samples(self, port):
        return list(self.lab.series[f"c{port}"])

    def seconds(self, port):
        """Return the times of a channel's samples."""
        return np.array([(sample.tag_ns - START_NS) / 1e9 for sample in self.samples(port)])

    def slots(self, port):
        return [sample.slot for sample in self.samples(port)]

    def errors_s(self, port):
        """Return how far each sample is from its clock's true phase at the pulse before its tag."""
        values = np.array([sample.value for sample in self.samples(port)])
        return values - self.phases[port][self.seconds(port).astype(int)]

    def alerts(self, *rules):
        alerts = sorted(self.lab.alert_log.all(), key=lambda alert: alert.fired_mjd)
        return [alert for alert in alerts if not rules or alert.rule in rules]
