"""The conversion of a reading to seconds of phase, or to fractional frequency."""

import math
from collections.abc import Callable
from decimal import Decimal

from ..config.channel import ChannelSettings, Heterodyne, Mixer
from ..formats.lines.plain import fractional_frequency
from ..model.units import EXACT, as_written


def conversion(channel: ChannelSettings, multiplier: float) -> Callable[[Decimal], float] | None:
    """Return the function that converts the channel's readings, or None if they need none.

    It works in decimal, so that no digit is lost to a large offset.
    """
    scale = as_written(multiplier) * as_written(channel.scale or 1)
    delay_s = as_written(channel.delay)
    if nominal_hz := channel.nominal:
        return lambda hz: _of_frequency(EXACT.multiply(hz, scale), nominal_hz)
    if heterodyne := channel.heterodyne:
        return lambda number: _of_beat(EXACT.multiply(number, scale), heterodyne)
    if dmtd := channel.dmtd:
        return lambda interval_s: float(_of_beat_interval(interval_s * scale, dmtd) - delay_s)
    if scale != 1 or delay_s:
        return lambda number: float(number * scale - delay_s)
    return None


def _of_frequency(hz: Decimal, nominal_hz: float) -> float:
    """Return the fractional frequency of a reading in Hz, or NaN unless it is positive."""
    return fractional_frequency(hz, nominal_hz) if hz > 0 else math.nan


def _of_beat(number: Decimal, mixer: Heterodyne) -> float:
    """Return the carrier's fractional frequency, from the beat's frequency or period."""
    if number <= 0:
        return math.nan
    beat_hz = EXACT.divide(1, number) if mixer.reads == "period" else number
    offset_hz = EXACT.subtract(beat_hz, as_written(mixer.beat))
    return float(mixer.sign * offset_hz / as_written(mixer.carrier))


def _of_beat_interval(interval_s: Decimal, mixer: Mixer) -> Decimal:
    """Return the seconds by which the start input's clock is ahead, within a carrier period."""
    cycles = interval_s * as_written(mixer.beat)
    return (cycles if mixer.offset == "below" else 1 - cycles) / as_written(mixer.carrier)
