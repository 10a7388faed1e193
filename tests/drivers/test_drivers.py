"""Through real PyVISA, over real sockets and pseudo-terminals."""

import os
import pty
import tty
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
import pyvisa

from support.lab import make_config
from support.reference import shared
from support.servers import free_port, wait_until
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.link import Link
from tauwatch.model.errors import TauwatchError
from tauwatch.simulation.emulator import Bench, EmulatorServer
from tauwatch.simulation.keysight_53230a import Keysight53230AEmulator
from tauwatch.simulation.signals import Replay
from tauwatch.storage.series import Series

COUNTER = 'driver = "keysight-53230a"'
FREQUENCY = 'kind = "frequency"\nnominal = 10e6\n'


@pytest.fixture
def open_instrument(tmp_path, journal, clock):
    def open_(resource, **parts):
        config = make_config(tmp_path, resource=resource, **parts)
        series = Series.current(journal, "cs1", config.channels["cs1"].measurement)
        return closing(Instrument(config.instruments["bench"], [series], clock))

    return open_


def stored(instrument, count):
    """Steps it as its worker would, until it has stored this many."""
    series = instrument.intakes[0].series

    def enough():
        with suppress(TauwatchError):
            instrument.step()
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
        assert instrument.intakes[0].rejected == 1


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


@pytest.mark.parametrize(("silence_first", "expected"), [(False, [2]), (True, [45e-7, 2])])
def test_on_serial_the_first_line_needs_silence_before_it(open_instrument, silence_first, expected):
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    with open_instrument(
        f"ASRL{os.ttyname(theirs)}::INSTR", instrument='driver = "text"'
    ) as reader:
        link = Link(reader.settings.resource, 9600)
        reader.driver.start(link)
        if silence_first:
            assert not any(reading.text for reading in reader.driver.read(link))
        os.write(ours, b"45E-7\r\n2\r\n")
        assert [r.value for r in reader.driver.read(link) if r.text] == expected
        os.close(ours)
        with pytest.raises(TauwatchError):
            reader.driver.read(link)
        link.close()
    os.close(theirs)


def test_a_query_without_a_reply_ends(feed):
    with closing(Link(feed.resource, 9600)) as link, pytest.raises(TauwatchError, match="no reply"):
        link.query("*IDN?", timeout_s=0.05)


@pytest.fixture
def counter(open_instrument, clock):
    @contextmanager
    def counter_(readings, **parts):
        emulator = Keysight53230AEmulator(Bench(Replay(np.array(readings, float)), clock=clock))
        with (
            EmulatorServer(emulator) as server,
            open_instrument(server.resource, instrument=COUNTER, **parts) as instrument,
        ):
            instrument.step()
            yield instrument, emulator, server

    return counter_


def test_time_intervals_come_out_as_they_went_in(counter, clock):
    x = np.loadtxt(shared("stable32/tic-noise-floor/phase.txt.gz"))
    with counter(x) as (instrument, emulator, _):
        clock.seconds = len(x)
        samples = stored(instrument, len(x))
        assert (emulator.settings["INPut2:LEVel:AUTO"], emulator.settings["INPut2:LEVel"]) == (
            "OFF",
            1,
        )
    assert values(samples) == x.tolist()
    assert (samples[-1].slot, samples[0].reading) == (len(x) - 1, "+1.01040000000000E-008")


@pytest.mark.parametrize(
    ("timing", "mode", "delay"), [("tau0 = 4\ngate = 1", "REC", 3), ("tau0 = 1", "RCON", 0)]
)
def test_frequency_is_read_in_a_plain_mode_and_without_bias(counter, clock, timing, mode, delay):
    with counter([10_000_000.125] * 5, channel=FREQUENCY + timing) as (instrument, emulator, _):
        clock.seconds = 24
        assert values(stored(instrument, 5)) == [1.25e-8] * 5
        assert emulator.settings["[SENSe:]FREQuency:MODE"] == mode
        assert emulator.settings["TRIGger:DELay"] == delay


def test_no_signal_is_a_gap(counter, clock):
    with counter([1, np.nan, 3]) as (instrument, _, _):
        clock.seconds = 3
        assert [sample.slot for sample in stored(instrument, 2)] == [0, 2]
        assert instrument.intakes[0].rejected == 1


def test_a_broken_link_loses_no_reading_and_a_power_cycle_begins_a_segment(counter, clock):
    with counter(range(20)) as (instrument, emulator, server):
        clock.seconds = 3
        stored(instrument, 3)
        server.hang_up()
        failure(instrument)
        clock.seconds = 8
        assert [sample[1:4] for sample in stored(instrument, 8)] == [(k, 0, k) for k in range(8)]

        server.hang_up()
        emulator.reset()
        failure(instrument)
        instrument.step()
        clock.seconds = 10
        assert [sample.segment for sample in stored(instrument, 10)[7:]] == [0, 1, 1]


def test_readings_without_the_reference_are_not_stored(counter, clock):
    with counter([1, 2, 3]) as (instrument, emulator, _):
        emulator.reference_connected = False
        clock.seconds = 3
        assert "lost its external reference" in failure(instrument)
        assert instrument.intakes[0].series.stored == 0


def test_settings_that_the_counter_refuses_are_a_fault(counter):
    channel = 'kind = "frequency"\nnominal = 1e12\ntau0 = 1'
    with (
        pytest.raises(TauwatchError, match="refused its settings: -222"),
        counter([], channel=channel),
    ):
        pass


def test_another_instrument_is_not_set_up(open_instrument, feed):
    feed.answer = lambda _: "HEWLETT-PACKARD,53131A,0,3944\n"
    with open_instrument(feed.resource, instrument=COUNTER) as instrument:
        assert "expected a 53230A, found 'HEWLETT" in failure(instrument)


def test_samples_wait_while_the_journal_is_full(open_instrument, feed, journal):
    with open_instrument(feed.resource, instrument='driver = "text"') as instrument:
        journal.rows("PRAGMA max_page_count = 1")
        feed.send("1\n" * 900)
        assert "disk is full" in failure(instrument)
        assert instrument.journal_failing
        journal.rows("PRAGMA max_page_count = 100000")
        assert len(stored(instrument, 900)) == 900
