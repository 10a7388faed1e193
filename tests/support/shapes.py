"""The ways in which a phase can go from 0 to 1, as functions of the samples since it began."""

import numpy as np


def slew(samples):
    return lambda t: np.clip((t + 1) / samples, 0, 1)


def ringing(decay_samples):
    return lambda t: (t >= 0) * (1 + 0.5 * np.exp(-np.abs(t) / decay_samples) * np.cos(1.3 * t))


SHAPES = {
    "step": slew(1),
    "overshoot": lambda t: (t >= 0) + 1e-3 * (t == 0),
    "large overshoot": lambda t: (t >= 0) + 0.6 * (t == 0),
    "slew of 5": slew(5),
    "slew of 12": slew(12),
    "slew of 25": slew(25),
    "ringing": ringing(2),
    "long ringing": ringing(6),
    "settling": lambda t: 1 - np.exp(-np.maximum(t + 1, 0) / 2),
}
