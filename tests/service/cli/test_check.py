"""`tauwatch check`, as a process, on instruments that run in real time."""

import os
import re
import time

import pytest
import scipy.signal  # noqa: F401  (or an emulator would stall on it during a check)

from support.lab import write_config
from support.rig import toml
from support.servers import Running, free_port, tauwatch
from tauwatch.service.cli.check import print_check
from tauwatch.service.cli.config_file import read_config
from tauwatch.simulation.registry import emulator_for
from tauwatch.simulation.server import EmulatorServer

FAST = 'kind = "phase"\ntau0 = 0.1\n'


def emulated(driver, connection="socket"):
    return EmulatorServer(emulator_for(driver, None, 0.1, False, False), connection=connection)


def table(name, server, driver, channel=FAST, **keys):
    return (
        f"[instruments.{name}]\n{toml({'driver': driver} | server.settings | keys)}"
        f'[channels.{name}]\ninstrument = "{name}"\n{channel}\n'
    )


def test_a_sound_lab_passes_and_leaves_only_its_transcript(tmp_path, influxd, mosquitto, receiver):
    stores = f'{influxd.config(tmp_path)}[mqtt]\nurl = "{mosquitto.url}"\n{mosquitto.login}'
    heartbeat = f'heartbeat = "{receiver.url}"'
    with emulated("srs-sr620", "serial") as counter:
        config = write_config(
            tmp_path, counter.resource, 'driver = "srs-sr620"', FAST, stores, health=heartbeat
        )
        result = tauwatch("check", config, "--seconds", 3, "--transcript", tmp_path / "talk")
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    assert "StanfordResearchSystems,SR620" in result.stdout
    spacing_s = float(re.search(r"readings (\S+) s apart", result.stdout)[1])
    assert spacing_s == pytest.approx(0.1, rel=0.2)
    assert len(influxd.query('SELECT * FROM "check"', "clocks")) == 64
    assert "read them back bit for bit" in result.stdout
    assert "published one message to tauwatch/check" in result.stdout
    assert "health.heartbeat\n        not called" in result.stdout
    assert "memory: up to " in result.stdout and "disk: up to 21.6 MB a day" in result.stdout
    assert not (tmp_path / "data").exists()
    talk = (tmp_path / "talk").read_text()
    assert re.search(r"> \*IDN\?\\n\n[\d.]+ < Stanford.*\\r\\n\n", talk)
    assert talk.startswith('[instruments.bench] {"driver":"srs-sr620"')


def test_a_transcript_of_several_instruments_replays_without_them(tmp_path):
    with emulated("keysight-53230a") as counter, emulated("text", "serial") as logger:
        second = f'''[instruments.logger]
            driver = "text"
            resource = "{logger.resource}"
            columns = ["mjd", "value"]
            [channels.rb]
            instrument = "logger"
            {FAST}'''
        config = write_config(
            tmp_path, counter.resource, 'driver = "keysight-53230a"', FAST, second
        )
        tauwatch("check", config, "--seconds", 2, "--transcript", tmp_path / "talk")
    result = tauwatch("replay", tmp_path / "talk")
    assert (result.returncode, result.stdout.count(" agrees: ")) == (0, 2), result


def test_each_fault_comes_with_what_to_mend(tmp_path):
    with (
        emulated("hp-53131a", "prologix") as bus,
        emulated("keysight-53230a") as fast,
        emulated("tapr-ticc") as ticc,
        emulated("text") as logger,
        emulated("tsc-5120a") as idle,
        emulated("text") as unscaled,
    ):
        del idle.settings["control"]
        rest = [
            table("other", bus, "srs-sr620"),
            table("absent", bus, "hp-53131a", resource="GPIB0::9::INSTR"),
            table("fast", fast, "keysight-53230a", 'kind = "phase"\ntau0 = 0.5'),
            table("inputs", ticc, "tapr-ticc", FAST + 'inputs = ["A", "C"]'),
            table("columns", logger, "text"),
            table("unit", unscaled, "text", columns=["mjd", "value"], scale=1e9),
            table("idle", idle, "tsc-5120a", carrier=10e6),
            f'[influxdb]\nurl = "http://127.0.0.1:{free_port()}"\ndatabase = "d"\n',
            f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n',
            '[[hooks]]\ntype = "webhook"\nurl = { env = "NOT_SET" }',
        ]
        config = write_config(
            tmp_path,
            f"ASRL{tmp_path}/gone::INSTR",
            rest="".join(rest),
            health='heartbeat = { file = "secret" }',
        )
        (tmp_path / "secret").write_text("not a URL, nor ASCII: \N{MICRO SIGN}")
        config.write_text(
            config.read_text().replace("listen", 'token = { file = "secret" }\nlisten')
        )
        result = tauwatch("check", config, "--seconds", 6)
    assert (result.returncode, result.stderr) == (1, "")
    findings = dict(re.findall(r"(?m)^FAIL  (.*?)[:\n]((?:.*\n {8})*.*)", result.stdout))
    expected = {
        "instrument bench": "check its cable",
        "instrument other": "expected SR620, found 'HEWLETT",
        "instrument absent": "nothing answers at GPIB address 9",
        "channel fast": 'or set pace = "timer"',
        "channel inputs": "input C gives no readings, though A, B does",
        "channel columns": "rejected: check driver, columns",
        "channel unit": "is no clock's: check the readings' unit",
        "channel idle": "no sample in 6 s",
        "service.token": "should be ASCII",
        "health.heartbeat": "should be a URL",
        "MQTT broker": "Connection refused",
        "hooks[0]": "NOT_SET should hold the secret",
        "InfluxDB at http": "cannot reach InfluxDB",
    }
    assert findings.keys() == expected.keys()
    for subject, cure in expected.items():
        assert cure in findings[subject]


def test_it_keeps_away_from_a_running_service(tmp_path, feed):
    config = write_config(tmp_path, feed.resource)
    with Running(tmp_path, "run", config) as service:
        service.status()
        result = tauwatch("check", config)
    assert (result.returncode, result.stdout) == (1, "")
    assert "stop it first" in result.stderr


def check_of(folder, keys, capsys, seconds=0.3):
    channel = '[channels.c]\ninstrument = "i"\nkind = "phase"\ntau0 = 1'
    (folder / "lab.toml").write_text(f"[instruments.i]\n{keys}\n{channel}")
    print_check(read_config(folder / "lab.toml"), seconds, None)
    return capsys.readouterr().out


def test_a_log_that_has_stopped_growing_is_pointed_out(tmp_path, capsys):
    (log := tmp_path / "tic.log").write_text("60000.0 1e-9\n")
    keys = 'driver = "file"\npath = "tic.log"\n'
    printed = check_of(tmp_path, keys, capsys)
    assert 'Old lines are read only if columns has "mjd"' in printed
    assert "nothing has been written" not in printed
    os.utime(log, (time.time() - 3 * 86400,) * 2)
    printed = check_of(tmp_path, f'{keys}columns = ["mjd", "value"]', capsys)
    assert "nothing has been written to it for 3 d" in printed


def test_a_programs_fault_gets_no_advice_about_a_link(tmp_path, capsys):
    keys = 'driver = "command"\ncommand = ["cat", "absent"]'
    printed = check_of(tmp_path, keys, capsys, seconds=60)
    assert re.search(r"MEND: it exited with status 1: .*No such file or directory\n", printed)
