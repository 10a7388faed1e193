"""A dual mixer, simulated from the phases of its two beat notes, and a channel that reads it."""

from typing import NamedTuple

import numpy as np

from support.channel import Channel
from support.lab import START_NS
from tauwatch.model.samples import Reading
from tauwatch.storage.series import commit_pending

CARRIER_HZ, BEAT_HZ = 1e7, 10.0
JITTER_S = 1e-7  # of an interval, which is 0.1 ps at the carrier


class Run(NamedTuple):
    starts_s: np.ndarray
    intervals_s: np.ndarray
    truth_s: np.ndarray  # A less B at each start, with the noise that the jitter gives it


def simulate(seconds, error, y, ahead_s=3e-8, offset="below", wander=(0, 1), jump=(0, 0), seed=0):
    """Clock A is `y` fast. The offset oscillator is `error` off, and has a sine's `wander`.

    `wander` is a peak and a period, and `jump` the time and the size of a step of clock B.
    """
    side = 1 if offset == "below" else -1

    def oscillator_s(t):
        return error * t + wander[0] * wander[1] / (2 * np.pi) * np.sin(2 * np.pi * t / wander[1])

    def cycles(t, clock_s):
        return BEAT_HZ * t + side * CARRIER_HZ * (clock_s - oscillator_s(t))

    def crossings(whole, phase):
        t = whole / BEAT_HZ
        for _ in range(30):
            t = t - (phase(t) - whole) / BEAT_HZ
        return t

    random = np.random.default_rng(seed)
    starts = crossings(np.arange(5.0, seconds * BEAT_HZ), lambda t: cycles(t, ahead_s + y * t))
    b_s = -jump[1] * (starts > jump[0])
    noise_s = random.normal(0, JITTER_S, len(starts))
    noisy_starts = starts - noise_s
    stops = crossings(np.ceil(cycles(noisy_starts, b_s)), lambda t: cycles(t, b_s))
    truth = ahead_s + y * starts - b_s + side * noise_s * BEAT_HZ / CARRIER_HZ
    return Run(noisy_starts, stops - noisy_starts, truth)


def taken_by_a_busy_counter(run):
    """Return the readings of a counter that misses any start until 10 us after its stop."""
    taken, free_s = [], 0.0
    for index, (start_s, interval_s) in enumerate(zip(run.starts_s, run.intervals_s, strict=True)):
        if start_s > free_s:
            taken.append(index)
            free_s = start_s + interval_s + 1e-5
    return taken


def read(journal, run, timing, offset="below", keep=slice(None), clock=None, **keys):
    """Return a channel that has taken the readings which `keep` picks.

    An "instrument" tags the start to 1 us, and a "coarse" one to 1 ms. A "logger" tags a reading
    when it comes, after its stop, and "arrival" is the same with no tag. Or a "timer" tags them.
    """
    mixer = {"carrier": CARRIER_HZ, "beat": BEAT_HZ, "offset": offset}
    channel = Channel(journal, **{"tau0": 0.1, "dmtd": mixer, "absolute": True} | keys, clock=clock)
    late_s = np.random.default_rng(1).exponential(1e-3, len(run.starts_s))
    stops_s = run.starts_s + run.intervals_s
    times_s = {
        "instrument": run.starts_s.round(6),
        "coarse": (run.starts_s + late_s).round(3),
        "logger": (stops_s + late_s).round(3),
        "arrival": np.maximum.accumulate(stops_s + late_s),
        "timer": np.arange(len(late_s)) / BEAT_HZ,
    }[timing][keep].tolist()
    texts = [f"{interval_s:.12f}" for interval_s in run.intervals_s[keep]]
    if timing == "arrival":
        for time_s, text in zip(times_s, texts, strict=True):
            channel.clock.seconds = time_s
            channel.builder.add_readings([Reading(text, float(text))], channel.time())
    else:
        tags_ns = [START_NS + round(time_s * 1e9) for time_s in times_s]
        readings = Reading.many(texts, list(map(float, texts)), tags_ns)
        for first in range(0, len(readings), 100):
            channel.clock.seconds = times_s[min(first + 100, len(readings)) - 1]
            channel.builder.add_readings(readings[first : first + 100], channel.time())
    commit_pending([channel.series])
    return channel


def adev_ratio(samples, truth_s, m):
    """Return the samples' ADEV over the truth's, from the terms that lie within a segment."""
    values = np.array([sample.value for sample in samples])
    segments = np.array([sample.segment for sample in samples])
    whole = segments[2 * m :] == segments[: -2 * m]
    ours, true = ((x[2 * m :] - 2 * x[m:-m] + x[: -2 * m])[whole] for x in (values, truth_s))
    return np.sqrt(np.sum(ours**2) / np.sum(true**2))
