"""Readings that repeat, and results that are too good."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.lab import START_NS
from support.reference import shared
from support.watched_channel import PHASE, Watched, white
from tauwatch.alerts.repeats import Repeats
from tauwatch.model.samples import SAMPLE_COLUMNS

FREQUENCY = 'kind = "frequency"\ntau0 = 1\nwindows = ["10min"]\n'
SPEC = "oadev = [[1, 1e-11], [10, 3.2e-12]]"


def repeats_of(values, at_once=10**6):
    samples, repeats = np.zeros(len(values), SAMPLE_COLUMNS), Repeats()
    samples["slot"], samples["value"] = np.arange(len(values)), values
    for start in range(0, len(values), at_once):
        repeats.add(samples[start : start + at_once])
    return repeats


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_frozen_counter_does_not_resolve_a_spec_alert(tmp_path, journal, kind):
    def noise(level, count):
        return white(level, count).cumsum() if kind == "phase" else white(level, count)

    bad = noise(2e-11, 600)
    watched = Watched(tmp_path, journal, FREQUENCY.replace("frequency", kind), SPEC).feed(bad)
    watched.feed(np.full(1000, bad[-1]), 100)
    assert (watched.states("stuck"), watched.states("spec")) == (["firing"], ["firing"])
    status = watched.status
    assert (status.state, status.verdict, status.margin) == ("stuck", "undecided", None)
    assert "stuck readings" in watched.monitor.stability("10min").warnings[-1]

    watched.restart().feed(np.full(100, bad[-1]))
    assert (watched.states("stuck"), watched.states("spec")) == (["firing"], ["firing"])

    # The stuck readings still dilute the window, though the clock is as bad as before.
    watched.feed(bad[-1] * (kind == "phase") + bad[:100], 20)
    assert (watched.states("stuck"), watched.states("spec")) == (["resolved"], ["firing"])
    assert watched.status.verdict == "undecided"

    watched.feed(noise(2e-12, 1500))
    assert (watched.states("spec"), watched.status.verdict) == (["resolved"], "pass")
    assert watched.states("too-good") == []


def test_a_channel_that_is_stuck_from_its_first_sample_never_passes(tmp_path, journal):
    watched = Watched(tmp_path, journal, PHASE, "mtie = [[1, 1e-9]]").feed(np.full(100, 3e-9))
    assert (watched.states("stuck"), watched.status.verdict) == ([], "undecided")
    assert watched.feed(np.full(600, 3e-9)).states("stuck") == ["firing"]


def test_a_freeze_within_a_backlog_is_reported_once_and_can_be_excluded(tmp_path, journal):
    y = white(2e-12, 600)
    y[320:420] = y[320]
    watched = Watched(tmp_path, journal, FREQUENCY, SPEC).feed(y).restart().feed(y[:20])
    (alert,) = watched.alerts("stuck")
    assert (alert.state, alert.size, watched.status.verdict) == ("resolved", 100, "undecided")
    span_ns = START_NS + 320 * 10**9, START_NS + 420 * 10**9
    watched.lab.annotations.add("exclusion", "cs1", *span_ns, "frozen")
    assert watched.feed([]).status.verdict == "pass"


def test_an_offset_alert_does_not_resolve_on_a_frozen_phase(tmp_path, journal):
    x = 1e-10 * np.arange(600) + white(1e-11, 600)
    channel = PHASE + 'windows = ["10min"]\nevents = { offset = 1e-11 }'
    watched = Watched(tmp_path, journal, channel).feed(np.r_[x, np.full(900, x[-1])])
    assert watched.states("offset") == ["firing"]


@pytest.mark.parametrize("at_once", [50, 10**6])
def test_a_real_counter_with_runs_of_15_is_not_stuck(at_once):
    x = np.loadtxt(shared("stable32/tic-noise-floor/phase.txt.gz"))
    assert repeats_of(x, at_once).last_stuck is None
    assert repeats_of(np.r_[x, np.full(301, x[-1])], at_once).last_stuck.first_slot >= len(x) - 15


@pytest.mark.parametrize("noise_counts", [0.15, 0.3])
def test_a_coarse_counter_whose_clock_wanders_is_not_stuck(noise_counts):
    wander = 0.5 + 2 * np.sin(np.arange(50_000) / 5000)
    assert repeats_of(np.round(wander + white(noise_counts, 50_000)), 100).last_stuck is None


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(121, 2000), st.sampled_from([7, 16, 100, 3000]))
def test_a_freeze_is_found_again_however_the_samples_are_batched(length, at_once):
    x = white(1e-11, 5000)
    x[200 : 200 + length] = x[200]
    x[2500 : 2500 + length] = x[2500]
    repeats = repeats_of(x, at_once)
    assert repeats.last_stuck[:3] == (length, 2500, 2499 + length)
    assert repeats.vary


@pytest.mark.parametrize("at_once", [100, 10**6])
def test_an_adev_that_falls_20_times_is_too_good(tmp_path, journal, at_once):
    channel = FREQUENCY.replace("10min", "1d")
    watched = Watched(tmp_path, journal, channel, SPEC).feed(white(5e-12, 2000)).restart()
    (alert,) = watched.feed(white(2.5e-13, 1800), at_once).alerts("too-good")
    assert (alert.state, alert.severity) == ("firing", "warning")
    assert alert.value == pytest.approx(2.5e-13, rel=0.2, abs=0)
    assert "too good" in watched.monitor.stability("1d").warnings[-1]
    assert watched.feed(white(5e-12, 1000), at_once).states("too-good") == ["resolved"]


def test_the_end_of_a_noisy_spell_is_not_too_good(tmp_path, journal):
    y = white(np.repeat([5e-12, 2e-10, 5e-12], [1000, 4000, 2000]), 7000)
    assert Watched(tmp_path, journal, FREQUENCY).feed(y).states("too-good") == []


@pytest.mark.parametrize(
    ("old_readings", "words"),
    [
        (np.tile(white(5e-12, 7, 1), 200), "the same 7 readings again and again"),
        (np.repeat(white(5e-12, 700, 1), 2), "its readings more than once each"),
    ],
)
def test_readings_that_vary_but_are_old_stay_stuck_through_a_restart(
    tmp_path, journal, old_readings, words
):
    watched = Watched(tmp_path, journal, FREQUENCY, SPEC).feed(white(5e-12, 700), 100)
    (alert,) = watched.feed(old_readings[:1000], 13).alerts("stuck")
    assert words in alert.summary
    assert watched.restart().feed(old_readings[1000:], 100).states("stuck") == ["firing"]
    assert watched.status.verdict != "pass"
    assert watched.feed(white(5e-12, 200, 2), 20).states("stuck") == ["resolved"]


@settings(max_examples=30)
@given(st.integers(0, 2**16), st.floats(0.003, 3), st.sampled_from([0.5, 1 / 3, 0.25, 1.4]))
def test_the_patterns_of_a_coarse_counter_are_its_own(seed, noise_counts, counts_per_reading):
    """The clock drifts through a frequency at which the counts go round exactly."""
    t = np.arange(-10_000, 10_000)
    phase = np.round(counts_per_reading * t + 1e-7 * t**2 + white(noise_counts, len(t), seed))
    assert repeats_of(1e-9 * np.diff(phase), 500).last_stuck is None
