"""Alerts with one cause form one incident, and people get one message for it."""

import json
from functools import partial

import numpy as np
import pytest

from support.lab import START_NS
from support.network import Network, compares, white_fm
from tauwatch.alerts.rules.problems import Problem, ProblemRules
from tauwatch.model.errors import TauwatchError
from tauwatch.service.channels import blame
from tauwatch.service.channels.changes import rise_behind

T = np.arange(2400)
STEP = 1e-8 * (T >= 700)


def star(count, **keys):
    return {f"c{k}": compares(f"x{k}", "ref") | keys for k in range(count)}


def phases(count, ref=0, levels=(), **added):
    levels = levels or [2e-12] * count
    return {
        f"c{k}": white_fm(levels[k], len(T), k) - ref + added.get(f"c{k}", 0) for k in range(count)
    }


def noise(start, seed=99, level=3e-11):
    return white_fm(level * (start <= T), len(T), seed)


@pytest.fixture
def network(tmp_path, journal, monkeypatch):
    return partial(Network, tmp_path, journal, monkeypatch)


def test_one_step_of_the_reference_on_eight_channels_is_one_message_across_a_restart(network):
    lab, values = network(star(8)), phases(8, ref=STEP)
    lab.feed(values, 700, at_once=350).feed(values, 720, at_once=4)
    assert lab.titles() == ["CRITICAL spec: clock ref, on 8 channels"]
    lab.restart().feed(values, 1600)
    assert (len(lab.alerts()), len({alert.incident for alert in lab.alerts()})) == (16, 1)
    assert lab.titles()[1:] == ["RESOLVED spec, phase-jump: clock ref, on 8 channels"]
    assert all(name in message.body for name in values for message in lab.inbox.messages)


def test_channels_without_clocks_share_their_instrument(network):
    lab = network({f"c{k}": {"instrument": "bench", "spec": "s"} for k in range(3)})
    lab.feed(phases(3, ref=STEP), 800)
    assert lab.titles() == ["CRITICAL phase-jump, spec: instrument bench, on 3 channels"]


def test_a_step_that_breaks_a_limit_on_time_error_is_one_incident(network):
    keys = {"instrument": "i", "events.time_error": "5ns"}
    lab = network({f"c{k}": keys | {"clocks": [f"x{k}", "ref"]} for k in range(3)})
    values = phases(3, ref=STEP)
    lab.feed(values, 700).feed(values, 750, at_once=5)
    assert (len(lab.alerts()), lab.titles()) == (
        6,
        ["CRITICAL time-error: clock ref, on 3 channels"],
    )


def test_a_jump_and_the_spec_alert_that_it_causes_are_one_incident(network):
    lab, values = network({"c0": {"instrument": "i", "spec": "s"}}), phases(1, ref=STEP)
    lab.feed(values, 700).feed(values, 750, at_once=5).feed(values, 1600)
    assert lab.titles() == ["CRITICAL spec: c0", "RESOLVED spec, phase-jump: c0"]


def test_a_reference_that_fails_its_channels_minutes_apart_is_one_message(network):
    ref = noise(1200, level=np.clip((T - 1000) * 1.5e-14, 0, None))
    lab = network(star(3)).feed(phases(3, ref, levels=[8e-12, 5e-12, 1e-12]), at_once=50)
    fired_s = [alert.fired_mjd * 86400 for alert in lab.alerts("spec")]
    assert (len(fired_s), np.ptp(fired_s) > 120) == (3, True)
    assert len(lab.titles()) == 1
    assert "The clock at fault is ref" in lab.inbox.messages[0].body


