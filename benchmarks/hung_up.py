"""What an instrument that has hung up costs, beside a bare PyVISA read of one.

Each is kept alive by its worker, as in the service. The peers run in another process, and close
every connection as soon as it has sent something.
"""

import logging
import multiprocessing
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyvisa

from support.lab import make_config
from support.rig import PHASE, toml
from tauwatch.acquisition.instrument import Instrument
from tauwatch.service.runtime.worker import Worker
from tauwatch.storage.journal import Journal
from tauwatch.storage.series import Series

SECONDS = 10


def hang_up_on_all(listener: socket.socket) -> None:
    while True:
        with suppress(OSError), listener.accept()[0] as client:
            client.settimeout(0.05)
            client.recv(9999)


def share_of_a_core(work: Callable[[], object]) -> float:
    began_s, began_cpu_s = time.monotonic(), time.process_time()
    work()
    return (time.process_time() - began_cpu_s) / (time.monotonic() - began_s)


def bare_pyvisa(resource: str) -> float:
    with pyvisa.ResourceManager("@py").open_resource(resource, timeout=2000) as instrument:

        def ask() -> None:
            with suppress(pyvisa.VisaIOError):
                instrument.query("*IDN?")

        return share_of_a_core(ask)


def service(resource: str, **keys: str) -> float:
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        config = make_config(Path(folder), resource=resource, instrument=toml(keys), channel=PHASE)
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        stop = threading.Event()
        worker = Worker("instrument", Instrument(config, [series]), stop)
        worker.start()
        share = share_of_a_core(lambda: time.sleep(SECONDS))
        stop.set()
        worker.join()
        return share


def main() -> None:
    logging.disable()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        multiprocessing.Process(target=hang_up_on_all, args=[listener], daemon=True).start()
    raw, adapter = f"TCPIP::127.0.0.1::{port}::SOCKET", f"PRLGX-TCPIP::127.0.0.1::{port}::INTFC"
    bare = bare_pyvisa(raw)
    shares = {
        "PyVISA alone, raw socket": bare,
        "raw socket, a stream": service(raw, driver="tapr-ticc"),
        "raw socket, a counter": service(raw, driver="keysight-53230a"),
        "VXI-11": service(f"TCPIP::127.0.0.1,{port}::inst0::INSTR", driver="keysight-53230a"),
        "Prologix": service("GPIB0::3::INSTR", driver="hp-53131a", adapter=adapter),
        "serial, unplugged": service("ASRL/dev/no-such-port::INSTR", driver="srs-sr620"),
    }
    for name, share in shares.items():
        print(f"{name:28} {100 * share:6.2f} % of a core  {share / bare:.4f} x PyVISA alone")


if __name__ == "__main__":
    main()
