"""What a config can change in any driver: set-up commands, terminators, and each input."""

import numpy as np
import pytest

from support.lab import make_config
from support.servers import Feed
from tauwatch.drivers.link_driver import LinkDriver
from tauwatch.drivers.registry import DRIVERS
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.model.errors import TauwatchError

NANOSECONDS = np.arange(99) * 1e-9
UNLIKE = {
    "level": [0.25, -0.5],
    "slope": ["negative", "positive"],
    "impedance": [50, 1_000_000],
    "coupling": ["ac", "dc"],
}
SCPI_INPUTS = {
    "INPut[1]:IMPedance": 50,
    "INPut2:IMPedance": 1e6,
    "INPut[1]:COUPling": "AC",
    "INPut2:COUPling": "DC",
}


def scpi_inputs(trigger):
    return SCPI_INPUTS | {
        f"{trigger}[1]:LEVel[:ABSolute]": 0.25,
        f"{trigger}2:LEVel[:ABSolute]": -0.5,
        f"{trigger}[1]:SLOPe": "NEG",
        f"{trigger}2:SLOPe": "POS",
    }


@pytest.mark.parametrize(
    ("driver", "expected"),
    [
        ("keysight-53230a", scpi_inputs("INPut")),
        ("pendulum-cnt90", scpi_inputs("INPut")),
        ("hp-53131a", scpi_inputs("[SENSe:]EVENt")),
        ("hp-5370a", {"TA": "0.25", "TO": "-0.50", "SA": "2", "SO": "1"}),
        (
            "srs-sr620",
            {"LEVL1,": 0.25, "TSLP1,": 1, "TERM1,": 0, "TCPL1,": 1}
            | {"LEVL2,": -0.5, "TSLP2,": 0, "TERM2,": 1, "TCPL2,": 0},
        ),
    ],
)
def test_each_input_has_its_own_settings(rig, driver, expected):
    keys = dict(list(UNLIKE.items())[: 2 if driver == "hp-5370a" else 4])
    rig.connect(rig.emulate(driver, NANOSECONDS), driver, "prologix", **keys).run(2)
    assert rig.errors == []
    assert {key: rig.emulator.settings[key] for key in expected} == expected


GAP_FREE = {"channel": 'kind = "frequency"\nnominal = 10e6\ntau0 = 1'}
SETUPS = [  # a command that undoes one of the driver's own, and what must come after it
    ("keysight-53230a", {}, "INP2:LEV 0.3", "INIT"),
    ("keysight-53220a", {}, "INP2:LEV 0.3", "INIT"),
    ("hp-53131a", {}, "EVEN2:LEV 0.3", "READ?"),
    ("hp-5370a", {}, "TO0.3", "MR"),
    ("hp-5370b", {}, "TO0.3", "MR"),
    ("srs-sr620", {}, "LEVL 2,0.3", "STRT"),
    ("pendulum-cnt91", GAP_FREE, "INP1:LEV 0.3", "INIT"),
    ("scpi", {"query": "READ?"}, "VOLT:NPLC 0.3", "READ?"),
    ("tsc-5120a", {"carrier": 10e6}, "stop", "start"),
    ("microchip-53100a", {}, "stop", "start"),
    ("text", {"columns": ["mjd", "value"]}, "GO", None),
    ("hp-53131a-talk-only", {}, "GO", None),
    ("tapr-ticc", {}, "GO", None),
]


def test_no_driver_on_a_link_is_left_out():
    linked = {driver for driver in DRIVERS.values() if issubclass(driver, LinkDriver)}
    assert {DRIVERS[name] for name, *_ in SETUPS} == linked


@pytest.mark.parametrize(("driver", "keys", "command", "then"), SETUPS, ids=[s[0] for s in SETUPS])
def test_setup_comes_after_the_drivers_settings_and_before_it_measures(
    rig, driver, keys, command, then
):
    rig.transcript = Transcript()
    emulator = rig.emulate(driver, NANOSECONDS + 1e7 * (keys is GAP_FREE))
    rig.connect(emulator, driver, emulator.connections[0], setup=[command], **keys).run(5, tick_s=1)
    sent = [line.split(" > ")[1].strip() for line in rig.transcript if " > " in line]
    after = [line for line in sent[sent.index(command + "\\n") + 1 :] if line != "*ESR?\\n"]
    assert after[0].startswith(then) if then else after == []
    assert (rig.errors, bool(rig.samples())) == ([], True)


