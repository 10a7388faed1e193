"""`tauwatch emulate`: serving one emulated instrument, perhaps behind a switch."""

import json
import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import cast

from ...config.table import did_you_mean
from ...model.errors import TauwatchError
from ...simulation.device import Device
from ...simulation.emulator import Emulator
from ...simulation.instruments.switches import SwitchEmulator
from ...simulation.options import Connection, Fault
from ...simulation.server import FIRST_ADDRESS, EmulatorServer


def serve_emulator(
    driver: str,
    emulator: Emulator,
    link: Connection | None,
    port: int,
    path: Path | None,
    faults: list[str],
    every_s: float,
    switch: SwitchEmulator | None = None,
    clocks: int = 0,
) -> None:
    """Serve the emulator until interrupted, with the next of `faults` every `every_s`.

    With a switch, which has `clocks` on its first ports, the faults are the switch's.
    """
    links = emulator.connections
    if switch and "socket" not in switch.connections:  # it shares the counter's GPIB adapter
        links = switch.connections
    usual = "serial" if path else "socket"
    link = link or (usual if usual in links else links[0])
    _check_choice(driver, "--link", link, links)
    for fault in faults:
        _check_choice(
            "the switch" if switch else driver, "--fault", fault, (switch or emulator).faults
        )
    with ExitStack() as stack:
        on_bus = [switch] if switch and "socket" not in switch.connections else []
        server = stack.enter_context(
            EmulatorServer(emulator, *on_bus, connection=link, port=port, path=path)
        )
        faulty, lines = server.devices[-1], _config_lines(server.settings)
        if switch:
            keys = server.settings | {"resource": f"GPIB0::{FIRST_ADDRESS + 1}::INSTR"}
            keys["write_termination"] = ""
            if not on_bus:
                second = stack.enter_context(EmulatorServer(switch, port=port and port + 1))
                faulty, keys = second.devices[0], second.settings
            lines.append(f"switch = {{ {', '.join(_config_lines(keys))} }}")
            lines.append("In the channels, one for each clock:")
            lines += [f'select = "{switch.command_for(n)}"' for n in range(clocks)]
        print(
            f"Emulating {driver} at {server.resource}", "In a config:", *lines, sep="\n", flush=True
        )
        _misbehave(faulty, cast(list[Fault], faults), every_s)


def _check_choice(subject: str, option: str, word: str, known: tuple[str, ...]) -> None:
    if word not in known:
        raise TauwatchError(f"{subject} has no {option} {word}; {did_you_mean(word, [*known])}")


def _config_lines(keys: dict[str, str]) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]


def _misbehave(device: Device, faults: list[Fault], every_s: float) -> None:
    """Inject the faults in turn, for ever."""
    turns, next_s = cycle(faults), time.monotonic() + every_s
    while True:
        time.sleep(0.1)
        if faults and time.monotonic() >= next_s:
            device.inject_fault(fault := next(turns))
            print(f"Misbehaving: {fault}", flush=True)
            next_s += every_s
