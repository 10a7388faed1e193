"""Intervals and noise types that come from the fitted mix of noises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.coverage import MIXES, score
from support.reference import power_law
from tauwatch import analysis
from tauwatch.analysis import mdev, oadev
from tauwatch.model.stability import LABELS


@pytest.mark.parametrize(
    ("mix", "has_drift", "gaps"),
    [("fpm", False, "none"), ("wpm + wfm", False, "none"), ("wpm + wfm", True, "outages")],
)
def test_intervals_hold_the_truth_and_are_not_much_too_wide(mix, has_drift, gaps):
    found = score(MIXES[mix], has_drift, gaps, [128], runs=200)
    assert found.held.min() >= 0.9
    assert found.width.max() <= 1.3


@pytest.mark.parametrize(
    ("mix", "gaps"), [("wfm", "none"), ("wpm", "outages"), ("all five", "none")]
)
def test_a_drift_narrows_the_interval_to_what_the_noise_under_it_gives(mix, gaps):
    found = score(MIXES[mix], True, gaps, [512], runs=200)
    assert found.held.min() >= 0.92
    assert found.width.max() <= 1.3


def test_white_fm_has_the_degrees_of_freedom_of_its_closed_form():
    x, m = np.random.default_rng(0).normal(size=50_000).cumsum(), np.array([1, 64, 256])
    # NIST SP 1065, table 5
    expected = (3 * (len(x) - 1) / (2 * m) - 2) * 4 * m**2 / (4 * m**2 + 5)
    assert oadev(x, taus=m).edf == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("statistic", [oadev, mdev])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_an_interval_among_all_taus_is_that_of_the_tau_alone(statistic, has_gaps):
    random = np.random.default_rng(0)
    x = 10 * random.normal(size=1500) + random.normal(size=1500).cumsum()
    if has_gaps:
        x[[40, 300]] = np.nan
    every = statistic(x, taus="all")
    some = statistic(x, taus=every.tau[::13])
    assert every.edf[::13] == pytest.approx(some.edf, rel=0.05)
    assert every.alpha[::13].tolist() == some.alpha.tolist()


def test_a_type_from_a_few_averages_is_marked_as_a_guess():
    random = np.random.default_rng(0)
    runs = [oadev(random.normal(size=21_600).cumsum(), taus=[1, 4000]) for _ in range(50)]
    assert all(run.alpha_is_guess.tolist() == [False, True] for run in runs)
    assert all(run.alpha[0] == 0 for run in runs)
    assert sum(run.alpha[1] == 0 for run in runs) > 35


def test_flicker_pm_that_passes_for_white_is_marked_as_a_guess():
    random = np.random.default_rng(0)
    flicker, white = (
        [oadev(power_law(exponent, 2**13, random), taus=[128]) for _ in range(30)]
        for exponent in (-1, 0)
    )
    assert all(run.alpha == 1 or run.alpha_is_guess for run in flicker)
    assert sum(run.alpha == 2 and not run.alpha_is_guess for run in white) >= 25


def test_a_given_type_is_no_guess():
    assert not oadev(power_law(-2, 100, np.random.default_rng(0)), noise="ffm").alpha_is_guess.any()


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    name=st.sampled_from(sorted(set(LABELS) - {"mtie", "tierms"})),
    count=st.sampled_from([3, 12, 20, 200]),
    noise_level=st.sampled_from([0, 1e-15, 1e-9]),
    drift=st.sampled_from([0, 2.0**-40]),
    loss=st.sampled_from([0, 0.02, 0.3]),
    gate=st.sampled_from([None, 0.99, 0.01]),
    noise=st.sampled_from([None, "wpm", "wfm", "rwfm"]),
)
def test_any_record_has_finite_bounds_about_its_value(
    seed, name, count, noise_level, drift, loss, gate, noise
):
    random = np.random.default_rng(seed)
    y = noise_level * power_law(random.integers(-2, 3), count, random) + drift * np.arange(count)
    y[random.random(count) < loss] = np.nan
    found = getattr(analysis, name)(y, 1, "frequency", confidence=0.95, gate=gate, noise=noise)
    assert np.isfinite([found.lo, found.value, found.hi, found.edf]).all()
    assert np.all((found.lo <= found.value) & (found.value <= found.hi))
    assert not np.isnan(found.alpha[found.alpha_is_guess]).any()
