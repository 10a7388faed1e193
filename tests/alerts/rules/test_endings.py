"""An alert's last message says why it has ended."""

import numpy as np
import pytest

from support.lab import START_NS
from support.watched_channel import PHASE, Watched, white
from tauwatch.service.api.routes.status import alerts

CHANNEL = PHASE + 'windows = ["10min"]\n'
SPEC = "oadev = [[1, 1e-11]]"
T = np.arange(2400)
WELL = white(2e-12, len(T)).cumsum()
SPELL = (T >= 700) & (T < 900)
FAULTS = {
    "spec": ("", (white(3e-11, len(T), 1) * SPELL).cumsum()),
    "offset": ("events = { offset = 1e-11 }", 1e-9 * np.minimum(T, 900)),
    "outliers": ("events = { outliers = 1e-3 }", 1e-9 * ((T > 400) & (T < 900) & (T % 48 == 0))),
}


def exclude(watched, start_s, end_s):
    span_ns = (START_NS + seconds * 10**9 for seconds in (start_s, end_s))
    watched.lab.annotations.add("exclusion", "cs1", *span_ns, "work")


def failing(folder, journal, rule):
    keys, fault = FAULTS[rule]
    x = WELL + fault
    watched = Watched(folder, journal, CHANNEL + keys, SPEC).feed(x[:1000], 100)
    assert watched.states(rule) == ["firing"]
    return watched, x[1000:]


@pytest.mark.parametrize("rule", FAULTS)
def test_an_exclusion_is_no_recovery(tmp_path, journal, rule):
    watched, rest = failing(tmp_path, journal, rule)
    exclude(watched, 390, 910)
    (alert,) = watched.feed([]).feed(rest[:100], 20).alerts(rule)
    assert (alert.state, alert.summary.endswith("was excluded")) == ("resolved", True)


def test_an_exclusion_of_other_data_does_not_take_the_credit(tmp_path, journal):
    watched, rest = failing(tmp_path, journal, "spec")
    exclude(watched, 450, 460)
    (alert,) = watched.feed([]).feed(rest, 50).alerts("spec")
    assert alert.summary == "cs1 is back within spec s"


def test_a_slip_that_leaves_the_window_is_no_recovery(tmp_path, journal):
    watched = Watched(tmp_path, journal, CHANNEL, SPEC).feed(WELL + 1e-8 * (T >= 700), 20)
    (alert,), (jump,) = watched.alerts("spec"), watched.alerts("phase-jump")
    assert f"phase jump at MJD {jump.event_mjd:.5f} has left the 10min window" in alert.summary


@pytest.mark.parametrize(
    ("rule", "key", "fault"),
    [
        ("offset", "offset", 1e-10 * T),
        ("drift", "drift_per_day", 1e-13 * T**2),
        ("time-error", "time_error", 1e-7),
    ],
)
@pytest.mark.parametrize("ending", ["raised from 1e-11 to 1e-05", "removed from the config"])
def test_a_limit_that_is_raised_or_removed(tmp_path, journal, rule, key, fault, ending):
    x, keys = WELL + fault, f"events = {{ {key} = 1e-11 }}"
    watched = Watched(tmp_path, journal, CHANNEL + keys).feed(x[:700])
    watched.restart(CHANNEL + (keys.replace("1e-11", "1e-5") if "raised" in ending else ""))
    (alert,) = watched.feed(x[700:1200], 100).alerts(rule)
    assert alert.summary.endswith(f"limit was {ending}")


def test_a_clock_that_recovers_to_within_its_old_limit_has_recovered(tmp_path, journal):
    watched, rest = failing(tmp_path, journal, "spec")
    (alert,) = watched.restart(CHANNEL, "oadev = [[1, 1.1e-11]]").feed(rest, 100).alerts("spec")
    assert alert.summary == "cs1 is back within spec s"


def test_the_list_of_alerts_has_the_present_value_while_one_fires(tmp_path, journal):
    channel = 'kind = "frequency"\ntau0 = 1\nwindows = ["10min"]\n'
    watched = Watched(tmp_path, journal, channel, SPEC).feed(white(2e-11, 600))
    (alert,) = [a for a in alerts(watched.feed(white(9e-11, 600)).lab) if a.rule == "spec"]
    assert (alert.value, alert.present_value) == pytest.approx((2e-11, 9e-11), rel=0.15, abs=0)
    watched.feed(white(2e-12, 1200))
    assert {listed.present_value for listed in alerts(watched.lab, "resolved")} == {None}
