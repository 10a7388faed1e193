"""The nuisances of the catalogue. None may raise a critical alert."""

from dataclasses import replace

import numpy as np

from .entry import entry, phase_only

ERRORS = {"sizes": (30, 1e3, 1e7), "smaller": (10,)}


@entry("nothing", "", (1,), samples=20_000)
def _(trial, size):
    pass


@entry("one bad reading", "", **ERRORS)
def _(trial, size):
    trial.misread(trial.t == 0, trial.sign * size * trial.clock.noise_s)


@entry("three bad readings in a row", "", **ERRORS)
def _(trial, size):
    trial.misread(trial.during(0, 3), trial.sign * size * trial.clock.noise_s)


@entry("eight wild readings in a row", "", **ERRORS)
def _(trial, size):
    wild = trial.normal()
    trial.misread(trial.during(0, 8), size * trial.clock.noise_s * (np.sign(wild) + 3 * wild))


@entry("bad readings on both sides of a gap", "", **ERRORS)
def _(trial, size):
    trial.misread(trial.during(0, 8), trial.sign * size * trial.clock.noise_s)
    trial.miss(2, 4)


@entry("pulses are missing (of a thousand)", "", (1, 20), samples=5000)
def _(trial, size):
    trial.readings[trial.random.random(len(trial.t)) < size / 1000] = np.nan


@entry("a restart (samples)", "", (3, 60, 5000), samples=7000)
def _(trial, size):
    trial.miss(0, size)
    trial.restarts.append(size)


@entry("a break", "", (1,), suits=phase_only)
def _(trial, size):
    trial.add_break(0, 3)


@entry(
    "a daily cycle, under a drift limit",
    "",
    (3e-15, 1e-14),
    suits=lambda clock: clock.name == "maser, each minute",
    samples=20_000,
)
def _(trial, size):
    trial.clock = replace(trial.clock, windows=(60, 1440))
    trial.events["drift_per_day"] = 2e-15
    trial.add_frequency(size * np.sin(2 * np.pi * trial.t / 1440))


@entry(
    "ageing, with `remove` (times the limit)",
    "",
    (3, 100),
    samples=6000,
    suits=lambda clock: "crystal" in clock.name,
)
def _(trial, size):
    trial.clock = clock = replace(trial.clock, more_keys='remove = "linear"')
    tau, limit = clock.limits[-1]
    drift = size * limit * np.sqrt(2) * (clock.gate or clock.tau0) / tau
    trial.add_frequency(drift * (trial.t - trial.t[0]))


@entry("a bad reading in every 300", "", (30, 1e5), samples=5000)
def _(trial, size):
    trial.misread((trial.t >= 0) & (trial.t % 300 == 0), size * trial.clock.noise_s)


@entry("the counter answers zero (readings)", "", (1, 5))
def _(trial, size):
    if trial.clock.kind == "phase" and "time_error" not in trial.clock.events:
        trial.readings += 1e-6  # a cable's delay, or zero would be near the truth
    trial.readings[trial.during(0, size)] = 0


@entry("the first three readings after a restart are bad", "", (15, 250, 1e7))
def _(trial, size):
    trial.miss(-60, 60)
    trial.restarts.append(0)
    trial.misread(trial.during(0, 3), size * trial.clock.noise_s * 2.0 ** (2 - trial.t.clip(0, 3)))


@entry("a loose cable gives three bursts of bad readings", "", (100, 1e5))
def _(trial, size):
    bursts = trial.during(0, 4) | trial.during(25, 6) | trial.during(70, 2)
    trial.misread(bursts, size * trial.clock.noise_s * (2 + trial.random.random(len(trial.t))))


@entry("pulses are missing, and the one after each gap is late", "", (30, 1e5), samples=3000)
def _(trial, size):
    for start in range(0, 3000, 400):
        trial.miss(start, 3)
        trial.misread(trial.t == start + 3, size * trial.clock.noise_s)


@entry("the service restarts five times in a minute", "", (1,))
def _(trial, size):
    for start in range(0, 60, 12):
        trial.miss(start, 7)
        trial.restarts.append(start + 7)


@entry("a reading loses its exponent", "", (1,))
def _(trial, size):
    (reading,) = trial.readings[trial.t == 0] + trial.clock.noise_s
    trial.readings[trial.t == 0] = reading / 10 ** np.floor(np.log10(abs(reading)))


@entry("the counter repeats one reading (times)", "", (2, 8))
def _(trial, size):
    trial.readings[trial.during(0, size)] = trial.readings[trial.t == -1]


@entry("the last readings before a power cut are bad", "", (30, 1e5), samples=2000)
def _(trial, size):
    trial.misread(trial.during(0, 4), size * trial.clock.noise_s * (1 + trial.t))
    trial.miss(4, 300)
    trial.restarts.append(304)
