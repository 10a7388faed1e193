"""A DMTD whose offset oscillator is off, against the phases of two simulated beat notes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.dual_mixer import adev_ratio, read, simulate, taken_by_a_busy_counter
from support.hand_lab import HandLab
from support.lab import START_NS, ManualClock
from tauwatch.model.samples import Reading
from tauwatch.service.runtime.status import status_of
from tauwatch.storage.journal import Journal

NOISE_S = 1e-12  # seven sigmas of a step


def false_step_s(samples, truth_s):
    """The largest step of the error within a segment."""
    error_s = np.array([sample.value for sample in samples]) - truth_s
    is_joined = np.diff([sample.segment for sample in samples]) == 0
    return np.abs(np.diff(error_s))[is_joined].max()


def has_warning(channel, words):
    return any(words in warning for warning in channel.builder.warnings)


@pytest.mark.parametrize(
    ("timing", "offset"),
    [("instrument", "below"), ("coarse", "above"), ("arrival", "below"), ("timer", "above")],
)
@pytest.mark.parametrize(("y", "ahead_s"), [(1e-9, 6e-8), (0, 0)], ids=["once", "on the boundary"])
def test_an_offset_oscillator_1e_9_off_leaves_adev_right(journal, timing, offset, y, ahead_s):
    run = simulate(100, 1e-9, y, ahead_s, offset)
    channel = read(journal, run, timing, offset)
    samples = channel.samples
    assert false_step_s(samples, run.truth_s) < NOISE_S
    assert [adev_ratio(samples, run.truth_s, m) for m in (1, 10, 100)] == pytest.approx(
        [1, 1, 1], abs=0.15
    )
    assert samples[450].segment == samples[-1].segment
    assert channel.builder.beat_hz == pytest.approx(9.99 if offset == "below" else 10.01, abs=1e-4)
    assert has_warning(channel, "the beat is measured as")


@pytest.mark.parametrize("timing", ["coarse", "timer"])
def test_a_beat_that_is_right_is_left_alone(journal, timing):
    run = simulate(60, 0, 0, 0)
    channel = read(journal, run, timing)
    assert np.ptp(channel.column("value") - run.truth_s) < 1e-14
    assert (set(channel.column("segment")), channel.builder.warnings) == ({0}, [])


@settings(max_examples=6, derandomize=True, deadline=None)
@given(
    error=st.sampled_from([1e-11, -1e-10, 1e-9, -1e-8, 1.5e-8]),
    y=st.sampled_from([-8e-9, 5e-9]),
    timing=st.sampled_from(["instrument", "coarse", "timer"]),
    offset=st.sampled_from(["below", "above"]),
)
def test_spillovers_leave_no_step_and_no_frequency_bias(tmp_path_factory, error, y, timing, offset):
    run = simulate(70, error, y, offset=offset)
    with Journal(tmp_path_factory.mktemp("journal")) as journal:
        samples = read(journal, run, timing, offset).samples
    assert samples[250].segment == samples[-1].segment
    error_s = np.array([sample.value for sample in samples]) - run.truth_s
    assert np.ptp(error_s[250:]) < 2 * NOISE_S


@pytest.mark.parametrize(
    ("timing", "y", "ahead_s", "jump_s"),
    [
        ("instrument", 1e-9, 7e-8, 2e-11),  # in the reading that first spills over
        ("timer", 0, 0, -2e-11),
        ("timer", 0, 9e-8, 2e-8),  # it makes the first spillover
    ],
)
def test_a_true_jump_at_a_spillover_is_kept(journal, timing, y, ahead_s, jump_s):
    plain = simulate(40, -1e-9, y, ahead_s)
    spills = np.flatnonzero(np.abs(np.diff(plain.intervals_s)) > 0.05)
    before = spills[0] if y else 300
    run = simulate(40, -1e-9, y, ahead_s, jump=(plain.starts_s[before] + 0.05, jump_s))
    earlier, later = read(journal, run, timing).samples[before : before + 2]
    assert later.segment == earlier.segment
    assert later.value - earlier.value - 0.1 * y == pytest.approx(jump_s, rel=0.03, abs=0)


def test_coarse_tags_leave_a_jump_at_the_first_spillover_unsure_by_one_step(journal):
    """Until a spillover, it is not known whether the tags are those of the starts or the stops."""
    plain = simulate(40, -1e-9, 1e-9, 7e-8)
    before = np.flatnonzero(np.abs(np.diff(plain.intervals_s)) > 0.05)[0]
    run = simulate(40, -1e-9, 1e-9, 7e-8, jump=(plain.starts_s[before] + 0.05, 1e-9))
    earlier, later = read(journal, run, "coarse").samples[before : before + 2]
    assert later.segment == earlier.segment
    assert later.value - earlier.value - 1e-10 == pytest.approx(1e-9, abs=1.1e-10)


@pytest.mark.parametrize(
    ("error", "y", "ahead_s"), [(1e-9, 2e-9, 6e-8), (-1e-9, -2e-9, 6e-8), (1e-9, 0, 0)]
)
def test_a_counter_that_misses_starts_and_is_logged_at_its_stops_leaves_no_step(
    journal, error, y, ahead_s
):
    run = simulate(60, error, y, ahead_s)
    channel = read(journal, run, "logger", keep=taken_by_a_busy_counter(run))
    changes_s, slots, breaks = (np.diff(channel.column(c)) for c in ("value", "slot", "segment"))
    assert np.abs(changes_s - slots * np.median(changes_s / slots))[breaks == 0].max() < NOISE_S
    assert not breaks[-200:].any()


def test_a_counter_that_misses_most_starts_on_the_boundary_is_told_why(journal):
    run = simulate(30, 0, 0, 1e-7 - 1e-12)
    channel = read(journal, run, "logger", keep=taken_by_a_busy_counter(run))
    assert "the counter may be missing starts" in channel.builder.problem


def test_a_spillover_that_nothing_explains_is_a_break_that_names_its_size(journal):
    channel = read(journal, simulate(30, -1e-9, 2e-9, 6e-8), "timer")
    assert channel.samples[-1].segment == 1
    assert has_warning(channel, "a spillover left a step of 1e-10 s")


def test_readings_of_every_tenth_beat_warn_that_it_is_not_measured(journal):
    run = simulate(400, 1e-9, 0)
    channel = read(journal, run, "timer", keep=slice(None, None, 10), tau0=1.0)
    assert channel.builder.beat_hz is None
    assert has_warning(channel, "do not come at the pace of the beat")


@pytest.mark.parametrize("ahead_s", [6e-8, 0], ids=["inside", "on the boundary"])
def test_precise_tags_follow_a_wandering_offset_oscillator(journal, ahead_s):
    """The wander moves an interval by 14 ps, and the tags' rounding to 1 us is what remains."""
    run = simulate(200, 1e-9, 0, ahead_s, wander=(2e-10, 1000))
    samples = read(journal, run, "instrument").samples
    assert adev_ratio(samples[100:], run.truth_s[100:], 300) == pytest.approx(1, abs=0.3)


