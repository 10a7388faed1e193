"""The faults of the catalogue that lie in the counter or its signals."""

import numpy as np

from .entry import entry
from .levels import white_fm


@entry("the counter freezes", "stuck", (1,), also=("spec", "frequency-jump"), samples=3000)
def _(trial, size):
    trial.readings[trial.t >= 0] = trial.readings[trial.t == 0]


@entry(
    "both inputs get one clock (times quieter)",
    "too-good",
    (20, 1e3),
    smaller=(10,),
    suits=lambda clock: not clock.count,
    samples=1500,
    also=("frequency-jump", "phase-jump", "spec"),
)
def _(trial, size):
    floor = trial.normal() * trial.clock.noise_s / size / np.sqrt(3)
    if trial.clock.kind == "phase":
        floor += trial.readings[trial.t == 0]
    trial.readings = np.where(trial.t >= 0, floor, trial.readings)


@entry("the signal is lost (samples)", "stale", (15, 600), samples=3000)
def _(trial, size):
    trial.miss(0, size)


@entry(
    "three readings in a hundred are bad",
    "outliers",
    (30, 1e5),
    samples=4000,
    also=("spec", "phase-jump", "time-error"),
)
def _(trial, size):
    is_bad = (trial.t >= 0) & (trial.random.random(len(trial.t)) < 0.03)
    trial.misread(is_bad, size * trial.clock.noise_s * np.sign(trial.normal()))


@entry("every other pulse is missing", "unjudged", (1,), samples=8000)
def _(trial, size):
    trial.readings[(trial.t >= 0) & (trial.t % 2 == 0)] = np.nan


@entry(
    "the counter repeats its last few readings (how many)",
    "stuck",
    (2, 10, 100),
    samples=3000,
    suits=lambda clock: not clock.count,
    also=("spec", "frequency-jump", "phase-jump", "too-good", "outliers"),
)
def _(trial, size):
    trial.readings[trial.t >= 0] = np.resize(
        trial.readings[trial.during(-size, size)], trial.t[-1] + 1
    )


@entry(
    "the counter loses digits (counts of so much)",
    "spec",
    (30, 300),
    samples=4000,
    suits=lambda clock: "crystal" in clock.name and clock.kind == "phase",
    also=("phase-jump", "frequency-jump", "outliers"),
)
def _(trial, size):
    count = size * trial.clock.noise_s
    trial.readings = np.where(
        trial.t >= 0, count * np.round(trial.readings / count), trial.readings
    )


@entry(
    "the counter freezes during a restart",
    "stuck",
    (1,),
    samples=3000,
    also=("spec", "frequency-jump", "phase-jump"),
)
def _(trial, size):
    trial.readings[trial.t >= 0] = trial.readings[trial.t == -1]
    trial.miss(0, 5)
    trial.restarts += [5, 100, 200]


@entry(
    "each reading is given twice",
    "stuck",
    (1,),
    samples=4000,
    suits=lambda clock: not clock.count and "53230A" not in clock.name,
    also=("spec", "too-good", "frequency-jump"),
)
def _(trial, size):
    again = np.flatnonzero((trial.t >= 0) & (trial.t % 2 == 0))
    trial.readings[again] = trial.readings[again - 1]


@entry(
    "the counter freezes while the clock is over its limit",
    "spec stuck",
    (10,),
    samples=5000,
    suits=lambda clock: not clock.count,
    also=("time-error", "frequency-jump"),
)
def _(trial, size):
    white_fm(trial, size, trial.t >= 0)
    trial.readings[trial.t >= 1000] = trial.readings[trial.t == 1000]
