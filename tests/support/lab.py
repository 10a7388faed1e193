"""Configs, and a clock that a test moves by hand."""

import atexit
import socket

from tauwatch.model.clock import Instant
from tauwatch.model.samples import Sample
from tauwatch.service.cli.config_file import read_config
from tauwatch.storage.series import commit_pending

START_NS = 1_700_000_000 * 10**9

_reserved = socket.socket()
_reserved.bind(("127.0.0.1", 0))
atexit.register(_reserved.close)
CLOSED_PORT = _reserved.getsockname()[1]
"""A port that refuses every connection. The tests hold it, so it is no other program's."""
CLOSED_RESOURCE = f"TCPIP::127.0.0.1::{CLOSED_PORT}::SOCKET"


class ManualClock:
    def __init__(self):
        self.seconds = 0.0
        self.utc_step_s = 0

    def __call__(self):
        return Instant(START_NS + round((self.seconds + self.utc_step_s) * 1e9), self.seconds)


def write_config(
    folder,
    resource=CLOSED_RESOURCE,
    instrument='driver = "text"\ncolumns = ["mjd", "value"]',
    channel='kind = "phase"\ntau0 = 1.0',
    rest="",
    listen="127.0.0.1:0",
    health="",
):
    path = folder / "lab.toml"
    path.write_text(f"""
        [service]
        listen = "{listen}"
        [health]
        disk_free_mb = 0
        {health}
        [instruments.bench]
        resource = "{resource}"
        {instrument}
        [channels.cs1]
        instrument = "bench"
        {channel}
        {rest}
    """)
    return path


def make_config(folder, **parts):
    return read_config(write_config(folder, **parts))


def store(series, samples):
    series.enqueue(samples)
    commit_pending([series])


def append(series, values, gap=0):
    last = series.last()
    first = last.slot + 1 + gap if last else 0
    store(
        series,
        [
            Sample(START_NS + slot * 10**9, slot, 0, float(value), 0, repr(float(value)))
            for slot, value in enumerate(values, first)
        ],
    )
