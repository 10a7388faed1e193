"""Through real PyVISA, over real sockets and pseudo-terminals."""

import os
import pty
import socket
import threading
import time
import tty
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
import pyvisa

from support.lab import make_config
from support.servers import Feed, free_port, wait_until
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.transports.link import Link
from tauwatch.drivers.transports.settings import LinkSettings
from tauwatch.model.errors import TauwatchError
from tauwatch.simulation.emulator import EmulatorSetup
from tauwatch.simulation.instruments.hp_5370 import Hp5370Emulator
from tauwatch.simulation.instruments.hp_53131a import Hp53131AEmulator
from tauwatch.simulation.server import EmulatorServer
from tauwatch.simulation.signals import Replay
from tauwatch.storage.series import Series, commit_pending


@pytest.fixture
def open_instrument(tmp_path, journal, clock):
    def open_(resource, **parts):
        config = make_config(tmp_path, resource=resource, **parts)
        series = Series.current(journal, "cs1", config.measurement_of("cs1"))
        return closing(Instrument(config, [series], clock))

    return open_


def stored(instrument, count):
    """Steps it as its worker would, until it has stored this many."""
    series = instrument.builders[0].series

    def enough():
        with suppress(TauwatchError):
            instrument.step()
        commit_pending([series])
        return series.stored >= count

    wait_until(enough, 10)
    return list(series)


def values(samples):
    return [sample.value for sample in samples]


def failure(instrument):
    with pytest.raises(TauwatchError) as caught:
        wait_until(lambda: instrument.step() < 0, 10)
    return str(caught.value)


def test_a_line_split_by_silence_stays_whole(open_instrument, feed):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        feed.send("1\r\n+1.23")
        stored(instrument, 1)
        instrument.step()
        feed.send("45E-7\n--1.0\n2\r")
        assert values(stored(instrument, 3)) == [1, 1.2345e-7, 2]
        assert instrument.builders[0].rejected == 1


def test_a_hang_up_in_mid_number_stores_no_part_of_it(open_instrument, feed):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        feed.send("1\n+1.23")
        stored(instrument, 1)
        feed.hang_up()
        assert "closed the connection" in failure(instrument)
        feed.send("2\n")
        assert [(s.value, s.segment) for s in stored(instrument, 2)] == [(1, 0), (2, 1)]


def test_an_endless_line_is_one_garbled_reading(open_instrument, feed):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        feed.send("1" * 1_000_000 + "\n2\n")
        assert values(stored(instrument, 1)) == [2]


def test_a_refused_port_is_a_fault_and_retrying_it_leaks_nothing(open_instrument):
    with open_instrument(f"TCPIP::127.0.0.1::{free_port()}::SOCKET") as instrument:
        assert "Connection refused" in failure(instrument)
        library = pyvisa.ResourceManager("@py").visalib
        held = len(library.sessions), len(library._last_status_in_session)
        failure(instrument)
        assert (len(library.sessions), len(library._last_status_in_session)) == held


def test_reading_goes_on_while_the_journal_is_full(open_instrument, feed, journal):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        (series,) = instrument.channels
        journal._writer.execute("PRAGMA max_page_count = 1")
        for held in (900, 1800):
            feed.send("".join(f"{k**0.5}\n" for k in range(900)))  # too varied to fit in a page
            wait_until(lambda: instrument.step() and len(series.pending) == held)  # noqa: B023
            with pytest.raises(TauwatchError, match="disk is full"):
                commit_pending([series])
        journal._writer.execute("PRAGMA max_page_count = 100000")
        assert len(stored(instrument, 1800)) == 1800


def test_a_flood_is_read_only_as_fast_as_it_is_stored(open_instrument, feed):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        (series,) = instrument.channels
        feed.send("1\n" * 200_000)
        wait_until(lambda: instrument.step() == 0 and len(series.pending) > 1000)
        held = len(series.pending)
        assert (instrument.step() > 0, len(series.pending)) == (True, held)
        commit_pending([series])
        assert instrument.step() == 0


def link_to(waiting="poll", **keys):
    return closing(Link(LinkSettings(**{"driver": "any", "timeout": 2.0} | keys), waiting))


@pytest.mark.parametrize(("silence_first", "expected"), [(False, ["2"]), (True, ["45E-7", "2"])])
def test_on_serial_the_first_line_needs_silence_before_it(silence_first, expected):
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    with link_to(resource=f"ASRL{os.ttyname(theirs)}::INSTR") as link:
        if silence_first:
            assert link.read_lines() == []
        os.write(ours, b"45E-7\r\n2\r\n")
        assert link.read_lines() == expected
        os.close(ours)
        with pytest.raises(TauwatchError):
            link.read_lines()
    os.close(theirs)


def test_a_time_out_in_mid_number_ends_and_shows_what_came(feed):
    feed.answer = lambda _: "+1.23"
    with (
        link_to(resource=feed.resource, timeout=0.2) as link,
        pytest.raises(TauwatchError, match=r"no reply to READ\? within 0.2 s, only '\+1.23'"),
    ):
        link.query("READ?")


@pytest.mark.parametrize("ieee488", [True, False])
@pytest.mark.parametrize("first_part", ["", "+1.23"], ids=["late", "torn"])
def test_a_reply_that_outlives_its_link_is_taken_for_no_reading(rig, first_part, ieee488):
    """On a serial port, reopening does not get rid of it."""
    status = ";0\n" if ieee488 else "\n"
    late = "+1.2345E-7".removeprefix(first_part) + status
    replies = iter(["1" + status] * 3 + [first_part] + ["2" + status] * 99)
    owed = []

    def answer(line):
        reply = {"*CLS": "", "*IDN?": "maker,meter,0,0\n", "*ESR?": "0\n"}.get(line)
        reply = "".join(owed) + (next(replies) if reply is None else reply)
        owed[:] = [late] * (line.startswith("READ?") and reply == first_part)
        return reply

    meter = Feed()
    meter.answer = answer
    rig.connect(meter, "scpi", "serial", query="READ?", ieee488=ieee488).run(16)
    assert set(rig.column("value")) == {1, 2}


