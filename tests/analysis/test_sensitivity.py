"""The fit of a sensitivity, on clocks of known truth. A benchmark runs many more."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.rooms import CRYSTAL, RANDOM_WALK, TAU0_S, Case
from tauwatch.analysis import sensitivity
from tauwatch.analysis.environment.means import clock_means
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS

IN_ROOM = Case(CRYSTAL, "cycles", per_kelvin=1e-10, delay_s=600, points=300)


def walk(seed, count=200):
    return np.cumsum(np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize(
    "case",
    [
        IN_ROOM,
        IN_ROOM.but(per_kelvin=-1e-9, delay_s=0, time_constant_s=600),
        IN_ROOM.but(sensor_noise=0.05),
        IN_ROOM.but(untidy=True, every=2),
    ],
    ids=["delay", "time constant", "noisy thermometer", "untidy"],
)
def test_a_crystals_coefficient_and_lag_are_found_within_their_uncertainties(case):
    fits = [case.fit(seed) for seed in range(3)]
    for fit in fits:
        assert fit.is_significant
        assert abs(fit.coefficient - case.per_kelvin) < 2.5 * fit.uncertainty
        assert fit.uncertainty < 0.3 * abs(case.per_kelvin)
        assert abs(fit.lag - 600) < 2.5 * fit.lag_uncertainty < 600
        assert fit.lag_kind == ("delay" if case.delay_s else "time constant")
        assert not fit.other_fits_better


def test_an_unrelated_temperature_is_seldom_significant_though_plain_regression_says_so():
    case, runs = Case(RANDOM_WALK, points=80), 72
    fits = [case.fit(seed) for seed in range(runs)]
    assert sum(fit.is_significant for fit in fits) <= 0.07 * runs
    assert 0.6 < np.std([f.coefficient / f.uncertainty for f in fits if not f.is_significant]) < 1.1
    plain = [np.corrcoef(np.diff(x), t[1:])[0, 1] for x, t in map(case.records, range(runs))]
    assert np.mean(np.abs(plain) > 0.2) > 0.6


def test_for_a_random_walk_it_is_the_regression_of_the_differences():
    temperature, ratios = np.sin(np.arange(200) / 8), []
    for seed in range(8):
        y = 0.5 * temperature + 0.02 * walk(seed) + 0.01 * np.arange(200)
        (slope, _), covariance = np.polyfit(np.diff(temperature), np.diff(y), 1, cov=True)
        fit, sigma = sensitivity(y, temperature, 1, "frequency", max_lag=0), covariance[0, 0] ** 0.5
        assert abs(fit.coefficient - slope) < 0.5 * sigma
        assert (fit.lag, fit.lag_uncertainty) == (0, None)
        ratios.append(fit.uncertainty / sigma)
    assert 0.9 < np.mean(ratios) < 1.3


def test_a_thermometer_that_moves_in_steps_does_not_hide_a_smooth_effect():
    temperature = np.sin(np.arange(300) / 30)
    fit = sensitivity(
        temperature + 0.01 * walk(0, 300), np.round(16 * temperature) / 16, 1, "frequency"
    )
    assert abs(fit.coefficient - 1) < 2 * fit.uncertainty < 0.5
    with pytest.raises(ValueError, match="vary too little"):
        sensitivity(walk(0, 300), np.round(temperature), 1, "frequency")


def test_a_weak_effect_lies_under_the_upper_limit():
    fit = IN_ROOM.but(per_kelvin=4e-12).fit(0)
    assert (fit.is_significant, fit.lag) == (False, None)
    assert 4e-12 < fit.upper_limit < 4e-11
    assert str(fit).startswith("no significant effect on the frequency: any is under")


def test_a_cable_is_fitted_by_its_phase_and_the_other_fit_says_so():
    temperature = IN_ROOM.records(0)[1]
    noise_s = 1e-12 * np.random.default_rng(0).normal(size=300)
    phase_s = 2e-11 * temperature + noise_s + 1e-9 * np.arange(300)
    fit = sensitivity(phase_s, temperature, TAU0_S, "phase", of="phase")
    assert abs(fit.coefficient - 2e-11) < 2.5 * fit.uncertainty < 2e-12
    assert fit.warnings == []
    assert "fit the phase" in sensitivity(phase_s, temperature, TAU0_S, "phase").warnings[0]


def test_a_cycle_gives_the_shortest_delay_and_names_its_rival():
    temperature = np.sin(2 * np.pi * np.arange(300) / 40)
    y = np.roll(temperature, 3) + 0.02 * walk(0, 300)
    fit = sensitivity(y, temperature, 1, "frequency")
    assert (round(fit.coefficient, 1), round(fit.lag)) == (1, 3)
    assert re.match(r"a delay of 2[23]\S* s fits as well, with a coefficient of -", fit.warnings[0])


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-1e-9, 1e-9), st.floats(-1e-12, 1e-12), st.sampled_from([-1e3, 1e-3, 1.8]))
def test_an_offset_a_drift_and_the_unit_change_nothing(offset, drift, per_kelvin):
    temperature = np.sin(np.arange(80) / 5) + 0.1 * walk(2, 80)
    y = 1e-12 * (temperature + 0.1 * walk(3, 80))
    plain = sensitivity(y, temperature, 1, "frequency")
    moved = y + offset + drift * np.arange(80)
    other = sensitivity(moved, 273 + per_kelvin * temperature, 1, "frequency")
    assert abs(other.coefficient * per_kelvin - plain.coefficient) < 0.02 * plain.uncertainty


def test_the_means_of_a_long_record_do_not_depend_on_its_pieces_or_cross_a_break():
    samples = np.zeros(50_000, SAMPLE_COLUMNS)
    samples["slot"] = np.arange(50_000)
    samples["segment"] = samples["slot"] > 30_001
    samples["value"] = 2e-9 * samples["slot"] + 1e-3 * samples["segment"]
    whole, cut = (
        clock_means(np.array_split(samples, count), Measurement("phase", 2), "frequency", 50_000)
        for count in (1, 7)
    )
    np.testing.assert_allclose(cut.rows["value"], 1e-9, rtol=1e-8)
    np.testing.assert_array_equal(cut.rows["weight"], whole.rows["weight"])
    assert whole.rows["weight"].sum() == 49_998


@pytest.mark.parametrize(
    ("clock", "auxiliary", "more", "message"),
    [
        (walk(0, 20), walk(1, 20), {}, "share too little time"),
        (walk(0), np.full(200, np.nan), {}, "share too little time"),
        (np.zeros(200), walk(1), {}, "in which both vary"),
        (walk(0), np.full(200, 22.0), {}, "do not vary"),
        (walk(0), np.arange(200.0), {}, "only as a drift would"),
        (walk(0), walk(1), {"max_lag": 150}, "max_lag must be from 0 to 99.5 s"),
        (walk(0), walk(1), {"of": "phase"}, "no phase to fit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(clock, auxiliary, more, message):
    with pytest.raises(ValueError, match=message):
        sensitivity(clock, auxiliary, 1, "frequency", **more)
