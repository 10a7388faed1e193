"""`tauwatch emulate`: serving one emulated instrument, perhaps behind a switch."""

import json
import time
from itertools import cycle
from pathlib import Path
from typing import cast

from ...config.table import did_you_mean
from ...model.errors import TauwatchError
from ...simulation.device import Device
from ...simulation.emulator import Emulator
from ...simulation.options import Connection, Fault
from ...simulation.scanning import clocks_on_one_reference, serving_switched, switched_counter
from ...simulation.server import EmulatorServer


def serve_emulator(
    driver: str,
    emulator: Emulator,
    link: Connection | None,
    port: int,
    path: Path | None,
    faults: list[str],
    every_s: float,
) -> None:
    """Serve the emulator until interrupted, with the next of `faults` every `every_s`."""
    link = _choose_link(driver, link, path, emulator.connections)
    for fault in faults:
        _check_choice(driver, "--fault", fault, emulator.faults)
    with EmulatorServer(emulator, connection=link, port=port, path=path) as server:
        _announce(driver, server)
        _misbehave(server.devices[0], faults, every_s)


def serve_switched(
    driver: str,
    switch_name: str,
    clocks: int,
    link: Connection | None,
    port: int,
    path: Path | None,
    faults: list[str],
    every_s: float,
) -> None:
    """Serve a counter behind a switch, as `serve_emulator` does. The faults are the switch's."""
    counter, switch = switched_counter(driver, switch_name, clocks_on_one_reference(clocks))
    links = counter.connections if "socket" in switch.connections else switch.connections
    link = _choose_link(f"{driver} with {switch_name}", link, path, links)
    for fault in faults:
        _check_choice(switch_name, "--fault", fault, switch.faults)
    with serving_switched(counter, switch, link, port, path) as (server, switch_server, keys):
        lines = [f"switch = {{ {', '.join(_config_lines(keys))} }}", "In the channels, one each:"]
        lines += [f'select = "{switch.command_for(n)}"' for n in range(clocks)]
        _announce(driver, server, *lines)
        _misbehave(switch_server.devices[-1], faults, every_s)


def _choose_link(
    subject: str, link: Connection | None, path: Path | None, known: tuple[Connection, ...]
) -> Connection:
    usual = "serial" if path else "socket"
    link = link or (usual if usual in known else known[0])
    _check_choice(subject, "--link", link, known)
    return link


def _announce(driver: str, server: EmulatorServer, *more: str) -> None:
    lines = [f"Emulating {driver} at {server.resource}", "In a config:"]
    print(*lines, *_config_lines(server.settings), *more, sep="\n", flush=True)


def _check_choice(subject: str, option: str, word: str, known: tuple[str, ...]) -> None:
    if word not in known:
        raise TauwatchError(f"{subject} has no {option} {word}; {did_you_mean(word, [*known])}")


def _config_lines(keys: dict[str, str]) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]


def _misbehave(device: Device, faults: list[str], every_s: float) -> None:
    """Inject the faults in turn, for ever."""
    turns, next_s = cycle(cast(list[Fault], faults)), time.monotonic() + every_s
    while True:
        time.sleep(0.1)
        if faults and time.monotonic() >= next_s:
            device.inject_fault(fault := next(turns))
            print(f"Misbehaving: {fault}", flush=True)
            next_s += every_s
