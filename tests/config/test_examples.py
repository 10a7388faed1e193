"""Each example reads the emulator, or the message, that its comment names."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from support.influxd import PASSWORD, USER
from support.rig import replayed_readings
from support.servers import wait_until
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.runtime.lab import Lab
from tauwatch.simulation.registry import emulator_for
from tauwatch.simulation.scanning import serving_switched, switched_counter
from tauwatch.simulation.server import EmulatorServer
from tauwatch.simulation.signals import Replay

FOLDER = Path(__file__).parents[2] / "config/examples"
NOT_EMULATED = ("demo", "mqtt", "influxdb-analysis", "influxdb-logger", "hp-5071a", "srs-prs10")
SWITCHED = sorted(FOLDER.glob("switch-*.toml"))
EMULATED = sorted({p for p in FOLDER.glob("*.toml") if p.stem not in NOT_EMULATED} - {*SWITCHED})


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


@pytest.mark.parametrize("path", SWITCHED, ids=lambda p: p.stem)
def test_a_switch_example_reads_each_of_its_clocks_over_real_links(rig, path):
    text = path.read_text()
    driver, name = re.search(r"`tauwatch emulate (\S+) --switch (\S+)`", text).groups()
    signals = [Replay(np.full(100, (port + 1) * 1e-7)) for port in range(4)]
    counter, switch = switched_counter(driver, name, signals, rig.clock)
    link = "socket" if "socket" in switch.connections else "prologix"
    servers = rig.enter_context(serving_switched(counter, switch, link, clock=rig.clock))
    for stated, server in zip(("::5025::", "::5026::"), servers, strict=False):
        text = text.replace(stated, re.search(r"::\d{4,5}::", str(server.settings))[0])
    (rig.folder / "lab.toml").write_text(text)
    rig.server, rig.other_servers = servers[0], servers[1:2]
    rig.transcript = Transcript(rig.clock)
    rig.open(config := read_config(rig.folder / "lab.toml")).run(16, tick_s=0.25)
    assert rig.errors == []
    for port, (channel, keys) in enumerate(config.channels.items()):
        assert rig.column("value", channel) == [approx((port + 1) * 1e-7 - keys.delay, abs=1e-18)]
    assert len(replayed_readings(config, rig.transcript, rig.folder)) == len(config.channels)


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
