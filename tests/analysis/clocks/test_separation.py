from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.hat_coverage import CASES, hat_coverage
from tauwatch import analysis as tw
from tauwatch.analysis.clocks.clock_network import own_variances

LEVELS = {"A": 6, "B": 8, "C": 10, "D": 7}


def pairs_of(names, counter_noise=0.0):
    random = np.random.default_rng(0)
    clocks = {name: LEVELS[name] * random.normal(size=100_000) for name in names}
    return {
        (a, b): clocks[a] - clocks[b] + counter_noise * random.normal(size=100_000)
        for a, b in [pair[:: (-1) ** k] for k, pair in enumerate(combinations(names, 2))]
    }


def test_the_three_cornered_hat_in_numbers():
    found = tw.separate_variances({("A", "B"): 100, ("B", "C"): 164, ("C", "A"): 136})
    assert found == pytest.approx({"A": 6**2, "B": 8**2, "C": 10**2})


def test_a_negative_variance_is_unresolved_and_not_zero():
    variance = tw.separate_variances({("A", "B"): [1], ("B", "C"): [4], ("C", "A"): [1]})["A"]
    clock = tw.Separated(np.ones(1), variance)
    assert (variance[0], clock.resolved[0]) == (pytest.approx(-1), False)
    assert np.isnan(clock.value[0])


@pytest.mark.parametrize("names", ["ABC", "ABCD"])
@pytest.mark.parametrize("method", ["hat", "groslambert"])
def test_each_clock_gets_its_own_level_from_the_epochs_that_all_have(names, method):
    pairs = pairs_of(names)
    pairs["A", "B"][:20_000] = np.nan
    pairs["C", "A"][:20_000] *= 100
    found = tw.cornered_hat(pairs, 1, "frequency", [1, 4], method=method)
    for name in names:
        assert found[name].value == pytest.approx([LEVELS[name], LEVELS[name] / 2], rel=0.04)


def test_the_counters_noise_stays_in_the_hat_and_leaves_the_covariance():
    pairs = pairs_of("ABC", counter_noise=8)
    hat, covariance = (
        tw.cornered_hat(pairs, 1, "frequency", [1], method=m)["A"] for m in ("hat", "groslambert")
    )
    assert (hat.variance[0], covariance.variance[0]) == pytest.approx((36 + 32, 36), rel=0.05)


TRIANGLE = [("A", "B"), ("B", "C"), ("C", "A")]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 100), min_size=3, max_size=3))
def test_with_many_terms_the_interval_is_the_closed_forms(variances):
    a, b, c = variances
    pairs, edf = np.array([[a + b], [b + c], [c + a]]), np.full((3, 1), 1e8)
    own = own_variances(TRIANGLE, pairs, edf, 0.95)["A"]
    half_width = 1.96 * np.sqrt((2 * a * a + a * b + a * c + b * c) / 1e8)
    assert [a - own.lo[0], own.hi[0] - a] == pytest.approx([half_width] * 2, rel=1e-3)


def test_a_clock_that_dominates_has_the_chi_squared_interval():
    own = own_variances(TRIANGLE, np.array([[1], [1e-9], [1]]), np.full((3, 1), 10), 0.95)["A"]
    assert [own.lo[0], own.hi[0]] == pytest.approx([10 / 20.483, 10 / 3.247], rel=1e-3)


@pytest.mark.parametrize("case", ["one with a tenth", "four, one 10,000 times the others"])
def test_the_intervals_hold_the_truth_and_are_not_idly_wide(case):
    held, widths = hat_coverage(CASES[case], [4, 64], runs=50, count=1024)
    assert held.mean() > 0.9
    assert widths[:, 0].max() < 1.6


def test_the_hat_allows_for_the_noise_that_its_counters_do_not_share():
    """Each pair is then independent, and a clock is half of two of them less half of the third."""
    random = np.random.default_rng(0)
    pairs = {pair: random.normal(size=100_000) for pair in TRIANGLE}
    pair = tw.oadev(pairs[TRIANGLE[0]], taus=[1])
    clock = tw.cornered_hat(pairs, taus=[1])["A"]
    expected = (pair.hi**2 - pair.lo**2) * 3**0.5 / 2
    assert clock.hi**2 - clock.lo**2 == pytest.approx(expected, rel=0.03)


def test_records_without_noise_have_bounds_of_zero():
    found = tw.cornered_hat(dict.fromkeys(TRIANGLE, np.zeros(50)))["A"]
    assert not np.nansum([found.lo, found.hi])


def test_a_reference_that_is_far_better_leaves_the_measurements_interval():
    y = np.random.default_rng(0).normal(size=100)
    measured, reference = (tw.oadev(level * y, kind="frequency") for level in (1, 1e-4))
    own, unresolved = (tw.subtract_reference(measured, other) for other in (reference, measured))
    assert np.r_[own.lo, own.hi] == pytest.approx(np.r_[measured.lo, measured.hi], rel=1e-4)
    assert not unresolved.lo.any()
    assert (unresolved.hi > 0).all()


def test_a_reference_is_subtracted_and_like_clocks_share():
    y = np.random.default_rng(0).normal(size=100)
    measured, reference = (tw.oadev(level * y, kind="frequency") for level in (5, 3))
    assert tw.subtract_reference(measured, reference).value == pytest.approx(measured.value * 0.8)
    assert not tw.subtract_reference(reference, measured).resolved.any()
    assert tw.one_of_two(measured).hi == pytest.approx(measured.hi / 2**0.5)


@pytest.mark.parametrize(
    ("names", "lengths", "message"),
    [
        ("AB BC CD DA", [9] * 4, "close a loop of three"),
        ("AB BC CA", [9, 9, 8], "same length"),
        ("AB BA CA", [9] * 3, "come once"),
    ],
)
def test_pairs_that_cannot_be_separated_are_refused(names, lengths, message):
    pairs = {tuple(pair): np.arange(n) for pair, n in zip(names.split(), lengths, strict=True)}
    with pytest.raises(ValueError, match=message):
        tw.cornered_hat(pairs)
