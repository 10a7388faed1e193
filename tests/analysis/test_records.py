"""Every public function takes a `Record` in place of values, and never bridges its breaks."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.records import record_of
from support.reference import slow_deviation
from tauwatch import analysis as tw
from tauwatch.formats import read_record
from tauwatch.model.stability import STATISTIC_TABLE

NOISE = 1e-10 * np.random.default_rng(5).normal(size=600)
BREAKS = [150, 400]
SEGMENTS = np.searchsorted(BREAKS, np.arange(600), "right")
STEPPED = NOISE + 1e-3 * SEGMENTS  # any term across a break would be ten million times too large
STEPPED[[40, 41, 300]] = np.nan
RECORD = record_of(STEPPED, tau0=2.0, breaks=BREAKS)


def test_every_function_of_values_takes_a_record():
    for name in tw.__all__:
        function = getattr(tw, name)
        if inspect.isfunction(function):
            first = next(iter(inspect.signature(function).parameters))
            if first in ("values", "phase", "frequency") or name == "cornered_hat":
                assert "`Record`" in function.__doc__, name


@pytest.mark.parametrize("name", STATISTIC_TABLE)
def test_no_statistic_crosses_a_break(name):
    result = getattr(tw, name)(RECORD, intervals=False)
    assert len(result.value) >= 3
    assert result.value.max() < 1e-8
    assert result.tau.min() >= 2.0


@given(
    name=st.sampled_from(["adev", "oadev", "mdev", "ohdev", "mtie"]),
    kind=st.sampled_from(["phase", "frequency"]),
    breaks=st.lists(st.integers(1, 59), max_size=3, unique=True).map(sorted),
    gaps=st.lists(st.integers(0, 59), max_size=3),
    m=st.integers(1, 3),
)
@settings(max_examples=40, deadline=None, derandomize=True)
def test_a_record_gives_the_definitions_value(name, kind, breaks, gaps, m):
    if name == "adev" and kind == "frequency":
        name = "oadev"  # the reference repeats a point at each break, which moves ADEV's grid
    values, segments = NOISE[:60].copy(), np.searchsorted(breaks, np.arange(60), "right")
    values[gaps] = np.nan
    found = getattr(tw, name)(record_of(values, 0.5, kind, breaks), taus=[m / 2], intervals=False)
    value, terms = slow_deviation(name, values, m, 0.5, kind, segments)
    assert found.raw.tolist() == [pytest.approx(value, rel=1e-9, abs=0)]
    assert name == "mtie" or found.n.tolist() == [terms]


def test_a_file_brings_its_gate_name_and_warnings(tmp_path):
    rows = "".join(f"{y!r}\n" for y in NOISE.tolist())
    (tmp_path / "ocxo.txt").write_text(f"# tau0: 4\n# gate: 1\n{rows}garbled\n")
    record = read_record(tmp_path / "ocxo.txt", kind="frequency")
    found = tw.oadev(values=record)
    expected = tw.oadev(record.values, 4.0, "frequency", gate=1.0)
    assert found.value.tolist() == expected.value.tolist()
    assert (found.name, found.warnings) == ("ocxo.txt", record.warnings + expected.warnings)
    assert record.warnings
    assert "dead time" in tw.spectrum(record).warnings[-1]
    with pytest.raises(ValueError, match="dead time give no phase"):
        tw.to_phase(record, bridge=True)
    with pytest.raises(ValueError, match="dead time give no mean"):
        tw.average(record, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tw.oadev(RECORD, 1.0), "tau0=1.0 contradicts the record, whose tau0 is 2.0"),
        (lambda: tw.oadev(RECORD, "decade"), "tau0='decade' .* by its name"),
        (lambda: tw.fit_trend(RECORD, kind="frequency"), "kind='frequency' contradicts"),
        (lambda: tw.mdev(RECORD, gate=1), "gate=1 contradicts the record, whose gate is None"),
        (lambda: tw.to_phase(RECORD), "needs a record of frequency, and its kind is phase"),
        (lambda: tw.to_frequency(tw.to_frequency(RECORD)), "needs a record of phase"),
        (lambda: tw.histogram(RECORD), "each segment of this phase has its own origin"),
        (lambda: tw.cornered_hat({"a": RECORD, "b": NOISE}), "all be records, or all be arrays"),
    ],
)
def test_a_contradiction_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arguments_that_agree_are_taken():
    assert tw.oadev(RECORD, 2, "phase", gate=None).value.tolist() == tw.oadev(RECORD).value.tolist()


def test_settings_are_only_defaults():
    record = record_of(STEPPED, breaks=BREAKS, settings={"gaps": "partial", "remove": "linear"})
    assert (tw.mdev(record).gaps, tw.mdev(record, gaps="strict").gaps) == ("partial", "strict")
    plain = tw.oadev(record_of(STEPPED, breaks=BREAKS)).value.tolist()
    assert tw.oadev(record, remove=None).value.tolist() == plain
    assert tw.oadev(record).value.tolist() != plain
    assert tw.remove_trend(record, method="mean").settings == {"gaps": "partial", "remove": None}


def test_the_trend_is_that_within_the_segments():
    t = 2.0 * np.arange(600)
    record = record_of(STEPPED + 3e-9 * t + 1e-11 * t**2 / 2, 2.0, breaks=BREAKS)
    trend = tw.fit_trend(record, method="quadratic")
    assert trend.drift == pytest.approx(1e-11, rel=1e-3, abs=0)
    assert trend.offset == pytest.approx(3e-9 + 1e-11 * 599, rel=1e-3, abs=0)
    rest = tw.remove_trend(record, method="quadratic")
    assert [np.nanstd(part.values) < 1.2e-10 for part in rest.segments] == [True] * 3
    removed = tw.oadev(record, remove="quadratic").value
    np.testing.assert_allclose(tw.oadev(rest).value, removed, rtol=1e-12)
    np.testing.assert_allclose(removed, tw.oadev(RECORD).value, rtol=0.01)


def test_conversions_give_records_with_their_times_and_breaks():
    phase = record_of([0, 2, 6, 100, 101, np.nan, 105, 109], 2.0, breaks=[3])
    frequency = tw.to_frequency(phase)
    assert (frequency.kind, frequency.tau0) == ("frequency", 2.0)
    np.testing.assert_equal(
        [p.values for p in frequency.segments], [[1, 2], [0.5, np.nan, np.nan, 2]]
    )
    np.testing.assert_equal(frequency.mjd[[0, 6]], phase.mjd[[1, 7]])
    picked = tw.average(phase, 2)
    assert picked.tau0 == 4.0
    np.testing.assert_equal([part.values for part in picked.segments], [[0, 6], [101, 105]])

    readings = record_of([1, 3, 5, 7, 9, 11], 2.0, "frequency", breaks=[3])
    np.testing.assert_equal([part.values for part in tw.average(readings, 2).segments], [[2], [10]])
    summed = tw.to_phase(readings)
    np.testing.assert_equal(
        [part.values for part in summed.segments], [[0, 2, 8, 18], [32, 50, 72]]
    )
    assert (summed.mjd[1] - summed.mjd[0]) * 86400 == pytest.approx(2, abs=1e-5)


def test_a_break_is_no_step_and_no_outlier():
    values = STEPPED.copy()
    values[250] += 1e-8
    values[500:] += 1e-8
    record = record_of(values, 2.0, breaks=BREAKS)
    assert np.flatnonzero(tw.find_outliers(record)).tolist() == [250]
    assert [(step.type, step.index) for step in tw.find_steps(record)] == [("phase-step", 500)]


def test_the_other_functions_keep_within_segments():
    white_sx = 2 * 1e-20 * 2.0
    assert np.median(tw.spectrum(RECORD).sx) == pytest.approx(white_sx, rel=0.3, abs=0)
    assert tw.structure_function(RECORD) == pytest.approx(6e-20, rel=0.2, abs=0)
    assert tw.n_sample_variance(RECORD) == pytest.approx(3e-20 / 4, rel=0.2, abs=0)
    assert np.isnan(tw.finite_difference(RECORD, order=1)[[149, 399]]).all()
    assert np.nanmax(tw.dynamic_deviation(RECORD, window=200).value) < 1e-9
    assert tw.histogram(tw.to_frequency(RECORD)).count.sum() == 599 - 2 - 3 - 2


def test_autocorrelation_pairs_nothing_across_a_break():
    record = record_of([1, 1, 1, -1, -1, -1], kind="frequency", breaks=[3])
    np.testing.assert_allclose(tw.autocorrelation(record, 3), [1, 5 / 6, 4 / 6, np.nan])


def test_the_hat_pairs_records_by_their_times():
    a, b, c = (k * 1e-10 * np.random.default_rng(k).normal(size=600) for k in (1, 2, 3))
    pairs = {
        ("A", "B"): record_of(a - b + 1e-3 * SEGMENTS, 2.0, breaks=BREAKS),
        ("B", "C"): record_of((b - c)[7:], 2.0, first_slot=7),
        ("C", "A"): record_of((c - a)[:590], 2.0),
    }
    common = (np.arange(600) >= 7) & (np.arange(600) < 590)
    ab, bc, ca = (
        slow_deviation("oadev", np.where(common, x, np.nan), 1, 2.0, segments=SEGMENTS)[0] ** 2
        for x in (a - b, b - c, c - a)
    )
    found = tw.cornered_hat(pairs, taus=[2])
    assert found["C"].variance[0] == pytest.approx((bc + ca - ab) / 2, rel=1e-6, abs=0)
    with pytest.raises(ValueError, match="must agree in kind, tau0 and gate"):
        tw.cornered_hat(pairs | {("C", "A"): record_of(c - a, 1.0)})
