"""The rules `offset` and `drift`: what wakes nobody, what is caught, and what is not judged."""

import numpy as np
import pytest

from support.watched_channel import PHASE, Watched, white

TAU0_S, DAY = 300, 288
MASER = f'kind = "phase"\ntau0 = {TAU0_S}\nwindows = ["6h", "1d"]\n'
DRIFT = MASER + "events = { drift_per_day = 2e-15, frequency_jump = false }"
HOUR = PHASE + 'windows = ["1h"]\n'
OFFSET = HOUR + "events = { offset = 1e-12, phase_jump = false, frequency_jump = false }"


def maser(days, daily=1e-14, hour=0, extra=0.0):
    """Its phase. `extra` is added to its frequency."""
    t = np.arange(round(days * DAY)) / DAY
    y = white(1e-13 / TAU0_S**0.5, len(t)) + daily * np.sin(2 * np.pi * (t + hour / 24))
    return TAU0_S * (y + extra).cumsum() + white(5e-12, len(t), seed=1)


def rules(watched):
    return [alert.rule for alert in watched.lab.alert_log.all()]


@pytest.mark.parametrize(("days", "hour"), [(8, 0), (1.5, 3), (1.5, 15)])
def test_a_daily_wander_raises_nothing_and_the_limit_is_reported(tmp_path, journal, days, hour):
    watched = Watched(tmp_path, journal, DRIFT).feed(maser(days, hour=hour), at_once=24)
    assert rules(watched) == []
    (sentence,) = watched.status.not_judged
    assert "the drift limit of 2e-15 a day is not judged, since the noise in the 1d" in sentence


@pytest.mark.parametrize(("daily", "drift"), [(0, 2e-14), (1e-14, -2e-13)])
def test_a_true_drift_is_caught_within_the_first_day(tmp_path, journal, daily, drift):
    phase = maser(1, daily, extra=drift * np.arange(DAY) / DAY)
    (alert,) = Watched(tmp_path, journal, DRIFT).feed(phase, at_once=12).alerts("drift")
    assert alert.size == pytest.approx(drift, rel=0.25, abs=0)


def test_a_drift_that_sets_in_is_not_taken_for_wander(tmp_path, journal):
    since = np.maximum(np.arange(2.25 * DAY) / DAY - 2, 0)
    watched = Watched(tmp_path, journal, DRIFT).feed(maser(2.25, extra=1e-12 * since), at_once=12)
    assert watched.states("drift") == ["firing"]


def test_a_step_of_frequency_is_no_drift(tmp_path, journal):
    step = 1e-11 * (np.arange(3.5 * DAY) > 2 * DAY)
    watched = Watched(tmp_path, journal, DRIFT).feed(maser(3.5, extra=step), at_once=12)
    assert watched.alerts("drift") == []


def test_a_new_offset_is_caught_in_a_small_part_of_the_window(tmp_path, journal):
    y = white(1e-11, 6500) + 2e-11 * (np.arange(6500) > 6000)
    watched = Watched(tmp_path, journal, OFFSET).feed(y.cumsum(), at_once=250)
    assert watched.states("offset") == ["firing"]


def test_a_step_of_phase_is_no_offset_but_hides_one_for_a_while(tmp_path, journal):
    y = white(1e-11, 5000) + 1e-7 * (np.arange(5000) == 4000)
    watched = Watched(tmp_path, journal, OFFSET).feed(y.cumsum(), at_once=250)
    assert rules(watched) == []
    assert "the offset limit of 1e-12 is not judged" in watched.status.not_judged[0]


@pytest.mark.parametrize("spec", [None, "oadev = [[1, 1e-9]]"])
def test_a_limit_under_the_white_noise_is_unjudged_until_it_is_raised(tmp_path, journal, spec):
    phase = white(1e-11, 4200).cumsum()  # so the offset over an hour is known to 1.7e-13
    watched = Watched(tmp_path, journal, HOUR + "events = { offset = 1e-14 }", spec)
    assert rules(watched.feed(phase[:2000])) == []
    (alert,) = watched.feed(phase[2000:4000]).alerts("unjudged")
    assert "the offset limit of 1e-14 is not judged" in alert.summary
    assert (watched.status.state, watched.status.verdict) == ("unjudged", spec and "undecided")
    assert watched.restart().feed(phase[4000:4100]).states("unjudged") == ["firing"]

    watched.restart(HOUR + "events = { offset = 1e-12 }", spec).feed(phase[4100:], at_once=50)
    assert (watched.states("unjudged")[-1], watched.status.not_judged) == ("resolved", [])


def test_a_window_of_too_few_samples_is_unjudged(tmp_path, journal):
    keys = 'kind = "frequency"\ntau0 = 1\nwindows = [40]\nevents = { offset = 1e-12 }'
    y = np.where(np.arange(900) % 2, np.nan, white(1e-11, 900))
    (alert,) = Watched(tmp_path, journal, keys).feed(y, at_once=100).alerts("unjudged")
    assert "too few samples in a row" in alert.summary


def test_the_status_has_the_offset_of_the_shortest_window(tmp_path, journal):
    watched = Watched(tmp_path, journal, HOUR).feed(white(1e-10, 3000) + 1e-12 * np.arange(3000))
    status, results = watched.status, watched.monitor.stability("1h")
    assert (status.offset, status.offset_uncertainty) == (
        results.offset,
        results.offset_uncertainty,
    )
    assert (results.offset_method, results.drift_is_significant) == ("phase-fit", False)
    assert results.offset_uncertainty == pytest.approx(
        1e-10 * (12 / 3000**3) ** 0.5, rel=0.5, abs=0
    )


def test_wander_that_hides_in_one_window_is_still_allowed_for(tmp_path, journal):
    """For a day the frequency only climbs, by as much as it swung on the days before."""
    t = np.arange(3 * DAY) / DAY
    swing = 1e-14 * np.where(t < 1.75, np.sin(2 * np.pi * t), 2 * (t - 1.75) - 1)
    watched = Watched(tmp_path, journal, DRIFT).feed(maser(3, daily=0, extra=swing), at_once=24)
    assert watched.monitor.stability("1d").drift_is_significant
    assert rules(watched) == []