def test_counters_that_are_out_of_step_still_share_an_incident(network):
    lab = network({f"c{k}": compares(f"x{k}", "ref", f"i{k}") for k in range(4)})
    lab.late_ns = {f"c{k}": k * 250_000_000 for k in range(4)}
    ref = white_fm(1e-9 * np.repeat(T >= 700, 4), 4 * len(T), 99)
    values = {name: x - ref[k::4] for k, (name, x) in enumerate(phases(4).items())}
    lab.feed(values, 700, at_once=350).feed(values, 715, at_once=3)
    assert lab.titles() == ["CRITICAL spec: clock ref, on 4 channels"]


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        (star(6), "clock ref"),
        ({c: {"instrument": "i", "spec": "s"} for c in star(6)}, "instrument i"),
    ],
)
def test_a_host_too_slow_to_search_every_channel_still_has_one_message(
    network, monkeypatch, keys, part
):
    lab, values, searches = network(keys), phases(6, ref=STEP), []

    def slow_search(*arguments):
        searches.append(lab.clock.seconds)
        lab.clock.seconds += 1
        return rise_behind(*arguments)

    monkeypatch.setattr(blame, "rise_behind", slow_search)
    lab.feed(values, 700, at_once=350).feed(values, 712)
    assert lab.titles() == [f"CRITICAL spec: {part}, on 6 channels"]
    assert len(searches) <= 3
    assert sum(alert.clock is None for alert in lab.alerts()) >= 3


@pytest.mark.parametrize(
    "keys", [star(4), {name: {"instrument": "i", "spec": "s"} for name in star(4)}]
)
def test_two_unrelated_clocks_that_fail_in_one_minute_have_a_message_each(network, keys):
    lab = network(keys).feed(phases(4, c1=noise(700, 11), c2=noise(720, 12)), 1000)
    assert [title for title in lab.titles() if "CRITICAL" in title] == [
        "CRITICAL spec: c1",
        "CRITICAL spec: c2",
    ]


@pytest.mark.parametrize(
    ("fault", "title"),
    [
        ({"c1": noise(1800)}, "CRITICAL spec: c1"),
        ({"c1": np.roll(STEP, 1100) * (T > 1500)}, "CRITICAL phase-jump, spec: c1"),
    ],
)
def test_a_new_fault_on_a_channel_of_an_old_incident_has_its_own_message(network, fault, title):
    lab = network(star(2, windows=["1h"])).feed(phases(2, ref=STEP, **fault))
    assert title in lab.titles()[1:]
    newest = lab.alerts()[-1]
    assert newest.suspects == ["clock x1", "channel c1"]


@pytest.mark.parametrize("instrument_first", [True, False])
def test_an_instrument_that_dies_is_one_message(network, instrument_first):
    channels = {f"c{k}": {"instrument": "bench"} for k in range(3)}
    lab = network(channels).feed(phases(3), 100)
    problems = ProblemRules(lab.lab.alert_log, 0)
    fault = Problem("instrument", "bench", "it has a fault", channels=list(channels))
    acts = [lab.analyse, partial(problems.update, [fault], 0)]
    lab.clock.seconds += 10
    for act in reversed(acts) if instrument_first else acts:
        act()
        (title,) = lab.titles()
    assert "bench" in title
    lab.feed(phases(3), 200)
    problems.update([], 10)
    assert [title.split()[0] for title in lab.titles()] == ["CRITICAL", "RESOLVED"]
    assert len(lab.alerts()) == 4


def test_cables_that_are_pulled_one_after_another_have_a_message_each(network):
    values = phases(3)
    values["c0"][100:], values["c1"][120:] = np.nan, np.nan
    lab = network(star(3)).feed(values, 90).feed(values, 150, at_once=2)
    assert lab.titles() == ["CRITICAL stale: c0", "CRITICAL stale: c1"]


def test_a_channel_that_stays_silent_after_its_instrument_is_back_is_told_of_once(network):
    values = phases(3)
    for name, back in {"c0": 150, "c1": 150, "c2": 2000}.items():
        values[name][100:back] = np.nan
    lab = network(star(3)).feed(values, 600, at_once=20).restart().feed(values, 700, at_once=5)
    assert lab.titles() == ["CRITICAL stale: instrument i, on 3 channels", "STILL FIRING stale: c2"]


