"""The intervals of the cornered hat in the API and in a report, against the library's."""

import sys

import numpy as np
import pytest

from support.lab import make_config
from support.served import prepare, served
from tauwatch import analysis
from tauwatch.service.reports.channel_report import channel_report
from tauwatch.storage.journal import Journal

LEVELS = {"A": 1e-11, "B": 1e-12, "C": 6e-12, "D": 1e-11}
CHANNELS = {"cs1": ("A", "B"), "bc": ("B", "C"), "ca": ("C", "A"), "dc": ("D", "C")}
KEYS = 'kind = "phase"\ntau0 = 1.0\nwindows = ["1h"]\ntaus = "octave"\nclocks = ["{}", "{}"]'


def lab_of(folder, feed, count=3000):
    """Return the config of a triangle and one more clock, and the records that it has stored."""
    random = np.random.default_rng(2)
    x = {clock: level * random.normal(size=count).cumsum() for clock, level in LEVELS.items()}
    others = [
        f'[channels.{name}]\ninstrument = "bench"\n{KEYS.format(*pair)}'
        for name, pair in list(CHANNELS.items())[1:]
    ]
    config = make_config(
        folder, resource=feed.resource, channel=KEYS.format("A", "B"), rest="\n".join(others)
    )
    records = {(a, b): x[a] - x[b] for a, b in CHANNELS.values()}
    for name, pair in CHANNELS.items():
        prepare(config, name, records[pair])
    return config, records


def test_the_api_gives_the_librarys_intervals_at_any_confidence(tmp_path, feed):
    config, records = lab_of(tmp_path, feed)
    with served(config) as service:
        clocks = service.get("clocks", confidence=0.95)
    for name, expected in analysis.cornered_hat(records, taus=[1, 2], confidence=0.95).items():
        points = clocks[name]["statistics"]["oadev"][:2]
        assert [p["hi"] for p in points] == pytest.approx(expected.hi, rel=0.01, abs=0)
        assert [p["lo"] or 0 for p in points] == pytest.approx(expected.lo, rel=0.01, abs=0)
    assert clocks["B"]["confidence"] == 0.95
    assert clocks["B"]["statistics"]["oadev"][1]["lo"] is None


def test_a_report_has_its_two_clocks_with_intervals_and_upper_limits(tmp_path, feed, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # drawing is slow
    config, records = lab_of(tmp_path, feed)
    with Journal(config.service.data_dir) as journal:
        page = channel_report(config, journal, "cs1")
    expected = analysis.cornered_hat(records)
    limits = expected["B"].hi[expected["B"].lo == 0]
    assert "from the channels cs1, bc, ca." in page
    assert f"<td>{expected['A'].lo[0]:.3e}</td>" in page
    assert f"under {limits[0]:.3e}" in page
