import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.reference import power_law, shared, slow_deviation
from tauwatch import analysis
from tauwatch.analysis import mdev, oadev, tdev
from tauwatch.analysis.intervals import bounds

nan = math.nan
Y = [892, 809, 823, 798, 671, 644, 883, 903, 677]
X = [0, *itertools.accumulate(Y)]


def test_the_public_names():
    assert analysis.__all__ == ["Deviation", "b2", "b3", "mdev", "oadev", "tdev"]


@pytest.mark.parametrize(
    ("statistic", "published"),
    [
        (oadev, [2.922319e-1, 9.159953e-2, 3.241343e-2]),
        (mdev, [2.922319e-1, 6.172376e-2, 2.170921e-2]),
        (tdev, [1.687202e-1, 3.563623e-1, 1.253382]),
    ],
)
def test_the_nbs_1000_point_set(statistic, published):
    y = [1234567890 * pow(16807, i, 2147483647) % 2147483647 / 2147483647 for i in range(1000)]
    assert statistic(y, 1, "frequency", [1, 10, 100]).value == pytest.approx(published, rel=5e-7)


@pytest.mark.parametrize(("values", "kind"), [(Y, "frequency"), (X, "phase")])
def test_the_nbs_nine_point_set(values, kind):
    assert oadev(values, 1, kind, [1, 2, 8]).value == pytest.approx([91.22945, 85.95287], abs=1e-5)
    assert mdev(values, 1, kind, [1, 2]).value == pytest.approx([91.22945, 74.78849], abs=1e-5)


def test_a_missing_frequency_removes_the_terms_that_span_it():
    result = oadev([nan if y == 671 else y for y in Y], kind="frequency", taus=[1])
    assert (result.value[0], result.n[0]) == (pytest.approx(98.44923, abs=1e-5), 6)


@pytest.mark.parametrize("statistic", [oadev, mdev])
def test_a_missing_phase_removes_the_terms_that_need_it(statistic):
    for values in ([nan if x == 3322 else x for x in X], np.ma.masked_equal(X, 3322)):
        result = statistic(values, taus=[1])
        assert (result.value[0], result.n[0]) == (pytest.approx(107.55557, abs=1e-5), 5)


def test_a_tau_without_terms_has_no_point():
    result = oadev([0, nan, 2, nan, 4, nan, 6, nan, 8], taus=[1, 2])
    assert (result.tau.tolist(), result.value.tolist(), result.n.tolist()) == ([2], [0], [3])
    assert (result.lost_taus.tolist(), result.bias.tolist()) == ([1], [1])


@given(
    st.lists(st.integers(-1000, 1000) | st.just(nan) | st.integers(0, 9), min_size=1, max_size=40),
    st.sampled_from(["oadev", "mdev", "tdev"]),
    st.sampled_from(["phase", "frequency"]),
    st.sampled_from([0.25, 1, 30]),
)
def test_equals_the_slow_definition(values, name, kind, tau0):
    result = getattr(analysis, name)(values, tau0, kind, "all")
    slow = {m: slow_deviation(name, values, m, tau0, kind) for m in range(1, len(values))}
    slow = {m: point for m, point in slow.items() if point}
    assert result.m.tolist() == list(slow)
    assert result.n.tolist() == [terms for _, terms in slow.values()]
    assert result.value == pytest.approx([value for value, _ in slow.values()], rel=1e-12)
    assert np.all((result.lo <= result.value) & (result.value <= result.hi))


@pytest.mark.parametrize("name", ["oadev", "mdev"])
def test_a_large_frequency_offset_costs_no_digits(name):
    y = 1e-5 + 1e-13 * np.random.default_rng(1).normal(size=5000)
    result = getattr(analysis, name)(y, kind="frequency", taus=[4])
    assert result.value[0] == pytest.approx(
        slow_deviation(name, y, 4, kind="frequency")[0], rel=1e-9, abs=0
    )


@pytest.mark.parametrize("record", ["gps-1pps", "tic-noise-floor"])
@pytest.mark.parametrize("statistic", [oadev, mdev])
def test_noise_types_and_intervals_are_stable32s(record, statistic):
    x = np.loadtxt(shared(f"stable32/{record}/phase.txt.gz"))
    table = np.loadtxt(shared(f"stable32/{record}/{statistic.__name__}.txt"))
    _, taus, _, alpha, lo, _, hi = table[len(x) / table[:, 0] > 29].T
    result = statistic(x, taus=taus)
    assert result.alpha.tolist() == alpha.tolist()
    assert result.hi - result.lo == pytest.approx(hi - lo, rel=0.02, abs=0)


def test_chi_squared_bounds():
    assert bounds(1.0, 10.0, 0.95) == pytest.approx((0.69872, 1.75493), abs=1e-5)


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
@pytest.mark.parametrize("statistic", [oadev, mdev])
def test_intervals_hold_the_truth_as_often_as_they_say(alpha, statistic):
    random = np.random.default_rng(5)
    noise = ["rwfm", "ffm", "wfm", "fpm", "wpm"][alpha + 2]
    records = [power_law(alpha - 2, 1024, random) for _ in range(400)]
    runs = [statistic(x, taus=[16], confidence=0.95, noise=noise) for x in records]
    truth = np.sqrt(np.mean([run.value**2 for run in runs]))
    assert 0.91 < np.mean([(run.lo < truth) & (truth < run.hi) for run in runs]) < 0.99


@pytest.mark.parametrize("alpha", [2, 1, 0, -1, -2])
def test_each_noise_is_identified_also_with_gaps_and_from_frequency(alpha):
    random = np.random.default_rng(2)
    x = power_law(alpha - 2, 20000, random)
    x[random.random(len(x)) < 0.05] = nan
    assert oadev(x, taus=[1]).alpha == oadev(np.diff(x), kind="frequency", taus=[1]).alpha == alpha


def test_without_intervals_they_are_nan():
    result = oadev(X, intervals=False)
    assert np.isnan([result.lo, result.hi, result.edf, result.alpha]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": []}, "one row"),
        ({"values": [[1, 2], [3, 4]]}, "one row"),
        ({"values": [1, math.inf]}, r"values\[1\] is infinite"),
        ({"kind": "freq"}, "kind must be"),
        ({"tau0": -1}, "tau0 must be"),
        ({"taus": "octaves"}, "taus must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"noise": "pink"}, "noise must be"),
        ({"gate": 0.5}, "gate is for frequency"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        oadev(**({"values": X} | arguments))
