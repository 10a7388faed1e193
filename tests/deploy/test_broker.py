"""The compose file's broker: its script and its config, on a real mosquitto."""

import asyncio
import getpass
import os
import shutil
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import aiomqtt
import pytest

from support.debian import environment, find_program
from support.servers import free_port, wait_until

FOLDER = Path(__file__).parents[2] / "deploy/mosquitto"
PASSWORDS = {"tauwatch": "one", "lab": "another"}


@pytest.fixture
def client(tmp_path):
    """The broker differs only in its user, and in listening on a free port of loopback."""
    port = free_port()
    listener = f"user {getpass.getuser()}\nlistener {port} 127.0.0.1"
    config = (FOLDER / "mosquitto.conf").read_text()
    assert config.count("listener") == config.count("\nlistener 1883\n") == 1
    (tmp_path / "mosquitto.conf").write_text(config.replace("listener 1883", listener))
    folders = [Path(find_program(n, "mosquitto")).parent for n in ("mosquitto", "mosquitto_passwd")]
    variables = environment("mosquitto") | {
        "PATH": os.pathsep.join([*map(str, folders), os.defpath]),
        "MQTT_PASSWORD": PASSWORDS["tauwatch"],
        "MQTT_LAB_PASSWORD": PASSWORDS["lab"],
    }

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    command = ["sh", shutil.copy(FOLDER / "start.sh", tmp_path)]
    with subprocess.Popen(command, cwd=tmp_path, env=variables) as broker:
        try:
            wait_until(listens, 20)
            yield lambda user, **more: aiomqtt.Client(
                "127.0.0.1", port, **{"username": user, "password": PASSWORDS.get(user)} | more
            )
        finally:
            broker.kill()


def test_only_its_users_log_in_and_one_that_is_away_misses_nothing(client, tmp_path):
    async def use_it():
        for stranger in (client(None), client("lab", password=PASSWORDS["tauwatch"])):
            with pytest.raises(aiomqtt.MqttError, match="authori"):
                async with stranger:
                    pass
        session = {"identifier": "away", "clean_session": False}
        async with client("lab", **session) as reader:
            await reader.subscribe("tauwatch/#", 1)
        async with client("tauwatch") as writer:
            for count in range(1200):
                await writer.publish("tauwatch/x", count, 1)
        async with client("lab", **session) as reader, asyncio.timeout(20):
            return [int((await anext(reader.messages)).payload) for _ in range(1200)]

    assert asyncio.run(use_it()) == list(range(1200))
    assert "another" not in (tmp_path / "passwords").read_text()