def fire(lab, rule, channel, severity="critical", part="clock ref"):
    details = {"severity": severity, "suspects": [part], "onset_mjd": [60000, 60000.001]}
    lab.lab.alert_log.fire(rule, channel, f"{channel} has a fault", **details)


def resolve(lab, rule, *channels):
    for channel in channels:
        lab.lab.alert_log.resolve(rule, channel, f"{channel} is well")


def test_a_critical_alert_that_joins_a_warning_has_a_message(network):
    lab = network(star(3))
    for rule, channel, severity in [
        ("phase-jump", "c0", "warning"),
        ("phase-jump", "c1", "warning"),
        ("spec", "c1", "critical"),
        ("spec", "c2", "critical"),
    ]:
        fire(lab, rule, channel, severity)
        titles = lab.titles()
    assert titles == [
        "WARNING phase-jump: c0",
        "CRITICAL phase-jump, spec: clock ref, on 2 channels",
    ]


def test_a_message_waits_a_second_for_the_rest_of_its_incident(network):
    lab = network(star(2))
    fire(lab, "spec", "c0")
    lab.outbox.step()
    fire(lab, "spec", "c1")
    assert lab.titles() == ["CRITICAL spec: clock ref, on 2 channels"]


def test_a_hook_hears_of_an_incident_through_the_first_alert_that_passes_its_filters(network):
    lab = network(star(3), hook='channels = ["c1"]\nseverity = "critical"')
    fire(lab, "spec", "c0")
    fire(lab, "phase-jump", "c1", "warning")
    assert lab.titles() == []
    fire(lab, "spec", "c1")
    resolve(lab, "spec", "c1")
    assert lab.titles() == ["CRITICAL spec: c1", "RESOLVED spec: c1"]


def test_a_silenced_alert_does_not_speak_for_its_incident(network):
    lab = network(star(2))
    lab.lab.annotations.add("silence", "c0", START_NS, START_NS + 100 * 10**9, "work")
    fire(lab, "spec", "c0")
    assert lab.titles() == []
    fire(lab, "spec", "c1")
    resolve(lab, "spec", "c1")
    assert lab.titles() == ["CRITICAL spec: c1", "RESOLVED spec: c1"]
    lab.clock.seconds = 200
    assert lab.titles()[2:] == ["CRITICAL spec: c0"]


def test_a_hook_that_was_down_gets_each_incident_of_its_backlog_once(network):
    lab = network(star(3))
    lab.inbox.works = False
    fire(lab, "phase-jump", "c0", "warning")
    fire(lab, "spec", "c2", part="clock x2")
    with pytest.raises(TauwatchError, match="down"):
        lab.titles()
    fire(lab, "spec", "c1")
    resolve(lab, "spec", "c1")
    resolve(lab, "phase-jump", "c0")
    lab.inbox.works = True
    assert lab.restart().titles() == [
        "CRITICAL phase-jump, spec: clock ref, on 2 channels",
        "CRITICAL spec: c2",
        "RESOLVED phase-jump, spec: clock ref, on 2 channels",
    ]


def test_an_alert_of_an_earlier_release_is_an_incident_of_its_own(network, journal):
    lab = network(star(2))
    old = {"id": "1", "state": "firing", "rule": "spec", "channel": "c0", "summary": "old"}
    with journal.transaction() as db:
        body = json.dumps(old | {"fired_mjd": 60000.0, "clock": "ref"})
        db.execute("INSERT INTO entries VALUES (NULL, 'alert', 'c0', 0, ?)", (body,))
    fire(lab.restart(), "spec", "c1")
    resolve(lab, "spec", "c0")
    assert lab.titles() == ["CRITICAL spec: c0", "CRITICAL spec: c1", "RESOLVED spec: c0"]
    assert lab.alerts()[0].incident == "1"
