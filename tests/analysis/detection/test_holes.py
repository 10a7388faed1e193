"""Jumps across gaps and breaks. The noise is 10 ps, or 1e-11, unless a test says otherwise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.reference import power_law, samples_of
from tauwatch.analysis import find_steps
from tauwatch.analysis.detection.changes import change_across
from tauwatch.analysis.detection.edges import SampleArray
from tauwatch.analysis.detection.holes import HoleDetector, detect_with_holes
from tauwatch.analysis.detection.outliers import UNSETTLED, detect_all
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SLOT_IN_DOUBT

PHASE = Measurement("phase", 1.0)
T = np.arange(6000)


def noise(count=6000, exponent=0, seed=0):
    return 1e-11 * power_law(exponent, count, np.random.default_rng(seed))


def about(size, rel=0.05):
    return pytest.approx(size, rel=rel, abs=0)


def steps(samples, kind="phase", tau0=1.0):
    events = detect_with_holes(samples, Measurement(kind, tau0))[1]
    return [(event.type, event.tag_ns // 10**9, event.size) for event in events]


def without(values, *holes, segments=0):
    values = values.copy()
    for start, stop in holes:
        values[start:stop] = np.nan
    return samples_of(values, segments)


@pytest.mark.parametrize("missing", [1, 3, 4, 30, 200])
@pytest.mark.parametrize(("exponent", "size"), [(0, 2e-10), (-2, 5e-9), (-4, 1e-6)])
def test_a_phase_step_in_a_gap_is_found_once_under_offset_and_drift(missing, exponent, size):
    x = noise(exponent=exponent) + 1e-6 * T + 1e-13 * T**2
    hole = 5000 - missing, 5000
    assert steps(without(x, hole)) == []
    assert steps(without(x + size * (T >= 5000), hole)) == [("phase-step", 5000, about(size, 0.3))]


def test_the_library_finds_a_microsecond_in_four_missing_pulses():
    x = noise() + 1e-6 * (T >= 3002)
    x[3000:3004] = np.nan
    (step,) = find_steps(x)
    assert (step.type, step.index, step.size) == ("phase-step", 3004, about(1e-6, 1e-4))


@pytest.mark.parametrize("is_break", [False, True])
@pytest.mark.parametrize("missing", [0, 2, 100])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_frequency_step_in_a_hole_is_found_once_and_is_no_phase_step(kind, missing, is_break):
    y = noise() + 1e-7 + 1e-13 * T + 1e-9 * (3000 - missing // 3 <= T)
    later = (T >= 3000) & is_break
    values = 10 * np.cumsum(y) + 0.3 * later if kind == "phase" else y
    found = steps(without(values, (3000 - missing, 3000), segments=later), kind, tau0=10.0)
    assert found == [("frequency-step", pytest.approx(3000, abs=1), about(1e-9))]


def test_a_frequency_step_that_is_small_beside_the_noise_shows_later():
    later = T >= 4000
    x = 400 * noise() + 1e-9 * (T - 4000) * later + 0.1 * later
    samples = samples_of(x, later)
    assert steps(samples[:4200]) == []
    assert steps(samples) == [("frequency-step", 4000, about(1e-9, 0.1))]


@pytest.mark.parametrize("offset", [-300, -40, -10, -3, 3, 10, 20, 40, 300])
@pytest.mark.parametrize("type_", ["phase-step", "frequency-step"])
def test_a_step_beside_a_gap_is_not_found_again_in_it(type_, offset):
    slot = 4000 + offset if offset > 0 else 3900 + offset
    x = noise() + 1e-8 * (slot <= T if type_ == "phase-step" else np.maximum(T - slot + 1, 0))
    found = steps(without(x, (3900, 4000)))
    assert [(step[0], step[2]) for step in found] == [(type_, about(1e-8, 0.2))]


@pytest.mark.parametrize("bad", [[2899], [3000], [2899, 3000], [3000, 3001], [2897], [3002]])
@pytest.mark.parametrize("size", [0, 1e-9])
def test_outliers_at_the_edges_neither_make_nor_hide_a_step(bad, size):
    x = noise() + 1e-6 * T + size * (T >= 3000)
    x[bad] -= 1e-3
    in_gap = [step for step in steps(without(x, (2900, 3000))) if abs(step[2]) < 1e-4]
    assert in_gap == ([("phase-step", 3000, about(size))] if size else [])


@pytest.mark.parametrize("between", [8, 20, 100])
def test_holes_close_together_each_have_their_own_step(between):
    second = 3050 + between
    holes = (3000, 3050), (second, second + 50)
    for sizes in [(1e-8, 0), (0, 1e-8), (1e-8, 1e-8)]:
        x = noise() + sizes[0] * (T >= 3050) + sizes[1] * (second + 50 <= T)
        expected = [("phase-step", h[1], about(s)) for h, s in zip(holes, sizes, strict=True) if s]
        assert steps(without(x, *holes)) == expected


def test_a_few_samples_between_two_holes_count_as_part_of_them():
    x = noise() + 1e-8 * (T >= 3020)
    x[3050] = 1.0
    assert steps(without(x, (3000, 3050), (3051, 3100))) == [("phase-step", 3100, about(1e-8))]


def test_a_history_of_bursts_serves():
    t = np.arange(40_000)
    x = noise(len(t), -2) + 1e-8 * (t >= 35_000)
    x[t % 1000 >= 60] = np.nan
    assert steps(samples_of(x)) == [("phase-step", 35_000, about(1e-8, 0.2))]


@pytest.mark.parametrize("exponent", [0, -2, -4])
def test_a_gap_far_longer_than_the_history_is_judged_with_caution(exponent):
    t = np.arange(90_000)
    x = noise(len(t), exponent) + 1e-7 * np.sin(t / 13_751)  # a daily cycle
    assert steps(without(x, (2000, 88_400))) == []
    assert [step[:2] for step in steps(without(x + (t > 9000), (2000, 88_400)))] == [
        ("phase-step", 88_400)
    ]


def test_the_record_cannot_tell_without_history_or_without_a_count():
    assert change_across(SampleArray(samples_of(noise())), PHASE, 40, 50) == (None, None)
    assert change_across(SampleArray(samples_of(noise())), PHASE, 5000, 5995) == (None, None)
    assert change_across(SampleArray(samples_of(T // 3000)), PHASE, 2990, 3010) == (None, None)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_count_of_a_coarse_counter_is_no_jump_and_ten_are(kind):
    counts = np.round(T / 1500)  # which moves within the gap
    assert steps(without(1e-9 * counts, (5240, 5260)), kind) == []
    found = steps(without(1e-9 * (counts + 9 * (T >= 5260)), (5240, 5260)), kind)
    assert found == [(f"{kind}-step", 5260, about(1e-8))]


@pytest.mark.parametrize("seed", range(5))
def test_a_rise_in_noise_is_no_jump(seed):
    x = noise(seed=seed) * np.where(T < 3000, 1, 100)
    assert steps(without(x, (2950, 3000))) == []


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_samples_whose_slot_is_in_doubt_are_missing(kind):
    samples = samples_of(noise() + 1e-8 * (T >= 4000))
    for doubtful in (slice(1000, 1001), slice(2000, 2300), slice(3950, 4000)):
        samples["flags"][doubtful] = SLOT_IN_DOUBT
        samples["value"][doubtful] = 1e-3
    assert not detect_all(samples, Measurement(kind, 1.0))[0].any()
    assert steps(samples, kind) == [(f"{kind}-step", 4000, about(1e-8))]


def test_the_sigma_is_that_of_the_change():
    source = SampleArray(samples_of(noise(60_000, -2) + noise(60_000, 0, seed=1)))
    changes = [change_across(source, PHASE, s, s + 100) for s in range(9000, 59_000, 500)]
    for of_one_kind in zip(*changes, strict=True):
        assert 0.75 < np.std([change.size / change.sigma for change in of_one_kind]) < 1.2


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["phase", "frequency"]))
def test_verdicts_do_not_depend_on_batches_or_restarts(seed, kind):
    random = np.random.default_rng(seed)
    values, segments = noise(seed=seed), np.zeros(len(T), int)
    for slot in random.integers(500, len(T), 8):
        values[slot:] += 1e-11 * 10 ** random.uniform(-1, 2.5)
        values[slot - random.choice([1, 3, 20]) : slot] = np.nan
        segments[slot:] += random.random() < 0.3
    samples, measurement = samples_of(values, segments), Measurement(kind, 1.0)
    last = len(samples) - UNSETTLED
    whole = HoleDetector(SampleArray(samples), measurement, -1).detect(samples, last)

    events, settled, detector = [], 0, None
    buffer = samples.copy()  # the detector must not depend on samples that are yet to come
    buffer["value"] = np.nan
    source = SampleArray(buffer)
    while settled < last:
        stop = min(settled + random.choice([1, 7, 300]), last)
        buffer[: stop + UNSETTLED] = samples[: stop + UNSETTLED]
        if detector is None or random.random() < 0.3:
            detector = HoleDetector(source, measurement, int(samples["slot"][settled]) - 1)
        events += detector.detect(samples[settled : stop + UNSETTLED], stop - settled)
        settled = stop
    assert events == whole
