"""The key `combine`, which makes a channel the weighted sum of others, and its checks."""

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from ..model.measurement import Measurement
from .channel import ChannelSettings
from .quoting import dotted_key
from .table import did_you_mean


def combining_problems(channels: Mapping[str, ChannelSettings]) -> Iterator[str]:
    """Yield the reasons why the computed channels among these cannot be worked out."""
    for name, channel in channels.items():
        for input_ in channel.combine or ():
            if input_ not in channels:
                table, hint = dotted_key(["channels", input_]), did_you_mean(input_, [*channels])
                yield f"channels.{name}.combine: no [{table}]; {hint}"
            elif problem := _mismatch(name, channel.measurement, channels[input_].measurement):
                yield f"channels.{name}.combine: {input_} {problem}"
    try:
        TopologicalSorter({name: c.combine or () for name, c in channels.items()}).prepare()
    except CycleError as error:
        first, *others = reversed(error.args[1])
        circle = f"{first} needs {', which needs '.join(others)}"
        yield f"channels.{first}.combine: a channel cannot be computed from itself: {circle}"


def _mismatch(name: str, total: Measurement, input_: Measurement) -> str | None:
    """Return why an input does not suit the sum called `name`, or None if it does."""
    if input_.kind != total.kind:
        return f"is of kind {input_.kind}, and {name} of kind {total.kind}"
    if input_.unit != total.unit:
        return f"has the unit {input_.unit!r}, and {name} the unit {total.unit!r}"
    if input_.has_dead_time or total.has_dead_time:
        if (input_.tau0_s, input_.tau_unit_s) != (total.tau0_s, total.tau_unit_s):
            return (
                f"has a gate of {input_.tau_unit_s:g} s every {input_.tau0_s:g} s: with dead "
                f"time, {name} and all its inputs need the same gate and tau0"
            )
        return None
    steps = total.tau0_s / input_.tau0_s
    if not math.isclose(steps, round(steps)):
        return f"has a tau0 of {input_.tau0_s:g} s: give {name} that tau0, or a whole multiple"
    return None
