"""Limits that cannot be judged, the floor that is seen, and the hysteresis of MTIE."""

import numpy as np
import pytest

from support.watched_channel import PHASE, Watched, white
from tauwatch.alerts.floor import noise_seen_s
from tauwatch.analysis.span import Span
from tauwatch.model.measurement import Measurement

SHORT, LONG = PHASE + 'windows = ["10min"]\n', PHASE + 'windows = ["1h"]\n'


def test_a_limit_beyond_the_windows_is_unjudged_and_resolves_no_alert(tmp_path, journal):
    spec = "mtie = [[1, 1e-9], [100, 1e-8], [400, 1e-8]]"
    x = 3e-11 * np.arange(1200) + white(1e-11, 1200)
    watched = Watched(tmp_path, journal, LONG, spec).feed(x[:600])
    assert ([a.tau for a in watched.alerts("spec")], watched.states("unjudged")) == ([400], [])

    (alert,) = watched.restart(SHORT, spec).feed(x[600:900], 50).alerts("unjudged")
    assert "MTIE at 400 s is not judged" in alert.summary
    assert "add a window of 14min" in alert.summary
    assert (watched.states("spec"), watched.status.verdict) == (["firing"], "undecided")

    assert watched.restart(LONG, spec).feed(x[900:]).states("unjudged") == ["resolved"]


def test_a_last_corner_that_is_far_over_on_too_little_data_does_not_pass(tmp_path, journal):
    x = 1e-14 * np.arange(1800) ** 2 + white(1e-12, 1800)  # an ADEV of 3.5e-12 at 250 s
    watched = Watched(tmp_path, journal, SHORT, "oadev = [[1, 1e-10], [128, 1e-11], [250, 8e-13]]")
    assert watched.feed(x).states("unjudged") == ["firing"]
    assert (watched.status.state, watched.status.verdict) == ("unjudged", "undecided")


def test_a_tau_that_gaps_leave_without_terms_is_unjudged(tmp_path, journal):
    x = white(1e-11, 4000)
    x[:2000:100] = np.nan
    watched = Watched(tmp_path, journal, LONG + 'gaps = "strict"', "tdev = [[1, 1e-9], [50, 1e-9]]")
    assert watched.feed(x[:500], 100).states("unjudged") == []
    (alert,) = watched.restart().feed(x[500:1000], 100).alerts("unjudged")
    assert (alert.statistic, alert.tau, watched.status.verdict) == ("tdev", 50, "undecided")
    assert "gaps or breaks" in watched.status.not_judged[0]
    assert watched.restart().feed(x[1000:2000], 250).states("unjudged") == ["firing"]
    assert watched.feed(x[2000:], 500).states("unjudged") == ["resolved"]
    assert (watched.status.verdict, watched.status.not_judged) == ("pass", [])


def test_a_window_that_fills_after_a_start_or_an_outage_wakes_nobody(tmp_path, journal):
    x = np.r_[white(1e-12, 900), np.full(5000, np.nan), white(1e-12, 900, 1)]
    watched = Watched(tmp_path, journal, SHORT, "mdev = [[1, 1e-10], [70, 1e-10]]")
    watched.feed(x[:300], 100).restart().feed(x[300:900], 100).feed(x[900:5900])
    assert watched.feed(x[5900:], 100).lab.alert_log.all() == []
    assert watched.status.verdict == "pass"


@pytest.mark.parametrize(("counter_s", "verdict"), [(190e-12, "fail"), (500e-12, "floor-limited")])
def test_the_floor_excuses_only_the_noise_that_is_seen(tmp_path, journal, counter_s, verdict):
    x = white(counter_s, 3600)
    if verdict == "fail":
        x += white(3 * 5e-11, 3600, 1).cumsum()
    spec = "oadev = [[1, 5e-11], [16, 1.25e-11]]"
    watched = Watched(tmp_path, journal, LONG + 'resolution = "500ps"', spec).feed(x)
    assert watched.status.verdict == verdict


@pytest.mark.parametrize(
    ("values", "measurement"),
    [
        (white(2e-11, 10**5) + white(2e-11, 10**5, 1).cumsum(), Measurement("phase", 1.0)),
        (np.diff(white(2e-11, 10**5)) / 0.5, Measurement("frequency", 0.5)),
        ((white(2e-11, 10**5) - white(2e-11, 10**5, 1)) / 0.5, Measurement("frequency", 2.0, 0.5)),
        (4e-11 * (np.arange(10**5) // 50), Measurement("phase", 1.0)),
    ],
    ids=["phase", "frequency", "dead time", "coarse"],
)
def test_the_noise_that_is_seen_is_the_counters(values, measurement):
    assert 1.99e-11 < noise_seen_s(Span.of(values, measurement)) < 2.1e-11


def test_a_marginal_mtie_is_one_alert(tmp_path, journal):
    wave = np.sin(2 * np.pi * np.arange(1000) / 100) / 2
    watched = Watched(tmp_path, journal, SHORT, "mtie = [[100, 45e-9]]")
    for range_s in [46e-9, 40e-9, 46e-9, 38e-9]:
        assert watched.feed(range_s * wave).states("spec") == ["firing"]
    assert watched.feed(25e-9 * wave).states("spec") == ["resolved"]


def test_nor_does_one_that_was_full_when_the_service_started_after_an_outage(tmp_path, journal):
    watched = Watched(tmp_path, journal, SHORT, "oadev = [[1, 1e-10], [70, 1e-10]]")
    watched.feed(white(1e-12, 900), 100).restart().feed(np.full(5000, np.nan))
    assert watched.feed(white(1e-12, 900, 1), 64).alerts("unjudged") == []
