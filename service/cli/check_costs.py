"""What a config will cost in memory and disk, for `tauwatch check`.

`benchmarks/costs.py` compares these figures with those of the running service.
"""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...analysis.rolling.sums import Rolling
from ...config.channel import ChannelSettings
from ...config.schema import Config
from ...model.system.machine import total_memory_bytes
from ...model.units import format_duration
from ...storage.folder import FILE_NAME
from ..channels.stars import stars_among
from .check_outputs import Check

_SERVICE_BYTES = 300e6  # Python, the libraries and the compiled statistics
_CHANNEL_BYTES = 3e6  # beside its windows
# For each slot of the window, while its results are worked out.
_PHASE_WORK_BYTES, _FREQUENCY_WORK_BYTES, _DEAD_TIME_WORK_BYTES = 10, 18, 120
_DETRENDING_WORK_BYTES = 48
_STAR_WORK_BYTES = 36  # of each channel: a copy of its window, and its terms at two taus
# For readings of pure noise in 17 digits, with the plot cache. Most instruments' take half as much.
_SAMPLE_BYTES = 25
_DAY_S = 86400.0
_SOON_FULL_DAYS = 365


class Machine(NamedTuple):
    """The memory of a machine, and the room that it has for the data folder."""

    memory_bytes: float
    room_bytes: float  # the free disk, and what the journal has taken already


def this_machine(data_dir: Path) -> Machine:
    """Return this machine's memory, or its container's if less, and the room on its disk."""
    room_bytes = 0
    for folder in [data_dir, *data_dir.parents]:
        with suppress(OSError):  # the folder may be yet to be made
            room_bytes = shutil.disk_usage(folder).free
            break
    with suppress(OSError):
        room_bytes += (data_dir / FILE_NAME).stat().st_size
    return Machine(total_memory_bytes(), room_bytes)


def memory_bytes(config: Config) -> float:
    """Return the most memory that the service needs, once every window is full."""
    held_bytes = sum(_held_bytes(config, channel) for channel in config.channels.values())
    return _SERVICE_BYTES + held_bytes + _work_bytes(config)


def check_memory(config: Config, machine: Machine) -> Check:
    """Return the memory that each channel and the whole service need. It never fails."""
    total_bytes = memory_bytes(config)
    check = Check(f"memory: up to {_size(total_bytes)}, of {_size(machine.memory_bytes)} here")
    for name, channel in config.channels.items():
        check.facts.append(
            f"channel {name}: {_size(_held_bytes(config, channel))}, for a window of "
            f"{format_duration(max(channel.windows))} ({channel.longest_slots:,} slots)"
        )
    check.facts += [
        f"the service: {_size(_SERVICE_BYTES + _work_bytes(config))}, as it works out results",
        "an outage adds nothing: a missing sample takes the same memory as a present one",
    ]
    if total_bytes > machine.memory_bytes:
        check.warnings.append(
            "this machine will run out of memory as the windows fill: "
            "shorten the longest window, or use reduce"
        )
    return check


def check_disk(config: Config, machine: Machine) -> Check:
    """Return the disk that the samples need each day, and at `keep`. It never fails."""
    channels = config.channels
    day_bytes = {name: _SAMPLE_BYTES * _DAY_S / channel.tau0 for name, channel in channels.items()}
    total_day_bytes, room_bytes = sum(day_bytes.values()), machine.room_bytes
    check = Check(f"disk: up to {_size(total_day_bytes)} a day, with room for {_size(room_bytes)}")
    check.facts += [f"channel {name}: {_size(size)} a day" for name, size in day_bytes.items()]
    full_days = room_bytes / total_day_bytes
    if retention := config.retention:
        # A window keeps its samples, and retention runs daily, or 20 times in a shorter `keep`.
        late_s = min(retention.keep / 20, _DAY_S)
        kept_bytes = sum(
            day_bytes[name] * (max(retention.keep, *channel.windows) + late_s) / _DAY_S
            for name, channel in channels.items()
        )
        check.facts.append(
            f"{_size(kept_bytes)} in all, at keep = {format_duration(retention.keep)}"
        )
        if kept_bytes > room_bytes:
            check.warnings.append(
                f"the disk has room for only {full_days:,.1f} days: "
                "shorten keep, use reduce, or make room"
            )
    else:
        check.facts.append(f"every sample is kept, and there is room for {full_days:,.0f} days")
        if full_days < _SOON_FULL_DAYS:
            check.warnings.append(
                "the disk may fill within a year: set keep in [retention], use reduce, or make room"
            )
    return check


def _held_bytes(config: Config, channel: ChannelSettings) -> float:
    """Return the memory that a channel holds for good, once its longest window is full."""
    if channel.is_auxiliary:
        return _CHANNEL_BYTES
    factors = dict.fromkeys(channel.statistics, channel.factors)
    if spec := config.spec_named(channel.spec):
        for name, more in channel.factors_for(spec).items():
            factors[name] = [*more, *factors.get(name, [])]
    held_bytes = Rolling(channel.measurement, channel.longest_slots, factors).most_bytes
    if channel.remove:  # a copy of each window
        held_bytes *= 1 + sum(channel.window_slots.values()) / channel.longest_slots
    return _CHANNEL_BYTES + held_bytes


def _work_bytes(config: Config) -> float:
    """Return the most memory that is borrowed to work out one window's results."""
    needs = []
    for channel in config.channels.values():
        slot_bytes = _PHASE_WORK_BYTES if channel.kind == "phase" else _FREQUENCY_WORK_BYTES
        if channel.measurement.has_dead_time:
            slot_bytes = _DEAD_TIME_WORK_BYTES
        if channel.remove:
            slot_bytes += _DETRENDING_WORK_BYTES
        needs.append(slot_bytes * channel.longest_slots)
    for names in stars_among(config.clock_pairs()).values():
        needs.append(_STAR_WORK_BYTES * sum(config.channels[name].longest_slots for name in names))
    return max(needs)


def _size(size_bytes: float) -> str:
    """Return a size to three digits, such as `1.25 GB`."""
    for unit, unit_bytes in [("kB", 1e3), ("MB", 1e6), ("GB", 1e9)]:
        if size_bytes < 999.5 * unit_bytes:
            return f"{size_bytes / unit_bytes:.3g} {unit}"
    return f"{size_bytes / 1e12:,.2f} TB"
