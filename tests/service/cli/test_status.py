"""`tauwatch status` as a monitoring check, and `--version`."""

import copy
import time
import tomllib
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from typer.testing import CliRunner

from support.lab import CLOSED_PORT, write_config
from support.served import prepare, served
from support.servers import wait_until
from tauwatch.alerts.rules.rule import ChannelState
from tauwatch.client.connection import Connection
from tauwatch.model.mjd import mjd_of
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.simulation.server import EmulatorServer

HEALTHY = {
    "channels": {"cs1": {"state": "ok", "age": 1.0, "tau0": 1.0, "error": None}},
    "instruments": {"bench": {"state": "connected", "error": None}},
    "journal": {"state": "ok", "error": None},
    "influxdb": None,
    "mqtt": None,
    "hooks": [],
    "config_error": None,
}


def status(config):
    result = CliRunner().invoke(app, ["status", str(config)], catch_exceptions=False)
    return result.exit_code, result.stdout


@pytest.fixture
def status_with(tmp_path, monkeypatch):
    """Return the status of a healthy lab, with one value changed or with alerts."""

    def run(path=(), value=None, alerts=()):
        lab = place = copy.deepcopy(HEALTHY)
        for key in path[:-1]:
            place = place[key]
        place.update(dict.fromkeys(path[-1:], value))
        documents = {"access": {"read": True}, "status": lab, "alerts": list(alerts)}
        monkeypatch.setattr(Connection, "document", lambda _, route, *__: documents[route])
        return status(write_config(tmp_path, listen=f"127.0.0.1:{CLOSED_PORT}"))

    return run


def test_a_private_lab_from_waiting_through_ok_to_out_of_spec(tmp_path, feed, monkeypatch):
    monkeypatch.setenv("LAB_TOKEN", "s3cret")
    with EmulatorServer(feed) as emulator:
        channel = 'kind = "phase"\ntau0 = 60\nevents = { time_error = "1us" }'
        others = """
            [channels]
            utc = { archive = true, kind = "phase", tau0 = 60 }
            room = { archive = true, kind = "auxiliary", tau0 = 60, unit = "degC" }
            twice = { combine = { cs1 = 2 }, kind = "phase", tau0 = 60 }
        """
        config = write_config(tmp_path, emulator.resource, channel=channel, rest=others)
        keys = '[service]\nprivate = true\ntoken = { env = "LAB_TOKEN" }'
        config.write_text(config.read_text().replace("[service]", keys))
        monkeypatch.setattr("tauwatch.service.cli.status._OLD_AFTER_S", 3600)
        for name in ("utc", "room"):
            prepare(read_config(config), name, np.zeros(3))
        with served(read_config(config)) as service:
            port = service.url.rpartition(":")[2]
            config.write_text(config.read_text().replace("127.0.0.1:0", f"0.0.0.0:{port}"))
            assert status(config)[0] == 1
            x = 1e-9 * np.random.default_rng(0).normal(size=45) + 5e-6 * (np.arange(45) >= 20)
            mjds = mjd_of(time.time_ns()) + np.arange(-44, 1) / 1440
            lines = [f"{mjd:.10f} {value}\n" for mjd, value in zip(mjds, x, strict=True)]
            feed.send("".join(lines[:20]))
            wait_until(lambda: service.lab.monitors["cs1"].series.stored == 20)
            wait_until(lambda: "waiting" not in status(config)[1])
            code, text = status(config)
            assert (code, text.splitlines()[0]) == (0, "OK: 4 of 4 channels ok, 0 open alerts")
            assert text.endswith("\n\ncs1    ok\nutc    ok\nroom   ok  0 degC\ntwice  ok\n")

            feed.send("".join(lines[20:]))
            wait_until(lambda: "out-of-spec" in status(config)[1])
            code, text = status(config)
            assert code == 2
            assert text.startswith("CRITICAL: 3 of 4 channels ok, ")
            assert "time-error" in text.partition("Open alerts:")[2]

            monkeypatch.setenv("LAB_TOKEN", "wrong-s3cret")
            assert status(config) == (3, f"UNKNOWN: {service.url}: it refused the token\n")


@pytest.mark.parametrize("state", [*get_args(ChannelState), "of-a-later-release"])
def test_only_ok_gives_zero(status_with, state):
    code, text = status_with(["channels", "cs1", "state"], state)
    is_mild = state in ("waiting", "unjudged", "floor-limited", "of-a-later-release")
    assert code == (0 if state == "ok" else 1 if is_mild else 2)
    assert f"\ncs1  {state}\n" in text


@pytest.mark.parametrize(
    ("path", "value", "code", "words"),
    [
        (["channels", "cs1", "age"], 4000.0, 1, "cs1 old"),
        (["channels"], {}, 1, "cs1 unknown"),
        (["journal", "state"], "nearly-full", 1, "journal nearly-full"),
        (["journal", "state"], "fault", 2, "journal fault"),
        (["influxdb"], {"state": "refusing", "error": "no"}, 1, "influxdb refusing"),
        (["hooks"], [{"type": "webhook", "error": "no"}], 1, "hook webhook fault"),
        (["config_error"], "line 3", 1, "config refused"),
    ],
)
def test_other_problems_are_in_the_first_line(status_with, path, value, code, words):
    found, text = status_with(path, value)
    assert found == code
    assert words in text.splitlines()[0]


@pytest.mark.parametrize(("severity", "code"), [("warning", 1), ("critical", 2)])
def test_an_open_alert_counts_and_its_text_stays_on_its_line(status_with, severity, code):
    alert = {"subject": "cs1", "rule": "phase-jump", "severity": severity, "fired_mjd": 60000.5}
    found, text = status_with(alerts=[alert | {"summary": "a|b\n\x1b[2J"}])
    assert found == code
    line = f"cs1  phase-jump  {severity} since 2023-02-25T12:00:00Z: a\N{BROKEN BAR}b  [2J"
    assert text.splitlines()[-1] == line


def test_no_service_is_critical_and_no_config_is_unknown(tmp_path):
    code, text = status(write_config(tmp_path, listen=f"127.0.0.1:{CLOSED_PORT}"))
    assert (code, text.count("\n")) == (2, 1)
    assert text.startswith(f"CRITICAL: http://127.0.0.1:{CLOSED_PORT}: no answer: ")
    assert status(tmp_path / "none.toml")[0] == 3
    assert status(write_config(tmp_path))[0] == 3  # its port is 0


def test_the_version():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    result = CliRunner().invoke(app, ["--version"])
    assert (result.exit_code, result.stdout) == (0, f"tauwatch {project['version']}\n")