@pytest.mark.parametrize("driver", ["keysight-53230a", "hp-53131a", "srs-sr620", "hp-5370b"])
def test_a_setup_command_that_is_refused_stops_the_readings(rig, driver):
    rig.connect(rig.emulate(driver, NANOSECONDS), driver, "prologix", setup=["QQ 1"]).run(4)
    assert ("check setup" if driver == "hp-5370b" else "setup command 'QQ 1'") in rig.errors[0]
    assert rig.samples() == []


def test_setup_is_sent_again_after_a_power_cycle(rig):
    rig.connect(rig.emulate("srs-sr620", NANOSECONDS), "srs-sr620", setup=["LEVL 2,0.3"]).run(1)
    rig.emulator.power_on()
    assert rig.run(2).emulator.settings["LEVL2,"] == 0.3


@pytest.mark.parametrize("link", ["socket", "serial", "prologix", "vxi11"])
@pytest.mark.parametrize("end", ["\r", "\x03", ";\r"], ids=["CR", "ETX", "two"])
def test_replies_can_have_another_terminator(rig, link, end):
    emulator = rig.emulate("scpi", NANOSECONDS)
    emulator.line_end = end
    keys = {"setup": ["CONF:DC"], "query": "READ?", "scale": 1e-6, "read_termination": end}
    rig.connect(emulator, "scpi", link, **keys).run(2)
    assert (rig.errors, rig.column("value")) == ([], pytest.approx([0, 1e-9, 2e-9]))


def test_a_streams_terminator_can_arrive_in_two_parts(rig):
    rig.connect(Feed(), "text", read_termination="!\x03").step()
    for text in ("1.5!", "\x032.5!\x03", "3."):
        rig.emulator.send(text)
        rig.run(1)
    assert rig.column("value") == [1.5, 2.5]


@pytest.mark.parametrize("end", ["\r", "\r\n", ""], ids=["CR", "CRLF", "EOI"])
def test_commands_can_have_another_terminator(rig, monkeypatch, end):
    heard = []
    monkeypatch.setattr("tauwatch.simulation.device.Device.write", lambda _, d: heard.append(d))
    link = "prologix" if end != "\r" else "socket"
    rig.connect(Feed(), "scpi", link, query="T3", ieee488=False, write_termination=end).step()
    if end:
        assert b"".join(heard) == b"T3" + end.encode()
    else:
        adapter = rig.server._protocol
        assert (adapter._settings["eos"], adapter._settings["eoi"]) == ("3", "1")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("level = [1]", "level: should be a number of volts, or a list of two"),
        ("level = [1, 2, 3]", "level: should be a number of volts, or a list of two"),
        ('level = "1 V"', "level: should be a number of volts"),
        ("level = [1, 6]", "level: should be from -5 to 5 V"),
        ("level = nan", "level: should be from -5 to 5 V"),
        ("impedance = [50, 75]", "impedance: should be 50 or 1000000, or a list of two"),
        ('slope = ["up", "down"]', 'slope: should be "positive" or "negative", or a list'),
        ("read_termination = '\\r'", "read_termination: .* in double quotes"),
        ('read_termination = ""', "read_termination: should be up to four characters"),
        ('write_termination = "CR"', "write_termination: .* in double quotes"),
        ('write_termination = ""', "can be empty only on a bus"),
        ('setup = ["LEVL? 1"]', "setup should hold no query"),
        ('setup = "LEVL 1,1"', "setup: should be a list in square brackets"),
    ],
)
def test_a_wrong_adjustment_is_named(tmp_path, keys, expected):
    with pytest.raises(TauwatchError, match=expected):
        make_config(tmp_path, instrument=f'driver = "srs-sr620"\n{keys}')
