import itertools
import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.coverage import GAPS, NOISES, coverage
from support.reference import power_law, shared, slow_deviation
from tauwatch import analysis
from tauwatch.analysis import mdev, oadev
from tauwatch.analysis.stability.intervals import bounds
from tauwatch.model.stability import LABELS

nan = math.nan
Y = [892, 809, 823, 798, 671, 644, 883, 903, 677]
X = [0, *itertools.accumulate(Y)]


def test_no_public_name_is_lost():
    released = """
        Deviation DynamicDeviation Histogram PhaseNoise PowerLaw Separated Spectrum Spur Step Trend
        autocorrelation average b1 b2 b3 cornered_hat dynamic_deviation expected_deviation
        find_outliers find_steps finite_difference fit_levels fit_trend histogram n_sample_variance
        one_of_two r_ratio remove_trend separate_variances spectrum structure_function
        subtract_reference to_frequency to_phase
    """
    added = "Sensitivity", "plot", "sensitivity"
    assert set(analysis.__all__) == {*released.split(), *LABELS, *added}


@pytest.mark.parametrize(
    ("name", "field", "published"),
    [
        ("adev", "value", "2.922319e-1 9.965736e-2 3.897804e-2"),
        ("oadev", "value", "2.922319e-1 9.159953e-2 3.241343e-2"),
        ("mdev", "value", "2.922319e-1 6.172376e-2 2.170921e-2"),
        ("tdev", "value", "1.687202e-1 3.563623e-1 1.253382e0"),
        ("hdev", "value", "2.943883e-1 1.052754e-1 3.910860e-2"),
        ("ohdev", "value", "2.943883e-1 9.581083e-2 3.237638e-2"),
        ("totdev", "raw", "2.922319e-1 9.134743e-2 3.406530e-2"),
        ("mtotdev", "raw", "2.0664e-1 5.5529e-2 1.9547e-2"),
        ("mtotdev", "value", "2.418528e-1 6.499161e-2 2.287774e-2"),
        ("htotdev", "value", "2.943883e-1 9.614787e-2 3.058103e-2"),
        ("theo1", "raw", "1.0757e-1 3.1789e-2"),
    ],
)
def test_the_nbs_1000_point_set(name, field, published):
    y = [1234567890 * pow(16807, i, 2147483647) % 2147483647 / 2147483647 for i in range(1000)]
    taus = [7.5, 75] if name == "theo1" else [1, 10, 100]
    found = getattr(getattr(analysis, name)(y, 1, "frequency", taus, noise="wfm"), field)
    for value, text in zip(found, published.split(), strict=True):
        last_digit = 10.0 ** Decimal(text).as_tuple().exponent
        assert value == pytest.approx(float(text), abs=last_digit, rel=0)


TABLES = {
    "gps-1pps": "oadev mdev tdev hdev ohdev totdev",
    "tic-noise-floor": "adev oadev mdev tdev hdev ohdev totdev tierms",
    "nbs-1000": " ".join(set(LABELS) - {"theobr", "pdev"}),
}


@pytest.mark.parametrize(
    ("record", "name"), [(r, name) for r, names in TABLES.items() for name in sorted(names.split())]
)
def test_stable32s_tables_with_the_rows_that_are_commented_out(record, name):
    x = np.loadtxt(next(shared(f"stable32/{record}").glob("phase.*")))
    text = shared(f"stable32/{record}/{name}.txt").read_text("latin-1")
    m, taus, terms, *rest = np.loadtxt(re.findall(r"(?m)^#? *(\d+ +\d\.\d+e.*)", text)).T
    result = getattr(analysis, name)(x, taus=taus)
    assert (result.m.tolist(), result.n.tolist()) == (m.tolist(), terms.tolist())
    uncorrected = name in ("mtotdev", "ttotdev", "theo1")
    expected = rest[0] if len(rest) == 1 else rest[2]
    assert (result.raw if uncorrected else result.value) == pytest.approx(expected, rel=1e-4, abs=0)
    if len(rest) > 1:
        alpha, lo, _, hi = rest
        sure = len(x) / m >= 30
        assert np.mean((result.alpha == alpha)[sure]) >= 0.9
        if name in ("oadev", "mdev", "tdev", "hdev", "ohdev"):
            for noise, own_alpha in NOISES.items():  # Stable32's intervals are those of one noise
                if (rows := sure & (alpha == own_alpha)).any():
                    told = getattr(analysis, name)(x, taus=taus[rows], noise=noise)
                    assert told.hi - told.lo == pytest.approx((hi - lo)[rows], rel=0.02, abs=0)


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


@settings(max_examples=25)
@pytest.mark.parametrize("name", sorted(set(LABELS) - {"theobr"}))
@given(
    st.lists(st.sampled_from([*range(-9, 9), 1000, nan]), min_size=1, max_size=30),
    st.sampled_from(["phase", "frequency"]),
    st.sampled_from([0.25, 1, 30]),
)
def test_equals_the_slow_definition(name, values, kind, tau0):
    factors = range(2, 32, 2) if name == "theo1" else range(1, 32)
    taus = [m * tau0 * (0.75 if name == "theo1" else 1) for m in factors]
    result = getattr(analysis, name)(values, tau0, kind, taus)
    slow = {m: slow_deviation(name, values, m, tau0, kind) for m in factors}
    slow = {m: point for m, point in slow.items() if point}
    assert result.m.tolist() == list(slow)
    assert result.n.tolist() == [terms for _, terms in slow.values()]
    assert result.raw == pytest.approx([value for value, _ in slow.values()], rel=1e-11, abs=1e-10)
    if name not in ("mtie", "tierms"):
        assert np.all((result.lo <= result.value) & (result.value <= result.hi))


