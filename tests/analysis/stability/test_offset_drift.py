"""The one offset and one drift of a span, and their uncertainties."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import shared
from support.trends import has_true_offset, scatter_ratio, simulated_span
from tauwatch.analysis import trend
from tauwatch.analysis.span import Span
from tauwatch.analysis.stability.covariances import phase_covariance
from tauwatch.analysis.stability.offset_drift import offset_and_drift
from tauwatch.analysis.stability.trend_weights import (
    FrequencyFits,
    PhaseFits,
    endpoint_weights,
    layout_of,
)
from tauwatch.model.measurement import Measurement
from tauwatch.model.units import with_uncertainty

PHASE, FREQUENCY = Measurement("phase", 1.0), Measurement("frequency", 1.0)


def white(level, count, seed=0):
    return level * np.random.default_rng(seed).normal(size=count)


@pytest.mark.parametrize(("loss", "breaks"), [(0, []), (0.1, []), (0.02, [100, 104, 300])])
def test_the_variances_are_those_of_the_estimators_own_weights(loss, breaks):
    """Each point's weight is the estimate for a record that is 1 there, and 0 elsewhere."""
    count = 400
    slots = np.arange(count)
    zeros = np.where(np.random.default_rng(0).random(count) < loss, np.nan, 0.0)
    spans = [Span.of(zeros + (slots == k), PHASE, np.isin(slots, breaks)) for k in slots]
    layout, kernels = layout_of(spans[0]), phase_covariance(slots - slots[:, None])
    of_phase = PhaseFits(layout).offset_and_drift().covariances
    for method, quantity, found in [
        ("endpoints", "offset", endpoint_weights(layout).covariances[:, 0, 0]),
        ("phase-fit", "offset", of_phase[:, 0, 0]),
        ("quadratic", "drift", of_phase[:, 1, 1]),
        ("linear", "drift", FrequencyFits(layout).drift().covariances[:, 0, 0]),
    ]:
        weights = np.array([getattr(trend.fit(span, method), quantity) for span in spans])
        noises = 5 if quantity == "drift" else 3
        expected = (kernels @ weights @ weights)[:noises]
        ratios = np.sqrt(found[:noises] / expected)
        assert np.delete(ratios, 1) == pytest.approx(1, abs=0.02), method
        assert ratios[1] == pytest.approx(1, abs=0.15), method  # flicker PM is approximated


@pytest.mark.parametrize(
    ("noise", "layout", "methods"),
    [
        ("white PM", "breaks", ("phase-fit", "quadratic")),
        ("white FM", "gaps", ("endpoints", "linear")),
        ("white FM", "dead time", ("endpoints", "linear")),
        ("flicker FM", "frequency gaps", ("endpoints", "linear")),
        ("random-walk FM", "drifting", ("endpoints", "linear")),
    ],
)
def test_the_scatter_is_the_stated_uncertainty(noise, layout, methods):
    random = np.random.default_rng(1)
    drawn = [simulated_span(noise, layout, 512, random) for _ in range(120)]
    offsets, drifts = zip(*(offset_and_drift(span) for span, _ in drawn), strict=True)
    for figures, truth, method in zip((offsets, drifts), drawn[0][1], methods, strict=True):
        assert np.mean([figure.method == method for figure in figures]) > 0.75
        if figures is drifts or has_true_offset(noise):
            values, uncertainties = np.array([(f.value, f.uncertainty) for f in figures]).T
            assert 0.7 < scatter_ratio(values - truth, uncertainties) < 1.2


def test_a_random_walk_that_only_just_shows_is_allowed_for():
    random = np.random.default_rng(1)
    spans = (simulated_span("white PM to random walk", "gaps", 2048, random)[0] for _ in range(100))
    drifts = [offset_and_drift(span).drift for span in spans]
    assert np.mean([drift.is_significant for drift in drifts]) <= 0.1


def test_an_hour_of_a_healthy_caesium_has_no_significant_drift():
    hours = (white(8e-12, 3600, seed).cumsum() + white(2e-10, 3600, 99) for seed in range(20))
    drifts = [offset_and_drift(Span.of(hour, PHASE)).drift for hour in hours]
    assert max(abs(drift.value) for drift in drifts) > 1e-11
    assert sum(drift.is_significant for drift in drifts) <= 2


def test_a_daily_cycle_is_no_drift_at_any_hour_and_averages_out_in_a_week():
    t = 300.0 * np.arange(7 * 288)
    y = 1e-14 * np.sin(2 * np.pi * t / 86400) + white(1e-15, len(t))
    spaced = Measurement("frequency", 300.0)
    days = [offset_and_drift(Span.of(y[k : k + 288], spaced)).drift for k in range(0, 288, 12)]
    assert max(abs(drift.value) for drift in days) > 1.8e-14
    assert not any(drift.is_significant for drift in days)
    week = offset_and_drift(Span.of(y, spaced)).drift
    assert abs(week.value) < 2 * week.uncertainty < 4e-15


def test_a_gap_that_moves_the_mean_of_a_drifting_clock_is_in_the_uncertainty():
    y = 1e-12 * (np.arange(1000) - 499.5) + white(1e-12, 1000)
    y[600:900] = np.nan
    offset = offset_and_drift(Span.of(y, FREQUENCY)).offset
    assert offset.uncertainty == pytest.approx(abs(np.nanmean(y)), rel=0.01, abs=0)


@settings(max_examples=150, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from([PHASE, FREQUENCY, Measurement("frequency", 3.0, 1.0)]),
    st.integers(1, 90),
    st.sampled_from([0, 0.2, 0.7]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([0, 1e-12, 1e3]),
)
def test_any_short_or_ragged_record_gives_its_methods_values(seed, how, count, loss, breaks, level):
    random = np.random.default_rng(seed)
    values = np.where(random.random(count) < loss, np.nan, 1e-9 + white(level, count, seed))
    span = Span.of(values, how, random.random(count) < breaks)
    for quantity, figure, scale in zip(
        ("offset", "drift"), offset_and_drift(span), (1, 86400), strict=True
    ):
        expected = scale * getattr(trend.fit(span, figure.method), quantity)
        assert figure.value == pytest.approx(expected, nan_ok=True, abs=0)
        assert math.isnan(figure.uncertainty) or 0 <= figure.floor <= figure.uncertainty < math.inf
        assert figure.uncertainty != 0 or level == 0


def test_a_gps_receiver_has_one_offset_and_no_significant_drift():
    phase = np.loadtxt(shared("stable32/gps-1pps/phase.txt.gz"))
    offset, drift = offset_and_drift(Span.of(phase, PHASE))
    assert offset.method == "phase-fit"
    slope = np.polyfit(np.arange(len(phase)), phase, 1)[0]
    assert offset.value == pytest.approx(slope, rel=1e-6, abs=0)
    assert (offset.is_significant, drift.is_significant) == (False, False)


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (2.0301234e-9, 1.26e-13, "2.03012e-09 +/- 1.3e-13"),
        (-3.7e-15, 4e-11, "-3.7e-15 +/- 4.0e-11"),
        (1e-9, 0.0, "1.0000e-09 +/- 0.0e+00"),
        (1e-9, None, "1.0000e-09"),
    ],
)
def test_a_value_is_written_to_the_digits_of_its_uncertainty(value, uncertainty, text):
    assert with_uncertainty(value, uncertainty) == text
