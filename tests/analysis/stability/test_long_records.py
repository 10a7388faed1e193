"""The quick sums, on records long enough to use them, against sums of whole numbers."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import power_law, slow_deviation
from tauwatch import analysis
from tauwatch.analysis.span import Filter, Range, Span
from tauwatch.model.measurement import Measurement

COUNT = 20_000
FACTORS = [1, 2, 7, 341, 342, 1024, 3000, 6000]
K = np.arange(COUNT)
SINE = np.rint(1e14 * np.sin(2 * np.pi * (K % 1024) / 1024)).astype(np.int64)


def noise(exponent, count=COUNT):
    return np.rint(1000 * power_law(exponent, count, np.random.default_rng(0))).astype(np.int64)


def exact_deviation(name, x, m, is_missing):
    """Return the deviation and its terms, from phase in Python's integers and missing steps."""
    terms = x
    for _ in range(3 if name == "ohdev" else 2):
        terms = terms[m:] - terms[:-m]
    if name == "mdev":
        running = np.r_[0, terms].cumsum()
        terms = running[m:] - running[:-m]
    holes, steps = np.r_[0, is_missing.cumsum()], len(x) - len(terms)
    every = m if name == "adev" else 1
    terms = terms[::every][(holes[steps:] == holes[:-steps])[::every]]
    divisor = {"ohdev": 6, "mdev": 2 * m * m}.get(name, 2) * m * m
    return math.sqrt(np.mean(terms.astype(float) ** 2) / divisor), len(terms)


READINGS = {
    "white FM": noise(0),
    "white PM on an offset": np.diff(noise(0, COUNT + 1)) + 10**15,
    "a drift": noise(0) + 10**7 * K,
    "a huge drift": noise(0) + 10**11 * K,
    "a step of frequency": noise(0) + 10**14 * (K > 9000),
    "a sine that is gone at one tau": noise(0) + SINE,
}


@pytest.mark.parametrize("missing", [[], [0, 700, 701, 19_985]])
@pytest.mark.parametrize("record", READINGS)
@pytest.mark.parametrize("name", ["adev", "oadev", "mdev", "ohdev"])
def test_frequency_readings_lose_no_digits(name, record, missing):
    y, is_missing = READINGS[record], np.isin(K, missing)
    x = np.r_[0, y].astype(object).cumsum()
    result = getattr(analysis, name)(
        np.where(is_missing, np.nan, y), 1, "frequency", FACTORS, False
    )
    deviations, terms = zip(
        *(exact_deviation(name, x, m, is_missing) for m in FACTORS), strict=True
    )
    assert result.n.tolist() == list(terms)
    assert result.raw == pytest.approx(deviations, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["oadev", "mdev", "ohdev"])
def test_phase_loses_no_digits(name):
    x = noise(-1) + 10**15 + 10**10 * K + 100 * K**2
    expected = [exact_deviation(name, x.astype(object), m, K[1:] < 0)[0] for m in FACTORS]
    assert getattr(analysis, name)(x, taus=FACTORS).raw == pytest.approx(expected, rel=1e-12)


def test_the_noise_type_is_found_under_a_drift_that_leaves_one_float_no_digit_for_it():
    y = noise(0) // 300 + 314_159_265_359 * K
    assert analysis.oadev(y, kind="frequency", taus=[1]).alpha == 0


@pytest.mark.parametrize("statistic", [analysis.oadev, analysis.mdev])
def test_frequency_readings_take_about_their_own_size_again(statistic):
    y = 1e-6 + 1e-11 * np.random.default_rng(0).normal(size=10**6)
    statistic(y[:1000], kind="frequency")
    tracemalloc.start()
    statistic(y, kind="frequency", intervals=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.2 * y.nbytes


def exact_theo1(stretches, m):
    squares = terms = 0
    for x in (x for x in stretches if len(x) > m):
        count = len(x) - m
        outer = x[:count] + x[m:]
        for k in range(1, m // 2 + 1):
            term = (outer - x[k : k + count] - x[m - k : m - k + count]).astype(float)
            squares += term @ term / k
        terms += count
    return math.sqrt(squares / (0.75 * terms * m * m))


PHASES = {
    "white PM on an offset": noise(0) + 10**15 + 2**30 * K,
    "random-walk FM": noise(-4),
    "a drift": noise(-2) + 1000 * K**2,
    "a step": noise(0) + 10**12 * (K > 15_000),
    "a step of frequency": noise(0) + 10**9 * np.minimum(K, COUNT - 1 - K),
}


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("record", PHASES)
def test_theo1_from_correlations_is_the_sum_of_its_terms(record, has_gaps):
    x, factors = PHASES[record], [1000, 4402, 17_000]
    stretches = [x[:1100], x[1101:-50]] if has_gaps else [x]
    values = np.where(has_gaps & ((K == 1100) | (K >= COUNT - 50)), np.nan, x)
    result = analysis.theo1(values, taus=0.75 * np.array(factors), intervals=False)
    assert result.raw == pytest.approx([exact_theo1(stretches, m) for m in factors], rel=1e-10)


def test_theo1_adds_the_terms_one_by_one_where_correlations_would_cancel(monkeypatch):
    monkeypatch.setattr("tauwatch.analysis.theo_sums._MOST_CANCELLATION", 0)
    monkeypatch.setattr("tauwatch.analysis.theo_sums._POINTS_AT_ONCE", 1)
    x = PHASES["a drift"]
    assert analysis.theo1(x, taus=[750]).raw == pytest.approx([exact_theo1([x], 1000)], rel=1e-12)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from([*range(-9, 9), math.nan]), st.integers(0, 11)), min_size=1),
    st.lists(st.integers(1, 12), min_size=1),
)
def test_mtie_at_several_lags_in_any_order_is_that_of_the_definition(rows, lags):
    values, dice = np.transpose(rows)
    breaks = dice == 0
    span = Span.of(values, Measurement("phase", 1.0), breaks)
    for m, found in zip(lags, span.sums_together(list(map(Range, lags))), strict=True):
        expected = slow_deviation("mtie", values, m, segments=breaks.cumsum())
        assert (found if found[1] else None) == expected


@pytest.mark.parametrize("gaps", ["strict", "partial"])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_terms_of_all_kinds_can_be_summed_together(kind, gaps):
    values = np.where(K[:300] == 40, np.nan, noise(-2, 300))
    breaks = K[:300] == 200
    span = Span.of(values, Measurement(kind, 1.0), breaks, gaps)
    keys = {
        ("oadev", 3): (Filter(2, 3), 2 * 3**2),
        ("ohdev", 3): (Filter(3, 3), 6 * 3**2),
        ("mdev", 20): (Filter(2, 20, 20), 2 * 20**4),
        ("mdev", 4): (Filter(2, 4, 4), 2 * 4**4),
    }
    found = span.sums_together([key for key, _ in keys.values()])
    for ((name, m), (_, divisor)), (squares, terms) in zip(keys.items(), found, strict=True):
        expected = slow_deviation(name, values, m, 1.0, kind, breaks.cumsum(), gaps)
        assert (math.sqrt(squares / terms / divisor), terms) == pytest.approx(expected, rel=1e-12)
