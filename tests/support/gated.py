"""Frequency readings with dead time, beside the gap-free record that they were taken from."""

from functools import lru_cache

import numpy as np

from support.reference import power_law

_ALIASES = range(-30, 31)


@lru_cache(4)
def _step_spectrum(alpha, count):
    """Return the amplitude spectrum of the steps between gate means of continuous FM noise."""
    f = np.maximum(np.fft.rfftfreq(count), 1e-9)
    power = sum(np.abs(f + k) ** alpha * np.sinc(f + k) ** 2 for k in _ALIASES)
    return 2 * np.sin(np.pi * f) * np.sqrt(power)


def unit_noise(alpha, count, random):
    """Return gap-free readings of one noise, or of "drift", with an ADEV of 1 at m = 1."""
    if alpha == "drift":
        return np.sqrt(2) * np.arange(count)
    if alpha == 2:
        return np.diff(random.normal(size=count + 1)) / np.sqrt(3)
    if alpha == 1:
        return np.diff(power_law(-1, count + 1, random)) * np.sqrt(3 * np.pi / 16)
    if alpha == 0:
        return random.normal(size=count)
    amplitude = _step_spectrum(alpha, count)
    steps = np.fft.irfft(amplitude * np.fft.rfft(random.normal(size=count)), count)
    return np.cumsum(steps) * np.sqrt(2 / np.mean(amplitude**2))


def gap_free(adevs, count, random):
    """Return readings whose noises, by alpha, have these Allan deviations at the gate time."""
    return sum(adev * unit_noise(alpha, count, random) for alpha, adev in adevs.items())
