"""One instrument that feeds several channels, each by its own query, column or field."""

import re
import socket
import socketserver
import threading
from contextlib import suppress
from importlib.resources import files

import pytest

from support.lab import CLOSED_RESOURCE, ManualClock, make_config
from support.rig import replayed_readings
from support.servers import Feed
from tauwatch.drivers.queries import reading_in
from tauwatch.drivers.registry import DRIVERS
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.simulation.server import EmulatorServer
from tauwatch.storage.series import commit_pending

AUXILIARY = 'kind = "auxiliary"\ntau0 = 60\n'
HP_5071A = {
    "DIAG:CURR:BEAM?": "+1.0340E-007",
    "DIAG:CURR:PUMP?": "+4.0E-007",
    "DIAG:CURR:CFI?": "+1.2150E-002",
    "DIAG:VOLT:EMUL?": "+1.3120E+003",
    "DIAG:GAIN?": "+1.44E-001",
    "DIAG:TEMP?": "+3.86E+001",
    "DIAG:VOLT:PLL?": "+6.3E+000,-1.1E+000,+7.0E-001,+3.2E+000",
}
PRS10 = {"AD10?": "0.632", "AD1?": "2.405", "ST?": "0,1,0,0,2,0"}


def channel(name, keys, instrument="bench"):
    return f'[channels.{name}]\ninstrument = "{instrument}"\n{keys}\n'


class Answerer(socketserver.ThreadingTCPServer):
    """Sends `answer(command)` for each command, which ends with `end`."""

    daemon_threads = True

    def __init__(self, answer, end):
        self.commands = commands = []

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                text = ""
                with suppress(OSError):
                    while data := self.request.recv(100):
                        *lines, text = (text + data.decode()).split(end)
                        commands.extend(lines)
                        self.request.sendall("".join(map(answer, lines)).encode())

        super().__init__(("127.0.0.1", 0), Handler)
        self.resource = f"TCPIP::127.0.0.1::{self.server_address[1]}::SOCKET"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def run_rounds(rig, count):
    for _ in range(count):
        with suppress(TauwatchError):
            while rig.instrument.step() == 0:
                pass
        rig.clock.seconds += 60
    commit_pending(rig.series.values())
    return {name: [sample.value for sample in series] for name, series in rig.series.items()}


def open_example(rig, name, server):
    text = (files("tauwatch.config") / f"examples/{name}.toml").read_text()
    assert "not been tried on hardware" in text
    (rig.folder / "lab.toml").write_text(re.sub(r"ASRL[^\"]*", server.resource, text))
    return rig.open(read_config(rig.folder / "lab.toml"))


def test_the_5071a_example_reads_past_the_echo_and_the_prompt(rig):
    def answer(query):
        return f"{query}\r\n{HP_5071A[query]}\r\nscpi > "

    with Answerer(answer, "\r\n") as server:
        values = run_rounds(open_example(rig, "hp-5071a", server), 2)
    expected = {"beam": 103.4, "ion-pump": 0.4, "c-field": 12.15, "multiplier": 1312}
    expected |= {"gain": 14.4, "temperature": 38.6, "dro": 6.3, "saw": -1.1}
    assert values == {f"cs1-{name}": [value] * 2 for name, value in expected.items()}
    assert server.commands == [*HP_5071A] * 2


def test_the_prs10_example_asks_for_its_status_once_a_round(rig):
    with Answerer(lambda query: f"{PRS10[query]}\r", "\r") as server:
        rig.transcript = Transcript(rig.clock)
        values = run_rounds(open_example(rig, "srs-prs10", server), 2)
    expected = {"case": 63.2, "supply": 24.05, "synthesiser-status": 1, "lock-status": 0}
    assert values == {f"rb1-{name}": [value] * 2 for name, value in expected.items()}
    assert server.commands == [*PRS10] * 2
    assert [sample.slot for sample in rig.series["rb1-case"]] == [0, 1]
    assert len(replayed_readings(rig.config, rig.transcript, rig.folder)) == 8


def open_queries(rig, server, keys="ieee488 = false"):
    others = "".join(channel(name, f'{AUXILIARY}query = "{name}?"') for name in "bc")
    return rig.open(
        make_config(
            rig.folder,
            resource=server.resource,
            instrument=f'driver = "scpi"\ntimeout = 0.3\n{keys}',
            channel=f'{AUXILIARY}query = "a?"',
            rest=others,
        )
    )


def test_a_query_without_a_reply_costs_the_others_one_sample(rig):
    with Answerer(lambda query: {"a?": "1\n", "c?": "3\n"}.get(query, ""), "\n") as server:
        values = run_rounds(open_queries(rig, server), 3)
    assert values == {"cs1": [1, 1, 1], "b": [], "c": [3, 3]}
    assert rig.instrument.driver.fault == "no reply to b?: check the query"


