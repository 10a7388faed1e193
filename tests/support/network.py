"""A lab of several channels whose samples a test stores by hand, with a hook to people."""

import numpy as np

from support.lab import START_NS, ManualClock
from tauwatch.alerts import outbox
from tauwatch.alerts.hooks.hook import Hook
from tauwatch.model.errors import TauwatchError
from tauwatch.model.samples import Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.series import commit_pending

SPEC = "oadev = [[1, 1e-11], [16, 2.5e-12]]"


def white_fm(level, count, seed):
    return np.cumsum(level * np.random.default_rng(seed).normal(size=count))


def compares(first, second, instrument="i", spec=True):
    """Return the keys of a channel between two clocks."""
    keys = {"instrument": instrument, "clocks": [first, second]}
    return keys | ({"spec": "s"} if spec else {})


class Inbox(Hook):
    host = identity = "inbox"
    reaches_people = True

    def __init__(self):
        self.messages, self.works = [], True

    def send(self, alert):
        raise AssertionError("people get messages, and not single alerts")

    def tell(self, message):
        if not self.works:
            raise TauwatchError("down")
        self.messages.append(message)

    @property
    def titles(self):
        return [message.title.removeprefix("[tauwatch] ") for message in self.messages]


class Network:
    """`channels` has each channel's keys. The host's clock follows the samples, one a second."""

    def __init__(self, folder, journal, monkeypatch, channels, hook="", spec=SPEC):
        self.clock, self.inbox, self.slot = ManualClock(), Inbox(), 0
        self.late_ns = dict.fromkeys(channels, 0)  # by which each channel's tags follow the second
        self._journal, self._path = journal, folder / "lab.toml"
        journal._writer.execute("PRAGMA synchronous = OFF")
        monkeypatch.setattr(outbox, "open_hook", lambda _: self.inbox)
        text = f'[specs.s]\n{spec}\n[[hooks]]\ntype = "apprise"\nurl = "json://unused"\n{hook}\n'
        for name in dict.fromkeys(keys["instrument"] for keys in channels.values()):
            text += (
                f'[instruments.{name}]\ndriver = "text"\nresource = "ASRL/never/{name}::INSTR"\n'
            )
        for name, keys in channels.items():
            text += f"[channels.{name}]\n"
            for key, value in ({"kind": "phase", "tau0": 1, "windows": ["10min"]} | keys).items():
                text += f"{key} = {value!r}\n"
        self._path.write_text(text)
        self.restart()

    def restart(self):
        self.lab = Lab(read_config(self._path), self._journal, clock=self.clock)
        self.outbox = self.lab.workers["hooks[0]"].task
        return self

    def feed(self, values, stop=None, at_once=200):
        """Store each channel's values from the present slot up to `stop`. NaN is a missing one."""
        stop = stop or max(map(len, values.values()))
        while self.slot < stop:
            start, self.slot = self.slot, min(self.slot + at_once, stop)
            for name, x in values.items():
                part = enumerate(x[start : self.slot].tolist(), start)
                zero_ns = START_NS + self.late_ns[name]
                samples = [Sample(zero_ns + k * 10**9, k, 0, v, 0, "0") for k, v in part if v == v]
                self.lab.series[name].enqueue(samples)
            commit_pending(self.lab.series.values())
            self.clock.seconds = max(self.clock.seconds, self.slot)
            self.analyse()
            if self.inbox.works:
                self.outbox.step()
        return self

    def analyse(self):
        monitors = self.lab.monitors.values()
        while (pause_s := min([monitor.step() for monitor in monitors])) < np.inf:
            self.clock.seconds += pause_s

    def titles(self):
        self.clock.seconds += 1
        self.outbox.step()
        return self.inbox.titles

    def alerts(self, *rules):
        alerts = sorted(self.lab.alert_log.all(), key=lambda alert: alert.fired_mjd)
        return [alert for alert in alerts if not rules or alert.rule in rules]