def test_a_wander_that_cannot_be_followed_is_named(journal):
    channel = read(journal, simulate(200, 1e-9, 0, wander=(1e-9, 600)), "coarse")
    assert has_warning(channel, "the offset oscillator has wandered")


@pytest.mark.parametrize(("timing", "is_joined"), [("instrument", True), ("timer", False)])
def test_a_first_spillover_in_a_gap_leaves_no_false_step(journal, timing, is_joined):
    run, keep = simulate(50, -1e-9, 1e-9, 7e-8), np.r_[0:250, 350:495]
    channel = read(journal, run, timing, keep=keep)
    samples = channel.samples
    assert false_step_s(samples, run.truth_s[keep]) < NOISE_S
    assert (samples[249].segment == samples[250].segment) == is_joined
    assert has_warning(channel, "spilled over in a gap") != is_joined


@pytest.mark.parametrize("timing", ["instrument", "timer"])
@pytest.mark.parametrize(("y", "ahead_s"), [(2e-9, 7e-8), (0, 0)])
def test_a_restart_goes_on_with_the_measured_beat(journal, timing, y, ahead_s):
    run, clock = simulate(80, 1e-9, y, ahead_s), ManualClock()
    stored = read(journal, run, timing, keep=slice(400), clock=clock).samples
    samples = read(journal, run, timing, keep=slice(420, None), clock=clock).samples
    assert samples[:400] == stored
    assert samples[399].segment == samples[-1].segment
    assert false_step_s(samples, np.delete(run.truth_s, range(400, 420))) < NOISE_S


def test_a_beat_that_is_far_off_is_named_as_the_cause_of_the_spacing(journal):
    channel = read(journal, simulate(20, 0.998e-7, 0), "instrument")
    assert "the beat seems to be 9.00" in channel.builder.problem


def test_the_status_and_the_results_name_the_beat(tmp_path):
    run = simulate(20, 1e-9, 0)
    keys = 'kind = "phase"\ntau0 = 0.1\ndmtd = { carrier = 10e6, beat = 10.0, offset = "below" }'
    readings = [
        Reading(f"{interval_s:.12f}", interval_s, START_NS + round(start_s * 1e9))
        for start_s, interval_s in zip(run.starts_s.tolist(), run.intervals_s.tolist(), strict=True)
    ]
    with HandLab(tmp_path, keys) as hand:
        hand.receive(20, readings)
        hand.settle()
        ((name, status),) = status_of(hand.lab).channels.items()
        warnings = hand.lab.monitors[name].stability("1h").warnings
    assert status.beat == pytest.approx(9.99, abs=1e-5)
    assert "the beat is measured as 9.99 Hz, not 10 Hz" in status.warnings[0]
    assert status.warnings[0] in warnings
