"""The emulators, by the name of the driver that reads them, and what they measure."""

from collections.abc import Callable
from pathlib import Path

from ..formats.columns import read_columns
from ..model.measurement import Measurement
from .clocks import CAESIUM
from .emulator import Bench, Emulator
from .keysight_53230a import Keysight53230AEmulator
from .signals import Replay, Simulated
from .text import TextEmulator

EMULATORS: dict[str, Callable[[Bench], Emulator]] = {
    "text": TextEmulator,
    "keysight-53230a": Keysight53230AEmulator,
}


def bench_for(replay: Path | None, tau0_s: float | None, real_time: bool) -> Bench:
    usual = Measurement("phase", 1.0 if tau0_s is None else tau0_s)
    if replay is None:
        return Bench(Simulated(CAESIUM), usual.tau0_s)
    record = read_columns(replay, tau0_s=tau0_s, assume=usual)
    signal, tau0_s = Replay.of(record), record.measurement.tau0_s
    if real_time:
        return Bench(signal, tau0_s)
    first_tag_ns = int(record.samples["tag_ns"][0]) if record.tagged else None
    return Bench(signal, tau0_s, signal.remaining * tau0_s, first_tag_ns)