@pytest.mark.parametrize("name", sorted(set(LABELS) - {"theobr"}))
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_large_offset_and_drift_cost_no_digits(name, kind):
    y = 1e-5 + 1e-12 * np.arange(300) + 1e-14 * np.random.default_rng(1).normal(size=300)
    values = y if kind == "frequency" else 1 + y.cumsum()
    result = getattr(analysis, name)(values, kind=kind, taus=[3])
    expected = slow_deviation(name, values, int(result.m[0]), kind=kind)[0]
    assert result.raw[0] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["oadev", "mdev", "mtotdev", "theo1"])
def test_work_that_is_split_among_threads_comes_out_the_same(name, monkeypatch):
    x = power_law(-2, 12_000 if name in ("mtotdev", "theo1") else 400_000, np.random.default_rng(0))
    together = getattr(analysis, name)(x, intervals=False)
    monkeypatch.setattr("tauwatch.analysis.stability.span_sums._WORTH_THREADS", math.inf)
    monkeypatch.setattr(
        "tauwatch.analysis.stability.statistics.base.QuadraticTimeStatistic.parts", lambda *_: 1
    )
    alone = getattr(analysis, name)(x, intervals=False)
    assert together.raw == pytest.approx(alone.raw, rel=1e-12)
    assert together.n.tolist() == alone.n.tolist()


def test_a_constant_frequency_has_an_mtie():
    assert analysis.mtie([1e-9] * 30, kind="frequency", taus=[10]).value == pytest.approx([1e-8])


def test_what_has_no_form_across_gaps_or_dead_time_says_so():
    assert "over the unbroken stretches" in analysis.totdev([*X, nan, *X]).warnings[0]
    assert analysis.totdev(X).warnings == oadev([*X, nan, *X]).warnings == []
    refused = analysis.mtie(Y, 2, "frequency", gate=1)
    assert (len(refused.tau), refused.warnings[0][:16]) == (0, "MTIE needs phase")


def test_theobr_is_theo1_times_the_mean_ratio():
    x = power_law(-3, 200, np.random.default_rng(0))
    ratios = [
        (slow_deviation("oadev", x, 9 + 3 * i)[0] / slow_deviation("theo1", x, 12 + 4 * i)[0]) ** 2
        for i in range(200 // 30 - 3 + 1)
    ]
    result = analysis.theobr(x, taus=[120])
    assert result.value[0] == pytest.approx(
        slow_deviation("theo1", x, 160)[0] * np.mean(ratios) ** 0.5
    )
    assert "needs 90 points" in analysis.theobr(x[:89]).warnings[0]


@pytest.mark.parametrize("noise", ["wfm", "ffm", "rwfm"])
@pytest.mark.parametrize(
    ("name", "plain"),
    [
        *[(name, "oadev") for name in ("adev", "totdev", "theo1", "theobr")],
        *[("mtotdev", "mdev"), ("hdev", "ohdev"), ("htotdev", "ohdev"), ("pdev", "pdev")],
    ],
)
def test_corrected_statistics_estimate_the_plain_ones_with_honest_intervals(name, plain, noise):
    random = np.random.default_rng(0)
    records = [power_law(NOISES[noise] - 2, 512, random)[256:] for _ in range(300)]
    taus = [6, 12] if name in ("adev", "hdev") else [12, 48]  # those two have far fewer terms
    runs = [getattr(analysis, name)(x, taus=taus, confidence=0.95, noise=noise) for x in records]
    plains = [getattr(analysis, plain)(x, taus=taus, intervals=False).value for x in records]
    truth = np.sqrt(np.mean(np.square(plains), axis=0))
    assert np.sqrt(np.mean([run.value**2 for run in runs], axis=0)) == pytest.approx(
        truth, rel=0.05
    )
    assert np.mean([(run.lo < truth) & (truth < run.hi) for run in runs], axis=0).min() > 0.9


def test_chi_squared_bounds():
    assert bounds(1.0, 10.0, 0.95) == pytest.approx((0.69872, 1.75493), abs=1e-5)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("noise", NOISES)
def test_95_percent_intervals_hold_the_truth(noise, given, gaps):
    held = coverage(noise, gaps, given, [1, 4, 16, *[128] * given], runs=500, count=1024)
    assert np.isfinite(held[:, :2]).all()
    assert 0.9 <= np.nanmin(held) <= np.nanmax(held) <= 0.99


@pytest.mark.parametrize("alpha", [2, 1, 0, -2])
def test_with_few_points_the_type_is_right_more_often_than_not(alpha):
    random = np.random.default_rng(0)
    found = [oadev(power_law(alpha - 2, 1600, random), taus=[64]).alpha[0] for _ in range(100)]
    assert found.count(alpha) > 50


def test_simple_intervals_are_lesages():
    y = np.random.default_rng(0).normal(size=1200)
    allan, modified = (
        f(y, 1, "frequency", [4], "simple", noise="wfm") for f in (analysis.adev, mdev)
    )
    assert allan.hi / allan.value - 1 == pytest.approx(0.87 / 300**0.5, rel=1e-3)
    assert modified.hi / modified.value - 1 == pytest.approx((2 / 100) ** 0.5 / 2, rel=1e-3)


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
        ({"intervals": "wide"}, "intervals must be"),
        ({"remove": "cubic"}, "unknown trend"),
        ({"gate": 0.5}, "gate is for frequency"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        oadev(**({"values": X} | arguments))


def test_the_manuals_example_runs():
    manual = (Path(__file__).parents[3] / "docs/reference/library.md").read_text()
    names = {}
    exec(re.search(r"(?s)```python\n(.*?)```", manual)[1], names)
    assert names["levels"].h0 == pytest.approx(2e-22, rel=0.2, abs=0)
    assert all(f"`{name}" in manual for name in analysis.__all__)
