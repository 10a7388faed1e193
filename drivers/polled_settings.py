"""The keys of a polled instrument and its switch, and the timing of the round that they give."""

import math
import re
from collections import Counter
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from ..config.channel import ChannelSettings
from ..config.table import Seconds
from ..model.units import parse_duration_s
from .transports.settings import LinkSettings, PortSettings

Pace = Literal["pulses", "timer"]

PULSE_PERIOD_S = 1.0

_REARMING_S = 0.2  # between two gates
# For the exchanges with the switch, and for one reading by the timer: as a rule, and at least.
_USUAL_EXCHANGES_S, _LEAST_EXCHANGES_S = 0.3, 0.1
_USUAL_READING_S, _LEAST_READING_S = 1.0, 0.05
_LONGEST_SLACK_S = 0.4
_ROUNDING = 1e-9


class SwitchSettings(PortSettings):
    """An instrument's `switch` table."""

    settle: Annotated[
        float,
        Field(ge=0, le=3600),
        BeforeValidator(lambda v: parse_duration_s(v) if isinstance(v, str) else v),
    ] = 0.2
    visit: Seconds | None = None  # the length of each channel's place in the round
    cross_check: bool = True  # refuse a reading that fits another channel and not its own


class Round(NamedTuple):
    """The timing of a scan. Each channel has one visit in each round."""

    period_s: float
    visit_s: float
    first_reading_s: float  # from the start of a visit; this one is dropped
    spacing_s: float  # of the readings in a visit, or 0 if pulses pace them

    @property
    def places(self) -> int:
        """The number of visits that fit in the round."""
        return math.floor(self.period_s / self.visit_s + _ROUNDING)

    @property
    def slack_s(self) -> float:
        """How late a visit may start. Any later, its readings could be of other pulses."""
        return min(self.visit_s / 4, _LONGEST_SLACK_S)


class PolledSettings(LinkSettings):
    """The keys of an instrument that can be asked for each reading, and so can have a switch."""

    pace: Pace = "pulses"
    switch: SwitchSettings | None = None

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        if self.switch:
            _check_switch(self.switch, self, channels)
            self.plan_round(channels)

    def counter_channels(self, channels: list[ChannelSettings]) -> list[ChannelSettings]:
        """Return the channels as the counter sees them: in a scan, as if in one long visit."""
        if not self.switch:
            return channels
        return [c.model_copy(update={"tau0": _reading_s(c), "select": None}) for c in channels]

    def plan_round(self, channels: list[ChannelSettings]) -> Round:
        """Return the timing of the scan, or raise ValueError if it cannot fit in tau0.

        While there is room, a visit's length does not depend on the number of channels, so that a
        new one moves no other.
        """
        assert self.switch
        first, settle_s = channels[0], self.switch.settle
        readings = 1 + max(channel.average for channel in channels)
        by_pulses = self.pace == "pulses" and first.kind != "frequency"
        usual_s = math.ceil(
            settle_s + _USUAL_EXCHANGES_S + readings * _reading_s(first) - _ROUNDING
        )
        least_reading_s = _reading_s(first) if first.gate else _LEAST_READING_S
        least_s = (
            usual_s if by_pulses else settle_s + _LEAST_EXCHANGES_S + readings * least_reading_s
        )
        visit_s = self.switch.visit or max(min(usual_s, first.tau0 / len(channels)), least_s)
        needs = f"{settle_s:g} s to settle, and {readings} readings, of which the first is dropped"
        if visit_s < least_s - _ROUNDING:
            raise ValueError(f"switch.visit should be at least {least_s:g} s: it has {needs}")
        if by_pulses and (visit_s % PULSE_PERIOD_S or first.tau0 % PULSE_PERIOD_S):
            raise ValueError(
                'with pace = "pulses", tau0 and switch.visit should be whole seconds, as a 1PPS is'
            )
        spacing_s = 0 if by_pulses else (visit_s - settle_s - _LEAST_EXCHANGES_S) / readings
        planned = Round(first.tau0, visit_s, settle_s + _LEAST_EXCHANGES_S / 2, spacing_s)
        if planned.places < len(channels):
            raise ValueError(
                f"its round does not fit in tau0 = {first.tau0:g} s: {len(channels)} visits of "
                f"{visit_s:g} s need a tau0 of at least {len(channels) * visit_s:g} s "
                f"(a visit has {needs})"
            )
        return planned


def _reading_s(channel: ChannelSettings) -> float:
    """Return the time that one reading takes as a rule."""
    return channel.gate + _REARMING_S if channel.gate else _USUAL_READING_S


def _check_switch(
    switch: SwitchSettings, counter: LinkSettings, channels: list[ChannelSettings]
) -> None:
    """Raise ValueError unless each channel has a path of its own, and one round serves them all."""
    if switch.place == counter.place:
        raise ValueError("its switch needs a resource of its own")
    ((command, count),) = Counter(c.own_command.upper() for c in channels).most_common(1)
    if count > 1:
        raise ValueError(f"{count} of its channels have the same select, {command!r}")
    if len({channel.readings for channel in channels}) > 1:
        raise ValueError(
            "its channels share one round, so give them one kind, tau0, gate and nominal"
        )
    if channels[0].kind == "frequency" and not channels[0].gate:
        raise ValueError("scanned frequency needs a gate, the time that one reading spans")
    if switch.is_bus and switch.write_termination and re.fullmatch("([AB][1-4] ?)+", command):
        raise ValueError(
            'a 59307A takes CR and LF for digits, and moves: give its switch write_termination = ""'
        )
