"""Channels with `archive = true`, which have no instrument and only take imports."""

import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from support.lab import ManualClock
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.transfer import app
from tauwatch.service.reports.channel_report import channel_report
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import status_of
from tauwatch.storage.journal import Journal

ARCHIVE = """
[specs.good]
oadev = [[1, 1e-11], [4, 1e-11]]
[channels.past]
kind = "phase"
tau0 = 1
windows = ["10min"]
spec = "good"
"""


def config_file(folder, keys="archive = true"):
    (path := folder / "lab.toml").write_text(ARCHIVE + keys)
    return path


def test_an_archive_is_never_stale_and_each_import_is_judged(tmp_path, monkeypatch):
    path, clock = config_file(tmp_path), ManualClock()

    def status_after_import(noise_s, start_mjd):
        np.savetxt(file := tmp_path / "x.txt", np.random.default_rng(1).normal(0, noise_s, 600))
        arguments = ["import", str(path), "past", str(file), "--start", start_mjd]
        CliRunner().invoke(app, arguments, catch_exceptions=False)
        return status_a_day_later()

    def status_a_day_later():
        clock.seconds += 86400
        for _ in range(5):
            lab.monitors["past"].step()
        return status_of(lab).channels["past"]

    with Journal(tmp_path / "data") as journal:
        lab = Lab(config := read_config(path), journal, clock=clock)
        assert status_a_day_later().state == "waiting"
        good = status_after_import(1e-12, "60000")
        assert (good.state, good.verdict, good.stored) == ("ok", "pass", 600)
        assert (good.instrument, good.archive) == (None, True)
        assert lab.alert_log.all() == []
        assert status_after_import(1e-10, "60001").state == "out-of-spec"
        assert [alert.rule for alert in lab.alert_log.all()] == ["spec"]
        monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # drawing is slow
        assert "imported files" in channel_report(config, journal, "past")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "channels.past: give its instrument"),
        ('archive = true\ninstrument = "bench"', "leave one of the two"),
        ('archive = true\ndelay = "5ns"', "delay is for the readings of an instrument"),
    ],
)
def test_a_channel_has_one_source(tmp_path, keys, message):
    with pytest.raises(TauwatchError, match=message):
        read_config(config_file(tmp_path, keys))
