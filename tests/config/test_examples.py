"""Each example reads the emulator, or the message, that its comment names."""

import re
from pathlib import Path

import pytest

from support.influxd import PASSWORD, USER
from support.servers import wait_until
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.simulation.registry import emulator_for
from tauwatch.simulation.server import EmulatorServer

FOLDER = Path(__file__).parents[2] / "config/examples"
NOT_EMULATED = ("demo", "mqtt", "influxdb-analysis", "influxdb-logger", "hp-5071a", "srs-prs10")
EMULATED = sorted(path for path in FOLDER.glob("*.toml") if path.stem not in NOT_EMULATED)


def shape(resource):
    return re.sub(r"\d{4,5}|/[^:]*", "*", resource)


@pytest.mark.parametrize("path", EMULATED, ids=lambda p: p.stem)
def test_it_works_as_it_stands(rig, path):
    text = path.read_text()
    driver, options = re.search(r"`tauwatch emulate (\S+)(.*)`", text).groups()
    emulator = emulator_for(driver, None, None, False, "--dmtd" in options, rig.clock)
    link = re.search(r"--link (\S+)", options)
    usual = "serial" if "--path" in options else "socket"
    connection = link[1] if link else usual if usual in emulator.connections else "prologix"
    rig.server = rig.enter_context(EmulatorServer(emulator, connection=connection))
    for key, value in rig.server.settings.items():
        (stated,) = re.findall(rf'(?m)^{key} = "(.*?)"', text)
        assert shape(stated) == shape(value)
        text = text.replace(stated, value)
    (rig.folder / "lab.toml").write_text(text)
    rig.open(read_config(rig.folder / "lab.toml")).run(10)
    assert rig.errors == []
    assert all(series.stored >= 3 for series in rig.series.values())


def test_the_mqtt_example_takes_a_reading_and_publishes_it(tmp_path, journal, mosquitto):
    text = (FOLDER / "mqtt.toml").read_text()
    topic, message = re.search(r"mosquitto_pub .* -t (\S+) -m '(.*)'", text).groups()
    text = re.sub(r'"mqtt://.*"', f'"{mosquitto.url}"\n{mosquitto.login}', text)
    (tmp_path / "lab.toml").write_text(text)
    client = mosquitto.client("tauwatch/#")
    with Lab(read_config(tmp_path / "lab.toml"), journal) as lab:
        wait_until(lambda: lab.instruments["counter"].connected)
        client.publish(topic, message)
        (sample,) = wait_until(lambda: client.documents("tauwatch/channels/cs1-hm1/samples"))
        results = wait_until(lambda: client.documents("tauwatch/channels/cs1-hm1/stability/1d"))
    assert (sample["mjd"], sample["value"], results[0]["samples"]) == (61395.5, 1.25e-9, 1)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("analysis", 'phase,channel=cs2-hm1 value=2e-9,slot=0i,segment=0i,flags=0i,reading="2"'),
        ("logger", "counters,site=main,pair=cs2-hm1 interval_ns=2"),
    ],
)
def test_the_influxdb_examples_take_a_point(tmp_path, journal, influxd, monkeypatch, name, point):
    text = (FOLDER / f"influxdb-{name}.toml").read_text()
    text = text.replace("http://127.0.0.1:8086", influxd.url).replace('"tauwatch"', f'"{USER}"')
    (tmp_path / "lab.toml").write_text(text)
    monkeypatch.setenv("INFLUXDB_PASSWORD", PASSWORD)
    influxd.query("CREATE DATABASE clocks")
    influxd.write("clocks", point)
    with Lab(read_config(tmp_path / "lab.toml"), journal) as lab:
        assert wait_until(lab.series["cs2-hm1"].last).value == 2e-9