def counters(*values, model=Hp53131AEmulator):
    """Each reads its own value as often as it is asked, or has no signal."""
    return [
        model(EmulatorSetup(Replay(np.full(9999, v)), head_start_s=9999 * (v > 0))) for v in values
    ]


@pytest.mark.parametrize("connection", ["prologix", "prologix-usb"])
def test_on_one_bus_no_instrument_gets_anothers_reply_or_waits_for_it(connection):
    bus = [*counters(1.0, 2.0, np.nan), *counters(4.0, np.nan, model=Hp5370Emulator)]
    replies = {address: [] for address in (3, 4, 6)}
    absent_errors, done = [], threading.Event()

    def read(address, link):
        link.write("FUNC 'TINT 1,2'" if address < 6 else "FN1")
        while not done.is_set():
            link.ask("READ?" if address < 6 else "MR", 60)
            while not done.is_set() and (reply := link.reply()) is None:
                pass
            replies.get(address, []).append(reply)

    def read_absent(link):
        while not done.is_set():
            with pytest.raises(TauwatchError) as caught:
                link.identify()
            absent_errors.append(str(caught.value))

    with EmulatorServer(*bus, connection=connection) as server, ExitStack() as stack:
        links = {
            address: stack.enter_context(
                link_to(
                    "retry" if address in (6, 7) else "poll",
                    resource=f"GPIB::{address}::INSTR",
                    adapter=server.settings["adapter"],
                )
            )
            for address in (3, 4, 5, 6, 7, 20)
        }
        threads = [threading.Thread(target=read_absent, args=[links.pop(20)])]
        threads += [threading.Thread(target=read, args=pair) for pair in links.items()]
        for thread in threads:
            stack.callback(thread.join)
            thread.start()
        stack.callback(done.set)
        wait_until(lambda: min(map(len, replies.values())) > 3)
    assert {address: set(texts[1:-1]) for address, texts in replies.items()} == {
        3: {"+1.00000000000000E+000"},
        4: {"+2.00000000000000E+000"},
        6: {"TI = 4.00000000000E+00"},
    }
    assert absent_errors[0].endswith("nothing answers at GPIB address 20")


def test_when_an_adapter_hangs_up_every_instrument_on_it_is_told():
    with (
        EmulatorServer(*counters(1.0, 2.0), connection="prologix") as server,
        link_to(**server.settings) as first,
        link_to(**server.settings | {"resource": "GPIB::4::INSTR"}) as second,
    ):
        first.identify()
        server.hang_up()
        for link in (second, first):
            with pytest.raises(TauwatchError):
                link.identify()


def test_a_command_stays_one_command_through_a_prologix_adapter():
    heard, listener = [], Feed()
    listener.answer = lambda line: heard.append(line) or ""
    with (
        EmulatorServer(listener, connection="prologix") as server,
        link_to(**server.settings) as link,
    ):
        link.write("++rst\r++addr 9 \x1b +1E+3")
        link.status_byte()
    assert heard == ["++rst\r++addr 9 \x1b +1E+3"]


def test_the_emulators_also_answer_pyvisas_own_prologix_sessions():
    with EmulatorServer(*counters(1.0), connection="prologix") as server:
        manager = pyvisa.ResourceManager("@py")
        with (
            manager.open_resource(server.settings["adapter"]),
            manager.open_resource(server.resource) as counter,
        ):
            assert "53131A" in counter.query("*IDN?")


PEERS = {
    "hangs up": lambda peer: None,
    "is mute": lambda peer: [*iter(lambda: peer.recv(999), b"")],
    "trickles": lambda peer: [(peer.send(b"1"), time.sleep(0.01)) for _ in range(10**4)],
}


@pytest.mark.parametrize("peer", PEERS)
@pytest.mark.parametrize("kind", ["socket", "prologix", "vxi11"])
def test_no_peer_keeps_a_call_from_ending(kind, peer):
    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            PEERS[peer](client)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        keys = {
            "socket": {"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"},
            "vxi11": {"resource": f"TCPIP::127.0.0.1,{port}::inst0::INSTR"},
            "prologix": {
                "resource": "GPIB::3::INSTR",
                "adapter": f"PRLGX-TCPIP::127.0.0.1::{port}::INTFC",
            },
        }[kind]
        threading.Thread(target=serve, daemon=True).start()
        with pytest.raises(TauwatchError), link_to(timeout=0.2, **keys) as link:
            link.identify()


SIMULATED = """
spec: "1.1"
devices:
  meter:
    eom: {GPIB INSTR: {q: "\\n", r: "\\n"}, USB INSTR: {q: "\\n", r: "\\n"}}
    dialogues: [{q: "*IDN?", r: "maker,meter,0,0"}, {q: "READ?", r: "1.5"}]
resources:
  GPIB0::3::INSTR: {device: meter}
  USB0::0x0957::0x1907::MY1::0::INSTR: {device: meter}
"""


@pytest.mark.parametrize("resource", ["GPIB0::3::INSTR", "USB0::0x0957::0x1907::MY1::0::INSTR"])
def test_another_backend_without_a_status_byte_or_a_clear(tmp_path, resource):
    (tmp_path / "bench.yaml").write_text(SIMULATED)
    with link_to(resource=resource, visa=f"{tmp_path}/bench.yaml@sim") as link:
        link.clear()
        assert (link.identify(), link.query("READ?")) == ("maker,meter,0,0", "1.5")
