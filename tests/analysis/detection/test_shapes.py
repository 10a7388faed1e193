"""Jumps and excursions of many shapes. The noise is 10 ps of white PM unless a test says more."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import power_law, samples_of
from support.shapes import SHAPES, slew
from tauwatch.analysis import find_outliers, find_steps
from tauwatch.analysis.detection.edges import SampleArray
from tauwatch.analysis.detection.holes import HoleDetector, detect_with_holes
from tauwatch.analysis.detection.outliers import OutlierDetector
from tauwatch.model.events import NO_SIZES, JumpSizes
from tauwatch.model.measurement import Measurement

T = np.arange(2000)
PHASE = Measurement("phase", 1.0)
FIFTY_NS = JumpSizes(phase_s=5e-8)


def clock(exponent=0, seed=0):
    return 1e-11 * power_law(exponent, len(T), np.random.default_rng(seed)) + 1e-9 * T


def about(size, rel=0.05):
    return pytest.approx(size, rel=rel, abs=0)


def judged(values, measurement=PHASE, sizes=NO_SIZES, segments=0):
    """The outliers' slots, and each event's type, slot and size."""
    samples = samples_of(values, segments)
    outliers, events = detect_with_holes(samples, measurement, sizes)
    steps = [(event.type, event.tag_ns // 10**9, event.size) for event in events]
    return samples["slot"][outliers].tolist(), steps


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("exponent", "size", "at"), [(0, 1e-6, 1000), (-2, -2e-8, 611)])
def test_a_jump_of_any_shape_is_one_step_and_has_no_outlier(shape, exponent, size, at):
    x = clock(exponent) + size * SHAPES[shape](T - at)
    assert judged(x) == ([], [("phase-step", at, about(size))])


@pytest.mark.parametrize("shape", ["overshoot", "slew of 5", "ringing"])
@pytest.mark.parametrize("gap_start", [980, 994, 996, 998, 1001, 1003, 1012])
def test_so_is_one_in_or_beside_a_gap(shape, gap_start):
    x = clock() + 1e-6 * SHAPES[shape](T - 1000)
    x[gap_start : gap_start + 4] = np.nan
    (step,) = find_steps(x)
    assert (step.type, step.size) == ("phase-step", about(1e-6))
    assert 1000 <= step.index <= 1007


@pytest.mark.parametrize("samples", [10, 20])
def test_a_slew_that_no_single_sample_shows_is_found_in_every_eighth(samples):
    x = clock() + 4e-10 * slew(samples)(T - 1000)
    assert judged(x) == ([], [("phase-step", pytest.approx(1004, abs=8), about(4e-10, 0.2))])


def test_a_wild_reading_before_a_step_is_an_outlier():
    x = clock() + 1e-8 * (T >= 1000)
    x[996] = 9.91e37
    assert judged(x) == ([996], [("phase-step", 1000, about(1e-8))])


@pytest.mark.parametrize("length", [2, 3, 8])
@pytest.mark.parametrize("is_flat", [True, False])
@pytest.mark.parametrize("gap", ["none", "before", "after", "within", "near"])
def test_a_short_excursion_is_a_run_of_outliers(length, is_flat, gap):
    x, run = clock(-2), np.arange(1000, 1000 + length)
    if gap == "within":
        run[1:] += 30
    x[run] += 1e-7 * (1 if is_flat else np.array([3, -1, 2, 5, -4, 1, 2, -2])[:length])
    start = {"before": 970, "after": 1000 + length, "within": 1001, "near": 1005 + length}
    if gap in start:
        x[start[gap] : start[gap] + 30] = np.nan
    assert judged(x) == (run.tolist(), [])


def test_a_run_beside_a_break_or_at_the_end_of_the_record_is_outliers():
    x, bad = clock() + 0.1 * (T >= 1000), [997, 998, 999, 1000, 1001, 1997, 1998, 1999]
    x[bad] += 1e-7
    assert judged(x, segments=T >= 1000) == (bad, [])


def test_a_run_at_a_gap_does_not_hide_the_step_in_it():
    x = clock() + 1e-9 * (T >= 1000)
    x[970:1000] = np.nan
    x[1000:1006] += 1e-6
    assert judged(x) == ([*range(1000, 1006)], [("phase-step", 1000, about(1e-9))])


def test_a_longer_excursion_is_two_steps():
    x = clock() + 1e-7 * ((T >= 1000) & (T < 1012))
    assert judged(x) == (
        [],
        [("phase-step", 1000, about(1e-7)), ("phase-step", 1012, about(-1e-7))],
    )


@pytest.mark.parametrize("level", [0, 1.23e-7])
@pytest.mark.parametrize("size", [1e-3, -6e-8])
def test_among_equal_readings_a_configured_size_decides(level, size):
    x = np.full(len(T), level, float)
    x[[300, 350, 351]] += size
    x[600] += 1e-8  # this could be one count
    x[900:] += size
    x[1500:1510] = np.nan
    x[1510:] += size
    steps = [("phase-step", slot, about(size)) for slot in (900, 1510)]
    assert judged(x, sizes=FIFTY_NS) == ([300, 350, 351], steps)


def test_a_configured_size_finds_one_count_and_never_the_noise():
    counts = 6e-8 * (T // 400)
    assert judged(counts) == ([], [])
    assert [step[1] for step in judged(counts, sizes=FIFTY_NS)[1]] == [400, 800, 1200, 1600]
    assert judged(clock(), sizes=JumpSizes(1e-12, 1e-13)) == ([], [])


@pytest.mark.parametrize("shape", ["step", "overshoot", "slew of 5", "ringing"])
def test_a_slip_shows_in_frequency_readings_unless_they_have_dead_time(shape):
    y = np.diff(clock() + 1e-7 * SHAPES[shape](T - 1000), prepend=np.nan) / 10
    assert judged(y, Measurement("frequency", 10.0))[1] == [("phase-step", 1000, about(1e-7))]
    assert judged(y, Measurement("frequency", 10.0, gate_s=5.0))[1] == []


def test_an_excursion_of_phase_is_no_slip_in_frequency_readings():
    y = np.diff(clock() + 1e-7 * np.isin(T, [1000, 1001, 1002]), prepend=np.nan)
    assert np.flatnonzero(find_outliers(y, "frequency")).tolist() == [1000, 1003]
    assert find_steps(y, kind="frequency") == []


@pytest.mark.parametrize("shape", ["overshoot", "slew of 5", "slew of 12"])
def test_a_frequency_jump_of_any_shape_is_one_step(shape):
    x = clock(-2) + 1e-9 * np.cumsum(SHAPES[shape](T - 1000))
    assert judged(x) == ([], [("frequency-step", pytest.approx(1003, abs=3), about(1e-9))])


@pytest.mark.parametrize("period", [4.01, 8.02])
def test_a_fast_sawtooth_is_noise(period):
    assert judged(clock() + 2e-8 * (T / period % 1)) == ([], [])


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["phase", "frequency"]))
def test_verdicts_on_any_shapes_do_not_depend_on_batches_or_restarts(seed, kind):
    random = np.random.default_rng(seed)
    x = clock(seed=seed)
    for at in random.integers(0, len(T), 10):
        size = 10 ** random.uniform(-10, -7)
        x += size * SHAPES[random.choice(list(SHAPES))](T - at) * (random.random() < 0.6)
        x[at + random.integers(-20, 20) :][: random.integers(4)] += size
        x[at + random.integers(-12, 12) :][: random.choice([0, 0, 2, 6, 90])] = np.nan
    samples, measurement = samples_of(x if kind == "phase" else np.diff(x)), Measurement(kind, 1.0)

    def run(batches, restart_chance):
        outliers, events, stop, detector, holes = [], [], 0, None, None
        while stop < len(samples):
            if detector is None or random.random() < restart_chance:
                stop = len(outliers)
                detector = OutlierDetector(measurement, samples[:stop], FIFTY_NS)
                slot = int(samples["slot"][stop - 1]) if stop else -1
                holes = HoleDetector(SampleArray(samples), measurement, slot, FIFTY_NS)
            start, stop = stop, stop + random.choice(batches)
            verdicts = detector.detect(samples[start:stop])
            outliers += verdicts.outliers[: verdicts.settled].tolist()
            events += verdicts.events + holes.detect(verdicts.samples, verdicts.settled)
        return outliers, sorted(events, key=lambda event: (event.tag_ns, event.type, event.size))

    assert run([1, 3, 10, 70], 0.1) == run([len(T)], 0)


@settings(max_examples=40)
@given(st.integers(0, 2**16), st.integers(22, 60))
def test_a_burst_of_bad_readings_does_not_hide_the_next(seed, apart):
    x, random = clock(seed=seed), np.random.default_rng(seed)
    bad = [start + k for start in (1000, 1000 + apart) for k in range(6)]
    x[bad] += 1e-7 * random.uniform(1, 3, len(bad))
    assert judged(x) == (bad, [])


@pytest.mark.parametrize("at", [996, 1000])
def test_a_bad_reading_beside_a_short_gap_is_not_thinned_out_by_it(at):
    x = clock()
    x[997:1000] = np.nan
    x[at] += 2.5e-10
    assert judged(x) == ([at], [])
    assert judged(x[: at + 1]) == ([at], [])


def test_a_lasting_rise_in_white_fm_is_no_slew_soon_after_it_began():
    for seed in range(60):
        wander = np.cumsum((T >= 1000) * np.random.default_rng(seed).normal(size=len(T)))
        _, steps = judged(clock(seed=seed + 100) + 1e-10 * wander)
        assert [step for step in steps if step[1] > 1050] == []
