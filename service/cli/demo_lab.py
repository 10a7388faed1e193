"""The demo's simulated lab: its clocks, its room, and the emulators that measure them."""

import secrets
import time
from dataclasses import replace
from functools import partial

from ...config.schema import Config
from ...model.measurement import Measurement
from ...model.mjd import SECOND_NS
from ...model.samples import Sample
from ...simulation.clocks import CAESIUM, MASER, OCXO, RUBIDIUM, ClockModel
from ...simulation.emulator import Emulator, EmulatorSetup
from ...simulation.registry import DMTD_BEAT_HZ, DMTD_CARRIER_HZ, EMULATORS
from ...simulation.room import InRoom, Room, RoomTemperature
from ...simulation.scanning import switched_counter
from ...simulation.signals import ClockDifference, MixedSignal, Signal, Simulated

SCANNER = "scanner"  # the instrument that has a switch

_DMTD_HISTORY_S = 3600.0
_FAILS_AFTER_S, _FAILED_WHITE_FM = 5.0, 2e-10
_RUBIDIUM_PER_KELVIN, _RUBIDIUM_LAG_S = 1e-11, 120.0
_SCANNED_MODELS = (
    replace(CAESIUM, white_fm=2.5e-11, frequency_offset=-4e-13, phase_offset_s=2e-8),
    replace(RUBIDIUM, frequency_offset=-3e-12, phase_offset_s=-1e-7),
    replace(RUBIDIUM, white_fm=6e-12, flicker_fm=5e-13, phase_offset_s=3e-7),
)
_VISIT_S, _READ_AFTER_S = 3, 2  # in a round of the scan, and into each visit


class DemoLab:
    """Clocks against one maser, which have already run for `history_s` when the lab is made."""

    def __init__(self, config: Config, history_s: int) -> None:
        self._config, self._history_s = config, history_s
        self._seed, self._room = secrets.randbits(32), Room()
        self._began_s = int(time.time()) - history_s
        driver = config.instruments[SCANNER].driver
        scanner, self.switch = switched_counter(
            driver, "keysight", self._scanned_signals(), head_start_s=history_s
        )
        self.emulators = {SCANNER: scanner} | self._other_emulators()

    def scanned_history(self) -> dict[str, list[Sample]]:
        """Return the past samples of each scanned channel, which a switch cannot give in a rush."""
        history, channels = {}, self._config.channels_of(SCANNER)
        for place, (name, signal) in enumerate(zip(channels, self._scanned_signals(), strict=True)):
            phase_s = signal.take(self._history_s, Measurement("phase", 1.0)).tolist()
            round_s = round(channels[name].tau0)
            first = (place * _VISIT_S + _READ_AFTER_S - self._began_s) % round_s
            history[name] = [
                Sample((self._began_s + k) * SECOND_NS, slot, 0, phase_s[k], 0, repr(phase_s[k]))
                for slot, k in enumerate(range(first, self._history_s, round_s))
            ]
        return history

    def _other_emulators(self) -> dict[str, Emulator]:
        history_s, room = self._history_s, self._room
        failing = replace(
            RUBIDIUM,
            degrades_after_s=history_s + _FAILS_AFTER_S,
            degraded_white_fm=_FAILED_WHITE_FM,
        )
        mixed = MixedSignal(Simulated(MASER), DMTD_CARRIER_HZ, DMTD_BEAT_HZ)
        on_the_same_pulses = partial(
            EmulatorSetup, head_start_s=history_s, began_s=time.monotonic() - history_s
        )
        setups = {
            "counter": on_the_same_pulses(self._against_maser(CAESIUM, 1)),
            "logger": on_the_same_pulses(self._against_maser(failing, 2)),
            "frequency-counter": EmulatorSetup(Simulated(OCXO), 1.0, history_s),
            "dmtd-counter": EmulatorSetup(mixed, 1 / DMTD_BEAT_HZ, min(history_s, _DMTD_HISTORY_S)),
        }
        drivers = {name: settings.driver for name, settings in self._config.instruments.items()}
        emulators = {name: EMULATORS[drivers[name]](setup) for name, setup in setups.items()}
        thermometer = EmulatorSetup(
            RoomTemperature(room), self._config.channels["sim-room"].tau0, history_s
        )
        return emulators | {"thermometer": EMULATORS["thermometer"](thermometer)}

    def _scanned_signals(self) -> list[Signal]:
        """Return the signals on the switch's ports. The last follows the room's temperature."""
        *others, last = (self._against_maser(m, n) for n, m in enumerate(_SCANNED_MODELS, 3))
        return [*others, InRoom(last, self._room, _RUBIDIUM_PER_KELVIN, _RUBIDIUM_LAG_S)]

    def _against_maser(self, model: ClockModel, number: int) -> Signal:
        """Return a clock's phase. The same number gives the same clock, and the maser is shared."""
        maser = replace(MASER, frequency_offset=0), self._seed
        return ClockDifference((model, self._seed + number), maser)
