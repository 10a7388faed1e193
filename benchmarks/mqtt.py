"""What feeding a real mosquitto costs: 64 channels at 1 Hz, and the rate of catching up."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from support.lab import ManualClock, append, make_config
from support.mosquitto import Mosquitto
from tauwatch.integrations.mqtt.publisher import Publisher
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.retained import retained_documents
from tauwatch.storage.journal import Journal

CHANNELS, HISTORY_S, RUN_S = 64, 3600, 60
CHANNEL = '[channels.cs{}]\ninstrument = "bench"\nkind = "phase"\ntau0 = 1\n'


def measure(folder: Path, broker: Mosquitto, journal: Journal) -> None:
    rest = "".join(CHANNEL.format(k) for k in range(2, CHANNELS + 1))
    config = make_config(folder, rest=f'{rest}[mqtt]\nurl = "{broker.url}"\n{broker.login}')
    lab, clock, noise = Lab(config, journal), ManualClock(), np.random.default_rng(0).normal

    def acquire(count: int) -> None:
        for monitor in lab.monitors.values():
            append(monitor.series, 1e-11 * noise(size=count))
            while not monitor.step():
                pass

    with closing(Publisher(journal, config.mqtt, dict, clock)) as publisher:
        acquire(HISTORY_S)
        began_s = time.perf_counter()
        while not publisher.step():
            pass
        print(f"catching up: {CHANNELS * HISTORY_S / (time.perf_counter() - began_s):.0f} a second")
    lab.monitors["cs1"].stability("1h")  # compiles what it needs
    for label, documents in [("samples", dict), ("with results", lambda: retained_documents(lab))]:
        with closing(Publisher(journal, config.mqtt, documents, clock)) as publisher:
            spent_s = 0.0
            for _ in range(RUN_S):
                acquire(1)
                began_s = time.thread_time()
                for _ in range(2):
                    publisher.step()
                    clock.seconds += 0.5
                spent_s += time.thread_time() - began_s
            print(f"{label}: {100 * spent_s / RUN_S:.1f} % of a core")


with (
    tempfile.TemporaryDirectory() as name,
    Mosquitto(Path(name)) as mosquitto,
    Journal(Path(name, "data")) as opened,
):
    measure(Path(name), mosquitto, opened)
