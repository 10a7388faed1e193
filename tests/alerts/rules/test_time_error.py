"""The limit on the phase itself."""

import numpy as np
import pytest

from support.lab import START_NS, make_config
from support.watched_channel import PHASE, Watched, white
from tauwatch.model.errors import TauwatchError
from tauwatch.model.mjd import mjd_of

MASKED = PHASE + 'windows = ["1h"]\nspec = "G.8272-A"\n'
LIMIT = 'events = { time_error = "100ns" }\n'


@pytest.mark.parametrize("sign", [1, -1])
def test_a_1pps_that_walks_off_is_over_its_time_error(tmp_path, journal, sign):
    x = sign * (80e-9 + 1e-11 * np.arange(3000)) + white(1e-11, 3000)
    watched = Watched(tmp_path, journal, MASKED + LIMIT).feed(x)
    (alert,) = watched.alerts("time-error")
    assert (alert.state, alert.size) == ("firing", pytest.approx(sign * 1e-7, rel=0.01))
    assert (alert.event_mjd - mjd_of(START_NS)) * 86400 == pytest.approx(2000, abs=12)
    assert (watched.status.state, watched.status.verdict) == ("out-of-spec", "fail")
    assert watched.status.margin == pytest.approx(100 / 110, rel=0.01)
    assert not any("time error" in text for text in watched.status.not_judged)


def test_without_the_key_the_verdict_says_that_time_error_is_not_judged(tmp_path, journal):
    watched = Watched(tmp_path, journal, MASKED).feed(864e-9 + white(1e-10, 500))
    assert watched.lab.alert_log.all() == []
    assert "time error is not judged" in watched.status.not_judged[-1]


@pytest.mark.parametrize("outliers", ["exclude", "keep"])
def test_bad_readings_that_return_are_no_time_error(tmp_path, journal, outliers):
    x = white(1e-9, 500)
    for start, count in [(0, 2), (100, 1), (200, 3), (300, 8)]:
        x[start : start + count] += 1e-6
    watched = Watched(tmp_path, journal, f'{PHASE}{LIMIT}outliers = "{outliers}"').feed(x, 7)
    assert watched.alerts("time-error") == []


def test_a_phase_that_hovers_at_the_limit_is_one_alert_through_a_restart(tmp_path, journal):
    x = 95e-9 + white(2.5e-9, 2000)
    watched = Watched(tmp_path, journal, PHASE + LIMIT).feed(x[:1000], 100).restart()
    assert watched.feed(x[1000:], 100).states("time-error") == ["firing"]
    assert watched.feed(np.full(500, 1e-9), 100).states("time-error") == ["firing"]
    assert watched.feed(x[:500] - 50e-9, 100).states("time-error") == ["resolved"]


@pytest.mark.parametrize(
    ("keys", "driver", "states"),
    [("", "keysight-53230a", []), ('wrap = "1s"', "text", []), ("", "text", ["firing"])],
)
def test_an_interval_is_taken_to_the_nearest_pulse(tmp_path, journal, keys, driver, states):
    watched = Watched(tmp_path, journal, PHASE + LIMIT + keys, instrument=f'driver = "{driver}"')
    assert watched.feed(1 - 10e-9 + white(1e-10, 100)).states("time-error") == states


def test_a_frequency_channel_has_no_time_error(tmp_path):
    with pytest.raises(TauwatchError, match="time_error is for phase channels only"):
        make_config(tmp_path, channel=f'kind = "frequency"\ntau0 = 1\n{LIMIT}')
