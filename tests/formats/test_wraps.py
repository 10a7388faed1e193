"""Phase that wraps is noticed, and the advice for it gives the true phase."""

import numpy as np
import pytest

from support.made_files import adev_of, clock_ns, lines, read_as_advised, true_adev
from tauwatch.formats import read_record
from tauwatch.model.errors import TauwatchError

K = np.arange(120)
PHASE_S = (clock_ns() - 250) * 1e-9


def as_53131a_prints(x_s):
    if x_s < 1e-3:
        return f"{x_s * 1e6:.4f}"[:-1] + f",{round(x_s * 1e10) % 10} us"
    digits = f"{x_s:.10f}"
    return f"{digits[:5]},{digits[5:8]},{digits[8:11]},{digits[11]} s"


@pytest.mark.parametrize(
    ("phase_s", "period_s", "period", "spell"),
    [
        ((30 * np.diff(PHASE_S)).round(10), 1, "1 s", as_53131a_prints),
        (PHASE_S + 30e-9 - 0.5e-9 * K, 1, "1 s", "{:+.14E}".format),
        (PHASE_S + 20e-9 + 2e-9 * K, 100e-9, "100 ns", "{:+.14E}".format),
        (PHASE_S / 10 - 31e-9 * K, 200e-9, "200 ns", str),
        (PHASE_S / 1000 + 3e-9 * K, 1 / 10.23e6, "97.75", str),
    ],
)
def test_a_wrap_is_named_and_undone(file, phase_s, period_s, period, spell):
    path = file(lines("{}", map(spell, phase_s % period_s), head="# unit: s\n"))
    warning, record = read_as_advised(path, tau0=1)
    assert f"seems to wrap, with a period of {period}" in warning
    assert adev_of(record) == pytest.approx(true_adev(phase_s), rel=1e-3, abs=0)
    assert record.warnings == []


def test_a_wild_reading_does_not_hide_the_wraps(file):
    path = file(lines("{mjd} {}", np.where(K == 9, 5e-6, (PHASE_S + 3e-9 * K) % 1e-7)))
    assert "with a period of 100 ns" in read_record(path, unit="s").warnings[0]


@pytest.mark.parametrize("is_moved", [K == 60, K >= 60, K % 30 == 7])
def test_a_round_step_or_spike_is_no_wrap(file, is_moved):
    record = read_record(file(lines("{mjd} {}", PHASE_S + 1e-6 * is_moved)), unit="s")
    assert "of the variance" in record.warnings[0]


def test_a_binary_counter_wraps_at_a_power_of_two(file):
    path = file(lines("{mjd} {:.0f}", (PHASE_S * 1e12 + 1e8 * K) % 2**32))
    assert "--wrap 4.294967296ms" in read_record(path, unit="ps").warnings[0]


def test_degrees_wrap_with_the_period_of_their_carrier(file):
    phase_s = PHASE_S + 3e-9 * K
    path = file(lines("{mjd},{}", (phase_s * 10.23e6 * 360 + 180) % 360 - 180, head="t,x [deg]\n"))
    record = read_as_advised(path, nominal=10.23e6)[1]
    np.testing.assert_allclose(record.values, phase_s, rtol=0, atol=1e-18)


def test_the_wraps_within_a_gap_are_counted_by_the_slope(file):
    phase_s = np.where((K < 50) | (K > 70), PHASE_S + 20e-9 + 12e-9 * K, np.nan)
    record = read_record(file(lines("{}", phase_s % 1e-7)), kind="phase", tau0=1, wrap=1e-7)
    np.testing.assert_allclose(record.values, phase_s, rtol=1e-13)


def test_a_gap_too_long_to_count_the_wraps_in_begins_a_segment(file):
    path = file(lines("{}", PHASE_S) + "# missing: 100000\n" + lines("{}", PHASE_S))
    record = read_record(path, kind="phase", tau0=1, wrap="100ns")
    assert len(record.segments) == 2
    assert record.warnings[0].startswith("line 122: the wraps in the gap before it cannot be")


def test_a_period_within_the_noise_is_warned_of(file):
    record = read_record(file(lines("{}", PHASE_S)), kind="phase", tau0=1, wrap=1e-10)
    assert "its wraps may be miscounted" in record.warnings[0]


def test_frequency_does_not_wrap(file):
    with pytest.raises(TauwatchError, match="--wrap is for phase"):
        read_record(file(lines("{}", PHASE_S)), kind="frequency", tau0=1, wrap=1)


@pytest.mark.parametrize(("period_s", "is_estimate"), [(62.5e-9, True), (100e-9, False)])
def test_a_period_that_is_only_estimated_is_called_so(file, period_s, is_estimate):
    path = file(lines("{mjd} {}", (PHASE_S + 2e-9 * K) % period_s))
    (warning,) = read_record(path, kind="phase").warnings
    assert ("an estimate" in warning) == is_estimate
