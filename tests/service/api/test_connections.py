"""Clients that stall, on real sockets to a service that the test starts."""

import logging
import socket
import time
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from support.lab import make_config
from support.served import prepare, served
from support.servers import wait_until
from tauwatch.service.api.connections import Timeouts

EXPORT = "/api/v1/channels/cs1/export"
TIMEOUTS = Timeouts(request_s=1, stall_s=1)
POST = "POST /api/v1/notes HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    config = make_config(folder, channel='kind = "phase"\ntau0 = 1\nwindows = ["1min"]')
    prepare(config, "cs1", np.random.default_rng(1).normal(0, 1e-9, 20_000))
    with served(config, timeouts=TIMEOUTS) as running:
        running.client.headers["Connection"] = "close"  # or it would race with the time-out
        yield running


@pytest.fixture
def connect(service):
    def connect(sent=""):
        client = clients.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**14)
        client.settimeout(30)
        client.connect(("127.0.0.1", service.client.base_url.port))
        client.sendall(sent.encode())
        return client

    with ExitStack() as clients:
        yield connect


@pytest.fixture
def http_log(caplog):
    """The lines that the HTTP server and its event loop have logged."""
    caplog.set_level(logging.WARNING)
    return lambda: [r.message for r in caplog.records if not r.name.startswith("tauwatch")]


def get(target, version="1.1", headers=""):
    return f"GET {target} HTTP/{version}\r\nHost: 127.0.0.1\r\n{headers}\r\n"


def read_all(client):
    return b"".join(iter(lambda: client.recv(2**16), b""))


def is_reset(client):
    return bool(client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))


def test_no_more_connections_are_kept_than_the_system_can_wait_on(connect, monkeypatch):
    monkeypatch.setattr("tauwatch.model.system.links.MOST_CONNECTIONS", 0)
    with pytest.raises(ConnectionError):
        connect(get("/healthz")).recv(12)


def test_paused_downloads_silent_connections_and_garbage_cost_one_log_line(
    service, connect, http_log
):
    paused = [connect(get(f"{EXPORT}?last=1d", version)) for version in ("1.0", "1.1")]
    assert all(client.recv(12) == b"HTTP/1.1 200" for client in paused)
    silent = [connect() for _ in range(50)]
    for _ in range(200):
        with connect("\x16\x03\x01 not HTTP\r\n\r\n") as client:
            assert read_all(client).startswith(b"HTTP/1.1 400")
    assert all(read_all(client) == b"" for client in silent)
    for client in paused:
        wait_until(lambda client=client: is_reset(client))
    wait_until(lambda: service.client.get(EXPORT).status_code == 200)
    assert http_log() == ["Invalid HTTP request received."]


def test_a_request_that_never_ends_is_closed(connect, http_log):
    stalled = [
        connect("GET /api/v1/sta"),
        connect(f"{POST}Content-Length: 100\r\n\r\n"),
        connect(f'{POST}Content-Length: 100\r\n\r\n{{"text": '),
    ]
    after_an_answer = connect(get("/api/v1/access") + "GET /")
    assert [read_all(client) for client in stalled] == [b""] * 3
    assert read_all(after_an_answer).count(b"HTTP/1.1 200") == 1
    assert http_log() == []


def test_a_request_cannot_be_drawn_out_byte_by_byte(connect):
    client = connect("GET /")
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            client.sendall(b"a")
            time.sleep(0.02)


@pytest.mark.parametrize("is_answered", [False, True])
def test_a_garbled_body_logs_no_traceback(service, connect, http_log, is_answered):
    head, body = f"{POST}Transfer-Encoding: chunked\r\n\r\n", "no chunk\r\n"
    client = connect(head if is_answered else head + body)
    assert client.recv(10) == b"HTTP/1.1 4"
    with suppress(ConnectionError):
        client.sendall(body.encode())
        read_all(client)
    service.get("access")  # by now the server has dealt with it
    assert set(http_log()) <= {"Invalid HTTP request received."}


def test_a_stream_that_is_not_read_is_cut_and_one_that_is_read_is_not(connect, http_log):
    stalled = connect(get("/api/v1/stream", headers="Last-Event-ID: 0\r\n"))
    healthy = connect(get("/api/v1/stream?seconds=1.6", headers="Connection: close\r\n"))
    assert read_all(healthy).endswith(b"\r\n0\r\n\r\n")
    wait_until(lambda: is_reset(stalled))
    assert http_log() == []


def test_a_stop_breaks_off_a_download_without_a_traceback(tmp_path, http_log):
    config = make_config(tmp_path, channel='kind = "phase"\ntau0 = 1\nwindows = ["1min"]')
    prepare(config, "cs1", np.random.default_rng(1).normal(0, 1e-9, 30_000))
    with socket.socket() as client:
        with served(config) as stopping:
            client.connect(("127.0.0.1", stopping.client.base_url.port))
            client.sendall(get(f"{EXPORT}?last=1d").encode())
            assert client.recv(12) == b"HTTP/1.1 200"
        wait_until(lambda: is_reset(client))
    assert http_log() == []


def test_a_slow_download_is_not_cut(service, connect):
    target = f"{EXPORT}?last=1d"
    client, received = connect(get(target, "1.0")), b""
    while data := client.recv(2**14):
        received += data
        time.sleep(0.025)  # in all, three times the time-out
    assert received.partition(b"\r\n\r\n")[2] == service.client.get(target).content
