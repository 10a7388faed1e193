"""MDEV, TDEV and MTIE through missing samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import samples_of, shared, slow_deviation
from tauwatch.analysis import cornered_hat, dynamic_deviation, mdev, mtie, oadev, tdev
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.analysis.span import Span
from tauwatch.analysis.stability.estimator import Estimator
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.errors import TauwatchError
from tauwatch.model.measurement import Measurement

PHASE = Measurement("phase", 1.0)


def white(count, seed=0):
    return 1e-12 * np.random.default_rng(seed).normal(size=count)


def assert_identical(found, expected):
    for field in ("m", "n", "value", "lo", "hi", "edf", "lost_taus"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


def test_two_galileo_clocks_with_five_of_each_240_rows_missing():
    table = np.loadtxt(shared("clocks/gnss-clocks-2020-06-25.txt"))
    x, taus = table[:, 1] - table[:, 2], [600, 6000, 18000]
    x[np.isin(np.arange(len(x)) % 240, range(100, 105))] = np.nan
    partial, strict = mdev(x, 60, taus=taus, gaps="partial"), mdev(x, 60, taus=taus)
    assert partial.value == pytest.approx([2.7295e-14, 1.7994e-14, 3.0730e-14], rel=0, abs=5e-19)
    assert strict.value == pytest.approx([2.7350e-14], rel=0, abs=5e-19)
    assert (partial.n.tolist(), strict.n.tolist()) == ([1219, 1141, 541], [1207])


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["phase", "phase", "frequency"]),
    st.sampled_from([0.01, 0.04, 0.2]),
)
def test_equals_the_slow_definition_with_gaps_and_breaks(seed, kind, loss):
    random, count = np.random.default_rng(seed), 130
    values = random.integers(-99, 99, count).astype(float)
    values[random.random(count) < loss] = np.nan
    values[random.integers(count) :][: random.choice([2, 3, 30])] = np.nan
    breaks = (random.random(count) < 0.008) & ~np.isnan(values)
    estimator = Estimator(Span.of(values, Measurement(kind, 1.0), breaks, "partial"))
    factors = [1, 9, 10, 19, 20, 31]
    for name in ("mdev", "mtie"):
        found = estimator.deviation(name, factors)
        slow = [
            slow_deviation(name, values, m, 1, kind, breaks.cumsum(), "partial") for m in factors
        ]
        assert found.n.tolist() == [terms for _, terms in filter(None, slow)]
        assert found.value == pytest.approx([value for value, _ in filter(None, slow)], rel=1e-11)
        assert name == "mtie" or np.all(found.edf > 0.9)


@pytest.mark.parametrize("breaks", [[], [700, 701, 2500]])
def test_with_no_gap_it_is_the_standard_mdev_also_beside_a_break(breaks):
    starts = np.isin(np.arange(5000), breaks)
    x = white(5000) + 1e-3 * starts.cumsum()
    partial, strict = (
        Estimator(Span.of(x, PHASE, starts, gaps)).deviation("mdev", [1, 10, 64, 600, 834, 1666])
        for gaps in ("partial", "strict")
    )
    assert partial.n.tolist() == strict.n.tolist()
    assert partial.edf == pytest.approx(strict.edf, rel=1e-12)  # they rest on the values
    assert partial.value == pytest.approx(strict.value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("statistic", "keys"),
    [
        (oadev, {"noise": "wpm"}),  # or its intervals would rest on a fit that MDEV is part of
        (mdev, {"kind": "frequency"}),
        (tdev, {"kind": "frequency", "gate": 0.5}),
    ],
)
def test_frequency_readings_and_other_statistics_have_one_form(statistic, keys):
    values = white(3000)
    values[500::700] = np.nan
    strict = statistic(values, **keys)
    assert_identical(statistic(values, **keys, gaps="partial"), strict)
    assert not any("partial" in warning for warning in strict.warnings)


def test_an_offset_cancels_and_a_drift_gives_its_known_mdev():
    t = np.arange(4000.0)
    x = 1e-3 + 1e-7 * t + 1e-12 * t**2 / 2
    x[50::97] = np.nan
    found = mdev(x, taus=[40, 1000], gaps="partial")
    assert found.value == pytest.approx(1e-12 * np.array([40, 1000]) / 2**0.5, rel=1e-9, abs=0)


@pytest.mark.parametrize("huge", [1.0, 1e9])
def test_a_huge_value_that_is_only_in_dropped_terms_leaves_nothing_behind(huge):
    x = white(400)
    x[[195, 196, 197, 199, 200, 201]], x[198] = np.nan, huge
    value, terms = slow_deviation("mdev", x, 20, gaps="partial")
    assert value < 1e-12
    none = np.zeros(394, bool)
    rolling = Rolling(PHASE, 400, {"mdev": [20]}, gaps="partial")
    rolling.write(samples_of(x), none, none)
    for span in (rolling.span(400), Window.whole(samples_of(x), PHASE, none, none, gaps="partial")):
        (point,) = summarise(span, Request({"mdev": [20]})).statistics["mdev"]
        assert (point.value, point.n) == (pytest.approx(value, rel=1e-11, abs=0), terms)


def test_30_days_with_3_missing_pulses_a_day_keep_nearly_all_terms():
    whole, taus = white(30 * 8640).cumsum(), [1e3, 1e4, 3e4, 1e5]
    x = whole.copy()
    x[np.random.default_rng(1).choice(len(x), 90, replace=False)] = np.nan
    expected, strict = mdev(whole, 10, taus=taus, noise="wfm"), mdev(x, 10, taus=taus, noise="wfm")
    partial = mdev(x, 10, taus=taus, noise="wfm", gaps="partial")
    assert np.all(partial.n >= 0.99 * expected.n)
    assert partial.value == pytest.approx(expected.value, rel=0.002, abs=0)
    assert partial.edf == pytest.approx(expected.edf, rel=0.01)
    assert (strict.lost_taus.tolist(), strict.gaps, partial.gaps) == ([1e5], "strict", "partial")
    assert strict.warnings == [
        'gaps = "partial" (--gaps partial) would give MDEV at 100000 s, from the samples that '
        "are present"
    ]
    assert partial.warnings == []


def test_the_other_setting_is_not_named_where_it_would_save_nothing():
    x = white(3000)
    x[::10] = np.nan
    found = mdev(x)
    assert (found.lost_taus[-1], found.warnings) == (512, [])


def test_the_interval_of_a_long_record_covers_the_bias_of_white_pm():
    x, m = white(400_000), 32
    x[np.random.default_rng(1).random(len(x)) < 0.02] = np.nan
    found = mdev(x, taus=[m], confidence=0.95, gaps="partial")
    truth = 1e-12 * (3 / m**3) ** 0.5
    assert found.lo[0] < truth < found.value[0] / 1.01
    assert found.hi[0] < 1.15 * truth


def test_an_outage_costs_degrees_of_freedom():
    x = white(20_000).cumsum()
    half = mdev(x[:10_000], taus=[100], noise="wfm").edf
    x[5000:15_000] = np.nan
    assert mdev(x, taus=[100], noise="wfm", gaps="partial").edf == pytest.approx(half, rel=0.05)


def test_a_step_inside_a_gap_counts_for_mtie_and_one_at_a_break_does_not():
    x = np.r_[np.zeros(50), np.full(5, np.nan), np.full(50, 1e-9)]
    assert mtie(x, taus=[5, 6, 104]).value.tolist() == [0, 1e-9, 1e-9]
    broken = Span.of(x, PHASE, np.arange(105) == 55)
    assert Estimator(broken).deviation("mtie", [6, 49, 104]).value.tolist() == [0, 0]


def test_no_mtie_at_a_tau_that_no_two_samples_span():
    found = mtie(np.r_[white(10), np.full(1000, np.nan), white(10)], taus=[8, 512, 1010])
    assert (found.tau.tolist(), found.lost_taus.tolist()) == ([8, 1010], [512])


def test_the_sliding_window_and_the_hat_take_the_setting():
    a, b, c = (white(2000, seed) for seed in range(3))
    a[::150] = np.nan
    keys = {"taus": [100], "statistic": "mdev", "gaps": "partial"}
    first_window = dynamic_deviation(a, window=1000, **keys).value[0]
    assert first_window == mdev(a[:1001], taus=[100], gaps="partial").value
    clocks = cornered_hat({("a", "b"): a - b, ("b", "c"): b - c, ("c", "a"): c - a}, **keys)
    pair = mdev(a - b, taus=[100], gaps="partial").value
    assert clocks["a"].variance + clocks["b"].variance == pytest.approx(pair**2, rel=1e-9, abs=0)


def test_an_unknown_setting_is_refused():
    with pytest.raises(TauwatchError, match='gaps must be "strict" or "partial", not \'fill\''):
        mdev(white(10), gaps="fill")
