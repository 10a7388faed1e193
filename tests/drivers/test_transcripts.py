"""Each driver says exactly what its transcript says, and stores the values given there."""

import json
import re
from pathlib import Path

import pytest

from support.rig import toml
from tauwatch.drivers.link_driver import LinkDriver
from tauwatch.drivers.registry import DRIVERS
from tauwatch.drivers.stream import Stream
from tauwatch.simulation.emulator import Emulator

FILES = sorted(Path(__file__).with_name("transcripts").glob("*.txt"))


class Player(Emulator):
    """The instrument's side of a file from `tauwatch check --transcript`."""

    keeps_output = True

    def __init__(self, text):
        self.instrument, self.channel = map(json.loads, re.findall(r"(?m)^\[.*?\] (.*)", text))
        self.values = list(map(float, re.findall(r"(?m)^= (.*)", text)))
        self._status = re.search(r"# status byte (\d+)", text)
        lines = re.findall(r"(?m)^(?:[\d.]+ )?([<>]) (.*)", text)
        self.script = [(mark, data.encode().decode("unicode_escape")) for mark, data in lines]
        self.unexpected = []

    def answer(self, line):
        if self.script[:1] == [(">", line + "\n")]:
            del self.script[0]
        elif self.script:
            self.unexpected.append((line, self.script[0]))
        return self.poll_output()

    def poll_output(self):
        output = ""
        while self.script and self.script[0][0] == "<":
            output += self.script.pop(0)[1]
        return output

    def status_byte(self, has_output):
        return int(self._status[1]) if self._status else 16 * has_output


def play(rig, player):
    keys = {k: v for k, v in player.instrument.items() if k not in ("resource", "adapter")}
    link = "socket" if issubclass(DRIVERS[keys["driver"]], Stream) else "prologix"
    channel = toml({k: v for k, v in player.channel.items() if k != "instrument"})
    rig.connect(player, connection=link, channel=channel, **keys).step()
    for _ in range(40):
        if player.script and not player.unexpected:
            rig.run(0.5)
    assert (player.unexpected[:1], player.script) == ([], [])
    rig.step()
    rig.instrument.close()
    assert rig.column("value") == player.values


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_transcript(rig, path):
    play(rig, Player(path.read_text()))


def test_every_driver_has_one():
    covered = {DRIVERS[Player(path.read_text()).instrument["driver"]] for path in FILES}
    assert covered == {driver for driver in DRIVERS.values() if issubclass(driver, LinkDriver)}
