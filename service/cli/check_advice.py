"""The advice of `tauwatch check` on a config that runs, but may not watch what was meant."""

from collections.abc import Iterator
from itertools import combinations

from ...alerts.reach import Reach
from ...config.channel import ChannelSettings
from ...config.schema import Config
from ...config.spec import Spec
from ...drivers.sources.influxdb_layout import InfluxSourceSettings
from ...model.stability import IN_SECONDS, ROLLING
from .check_outputs import Check

# From beyond the best optical clock to beyond the worst crystal, or a host's clock under NTP.
_PLAUSIBLE_FRACTION = 1e-21, 1e-3
_PLAUSIBLE_S = 1e-19, 0.5


def check_advice(config: Config) -> Iterator[Check]:
    """Yield a result for each subject that deserves a warning. None of them is a failure."""
    warnings = {f"spec {name}": [*_absurd_corners(spec)] for name, spec in config.specs.items()}
    for name, channel in config.channels.items():
        found = [*_absurd_events(channel), *_unjudged(channel, config.spec_named(channel.spec))]
        warnings[f"limits of channel {name}"] = found
    for name in config.instruments:
        warnings[f"inputs of instrument {name}"] = [*_shared_inputs(config, name)]
    if not config.hooks:
        warnings["hooks"] = ["there is no hook, so no alert is sent to anyone: add a [[hooks]]"]
    return (Check(subject, warnings=found) for subject, found in warnings.items() if found)


def _absurdity(limit: float, in_seconds: bool) -> str | None:
    """Return why this limit cannot have been meant, or None if it can."""
    lowest, highest = _PLAUSIBLE_S if in_seconds else _PLAUSIBLE_FRACTION
    if lowest <= limit <= highest:
        return None
    verb = "fail" if limit > highest else "meet"
    if in_seconds:
        return f"no clock would {verb} a limit of {limit:g} s: check its exponent and its unit"
    return f"no clock would {verb} a limit of {limit:g}: check its exponent"


def _absurd_corners(spec: Spec) -> Iterator[str]:
    for statistic in ROLLING:
        for tau_s, limit in getattr(spec, statistic) or ():
            if reason := _absurdity(limit, statistic in IN_SECONDS):
                yield f"{statistic} at {tau_s:g} s: {reason}"


def _absurd_events(channel: ChannelSettings) -> Iterator[str]:
    for key in ("phase_jump", "time_error", "frequency_jump", "offset", "drift_per_day"):
        limit = getattr(channel.events, key)
        if limit is None or isinstance(limit, bool):
            continue
        if reason := _absurdity(limit, key in ("phase_jump", "time_error")):
            yield f"events.{key}: {reason}"


def _unjudged(channel: ChannelSettings, spec: Spec | None) -> Iterator[str]:
    if channel.events.drift_per_day and channel.longest_slots * channel.tau0 < 86400:
        yield (
            "events.drift_per_day: in less than a day, a daily cycle can be taken for drift: "
            "add a window of 1d"
        )
    if spec is None:
        return
    reach = Reach(channel, spec)
    yield from reach.not_judged()
    longest_s = channel.window_slots[reach.longest_window] * channel.tau0
    for corner in reach.corners.values():
        if corner.is_own and corner.is_reached and corner.needed_s > longest_s:
            yield reach.describe(corner)


def _shared_inputs(config: Config, instrument: str) -> Iterator[str]:
    """Yield a warning for each two channels that take the same readings for different clocks."""
    if isinstance(config.instruments[instrument], InfluxSourceSettings):
        return  # each of its channels has points of its own
    for (a, first), (b, second) in combinations(config.channels_of(instrument).items(), 2):
        if first.own_command != second.own_command:
            continue
        if set(first.inputs or ()) != set(second.inputs or ()):
            continue
        if first.own_command != second.own_command:
            continue
        if first.clocks and second.clocks:
            if set(first.clocks) != set(second.clocks):
                yield (
                    f"{a} and {b} name different clocks, but take the same readings: "
                    "give each pair of clocks its own instrument or inputs"
                )
        elif config.measurement_of(a) == config.measurement_of(b):
            yield (
                f"{a} and {b} take the same readings: "
                "if they are different clocks, give each its own instrument or inputs"
            )
