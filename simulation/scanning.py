"""An emulated counter behind an emulated switch, with a signal on each of the switch's ports.

    signals = [ClockDifference((model, seed), reference) for seed, model in enumerate(models)]
    counter, switch = switched_counter("srs-sr620", "keysight", signals)

`serving_switched` puts both on links. The `select` of `signals[n]` is `switch.command_for(n)`.
"""

import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..config.table import did_you_mean
from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.mjd import SECOND_NS
from .clocks import CAESIUM, MASER, RUBIDIUM, Floats
from .emulator import Emulator, EmulatorSetup
from .instruments.command_emulator import CommandEmulator
from .instruments.switches import SWITCHES, SwitchEmulator
from .options import Connection
from .registry import emulator_class
from .server import FIRST_ADDRESS, EmulatorServer
from .signals import ClockDifference, Replay, Signal

_EVERY_SECOND = Measurement("phase", 1.0)
_CABLE_STEP_S = 1.7e-8  # from one port to the next


class _PhaseInTime:
    """A signal's phase at any time since its start. The times asked for must not go back."""

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._first, self._values = 0, np.zeros(0)  # one a second

    def at(self, start_s: float, end_s: float) -> Floats:
        """Return the phase at the two times, or NaN where the signal is dead or has ended."""
        first, last = math.floor(start_s), math.ceil(end_s)
        if (missing := last + 1 - self._first - len(self._values)) > 0:
            new = self._signal.take(missing, _EVERY_SECOND)
            self._values = np.r_[self._values, new, np.full(missing - len(new), np.nan)]
        self._first, self._values = first, self._values[first - self._first :]
        return np.interp([start_s - first, end_s - first], range(len(self._values)), self._values)


class SwitchedSignal:
    """The signal at a switch's common port: that of the connected port, at the present moment.

    Each port's signal gives one phase a second, at the moments `start_s` + 0, 1, 2...
    """

    remaining = math.inf

    def __init__(
        self, switch: SwitchEmulator, signals: Sequence[Signal], clock: Clock, start_s: float
    ) -> None:
        self._switch, self._clock, self._start_s = switch, clock, start_s
        self._ports = dict(enumerate(map(_PhaseInTime, signals)))

    def take(self, count: int, measurement: Measurement) -> Floats:
        if self._switch.port not in self._ports:
            return np.full(count, np.nan)
        port = self._ports[self._switch.port or 0]
        last_pulse_s = math.floor(self._clock().monotonic_s - self._start_s)
        if measurement.kind == "phase":
            return np.full(count, port.at(last_pulse_s, last_pulse_s)[0])
        gate_s = measurement.tau_unit_s
        y = np.diff(port.at(last_pulse_s, last_pulse_s + gate_s))[0] / gate_s
        return np.full(count, measurement.nominal_hz * (1 + y) if measurement.nominal_hz else y)


def switched_counter(
    driver: str,
    switch_name: str,
    signals: Sequence[Signal],
    clock: Clock = host_clock,
    head_start_s: int = 0,
    pulses_at_s: float = 0.0,
) -> tuple[Emulator, SwitchEmulator]:
    """Return an emulated counter, and the switch that connects it to one of `signals`.

    The signals have already run for `head_start_s`, and their pulses come `pulses_at_s` after each
    second of UTC.
    """
    if switch_name not in SWITCHES:
        raise TauwatchError(f"no switch {switch_name!r}; {did_you_mean(switch_name, [*SWITCHES])}")
    switch = SWITCHES[switch_name](EmulatorSetup(Replay(np.zeros(0)), clock=clock))
    if len(signals) > switch.most_ports:
        raise TauwatchError(f"the switch {switch_name} has only {switch.most_ports} ports")
    now = clock()
    pulse_s = now.monotonic_s - (now.utc_ns % SECOND_NS / SECOND_NS - pulses_at_s) % 1
    signal = SwitchedSignal(switch, signals, clock, pulse_s - head_start_s)
    counter = emulator_class(driver)(EmulatorSetup(signal, clock=clock, began_s=pulse_s))
    if not isinstance(counter, CommandEmulator):
        raise TauwatchError(f"{driver} cannot be asked for each reading, so it takes no switch")
    return counter, switch


@contextmanager
def serving_switched(
    counter: Emulator,
    switch: SwitchEmulator,
    connection: Connection = "socket",
    port: int = 0,
    path: Path | None = None,
    clock: Clock = host_clock,
) -> Iterator[tuple[EmulatorServer, EmulatorServer, dict[str, str]]]:
    """Yield the counter's server, the switch's, and the config keys that reach the switch.

    The switch is on the next port. One that has only GPIB is on the counter's adapter instead.
    """
    if "socket" in switch.connections:
        with (
            EmulatorServer(
                counter, connection=connection, port=port, path=path, clock=clock
            ) as first,
            EmulatorServer(switch, port=port and port + 1, clock=clock) as second,
        ):
            yield first, second, second.settings
        return
    with EmulatorServer(
        counter, switch, connection=connection, port=port, path=path, clock=clock
    ) as bus:
        keys = {"resource": f"GPIB0::{FIRST_ADDRESS + 1}::INSTR", "write_termination": ""}
        yield bus, bus, bus.settings | keys


def clocks_on_one_reference(count: int) -> list[Signal]:
    """Return caesiums and rubidiums in turn, each against one maser and on a cable of its own."""
    seed = secrets.randbits(32)
    reference = replace(MASER, frequency_offset=0), seed
    signals: list[Signal] = []
    for port in range(count):
        model = replace(RUBIDIUM if port % 2 else CAESIUM, phase_offset_s=port * _CABLE_STEP_S)
        signals.append(ClockDifference((model, seed + 1 + port), reference))
    return signals
