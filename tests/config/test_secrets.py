"""No message repeats a table, a list or a URL's password, wherever in the config the slip is."""

import base64
import copy
import io
import json
import logging
import socket
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import get_args

import pytest
from typer.testing import CliRunner

from support.lab import make_config, write_config
from support.nodes import Node
from tauwatch.alerts.hooks.registry import HOOK_SETTINGS
from tauwatch.config.schema import Config
from tauwatch.config.table import Table
from tauwatch.drivers.registry import DRIVER_SETTINGS
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.check_outputs import store_checks
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.runtime.status import status_of

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it

MARKER = "hunter2"
URL = f"https://night:{MARKER}@127.0.0.1:1/alerts"
SLIPS = [URL, f"slack://{MARKER}/a/b", [MARKER], [{"a": [MARKER]}], {"a": MARKER}, {URL: 1}]
SERVER = "http://127.0.0.1:1"
BROKER = "mqtt://127.0.0.1:1"
HOOKS = {
    "webhook": {"url": SERVER},
    "alertmanager": {"url": SERVER},
    "apprise": {"url": "json://127.0.0.1:1"},
    "mqtt": {"url": BROKER, "topic": "t"},
    "command": {"command": ["true"]},
}
LAB = {
    "instruments": {"i": {"driver": "text", "resource": "TCPIP::127.0.0.1::1::SOCKET"}},
    "channels": {"c": {"instrument": "i", "kind": "phase", "tau0": 1}},
    "influxdb": {"url": SERVER, "database": "d"},
    "mqtt": {"url": BROKER},
    "specs": {"s": {"oadev": [[1, 1]]}},
}


def toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json.dumps(k)} = {toml(v)}' for k, v in value.items())}}}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for inner in get_args(annotation):
        yield from tables_in(inner)


def keys_of(table, path, seen):
    """Yield the path of every key in the schema. One that several drivers share comes once."""
    for name, field in table.model_fields.items():
        if (key := (*path, name, str(field))) not in seen:
            seen.add(key)
            yield (*path, name)
            inner = (name, *LAB[name]) if name in ("channels", "specs") else (name,)
            if name not in ("instruments", "hooks"):
                for each in tables_in(field.annotation):
                    yield from keys_of(each, (*path, *inner), seen)


def every_key():
    seen = set()
    for path in [("instruments", "i"), ("channels", "c"), ("specs", "s")]:
        yield LAB, path
    yield from ((LAB, path) for path in keys_of(Config, (), seen))
    for driver, table in DRIVER_SETTINGS.items():
        lab = LAB | {"instruments": {"i": LAB["instruments"]["i"] | {"driver": driver}}}
        yield from ((lab, path) for path in keys_of(table, ("instruments", "i"), seen))
    for type_, table in HOOK_SETTINGS.items():
        lab = LAB | {"hooks": [{"type": type_} | HOOKS[type_]]}
        yield from ((lab, path) for path in keys_of(table, ("hooks", 0), seen))


def with_value(lab, path, value):
    table = lab = copy.deepcopy(lab)
    for key in path[:-1]:
        if isinstance(key, str) and not isinstance(table.get(key), dict | list):
            table[key] = {}
        table = table[key]
    table[path[-1]] = value
    return lab


