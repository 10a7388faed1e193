"""The taus that records share, and the test of the ratio of two curves."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.coverage import MIXES
from support.false_differences import curves, share_that_differ
from tauwatch.analysis.stability.intervals import bounds
from tauwatch.analysis.stability.ratios import ratios_between, ratios_of, shared_taus
from tauwatch.analysis.stability.statistics import STATISTICS
from tauwatch.model.measurement import Measurement
from tauwatch.model.stability import Point


def point(value, edf, tau=1.0):
    lo, hi = map(float, bounds(value, edf, 0.683))
    return Point(tau, 1, 100, value, lo, hi, 0, edf, value, 1.0)


def test_the_interval_is_that_of_the_published_f_table():
    # The upper 2.5 % points: F(10, 20) = 2.774, and F(20, 10) = 3.419.
    (ratio,) = ratios_of([point(2.0, 10)], [point(1.0, 20)], 0.683)
    assert (ratio.value, ratio.significant) == (2, True)
    assert [(2 / ratio.lo) ** 2, (ratio.hi / 2) ** 2] == pytest.approx([2.774, 3.419], rel=1e-3)


def test_five_taus_share_the_five_per_cent():
    # The upper 0.5 % point of F(10, 20) is 3.847.
    for variance, expected in [(3.8, False), (3.9, True)]:
        ours = [point(math.sqrt(variance), 10, tau) for tau in range(1, 8)]
        ratios = ratios_of(ours, [point(1.0, 20, tau) for tau in range(3, 12)], 0.683)
        assert [(r.tau, r.significant) for r in ratios] == [(t, expected) for t in range(3, 8)]


def test_a_widened_interval_widens_the_ratio_and_none_leaves_it_untested():
    doubtful = replace(point(1.2, 1e6), lo=0.9)
    assert ratios_of([point(1.2, 1e6)], [point(1.0, 1e6)], 0.683)[0].significant is True
    assert ratios_of([doubtful], [point(1.0, 1e6)], 0.683)[0].significant is False
    assert ratios_of([point(1.0, 1e6)], [doubtful], 0.683)[0].significant is False
    assert ratios_of([doubtful], [point(1.3, 1e6)], 0.683)[0].significant is True
    bare = replace(point(1.2, 10), edf=None, lo=None, hi=None)
    assert ratios_of([bare], [point(1.0, 10)], 0.683)[0].significant is None
    assert ratios_of([bare], [replace(bare, value=0.0)], 0.683) == []


@pytest.mark.parametrize(("mix", "statistic"), [("wpm + wfm", "oadev"), ("wfm + rwfm", "mdev")])
def test_one_clock_seldom_differs_from_itself_and_a_change_is_found(mix, statistic):
    whole = curves(MIXES[mix], 100, 1024, statistic)
    gappy = curves(MIXES[mix], 100, 512, statistic, flaw="gaps")
    worse = curves(MIXES[mix], 10, 512, statistic, scale=1.3, seed=1)
    assert 0.005 < share_that_differ(gappy, whole) < 0.07  # 5 %, and the scatter of so few runs
    assert share_that_differ(worse, whole) > 0.9


def test_dead_time_that_hides_white_pm_is_no_change_in_the_clock():
    whole = curves(MIXES["wpm"], 6, 4096, "oadev", has_drift=True)
    gated = curves(MIXES["wpm"], 6, 4096, "oadev", has_drift=True, flaw="dead time", seed=3)
    assert share_that_differ(gated, whole) == 0


def test_with_the_same_dead_time_a_change_is_found_at_longer_taus_too():
    before, after = (
        curves(MIXES["wfm"], 1, 4096, "oadev", flaw="dead time", scale=scale, seed=scale)[0]
        for scale in (1, 2)
    )
    assert all(ratio.significant for ratio in ratios_between(after, before, "oadev")[:5])


def test_a_series_starts_again_at_each_common_multiple():
    fast, slow, middle = shared_taus([1, 30, 4], STATISTICS["oadev"], "octave")
    assert fast[:8] == (1, 2, 4, 8, 16, 32, 60, 120)
    assert (middle[:6], slow[:3]) == (fast[2:8], (30, 60, 120))
    assert shared_taus([0.1, 0.3], STATISTICS["oadev"], [0.2, 0.9]) == [[0.2, 0.9], [0.9]]


@given(
    st.lists(st.sampled_from([0.01, 0.1, 0.7, 1, 1.024, 10, 16, 300]), min_size=2, unique=True),
    st.sampled_from(["octave", "decade", "many"]),
    st.sampled_from(["oadev", "theo1"]),
)
def test_every_record_can_give_its_taus_and_all_end_alike(units_s, series, name):
    statistic, found = STATISTICS[name], shared_taus(units_s, STATISTICS[name], series)
    for unit_s, taus in zip(units_s, found, strict=True):
        measurement = Measurement("phase", unit_s)
        factors = statistic.factors(measurement, taus, 10**15)
        assert [measurement.tau_s(m * statistic.tau_per_m) for m in factors] == list(taus)
    assert len({taus[-3:] for taus in found}) == 1
