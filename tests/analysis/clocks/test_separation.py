from itertools import combinations

import numpy as np
import pytest

from tauwatch import analysis as tw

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
