"""The memory and disk that the service takes, beside what `tauwatch check` says that it will.

Give `release` as an argument to measure the last release, and the names of cases to run only those.
"""

import re
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np

from support.release import release_environment
from support.servers import Running
from support.streams import listeners
from tauwatch.model.mjd import format_mjd
from tauwatch.service.cli.check_costs import memory_bytes
from tauwatch.service.cli.config_file import read_config

BURSTS_H = (0, 12, 24, 44)  # they fill a window of a day, and the last comes after 20 h
CASES = {  # the channels, their keys, and the samples in each burst
    "1 Hz phase": (1, 'kind = "phase"\ntau0 = 1', 40_000),
    "16 channels of 1 Hz phase": (16, 'kind = "phase"\ntau0 = 1', 4000),
    "100 Hz frequency": (1, 'kind = "frequency"\ntau0 = 0.01', 20_000),
    "10 Hz with dead time": (1, 'kind = "frequency"\ntau0 = 0.1\ngate = 0.05', 200_000),
    "1 kHz phase": (1, 'kind = "phase"\ntau0 = 0.001', 20_000),
}


def measure(count: int, keys: str, burst: int, env: dict[str, str] | None) -> str:
    """Run the service through the bursts, and return its peak memory and its bytes a sample."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        text = '[service]\nlisten = "127.0.0.1:0"\n'
        for k, listener in enumerate(instruments := listeners(stack, count)):
            text += f"""
                [instruments.c{k}]
                driver = "text"
                resource = "TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
                columns = ["mjd", "value"]
                [channels.c{k}]
                instrument = "c{k}"
                {keys}
            """
        (folder / "lab.toml").write_text(text)
        config = read_config(folder / "lab.toml")
        service = stack.enter_context(Running(folder, "run", folder / "lab.toml", env=env))
        links = [stack.enter_context(listener.accept()[0]) for listener in instruments]
        step_ns, rng = round(config.channels["c0"].tau0 * 1e9), np.random.default_rng(0)
        start_ns = (int(time.time()) - 60 * 3600) * 10**9
        for hours in BURSTS_H:
            tags_ns = (start_ns + hours * 3600 * 10**9 + step_ns * np.arange(burst)).tolist()
            rows = zip(tags_ns, rng.normal(0, 1e-9, burst).tolist(), strict=True)
            lines = "".join(f"{format_mjd(tag_ns)} {value!r}\n" for tag_ns, value in rows)
            for link in links:
                link.sendall(lines.encode())
            for name in config.channels:
                wait_for_results(service, name, float(format_mjd(tags_ns[-1])))
                with suppress(httpx.TimeoutException):  # a plot fills the plot cache
                    service.response(f"/api/v1/channels/{name}/samples")
        status = Path(f"/proc/{service.process.pid}/status").read_text()
        peak_bytes = 1024 * int(re.findall(r"VmHWM:\s+(\d+)", status)[0])
        service.process.send_signal(signal.SIGTERM)
        service.process.wait()
        disk_bytes = sum(path.stat().st_size for path in folder.glob("data/*"))
    return (
        f"{peak_bytes / 1e6:.0f} MB at the peak, and check says {memory_bytes(config) / 1e6:.0f}; "
        f"{disk_bytes / (count * burst * len(BURSTS_H)):.1f} bytes of disk a sample"
    )


def wait_for_results(service: Running, channel: str, last_mjd: float) -> None:
    route = f"/api/v1/channels/{channel}/stability?window=1d"
    while True:
        with suppress(httpx.TimeoutException):  # as when the statistics are being compiled
            if (service.get(route)["end_mjd"] or 0) >= last_mjd - 1e-9:
                return
        time.sleep(2)


if __name__ == "__main__":
    environment = release_environment() if "release" in sys.argv else None
    for case in [name for name in sys.argv if name in CASES] or CASES:
        print(f"{case}: {measure(*CASES[case], environment)}", flush=True)
