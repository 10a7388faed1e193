"""The faults of the catalogue that take a clock over a limit."""

import numpy as np

from .entry import entry, has_time_error, phase_only
from .jumps import TRUE_OF_A_JUMP, step


def white_fm(trial, times_limit, envelope):
    """Add white FM that is so many times the limit, at the tau where that takes the least."""
    tau0 = trial.clock.gate or trial.clock.tau0
    level = min(limit * np.sqrt(tau / tau0) for tau, limit in trial.clock.limits)
    trial.add_frequency(times_limit * level * envelope * trial.normal())


@entry(
    "the noise rises (times the limit)",
    "spec",
    (2, 10, 1e3),
    smaller=(1.3,),
    samples=3000,
    also=("time-error",),
)
def _(trial, size):
    white_fm(trial, size, trial.t >= 0)


@entry(
    "a slip, and later the noise rises (times the limit)",
    "spec spec",
    (3, 10),
    suits=phase_only,
    samples=4800,
    also=("phase-jump", "time-error"),
)
def _(trial, size):
    step(trial, 1e4)
    white_fm(trial, size, trial.t >= 1500)


@entry(
    "the phase walks off (times its limit)",
    "time-error",
    (2, 10),
    smaller=(1.2,),
    suits=has_time_error,
    samples=8000,
    also=("spec", "frequency-jump"),
)
def _(trial, size):
    trial.add_phase(trial.sign * size * 1e-7 * (np.maximum(trial.t, 0) / 7000).clip(0, 1) ** 2)


@entry(
    "a frequency offset (times its limit)",
    "offset",
    (2, 10),
    smaller=(1.2,),
    samples=5000,
    also=(*TRUE_OF_A_JUMP, "frequency-jump"),
)
def _(trial, size):
    clock = trial.clock
    usual = np.mean(
        np.diff(trial.readings) / clock.tau0 if clock.kind == "phase" else trial.readings
    )
    trial.events["offset"] = limit = max(2 * abs(usual), 20 * clock.limits[-1][1])
    trial.add_frequency((trial.sign * size * limit - usual) * (trial.t / 500).clip(0, 1))


@entry(
    "a drift (times its limit)",
    "drift",
    (3, 10),
    smaller=(1.5,),
    suits=lambda clock: clock.name == "maser, each minute",
    history=10_000,
    samples=15_000,
    also=("frequency-jump",),
)
def _(trial, size):
    trial.events["drift_per_day"] = 2e-15
    trial.add_frequency(trial.sign * size * 2e-15 * np.maximum(trial.t, 0) / 1440)


@entry(
    "a periodic spur appears (times the limit)",
    "spec",
    (3, 100),
    samples=3600,
    also=("time-error", "frequency-jump"),
)
def _(trial, size):
    tau, limit = trial.clock.limits[4]
    amplitude_s = size * limit * tau / 2
    trial.add_phase(amplitude_s * np.sin(np.pi * np.maximum(trial.t, 0) / 16.3))


@entry(
    "the clock loses lock, and sweeps",
    "spec",
    (100, 1e5),
    also=("frequency-jump", "phase-jump", "time-error"),
)
def _(trial, size):
    triangle = 2 * np.abs((np.maximum(trial.t, 0) / 60 + 0.25) % 1 - 0.5) - 0.5
    trial.add_frequency(size * trial.clock.noise_s / trial.clock.tau0 * triangle)


@entry(
    "the noise comes in bursts (times the limit)",
    "spec",
    (10, 1e3),
    samples=3000,
    also=("time-error", "phase-jump", "outliers"),
)
def _(trial, size):
    white_fm(trial, size, (trial.t >= 0) & (trial.t % 600 < 60))


@entry(
    "the noise rises slowly, over 3,000 samples (times the limit)",
    "spec",
    (3, 30),
    samples=6000,
    also=("time-error",),
)
def _(trial, size):
    white_fm(trial, size, (trial.t / 3000).clip(0, 1))


@entry(
    "the oven fails, and the frequency runs away (times the limit)",
    "spec",
    (3, 100),
    samples=3000,
    also=("frequency-jump", "time-error"),
)
def _(trial, size):
    change = 1 - np.exp(-np.maximum(trial.t, 0) / 600)
    tau, limit = trial.clock.limits[-1]
    m = tau / (trial.clock.gate or trial.clock.tau0)
    allan_per_change = m / 600 * np.sqrt(150 / trial.clock.windows[0])
    trial.add_frequency(trial.sign * size * limit / allan_per_change * change)


@entry(
    "the frequency begins to wander (times the limit)",
    "spec",
    (4, 100),
    samples=5000,
    also=("time-error", "frequency-jump", "phase-jump"),  # a violent wander holds slews of both
)
def _(trial, size):
    tau, limit = trial.clock.limits[-1]
    m = tau / (trial.clock.gate or trial.clock.tau0)
    trial.add_frequency(size * limit * np.sqrt(3 / m) * np.cumsum((trial.t >= 0) * trial.normal()))


@entry(
    "the clock comes back noisy from an outage (times the limit)",
    "spec",
    (2, 30),
    samples=9000,
    also=("stale", "time-error"),
)
def _(trial, size):
    white_fm(trial, size, trial.t >= 5000)
    trial.miss(1, 5000)


@entry(
    "the signal fades, and the jitter and the missing pulses grow (times the limit)",
    "spec",
    (3, 100),
    samples=3000,
    also=("time-error", "stale", "unjudged", "outliers"),
)
def _(trial, size):
    fade = (trial.t / 1000).clip(0, 1)
    trial.add_phase(2 * size * trial.clock.noise_s / np.sqrt(3) * fade * trial.normal())
    trial.readings[trial.random.random(len(trial.t)) < 0.1 * fade] = np.nan
