"""What `tauwatch check` says of a scan, on an injected clock."""

from threading import Event
from types import SimpleNamespace

import numpy as np

from support.scan import Scan
from tauwatch.acquisition.instrument import Instrument
from tauwatch.drivers.transports.transcript import Transcript
from tauwatch.service.cli import check, check_scan


def checked(scan, monkeypatch, seconds=None):
    class Ticking(Event):
        def wait(self, timeout):
            scan.clock.seconds += 1 / 32
            return False

    def instrument(config, channels, transcript):
        return Instrument(config, channels, scan.clock, 0, transcript)

    monkeypatch.setattr(check, "Instrument", instrument)
    monkeypatch.setattr(check_scan, "time", SimpleNamespace(monotonic=lambda: scan.clock.seconds))
    arguments = scan.config(), "counter", scan.journal, seconds, Transcript(), Ticking()
    return [str(result) for result in check._check_instrument(*arguments)]


def test_it_visits_each_channel_once_and_names_a_dead_signal(tmp_path, monkeypatch):
    phases = [np.full(99, value) for value in (1e-7, np.nan, 3e-7)]
    with Scan(tmp_path, phases, {"tau0": 60}) as scan:
        instrument, first, dead, last = checked(scan, monkeypatch)
    assert scan.clock.seconds < 12
    assert "20 places of 3 s, and 3 are taken" in instrument
    assert "525,600 times a year" in instrument
    assert [text[:4] for text in (instrument, first, dead, last)] == [
        "ok  ",
        "ok  ",
        "FAIL",
        "ok  ",
    ]
    assert "check its signal" in dead


def test_it_warns_of_a_switch_that_may_not_move(tmp_path, monkeypatch):
    with Scan(tmp_path, [np.full(99, 1e-7 * n) for n in (1, 2, 3)], {"tau0": 60}) as scan:
        for name, keys in scan.channels.items():
            keys["select"] = f"PORT {name}"
        instrument, *_, last = checked(scan, monkeypatch, seconds=9)
    assert "nothing confirms the command 'PORT c0'" in instrument
    assert "all its channels read the same" in instrument
    assert "not visited" in last
