"""A second fault behind an open alert, and what an alert says of the present."""

import pytest

from support.watched_channel import PHASE, Watched, white

SPEC = "oadev = [[1, 1e-11], [16, 2.5e-12]]"
CHANNEL = PHASE + 'windows = ["1d"]\n'


def test_a_clock_that_turns_noisy_after_a_slip_has_a_new_alert(tmp_path, journal):
    steps = white(5e-12, 4500)
    steps[500] = 100e-9
    steps[2500:] *= 10
    x = steps.cumsum()
    watched = Watched(tmp_path, journal, CHANNEL, SPEC).feed(x[:2500], 250)
    assert watched.states("spec") == ["firing"]
    assert watched.feed(x[2500:], 250).states("spec") == ["resolved", "firing"]
    assert "a new cause" in watched.alerts("spec")[0].summary


def test_the_status_has_an_alerts_present_value(tmp_path, journal):
    channel = 'kind = "frequency"\ntau0 = 1\nwindows = ["10min"]\n'
    watched = Watched(tmp_path, journal, channel, "oadev = [[1, 1e-11]]").feed(white(2e-11, 600))
    (alert,) = watched.feed(white(9e-11, 600)).alerts("spec")
    assert (alert.value, watched.status.present_values["spec"]) == pytest.approx(
        (2e-11, 9e-11), rel=0.15, abs=0
    )


@pytest.mark.parametrize(
    ("spec", "ending"),
    [("oadev = [[1, 1e-9]]", "was raised"), ("tdev = [[1, 1e-9]]", "was removed")],
)
def test_the_last_message_says_that_the_limit_changed(tmp_path, journal, spec, ending):
    x = white(1e-10, 400)
    watched = Watched(tmp_path, journal, CHANNEL, "oadev = [[1, 1e-11]]").feed(x[:300])
    (alert,) = watched.restart(CHANNEL, spec).feed(x[300:]).alerts("spec")
    assert (alert.state, alert.summary.endswith(ending)) == ("resolved", True)
