"""A backlog of two channels, and what has arrived of it. The suite and a benchmark share this."""

import json
from contextlib import closing

import numpy as np

from support.lab import START_NS, append, make_config
from support.nodes import PHASE
from tauwatch.integrations.mqtt.publisher import Publisher
from tauwatch.model.measurement import Measurement
from tauwatch.storage.series import Series

CHANNELS = dict.fromkeys(["c", "d"], PHASE)
_AT_ONCE = 5000


def backlog(count):
    """Return each channel's values, `count` in all, with some that are awkward to spell."""
    values = np.random.default_rng(0).normal(size=(2, count // 2)) * 1e-9
    values[:, 1:5] = -0.0, 3.0, 5e-324, 1e21
    return dict(zip(CHANNELS, values, strict=True))


def _store(series, values):
    for first in range(0, len(values["c"]), _AT_ONCE):
        for name in CHANNELS:
            append(series[name], values[name][first : first + _AT_ONCE])


def forward_backlog(node, values):
    """Store the values, and forward them. A second passes in each step, so claims are read."""
    _store(node.lab.series, values)
    while node.forwarder.pending_samples:
        node.clock.seconds += 1
        node.forwarder.step()


def count_in_influxd(site, values):
    """Return how many of the values influxd itself holds bit for bit, each at its own time."""
    count = 0
    for name, ours in values.items():
        rows = site.query(f"SELECT value FROM phase WHERE channel = '{name}'")
        seconds = [(row["time"] - START_NS) // 10**9 for row in rows]
        count += _count_same(ours[seconds], [row["value"] for row in rows])
    return count


def publish_backlog(folder, journal, url, values):
    settings = make_config(folder, rest=f'[mqtt]\nurl = "{url}"').mqtt
    with closing(Publisher(journal, settings, dict)) as publisher:
        _store({c: Series.current(journal, c, Measurement("phase", 1.0)) for c in CHANNELS}, values)
        while publisher.pending_samples:
            publisher.step()


def count_in_broker(broker, values):
    """Return how many of the values were published bit for bit. Each must come once, in order."""
    count = 0
    for name, ours in values.items():
        own_topic = f"tauwatch/channels/{name}/samples"
        payloads = (payload for topic, payload in broker.messages if topic == own_topic)
        count += _count_same(ours, [json.loads(payload)["value"] for payload in payloads])
    return count


def _count_same(ours, theirs):
    return int(np.sum(ours.view(np.uint64) == np.array(theirs, float).view(np.uint64)))
