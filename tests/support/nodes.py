"""Nodes that share an InfluxDB, stepped by hand, and a link to it that can be cut."""

import json
import socket
import threading
from contextlib import ExitStack, closing, suppress
from itertools import count
from urllib.parse import urlsplit

from support.influxd import PASSWORD, USER
from support.lab import CLOSED_RESOURCE, START_NS, ManualClock, store
from tauwatch.acquisition.instrument import Instrument
from tauwatch.integrations.influxdb.forwarder import Forwarder
from tauwatch.model.samples import Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.transfer.late_samples import LateSamples
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import commit_pending

PHASE = 'kind = "phase", tau0 = 1.0'
TEXT = f'driver = "text"\nresource = "{CLOSED_RESOURCE}"\ncolumns = ["mjd", "value"]'

_numbers = count()


class Site(ExitStack):
    """A database of its own, on a server that many tests share."""

    def __init__(self, influxd, folder):
        super().__init__()
        self.influxd, self.folder = influxd, folder
        self.url, self._uses_token = influxd.url, False
        self.database = f"clocks{next(_numbers)}"
        influxd.query(f"CREATE DATABASE {self.database}")
        (folder / "password").write_text(PASSWORD)

    def put_behind(self, gateway_class, tls=None):
        """Return a new gateway, through which the nodes that are made from now on go."""
        gateway = self.enter_context(gateway_class(self.influxd, tls))
        self.url, self._uses_token = gateway.url, bool(gateway.token)
        return gateway

    def login(self, user=USER):
        keys = "token" if self._uses_token else f'username = "{user}"\npassword'
        return f'database = "{self.database}"\n{keys}.file = "password"\n'

    def source(self, keys="", url=None):
        return f'driver = "influxdb"\nresource = "{url or self.url}"\n{self.login()}{keys}'

    def config(self, name, instrument=TEXT, channels=None, url=None, user=USER, rest=""):
        tables = "".join(
            f"{json.dumps(channel)} = {{ instrument = 'i', {keys} }}\n"
            for channel, keys in (channels or {"c": PHASE}).items()
        )
        path = self.folder / f"{name}.toml"
        path.write_text(
            f'[service]\ndata_dir = "{name}"\nlisten = "127.0.0.1:0"\n[health]\ndisk_free_mb = 0\n'
            f"[instruments.i]\n{instrument}\n[channels]\n{tables}"
            f'[influxdb]\nurl = "{url or self.url}"\n{self.login(user)}{rest}'
        )
        return path

    def node(self, *arguments, **keys):
        return self.enter_context(closing(Node(self.config(*arguments, **keys))))

    def write(self, lines):
        self.influxd.write(self.database, "\n".join(lines))

    def query(self, text):
        return self.influxd.query(text, self.database)

    def values(self, channel="c"):
        return [
            r["value"] for r in self.query(f"SELECT value FROM phase WHERE channel='{channel}'")
        ]


class Node:
    """A lab whose workers are never started."""

    def __init__(self, path):
        self.path, self.clock = path, ManualClock()
        self.clock.utc_step_s = 10**7
        config = read_config(path)
        self._held = ExitStack()
        self.journal = self._held.enter_context(Journal(config.service.data_dir))
        self.lab = Lab(config, self.journal, clock=self.clock)
        self._held.callback(self.lab.__exit__)

    def close(self):
        self._held.close()

    def task(self, type_):
        (task,) = self.lab.pool.tasks(type_).values()
        return task

    @property
    def forwarder(self):
        return self.task(Forwarder)

    def take(self, seconds, channel="c", value=float, segment=0, flags=0):
        samples = [Sample(START_NS + s * 10**9, s, segment, value(s), flags, "r") for s in seconds]
        store(self.lab.series[channel], samples)
        return self

    def forward(self, after_s=0):
        self.clock.seconds += after_s
        while self.forwarder.step() == 0:
            pass
        return self

    def read(self):
        quiet = 0
        while quiet < 3:
            arrived = sum(series.arrived for series in self.lab.series.values())
            self.task(Instrument).step()
            quiet += arrived == sum(series.arrived for series in self.lab.series.values())
            commit_pending(self.lab.series.values())
        return self

    def look_back(self, steps=40):
        for _ in range(steps):
            self.clock.seconds += 300
            self.task(LateSamples).step()
        return self

    def samples(self, channel="c"):
        return list(self.lab.series[channel])

    def results(self, channel="c"):
        monitor = self.lab.monitors[channel]
        for _ in range(8):
            self.clock.seconds += 2
            monitor.step()
        return monitor.results.stability("1d")


def shape(samples):
    """All that a statistic depends on."""
    first, before = samples[0], [samples[0], *samples]
    return [
        (s.tag_ns, s.slot - first.slot, s.segment != b.segment, s.value.hex(), s.off_spacing)
        for s, b in zip(samples, before, strict=False)
    ]


class Link:
    """A network link to a server, which can be cut."""

    def __init__(self, url):
        self._far = ("127.0.0.1", urlsplit(url).port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.is_up = True
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection(self._far)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**16)) and self.is_up:
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
        source.close()