def test_a_reply_that_comes_a_round_late_is_not_taken_for_another(rig):
    owed = []

    def answer(query):
        reply = f"{'abc'.index(query[0]) + 1}\n"
        if len(server.commands) == 2:
            owed.append(reply)
            return ""
        return owed.pop() + reply if owed else reply

    with Answerer(answer, "\n") as server:
        values = run_rounds(open_queries(rig, server), 3)
    assert values == {"cs1": [1, 1, 1], "b": [2, 2], "c": [3, 3]}
    assert rig.instrument.driver.fault is None


def test_an_ieee488_instrument_that_refuses_a_query_gives_the_others(rig):
    replies = {"*IDN?": "Maker,Logger\n", "a?;*ESR?": "1;0\n", "b?;*ESR?": "32\n"}
    replies["c?;*ESR?"] = "3;0\n"
    with Answerer(lambda query: replies.get(query, ""), "\n") as server:
        values = run_rounds(open_queries(rig, server, ""), 2)
    assert values == {"cs1": [1, 1], "b": [], "c": [3, 3]}
    assert [builder.rejected for builder in rig.instrument.builders] == [0, 2, 0]


@pytest.mark.parametrize(
    ("reply", "value"), [("V=1,2,3", "2.0"), ("E 1,2,3", "nan"), ("V=1", "nan")]
)
def test_a_column_is_counted_within_what_the_pattern_picks(reply, value):
    assert str(reading_in(reply, "V=(.*)", 2).value) == value


def test_a_line_feeds_a_clock_and_a_room(rig):
    rig.server = rig.enter_context(EmulatorServer(feed := Feed()))
    config = make_config(
        rig.folder,
        resource=rig.server.resource,
        instrument='driver = "text"\ncolumns = ["mjd", "value", "skip", "T"]',
        channel='kind = "phase"\ntau0 = 86400\nwindows = ["9d"]\ncolumn = "value"',
        rest=channel("room", 'kind = "auxiliary"\ntau0 = 86400\ncolumn = "T"\nscale = 0.1'),
    )
    rig.open(config).step()
    feed.send("60000 1e-9 x 221\n60001 2e-9 x ---\n60002 3e-9\n# segment\n60003 4e-9 x 224\n")
    rig.run(2)
    assert rig.column("value") == [1e-9, 2e-9, 4e-9]
    assert len(set(rig.column("segment"))) == 2
    assert rig.column("value", "room") == [22.1, 22.4]
    assert [builder.rejected for builder in rig.instrument.builders] == [1, 2]


def test_each_channel_takes_its_field_of_a_json_message(tmp_path):
    config = make_config(
        tmp_path,
        resource="mqtt://127.0.0.1",
        instrument='driver = "mqtt"\ntopic = "room"\nfields = { mjd = "t" }',
        channel=f'{AUXILIARY}field = "air.degC"',
        rest=channel("humidity", f'{AUXILIARY}field = "rh"'),
    )
    channels = list(config.channels.values())
    driver = DRIVERS["mqtt"](config.instruments["bench"], channels, ManualClock())
    readings = driver.parse_message(b'{"t": 40588, "air": {"degC": 21.5}, "rh": 40}')
    assert [(r.command, r.value, r.tag_ns) for r in readings] == [
        (channels[0].own_command, 21.5, 86400 * 10**9),
        (channels[1].own_command, 40, 86400 * 10**9),
    ]


TEXT, SCPI = 'driver = "text"\n', 'driver = "scpi"\n'


@pytest.mark.parametrize(
    ("instrument", "keys", "second", "message"),
    [
        (TEXT + 'columns = ["mdj", "value"]', "", None, 'no channel has column = "mdj"'),
        (TEXT + 'columns = ["T", "T"]', "", None, "a name of its own"),
        (TEXT + 'columns = ["temp"]', 'column = "tmp"', None, "did you mean 'temp'"),
        (TEXT + 'columns = ["value", "T"]', "", 'column = "T"', "cs1: give it a column"),
        (TEXT, 'query = "T?"', None, "cs1.query: the driver 'text' takes no query"),
        ('driver = "microchip-53100a"\ncolumns = ["T"]', "", None, "columns has no 'value'"),
        (SCPI, "", None, "give it a query"),
        (SCPI + 'query = "A?"', 'column = "T"', None, "give each its number"),
        (SCPI + 'query = "A?"\necho = true', "", None, "echo needs ieee488 = false"),
        (SCPI, "column = 0", None, "a number from 1"),
        ('driver = "keysight-53230a"', "", None, "it measures phase or frequency"),
        (TEXT, "limits = [24, 20]", None, "the lowest and the highest value"),
        (TEXT, "limits = [nan, 20]", None, "the lowest and the highest value"),
        (TEXT, 'unit = "a\\nb"', None, "on one line"),
        (TEXT, 'spec = "G.811"', None, "spec is for phase and frequency channels only"),
    ],
)
def test_a_wrong_config_is_refused(tmp_path, instrument, keys, second, message):
    rest = channel("other", AUXILIARY + second) if second else ""
    with pytest.raises(TauwatchError, match=re.escape(message)):
        make_config(
            tmp_path,
            resource=CLOSED_RESOURCE,
            instrument=instrument,
            channel=AUXILIARY + keys,
            rest=rest,
        )
