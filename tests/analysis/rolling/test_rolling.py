from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from support.reference import samples_of, slow_deviation
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.rolling.sums import Rolling
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.measurement import Measurement

PHASE = Measurement("phase", 0.5)
MEASUREMENTS = [PHASE, Measurement("frequency", 1.0), Measurement("frequency", 3.0, 1.0)]
GAPS = st.sampled_from(["partial", "strict"])


def request_for(factors):
    return Request(dict.fromkeys(["oadev", "mdev", "tdev", "ohdev", "mtie", "tierms"], factors))


def write(rolling, samples):
    none = np.zeros(len(samples), bool)
    rolling.write(samples, none, none)


def assert_same(rolled, batch):
    rolled, batch = asdict(rolled), asdict(batch)
    for name, points in batch.pop("statistics").items():
        for ours, expected in zip(rolled["statistics"][name], points, strict=True):
            for key in ["alpha", *(key for key in ("lo", "hi", "edf") if expected[key] is None)]:
                assert ours.pop(key) == expected.pop(key)
            assert ours == pytest.approx(expected, rel=1e-9, abs=0)
    del rolled["statistics"]
    for key in ("offset", "drift_per_day", "offset_uncertainty", "drift_uncertainty_per_day"):
        assert (rolled.pop(key) or 0) == pytest.approx(batch.pop(key) or 0, rel=1e-9, abs=0)
    assert rolled == batch


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.sampled_from(MEASUREMENTS),
    st.sampled_from([8, 100, 1024, 1500, 3072]),
    st.sampled_from([0, 0.001, 0.02, 0.1]),
    st.booleans(),
    GAPS,
)
def test_equals_the_batch_result_whatever_comes(seed, measurement, window, loss, interpolate, gaps):
    """Gaps, outages longer than the window, breaks, huge steps, and verdicts that change."""
    random = np.random.default_rng(seed)
    count, interpolate = 20000, interpolate and measurement.kind == "phase"
    values = 1e-7 + 1e-12 * random.normal(size=count)
    values[random.integers(count) :] += 1e-4
    values[random.integers(count)] = 1.0
    values[random.random(count) < loss] = np.nan
    for start in random.integers(count, size=2):
        values[start : start + random.choice([3, window - 1, window, 2 * window])] = np.nan
    samples = samples_of(values, np.cumsum(random.random(count) < 2e-4))
    factors = measurement.factors("decade", window // 2)
    rolling = Rolling(measurement, window, request_for(factors).factors, interpolate, gaps)
    excluded = np.zeros(len(samples), bool)
    stop = 0
    while stop < len(samples):
        start = max(0, stop - random.integers(40))
        stop = min(len(samples), stop + random.choice([1, 7, 500, 4000]))
        excluded[start + 1 : stop] = random.random(stop - start - 1) < loss
        rolling.write(samples[start:stop], excluded[start:stop], excluded[start:stop])
        slots = random.choice([window, window // 2])
        span = rolling.span(slots)
        assert samples["slot"][stop - 1] == span.last_slot < span.first_slot + slots
        inside = slice(np.searchsorted(samples["slot"], span.first_slot), stop)
        batch = Window.whole(
            samples[inside], measurement, excluded[inside], excluded[inside], interpolate, gaps
        )
        assert_same(summarise(span, request_for(factors)), summarise(batch, request_for(factors)))


@pytest.mark.parametrize("measurement", MEASUREMENTS[:2])
@pytest.mark.parametrize("huge", [1.0, 1e9])
def test_a_huge_excursion_leaves_nothing_behind(measurement, huge):
    values = 1e-12 * np.random.default_rng(1).normal(size=6000)
    values[5500:5590] += huge
    segments = np.arange(6000) >= 5900
    rolling = Rolling(measurement, 400, request_for([1, 16]).factors)
    for piece in np.array_split(samples_of(values, segments), 50):
        write(rolling, piece)
    result = summarise(rolling.span(400), request_for([1, 16]))
    assert result.segments == 2
    for name, points in result.statistics.items():
        assert len(points) == 2
        for point in points:
            value, terms = slow_deviation(
                name, values[-400:], point.m, measurement.tau0_s, measurement.kind, segments[-400:]
            )
            assert (point.value, point.n) == (pytest.approx(value, rel=1e-9, abs=0), terms)


def test_the_memory_held_does_not_grow():
    rolling = Rolling(PHASE, 1000, {"oadev": [1]})
    for piece in np.array_split(samples_of(np.zeros(200_000)), 2000):
        write(rolling, piece)
    assert len(rolling.span(1000).phase) < 8000


def test_only_isolated_gaps_are_interpolated_and_the_result_says_so():
    x = np.arange(100.0)
    x[[20, 50, 51, 70]] = np.nan
    rolling = Rolling(PHASE, 100, {"oadev": [1]}, interpolate=True)
    write(rolling, samples_of(x, np.arange(100) >= 70))
    result = summarise(rolling.span(100), request_for([1]))
    assert (result.samples, result.missing, result.interpolated) == (96, 4, 1)
    assert (result.statistics["oadev"][0].value, result.statistics["oadev"][0].n) == (0, 98 - 4 - 3)
    assert "isolated phase gaps filled by interpolation: 1" in result.warnings


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(MEASUREMENTS[:2]), st.booleans(), GAPS)
def test_terms_that_span_several_blocks(seed, measurement, interpolate, gaps):
    """With gaps, breaks, revised verdicts, and a huge step that leaves the window.

    MTIE is compared with a scan of every window, and MDEV with the batch result.
    """
    random, window, count = np.random.default_rng(seed), 9000, 30000
    factors, is_phase = [1, 37, 1023, 1024, 2500, 4100], measurement.kind == "phase"
    values = 1e-12 * random.normal(size=count)
    values[random.integers(5000)] = 1.0
    for start in random.integers(count, size=4):
        values[start : start + random.choice([1, 1, 150, 2100])] = np.nan
    samples = samples_of(values, np.arange(count) >= random.integers(count))
    interpolate, request = interpolate and is_phase, Request({"mtie": factors, "mdev": factors})
    rolling = Rolling(measurement, window, request.factors, interpolate, gaps)
    stop = 0
    while stop < len(samples):
        start, stop = stop, min(len(samples), stop + random.choice([3, 900, 5000]))
        doubted = np.arange(start, stop) == stop - 2
        rolling.write(samples[start:stop], doubted, doubted)
        write(rolling, samples[max(start, stop - 3) : stop])
        span = rolling.span(window)
        inside = samples[np.searchsorted(samples["slot"], span.first_slot) : stop]
        rolled, none = summarise(span, request), np.zeros(len(inside), bool)
        batch = Window.whole(inside, measurement, none, none, interpolate, gaps)
        assert_same(rolled, summarise(batch, request))
        points = rolled.statistics["mtie"]
        expected = scanned_mtie(inside, factors, is_phase, interpolate)
        assert {p.m: p.n for p in points} == {m: n for m, (_, n) in expected.items() if n}
        for point in points:
            assert point.value == pytest.approx(expected[point.m][0], rel=1e-9, abs=0)


def scanned_mtie(samples, factors, is_phase, interpolate):
    """Return each factor's widest range and its windows with both ends, by scipy's filters."""
    is_cut = np.diff(samples["segment"]) != 0
    if not is_phase:
        is_cut |= np.diff(samples["slot"]) > 1
    found = dict.fromkeys(factors, (0, 0))
    segments = np.split(samples, np.flatnonzero(is_cut) + 1)
    stops = [segment["slot"][0] for segment in segments[1:]] + [samples["slot"][-1] + 1]
    for segment, stop in zip(segments, stops, strict=True):
        x = np.full(stop - segment["slot"][0], np.nan)
        x[segment["slot"] - segment["slot"][0]] = segment["value"]
        if interpolate:
            x[1:-1] = np.where(np.isnan(x[1:-1]), (x[:-2] + x[2:]) / 2, x[1:-1])
        x = x if is_phase else np.r_[0, segment["value"].cumsum()]
        for m in (m for m in factors if m < len(x)):
            highs = maximum_filter1d(np.nan_to_num(x, nan=-np.inf), m + 1)
            lows = minimum_filter1d(np.nan_to_num(x, nan=np.inf), m + 1)
            widest = (highs - lows)[(m + 1) // 2 :][: len(x) - m].max()
            windows = np.count_nonzero(~np.isnan(x[m:] + x[:-m]))
            found[m] = max(found[m][0], widest), found[m][1] + windows
    return found
