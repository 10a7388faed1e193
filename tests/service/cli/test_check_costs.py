"""What `check` says that a config will cost, and whether the analysis keeps to it."""

import re
import shutil
import tracemalloc

import numpy as np
import pytest

from support.lab import make_config
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.cli.check_costs import Machine, check_disk, check_memory, this_machine

KILOHERTZ = 'kind = "phase"\ntau0 = 0.001\nwindows = ["1d"]'
PI, SERVER = Machine(1e9, 30e9), Machine(64e9, 4e12)


def fill(rolling, slots):
    for start in slots:
        samples = np.zeros(100, SAMPLE_COLUMNS)
        samples["slot"] = np.arange(start, start + 100)
        rolling.write(samples, np.zeros(100, bool), np.zeros(100, bool))


@pytest.mark.parametrize(
    ("kind", "interpolate"), [("phase", False), ("phase", True), ("frequency", False)]
)
def test_an_outage_of_most_of_a_window_adds_no_memory(kind, interpolate):
    """A window of 24 h and an outage of 20 h, at 10 Hz."""
    settings = Measurement(kind, 0.1), 864_000, {"oadev": [1, 4096]}, interpolate
    fill(Rolling(*settings), [0, 2000])  # so that loading the compiled loops is not counted
    tracemalloc.start()
    try:
        fill(rolling := Rolling(*settings), [hours * 36_000 for hours in (0, 12, 24, 44, 64)])
        held_bytes, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes == pytest.approx(rolling.most_bytes, rel=0.02)
    assert peak_bytes < 1.1 * rolling.most_bytes


def test_a_day_at_a_kilohertz_has_a_stated_cost_and_is_too_much_for_a_small_machine(tmp_path):
    config = make_config(tmp_path, channel=KILOHERTZ)
    roomy, small = check_memory(config, SERVER), check_memory(config, PI)
    line = re.search(r"cs1: (\S+) GB, for a window of 1d \(86,400,000 slots\)", str(roomy))
    assert 13 * 0.0864 < float(line[1]) < 16 * 0.0864  # a float, an int32, a mark, and the sums
    assert str(roomy).startswith("ok ") and not roomy.warnings
    assert str(small).startswith("warn") and "WARNING: this machine will run out" in str(small)
    assert not small.problems


@pytest.mark.parametrize(
    ("rest", "machine", "fact", "warning"),
    [
        ("", SERVER, "room for 1,852 days", None),
        ("", PI, "room for 14 days", "may fill within a year"),
        ('[retention]\nkeep = "99d"', SERVER, "216 GB in all, at keep = 99d", None),
        ('[retention]\nkeep = "99d"', PI, "216 GB in all", "room for only 13.9 days"),
        ('[retention]\nkeep = "1min"', PI, "2.16 GB in all", None),  # the window is kept
    ],
)
def test_the_disk_is_stated_for_a_day_and_at_keep(tmp_path, rest, machine, fact, warning):
    check = check_disk(make_config(tmp_path, channel=KILOHERTZ, rest=rest), machine)
    assert "cs1: 2.16 GB a day" in str(check) and fact in str(check)
    assert not check.problems
    assert warning in check.warnings[0] if warning else not check.warnings


@pytest.mark.parametrize(("limit", "is_limited"), [("1000000\n", True), ("max\n", False)])
def test_a_containers_limit_counts_and_the_folder_need_not_exist(
    tmp_path, monkeypatch, limit, is_limited
):
    (tmp_path / "memory.max").write_text(limit)
    monkeypatch.setattr("tauwatch.model.system.machine._CGROUPS", tmp_path)
    machine = this_machine(tmp_path / "not" / "yet")
    assert (machine.memory_bytes == 10**6) == is_limited
    assert machine.room_bytes == pytest.approx(shutil.disk_usage(tmp_path).free, rel=0.1)
