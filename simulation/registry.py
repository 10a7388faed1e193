"""The table of emulators, by the name of the driver that reads them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..config.table import did_you_mean
from ..formats.lines.hp_53131a import parse_printed
from ..formats.lines.ticc import parse_data
from ..formats.options import ReadOptions
from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.text import read_text
from .clocks import CAESIUM
from .emulator import Emulator, EmulatorSetup
from .instruments.hp_5370 import Hp5370Emulator
from .instruments.hp_53131a import Hp53131AEmulator, Hp53132AEmulator, TalkOnlyEmulator
from .instruments.keysight_53230a import Keysight53220AEmulator, Keysight53230AEmulator
from .instruments.pendulum_cnt90 import Cnt90Emulator
from .instruments.srs_sr620 import Sr620Emulator
from .instruments.tapr_ticc import TiccEmulator
from .instruments.text import CaptureEmulator, TextEmulator, ThermometerEmulator
from .instruments.tsc_5120a import TscEmulator
from .instruments.voltmeter import VoltmeterEmulator
from .room import Room, RoomTemperature
from .signals import MixedSignal, Replay, Simulated

DMTD_CARRIER_HZ, DMTD_BEAT_HZ = 10e6, 10.0

EMULATORS: dict[str, Callable[[EmulatorSetup], Emulator]] = {
    "text": TextEmulator,
    "thermometer": ThermometerEmulator,  # which the driver "text" reads
    "scpi": VoltmeterEmulator,
    "keysight-53230a": Keysight53230AEmulator,
    "keysight-53220a": Keysight53220AEmulator,
    "hp-53131a": Hp53131AEmulator,
    "hp-53132a": Hp53132AEmulator,
    "hp-53131a-talk-only": TalkOnlyEmulator,
    "hp-53132a-talk-only": TalkOnlyEmulator,
    "hp-5370a": partial(Hp5370Emulator, model="5370A"),
    "hp-5370b": Hp5370Emulator,
    "srs-sr620": Sr620Emulator,
    "pendulum-cnt90": Cnt90Emulator,
    "pendulum-cnt91": partial(Cnt90Emulator, model="PENDULUM, CNT-91"),
    "tektronix-fca3000": partial(Cnt90Emulator, model="TEKTRONIX, FCA3000"),
    "tektronix-fca3100": partial(Cnt90Emulator, model="TEKTRONIX, FCA3100"),
    "tapr-ticc": TiccEmulator,
    "tsc-5115a": TscEmulator,
    "tsc-5120a": TscEmulator,
    "tsc-5125a": TscEmulator,
    "microchip-53100a": partial(TscEmulator, in_cycles=False),
}
_LINE_PARSERS: dict[object, Callable[[str], object]] = {
    TiccEmulator: parse_data,
    TalkOnlyEmulator: parse_printed,
}


def emulator_class(driver: str) -> Callable[[EmulatorSetup], Emulator]:
    """Return the driver's entry in `EMULATORS`, or raise an error with a hint."""
    if driver not in EMULATORS:
        raise TauwatchError(f"no emulator {driver!r}; {did_you_mean(driver, list(EMULATORS))}")
    return EMULATORS[driver]


def emulator_for(
    driver: str,
    replay: Path | None,
    tau0_s: float | None,
    real_time: bool,
    dmtd: bool,
    clock: Clock = host_clock,
    picked: ReadOptions | None = None,
) -> Emulator:
    """Return the driver's emulator, measuring a simulated caesium or replaying a file.

    `picked` has any options that pick the file's values.
    """
    usual = Measurement("phase", (1 / DMTD_BEAT_HZ if dmtd else 1.0) if tau0_s is None else tau0_s)
    signal, emulator, first_tag_ns = Simulated(CAESIUM), emulator_class(driver), None
    if emulator is ThermometerEmulator:
        signal, usual = RoomTemperature(Room()), Measurement.auxiliary(usual.tau0_s, "degC")
    if replay and not picked and (lines := _captured_lines(replay, _LINE_PARSERS.get(emulator))):
        signal, emulator = Replay(np.zeros(len(lines))), partial(CaptureEmulator, lines=lines)
    elif replay:
        from ..formats.reading import read_files

        options = replace(picked or ReadOptions(), tau0_s=tau0_s, keep_hz=True)
        record = read_files([replay], options, usual)
        signal, usual = Replay.of(record), record.measurement
        if record.tagged and not real_time:
            first_tag_ns = int(record.samples["tag_ns"][0])
    head_start_s = (signal.remaining + 0.5) * usual.tau0_s if replay and not real_time else 0.0
    if dmtd:
        signal = MixedSignal(signal, DMTD_CARRIER_HZ, 1 / usual.tau0_s)
    return emulator(EmulatorSetup(signal, usual.tau0_s, head_start_s, first_tag_ns, clock))


def _captured_lines(path: Path, parse: Callable[[str], object] | None) -> list[str]:
    """Return the file's lines if they are the instrument's own output, and otherwise none."""
    lines = read_text(path).splitlines() if parse else []
    return lines if parse and any(parse(line.strip()) for line in lines[:1000]) else []
