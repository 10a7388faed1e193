"""The compose file and what it mounts, as far as they can be checked without a Docker engine."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from check_jsonschema import main as check_jsonschema

from tauwatch.service.cli.config_file import read_config

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def setting(service, name):
    return SERVICES[service]["environment"][name]


def test_the_compose_file_fits_its_schema():
    with pytest.raises(SystemExit, match=r"^0$"):
        check_jsonschema(["--builtin-schema", "vendor.compose-spec", str(COMPOSE)])


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_on_loopback_and_has_no_secret_by_default(name):
    service = SERVICES[name]
    assert all(port.startswith("${BIND:-127.0.0.1}:") for port in service.get("ports", []))
    for key, value in service.get("environment", {}).items():
        if re.search("PASSWORD|TOKEN|SECRET", key):
            assert re.fullmatch(r"\$\{\w+:\?.*\}", value)
    mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
    assert all((DEPLOY / source).is_dir() for source in mounted if source.startswith("."))


def test_the_clients_have_what_the_servers_expect():
    config = read_config(DEPLOY / "tauwatch/lab.toml")
    influx, mqtt = config.influxdb, config.mqtt
    (source,) = yaml.safe_load((DEPLOY / "grafana/datasources/influxdb.yaml").read_text())[
        "datasources"
    ]
    assert influx.url == source["url"] == "http://influxdb:8086"
    assert influx.database == source["jsonData"]["dbName"] == setting("influxdb", "INFLUXDB_DB")
    for user, password, key in [
        (influx.username, setting("tauwatch", influx.password.env), "INFLUXDB_USER"),
        (
            source["user"],
            setting("grafana", source["secureJsonData"]["password"].removeprefix("$")),
            "INFLUXDB_READ_USER",
        ),
    ]:
        assert (user, password) == (
            setting("influxdb", key),
            setting("influxdb", f"{key}_PASSWORD"),
        )
    assert setting("tauwatch", mqtt.password.env) == setting("mosquitto", "MQTT_PASSWORD")
    assert setting("tauwatch", config.service.token.env)
    assert f"journal:{config.service.data_dir}" in SERVICES["tauwatch"]["volumes"]
    assert SERVICES["tauwatch"]["ports"][0].endswith(f":{config.service.listen.port}")


def test_secrets_are_made_once_and_kept_private(tmp_path):
    for path in (COMPOSE, DEPLOY / "make-secrets.sh"):
        shutil.copy(path, tmp_path)
    env = tmp_path / ".env"

    def made():
        subprocess.run([tmp_path / "make-secrets.sh"], check=True, capture_output=True)
        return dict(line.split("=") for line in env.read_text().splitlines())

    first = made()
    assert set(first) == set(re.findall(r"\$\{(\w+):\?", COMPOSE.read_text()))
    assert len({value for value in first.values() if len(value) == 48}) == len(first)
    assert env.stat().st_mode & 0o077 == 0
    assert made() == first
    env.write_text("MQTT_PASSWORD=mine")  # with no line end
    assert made()["MQTT_PASSWORD"] == "mine"


def test_the_image_is_given_every_part_of_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    parts = {
        folder.split("/")[0] for folder in project["tool"]["setuptools"]["package-dir"].values()
    }
    given = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert given == parts | {"pyproject.toml", project["project"]["readme"], "LICENSE"}
