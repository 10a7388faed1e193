"""The rule `limit`, and the other rules' silence on an auxiliary channel."""

import numpy as np
import pytest

from support.watched_channel import Watched, white

ROOM = 'kind = "auxiliary"\nunit = "degC"\ntau0 = 60\n'
MINUTES = np.arange(1440.0)


@pytest.fixture
def watch(tmp_path, journal):
    return lambda limits: Watched(tmp_path, journal, f"{ROOM}limits = {limits}")


def test_it_fires_at_the_first_value_outside_and_resolves_after_ten_inside(watch):
    room = watch("[20, 24]").feed([22, 24, 20])
    assert room.status.state == "ok"
    (alert,) = room.feed([24.5]).alerts("limit")
    assert alert.summary == "cs1 is at 24.5 degC, above its limit of 24 degC"
    assert (alert.size, alert.limit, room.status.state) == (24.5, 24, "out-of-spec")
    assert room.feed([22] * 9).states("limit") == ["firing"]
    assert room.feed([22]).states("limit") == ["resolved"]
    assert (room.status.value, room.status.unit, room.status.limits) == (22, "degC", [20, 24])


def test_noise_at_the_edge_gives_one_alert(watch):
    room = watch("[20, 24]").feed(23.95 + white(0.02, 3000), at_once=100)
    assert room.states("limit") == ["firing"]


def test_an_air_conditioner_that_keeps_crossing_the_limit_gives_two_alerts_in_a_day(watch):
    room = watch("[-inf, 24]").feed(23.5 + 0.6 * np.sin(2 * np.pi * MINUTES / 40), at_once=100)
    assert room.states("limit") == ["resolved", "firing"]
    assert room.status.limits == [None, 24]
    assert room.feed([22] * 80).states("limit") == ["resolved", "resolved"]


def test_a_value_that_stays_just_inside_resolves_after_the_longest_window(watch):
    room = watch("[20, 24]").feed([19.9]).feed([20.01] * 1439)
    assert room.states("limit") == ["firing"]
    assert room.feed([20.01]).states("limit") == ["resolved"]


def test_a_status_byte_has_one_good_value(watch):
    assert watch("[0, 0]").feed([0, 2, *[0] * 10]).states("limit") == ["resolved"]


def test_a_restart_keeps_the_alert_and_repeats_no_old_one(watch):
    room = watch("[20, 24]").feed([25, *[22] * 10, 19]).restart()
    assert room.states("limit") == ["resolved", "firing"]
    assert room.restart(ROOM).states("limit") == ["resolved", "resolved"]


def test_steps_spikes_and_repeats_raise_no_alert_of_a_clock(tmp_path, journal):
    values = np.r_[22 + white(0.01, 500), 85, 25 + white(0.01, 500), np.nan, [30] * 1000]
    room = Watched(tmp_path, journal, ROOM).feed(values, at_once=300)
    assert room.lab.alert_log.all() == []
    assert room.lab.series["cs1"].outlier_slots(-1) == []
    assert room.lab.series["cs1"].judged_slot() > 900, "or retention would keep it for ever"
