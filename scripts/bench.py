"""A folder in which an installed tauwatch is run as a user runs it, on any operating system."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPResponse
from pathlib import Path
from typing import Any

IS_WINDOWS = sys.platform == "win32"
TAUWATCH = shutil.which("tauwatch", path=sysconfig.get_path("scripts")) or "tauwatch"

_PATIENCE_S = 600  # the first start compiles the statistics
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_OWN_CONSOLE = subprocess.CREATE_NO_WINDOW if IS_WINDOWS else 0
_SEND_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""
_CONFIG = """
[service]
listen = "127.0.0.1:0"
data_dir = "data"

[instruments.counter]
driver = "keysight-53230a"
{link}
timeout = 30

[channels.cs]
instrument = "counter"
kind = "phase"
tau0 = 1.0
"""


def wait_for(condition: Callable[[], Any]) -> Any:
    """Return the first true result of `condition`."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"still waiting after {_PATIENCE_S} s"
        time.sleep(0.5)
    return result


class Running:
    """A command that goes on until it is stopped."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.process, self._log = process, log

    @property
    def output(self) -> str:
        return self._log.read_text("utf-8")

    def wait_for_output(self, pattern: str) -> re.Match[str]:
        """Return the first match in what it prints."""

        def search() -> re.Match[str] | None:
            assert self.process.poll() is None, self.output
            return re.search(pattern, self.output)

        return wait_for(search)

    def open(self, route: str) -> HTTPResponse:
        url = self.wait_for_output(r"[Ss]erving (http://127\.0\.0\.1:\d+)")[1]
        return _WITHOUT_PROXY.open(url + route, timeout=_PATIENCE_S)

    def get(self, route: str) -> Any:
        with self.open(f"/api/v1/{route}") as response:
            return json.load(response)

    def stored(self) -> int:
        """Return the number of samples that the service has stored."""
        return self.get("status")["channels"]["cs"]["stored"]

    def stop(self) -> None:
        """Stop it as its system's service manager would, and see that it ends cleanly."""
        if IS_WINDOWS:
            subprocess.run([sys.executable, "-c", _SEND_CTRL_C, str(self.process.pid)], check=True)
        else:
            self.process.terminate()
        assert self.process.wait(60) == 0, self.output
        assert "stopped" in self.output, self.output


class Bench:
    """A folder with a config, in which commands are run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.link = 'resource = "TCPIP::127.0.0.1::5025::SOCKET"'

    def write_config(self, more: str = "") -> None:
        (self.folder / "lab.toml").write_text(_CONFIG.format(link=self.link) + more, "utf-8")

    def run(self, *arguments: str, status: int = 0, text: str = "") -> str:
        """Run a command, and return its output. If it should fail, its errors are added."""
        done = subprocess.run(
            [TAUWATCH, *arguments],
            cwd=self.folder,
            input=text,
            capture_output=True,
            encoding="utf-8",
            timeout=_PATIENCE_S,
            creationflags=_OWN_CONSOLE,
        )
        said = done.stdout + done.stderr
        assert done.returncode == status, f"{arguments} exited with {done.returncode}:\n{said}"
        assert "Traceback" not in said, said
        return said if status else done.stdout

    @contextmanager
    def start(self, *arguments: str) -> Iterator[Running]:
        """Start a command, and kill it when the block ends."""
        log = self.folder / f"{arguments[0]}-{time.time_ns()}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [TAUWATCH, *arguments],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                creationflags=_OWN_CONSOLE,
            )
        running = Running(process, log)
        try:
            yield running
        finally:
            process.kill()
            process.wait()
        assert "Traceback" not in running.output, running.output

    @contextmanager
    def counter(self, link: str = "socket") -> Iterator[Running]:
        """Emulate a counter, and write a config that reads it."""
        with self.start("emulate", "keysight-53230a", "--port", "0", "--link", link) as emulator:
            self.link = emulator.wait_for_output(r"(?s)In a config:\n(.*\")\n")[1]
            self.write_config()
            yield emulator