@pytest.mark.parametrize("slip", SLIPS, ids=range(len(SLIPS)))
def test_no_slip_at_any_key_is_repeated(tmp_path, slip):
    file, refused = tmp_path / "lab.toml", 0
    for lab, path in every_key():
        tables = with_value(lab, path, slip).items()
        file.write_text("\n".join(f"{key} = {toml(value)}" for key, value in tables))
        try:
            read_config(file)
        except TauwatchError as error:
            refused += 1
            # One word of a list is named where it is unknown, as any other word would be.
            message = str(error).replace(f"'{MARKER}'", "") if slip == [MARKER] else str(error)
            assert MARKER not in message and f"['{MARKER}" not in str(error), path
        else:
            assert isinstance(slip, list | dict) or path[-1] in ("url", "heartbeat"), path
    assert refused > 150


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rest": f'[hooks]\ntype = "webhook"\nurl = "{URL}"'}, "begin each hook with [[hooks]]"),
        ({"rest": f'[hooks.a]\ntype = "webhook"\nurl = "{URL}"'}, "begin each hook with"),
        ({"rest": f'[[mqtt]]\nurl = "{URL}"'}, "mqtt: should be a table of keys, not a list"),
        ({"rest": f"[[hooks]]\nurl = {URL}"}, "not valid TOML: Invalid value (at line"),
        ({"rest": f'[[hooks]]\nurl = "{URL}'}, "not valid TOML"),
        ({"rest": f'["{URL}"]\n["{URL}"]'}, "Cannot declare (a URL) twice"),
        ({"rest": f'a = {{"{URL}" = 1, "{URL}" = 2}}'}, "Duplicate inline table key (a URL)"),
        ({"rest": "[channels.cs1]"}, "Cannot declare channels.cs1 twice"),
        ({"rest": "a = " + "[" * 5000}, "not valid TOML"),
        ({"rest": "a = " + "1" * 5000}, "not valid TOML"),
        ({"rest": f'interpolate = "{MARKER}"'}, "should be true or false, not this text"),
        ({"listen": f"me:{MARKER}@127.0.0.1:1"}, "should be HOST:PORT"),
        ({"resource": f"me:{MARKER}@127.0.0.1:1"}, "should be a VISA resource"),
        ({"resource": f"TCPIP::me:{MARKER}@127.0.0.1::1::SOCKET"}, "with no password"),
        ({"resource": f"ASRLsocket://me:{MARKER}@127.0.0.1:1::INSTR"}, "with no password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_message_says_what_to_change_and_keeps_the_secret(tmp_path, parts, message):
    with pytest.raises(TauwatchError) as caught:
        make_config(tmp_path, **parts)
    assert message in str(caught.value) and MARKER not in str(caught.value)


def test_urls_are_allowed_where_they_belong(tmp_path):
    hooks = f"""
        [[hooks]]
        type = "alertmanager"
        url = "{URL}"
        labels = {{ runbook = "https://wiki.example.org/clocks" }}
        [[hooks]]
        type = "command"
        command = ["curl", "{URL}"]
    """
    assert len(make_config(tmp_path, rest=hooks).hooks) == 2


@pytest.mark.parametrize(
    "rest",
    [
        f'[hooks]\ntype = "webhook"\nurl = "{URL}"',
        f'[[hooks]]\ntype = "command"\ncommand = ["https://me:{MARKER}@127.0.0.1"]',
        f'[[hooks]]\ntype = "command"\ncommand = ["TOKEN={MARKER}", "true"]',
        f'[[hooks]]\ntype = "command"\ncommand = ["~no-such-user/page", "{MARKER}"]',
        f'[[hooks]]\ntype = "apprise"\nurl = "nosuch://{MARKER}@127.0.0.1"',
        f'[[hooks]]\ntype = "webhook"\nurl = "{SERVER}"\ntoken.env = "{MARKER}"',
        f'[[hooks]]\ntype = "webhook"\nurl = "http://me:{MARKER}/x@127.0.0.1"',
    ],
    ids=range(7),
)
def test_a_refused_reload_leaves_the_secret_nowhere(tmp_path, caplog, rest):
    with closing(Node(write_config(tmp_path))) as node, caplog.at_level(logging.INFO):
        write_config(tmp_path, rest=rest)
        node.lab.reload(lambda: read_config(node.path))
        for _ in range(3):
            node.clock.seconds += 100
            node.lab.supervisor.step()
        (alert,) = [alert for alert in node.lab.alert_log.all_firing() if alert.rule == "config"]
        shown = f"{alert} {status_of(node.lab)} {caplog.text}"
    assert "hooks" in alert.summary and MARKER not in shown
    assert not any(MARKER.encode() in file.read_bytes() for file in (tmp_path / "data").iterdir())


class Echo(BaseHTTPRequestHandler):
    """A proxy whose error page quotes the request."""

    def do_POST(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(500)
        self.end_headers()
        self.wfile.write(f"{self.headers['Authorization']} {self.path}".encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def hosts():
    """Two of our own: one that quotes each request, and one that refuses to connect."""
    with HTTPServer(("127.0.0.1", 0), Echo) as server, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield [f"127.0.0.1:{port}" for port in (server.server_port, closed.getsockname()[1])]
        server.shutdown()


def test_hooks_that_fail_keep_their_urls_to_themselves(tmp_path, hosts, monkeypatch):
    hooks = [
        f'[[hooks]]\ntype = "{type_}"\nurl = "{url}"\n'
        for host in hosts
        for type_, url in [
            ("webhook", f"http://me:{MARKER}@{host}/{MARKER}?key={MARKER}"),
            ("webhook", f"http://me:p@{host}/rest-of-the-password@127.0.0.1"),
            ("alertmanager", f"http://me:{MARKER}@{host}"),
            ("apprise", f"json://me:{MARKER}@{host}/{MARKER}"),
        ]
    ]
    path = write_config(tmp_path, rest="".join(hooks))
    # The service's log is the root logger's. `caplog` also taps loggers that are cut off from it.
    log = logging.StreamHandler(io.StringIO())
    monkeypatch.setattr(logging.root, "handlers", [log])
    lines = CliRunner().invoke(app, ["test-hooks", str(path)], catch_exceptions=False).output
    assert lines.count("FAIL") == 8
    assert MARKER not in lines + log.stream.getvalue()
    assert all("127.0.0.1" not in line for line in lines.splitlines()[1::4])


@pytest.mark.parametrize("login", ["token", 'username = "me"\npassword'])
def test_influxdb_errors_do_not_pass_on_the_credentials(tmp_path, hosts, login):
    (tmp_path / "secret").write_text(MARKER)
    rest = f'[influxdb]\nurl = "http://{hosts[0]}"\ndatabase = "d"\n{login}.file = "secret"'
    (check,) = store_checks(make_config(tmp_path, rest=rest))
    shown = str(check())
    assert "answered: 500" in shown and MARKER not in shown
    assert base64.b64encode(f"me:{MARKER}".encode()).decode() not in shown
