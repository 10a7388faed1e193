"""`tauwatch emulate`: serving one emulated instrument."""

import time
from itertools import cycle
from pathlib import Path
from typing import cast

from ...config.table import did_you_mean
from ...model.errors import TauwatchError
from ...simulation.emulator import Emulator
from ...simulation.options import Connection, Fault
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
    usual = "serial" if path else "socket"
    link = link or (usual if usual in emulator.connections else emulator.connections[0])
    chosen = [("--link", link, emulator.connections)]
    for option, word, known in chosen + [("--fault", f, emulator.faults) for f in faults]:
        if word not in known:
            raise TauwatchError(f"{driver} has no {option} {word}; {did_you_mean(word, [*known])}")
    with EmulatorServer(emulator, connection=link, port=port, path=path) as server:
        keys = "".join(f'\n{key} = "{value}"' for key, value in server.settings.items())
        print(f"Emulating {driver} at {server.resource}\nIn a config:{keys}", flush=True)
        turns, next_s = cycle(cast(list[Fault], faults)), time.monotonic() + every_s
        while True:
            time.sleep(0.1)
            if faults and time.monotonic() >= next_s:
                server.devices[0].inject_fault(fault := next(turns))
                print(f"Misbehaving: {fault}", flush=True)
                next_s += every_s
