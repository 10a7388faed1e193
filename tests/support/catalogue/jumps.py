"""The jumps of the catalogue. Each must be reported, under its rule."""

import numpy as np

from support.shapes import SHAPES, slew

from .entry import entry, gap_free, phase_only

TRUE_OF_A_JUMP = ("spec", "time-error")
STEP = {"sizes": (30, 300, 1e5), "smaller": (10,), "suits": gap_free, "also": TRUE_OF_A_JUMP}
STEP_OF_PHASE = STEP | {"suits": phase_only}
SLOW_STEP = {"sizes": (1e3, 1e4, 1e6), "smaller": (300, 100), "suits": phase_only}


def step(trial, size, shape=SHAPES["step"], at=0):
    trial.add_phase(trial.sign * size * trial.clock.noise_s * shape(trial.t - at))


def frequency_step(trial, size):
    trial.add_frequency(trial.sign * size * trial.clock.noise_s / trial.clock.tau0 * (trial.t >= 0))


entry("a step of phase", "phase-jump", **STEP)(step)


@entry("a step that overshoots", "phase-jump", **STEP)
def _(trial, size):
    step(trial, size, SHAPES["large overshoot"])


@entry("a step that rings", "phase-jump", **STEP)
def _(trial, size):
    step(trial, size, SHAPES["ringing"])


@entry(
    "a step slewed over 5 samples",
    "phase-jump",
    **STEP | {"sizes": (100, 1e3, 1e5), "smaller": (30, 10)},
)
def _(trial, size):
    step(trial, size, slew(5))


@entry(
    "a step slewed over 100 samples",
    "phase-jump",
    **SLOW_STEP,
    also=(*TRUE_OF_A_JUMP, "frequency-jump"),
)
def _(trial, size):
    step(trial, size, slew(100))


@entry("a step in 4 missing pulses", "phase-jump", **STEP_OF_PHASE)
def _(trial, size):
    step(trial, size)
    trial.miss(-2, 4)


@entry(
    "a step across a restart",
    "phase-jump",
    **STEP_OF_PHASE | {"sizes": (100, 1e3, 1e5), "smaller": (30, 10)},
)
def _(trial, size):
    step(trial, size)
    trial.miss(-20, 20)
    trial.restarts.append(0)


@entry(
    "six slips, hours apart",
    "phase-jump " * 6,
    **STEP | {"sizes": (30, 1e3), "smaller": ()},
    samples=38_000,
)
def _(trial, size):
    for k in range(6):
        step(trial, size, at=7300 * k)


entry("a step of frequency", "frequency-jump", (30, 1e3), smaller=(3, 1, 0.3), also=TRUE_OF_A_JUMP)(
    frequency_step
)


@entry(
    "a step of frequency across a break",
    "frequency-jump",
    (30, 1e3),
    smaller=(3, 1),
    also=TRUE_OF_A_JUMP,
)
def _(trial, size):
    frequency_step(trial, size)
    trial.add_break(-4, 4)


def two_levels(trial, mean_dwell):
    """Return 0 before the moment, and from then on 1 or 0, changing at random times."""
    changes = (trial.t == 0) | (
        (trial.t > 20) & (trial.random.random(len(trial.t)) < 1 / mean_dwell)
    )
    return np.cumsum(changes) % 2


@entry(
    "the frequency hops between two levels",
    "frequency-jump",
    (30, 1e3),
    also=(*TRUE_OF_A_JUMP, "phase-jump"),
)
def _(trial, size):
    trial.add_frequency(size * trial.clock.noise_s / trial.clock.tau0 * two_levels(trial, 200))


@entry(
    "the trigger hops between two edges",
    "phase-jump",
    **STEP | {"smaller": (), "also": (*TRUE_OF_A_JUMP, "outliers")},
)
def _(trial, size):
    trial.add_phase(size * trial.clock.noise_s * two_levels(trial, 30))


@entry(
    "the phase drifts off in holdover, and snaps back",
    "phase-jump",
    (30, 1e3),
    suits=gap_free,
    samples=1300,
    also=(*TRUE_OF_A_JUMP, "frequency-jump"),
)
def _(trial, size):
    trial.add_phase(size * trial.clock.noise_s * trial.during(0, 1000) * (trial.t / 1000) ** 2)


@entry(
    "a slip each minute",
    "phase-jump",
    **STEP | {"smaller": (), "also": (*TRUE_OF_A_JUMP, "outliers", "frequency-jump")},
)
def _(trial, size):
    trial.add_phase(size * trial.clock.noise_s * (trial.t // 60 + 1).clip(0))


@entry(
    "a step, with a wild reading just before it", "phase-jump", **STEP_OF_PHASE | {"smaller": ()}
)
def _(trial, size):
    step(trial, size)
    trial.misread(trial.t == -3, 1e-3)


@entry(
    "the pulse slips by a whole second",
    "phase-jump",
    **STEP_OF_PHASE | {"sizes": (1,), "smaller": ()},
)
def _(trial, size):
    trial.add_phase(trial.sign * size * (trial.t >= 0))


@entry("the phase jumps away for 20 samples", "phase-jump", **STEP | {"smaller": ()})
def _(trial, size):
    step(trial, size)
    step(trial, -size, at=20)


@entry(
    "the phase and the frequency jump together",
    "phase-jump frequency-jump",
    (30, 1e3),
    suits=gap_free,
    also=TRUE_OF_A_JUMP,
)
def _(trial, size):
    step(trial, 100 * size)
    frequency_step(trial, size)
