"""The warnings of `tauwatch check` about a config that runs."""

import pytest

from support.lab import make_config
from tauwatch.service.cli.check_advice import check_advice

PHASE = 'kind = "phase"\ntau0 = 1\n'
HOOK = '[[hooks]]\ntype = "command"\ncommand = ["true"]\n'
OWN = 'spec = "s"\n[specs.s]\n'
SECOND = f'[channels.cs2]\ninstrument = "bench"\n{PHASE}'


def warnings(folder, keys, rest=HOOK, **parts):
    checks = list(check_advice(make_config(folder, channel=PHASE + keys, rest=rest, **parts)))
    assert not any(check.problems for check in checks)
    return [warning for check in checks for warning in check.warnings]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (OWN + "oadev = [[1, 1.2e11]]", "oadev at 1 s: no clock would fail a limit of 1.2e+11"),
        (OWN + "oadev = [[1, 1.2e-111]]", "no clock would meet"),
        (OWN + "mtie = [[1, 25]]", "a limit of 25 s: check its exponent and its unit"),
        ("events = { time_error = 100 }", "events.time_error: no clock would fail"),
        ('windows = ["6h"]\nevents = { drift_per_day = 1e-12 }', "a daily cycle can be taken for"),
        ("events = { offset = 1e12 }", "events.offset: no clock would fail"),
        (OWN + "oadev = [[1, 1e-11], [1e5, 1e-14]]", "too short: add a window of 10d"),
        (OWN + "oadev = [[1, 1e-11], [2e4, 1e-14]]", "at 20000 s may stay undecided"),
        (OWN + "oadev = [[0.1, 1e-11], [10, 1e-12]]", "ADEV under 1 s is not judged"),
        ('spec = "G.8272-A"', "time error is not judged, though G.8272-A limits it"),
        (f'clocks = ["a", "r"]\n{SECOND}clocks = ["b", "r"]', "cs1 and cs2 name different clocks"),
        (SECOND, "cs1 and cs2 take the same readings"),
    ],
)
def test_each_slip_has_one_warning(tmp_path, keys, expected):
    (warning,) = warnings(tmp_path, keys)
    assert expected in warning


def test_a_lab_with_no_hook(tmp_path):
    (warning,) = warnings(tmp_path, "", rest="")
    assert "no hook" in warning


def test_a_sound_lab_gets_no_advice(tmp_path):
    keys = 'spec = "G.8272-A"\nevents = { time_error = "100ns" }\ninputs = ["A", "B"]\n'
    keys += f'clocks = ["a", "b"]\n{SECOND}inputs = ["B"]\nclocks = ["b", "r"]'
    assert warnings(tmp_path, keys, instrument='driver = "tapr-ticc"') == []
