import numpy as np
import pytest

from support.lab import append, make_config, store
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.config.masks import Mask
from tauwatch.model.samples import OFF_SPACING, Sample
from tauwatch.service.channels.monitor import ChannelMonitor
from tauwatch.service.runtime.lab import Lab
from tauwatch.storage.event_log import EventLog
from tauwatch.storage.series import Series

CHANNEL = 'kind = "frequency"\ntau0 = 1\nwindows = ["10min", "1h"]\nspec = "s"'
WHITE_FM = "[[1, 1e-11], [100, 1e-12]]"


class Watch:
    """A monitor whose clock has white FM at a chosen multiple of the limit."""

    def __init__(self, folder, journal, clock, mask=WHITE_FM, seed=0):
        config = make_config(folder, channel=CHANNEL, rest=f"[specs.s]\noadev = {mask}")
        self.series = Series.current(journal, "cs1", config.channels["cs1"].measurement)
        self._alerts = EventLog(journal, "alert")
        self.monitor = ChannelMonitor(config, self.series, AlertLog(journal, clock), clock)
        self._random = np.random.default_rng(seed)

    def run(self, level, seconds, at_once=50, gap=0):
        for _ in range(seconds // at_once):
            append(self.series, level * 1e-11 * self._random.normal(size=at_once), gap)
            self.step()
        return self

    def step(self):
        while self.monitor.step() == 0:
            pass

    @property
    def alerts(self):
        return [entry.body for entry in self._alerts.after(0)]

    @property
    def states(self):
        return [alert["state"] for alert in self.alerts]


def test_limits_are_joined_log_log():
    assert Mask([[1, 1e-10], [100, 1e-12], [1000, 1e-12]]).at(10) == 1e-11


@pytest.mark.parametrize("seed", range(3))
def test_one_episode_is_one_alert(tmp_path, journal, clock, seed):
    watch = Watch(tmp_path, journal, clock, seed=seed).run(1 / 3, 100, at_once=1).run(1 / 3, 4000)
    assert watch.alerts == []
    assert watch.run(5, 100, at_once=1).states == ["firing"]
    assert watch.run(5, 2000).states == ["firing"]
    fired, resolved = watch.run(1 / 3, 4000).alerts
    assert (resolved["id"], resolved["state"]) == (fired["id"], "resolved")
    assert (fired["rule"], fired["channel"]) == ("spec", "cs1")
    assert fired["summary"].startswith("cs1 is out of spec s: ADEV at ")


@pytest.mark.parametrize("seed", range(30))
def test_the_onset_of_an_episode_is_never_taken_for_its_end(tmp_path, journal, clock, seed):
    watch = Watch(tmp_path, journal, clock, seed=seed).run(1 / 3, 600, at_once=600)
    assert watch.run(5, 80, at_once=1).states == ["firing"]


def test_a_spike_raises_no_spec_alert_even_as_the_newest_sample(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock).run(1 / 3, 1000)
    watch.run(1e4, 1, at_once=1).run(1 / 3, 60, at_once=1)
    # In frequency readings with no dead time, a spike is a slip of the phase.
    assert [alert["rule"] for alert in watch.alerts] == ["phase-jump"]
    assert watch.monitor.stability("1h").excluded == 1


def test_an_episode_inside_a_backlog_is_not_missed(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock)
    append(
        watch.series,
        np.repeat([3e-12, 5e-11, 3e-12], 5000) * np.random.default_rng(0).normal(size=15000),
    )
    watch.step()
    assert watch.states == ["firing", "resolved"]


def test_a_spec_is_judged_at_its_corners_and_not_beyond(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock, mask="[[10, 3.2e-12]]").run(2, 600)
    assert [(alert["tau"], alert["limit"]) for alert in watch.alerts] == [(10, 3.2e-12)]


def test_neither_a_restart_nor_a_lack_of_data_ends_an_episode(tmp_path, journal, clock):
    mask = "[[1, 1e-9], [64, 1e-12]]"
    Watch(tmp_path, journal, clock, mask).run(1 / 3, 4000).run(3, 3000)
    watch = Watch(tmp_path, journal, clock, mask).run(3, 100)
    assert watch.run(1 / 3, 50, gap=10_000).states == ["firing"]
    assert watch.run(1 / 3, 1000).states == ["firing", "resolved"]


def test_an_outage_does_not_bring_back_an_episode_that_is_over(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock, "[[1, 1e-11], [16, 2.5e-12]]")
    watch.run(5, 600).run(1 / 3, 1000).run(1 / 3, 3, at_once=1, gap=700).run(1 / 3, 600)
    assert watch.states == ["firing", "resolved"]


def test_an_alert_ends_when_its_spec_is_taken_away(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock).run(5, 100)
    Lab(make_config(tmp_path), journal)
    assert watch.states == ["firing", "resolved"]


def test_ten_silent_seconds_are_stale_until_a_sample_comes(tmp_path, journal, clock):
    watch = Watch(tmp_path, journal, clock).run(1 / 3, 50)
    for clock.seconds, rules in [(9.9, []), (10, ["stale"]), (99, ["stale"])]:
        watch.step()
        assert [alert["rule"] for alert in watch.alerts] == rules
    watch = Watch(tmp_path, journal, clock)
    watch.step()
    assert watch.states == ["firing"]
    assert watch.run(1 / 3, 1, at_once=1).states == ["firing", "resolved"]


def test_readings_off_tau0_are_an_alert_since_they_leave_the_clock_unwatched(
    tmp_path, journal, clock
):
    watch = Watch(tmp_path, journal, clock)
    store(watch.series, [Sample(1, 0, 0, 0.0, OFF_SPACING, "0")])
    watch.step()
    alerts = watch.run(1 / 3, 50).alerts
    assert [(a["rule"], a["state"]) for a in alerts] == [
        ("spacing", "firing"),
        ("spacing", "resolved"),
    ]
