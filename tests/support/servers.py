"""The product as a process, and the peers that it talks to, all on loopback."""

import itertools
import json
import os
import queue
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx

from tauwatch.simulation.emulator import Emulator

TAUWATCH = str(Path(sys.executable).with_name("tauwatch"))

_PORTS = range(10_000 + os.getpid() % 100, 30_000, 100)  # the tests run side by side
_ports_in_turn = itertools.cycle(_PORTS)


def free_port():
    """Below those that clients are given, so that none takes it while its server is down."""
    for port in itertools.islice(_ports_in_turn, len(_PORTS)):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError(f"no port is free in {_PORTS}")


def wait_until(condition, seconds=150):
    deadline, pause_s = time.monotonic() + seconds, 0.02
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if result := condition():
                return result
        time.sleep(pause_s := min(1.3 * pause_s, 0.3))  # asking can cost more than the work awaited
    raise TimeoutError(f"still waiting after {seconds} s")


def tauwatch(*arguments, env=None):
    command = [TAUWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=env)


class Running:
    """A command that goes on until it is stopped, and says where it listens."""

    def __init__(self, folder, *arguments, env=None, program=(TAUWATCH,)):
        self._log = folder / f"{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*program, *map(str, arguments)], stdout=log, stderr=log, env=env
            )
        self._client = httpx.Client(timeout=120, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._client.close()
        assert "Traceback" not in self.output, self.output

    @property
    def output(self):
        return self._log.read_text()

    @property
    def address(self):
        def announced():
            assert self.process.poll() is None, self.output
            return re.search(r"(?i)(?:serving|emulating \S+ at) ([^\s,]+)", self.output)

        return wait_until(announced)[1]

    def response(self, route):
        return self._client.get(self.address + route)

    def get(self, route):
        return self.response(route).raise_for_status().json()

    def status(self):
        return self.get("/api/v1/status")

    def stability_with(self, channel, samples):
        def complete():
            document = self.get(f"/api/v1/channels/{channel}/stability")
            return document["samples"] == samples and document

        return wait_until(complete)


class Feed(Emulator):
    """An instrument that sends whatever text a test gives it."""

    keeps_output = True

    def __init__(self):
        self._texts = queue.SimpleQueue()
        self.send = self._texts.put

    def poll_output(self):
        return "" if self._texts.empty() else self._texts.get()


def tagged_lines(values, first=0):
    """A second apart, from MJD 60000."""
    return "".join(f"{60000 + k / 86400:.10f} {v}\n" for k, v in enumerate(values, first))


class Receiver(HTTPServer):
    """A webhook's other end."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/s3cret"
        self.answer = 200
        self.alerts = []
        self.requests = []  # the headers and body of each, also of those that it refused
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        answer = self.server.answer
        self.server.requests.append((self.headers, body))
        if answer == 200 and self.headers["Content-Type"] == "application/json":
            self.server.alerts.append(json.loads(body))
        self.send_response(answer)
        self.end_headers()

    def log_message(self, *_):
        pass
