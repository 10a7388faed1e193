"""The analysis loop, and the queue that keeps it from waiting for the journal."""

import threading
from contextlib import suppress

import numpy as np
import pytest

from support.lab import append, make_config
from support.servers import wait_until
from tauwatch.model.errors import TauwatchError
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import health_of, status_of
from tauwatch.storage.event_log import EventLog

KEYS = 'kind = "phase"\ntau0 = 1\nwindows = ["1h"]\n'


def white_fm(level, count, seed=0):
    return np.cumsum(level * np.random.default_rng(seed).normal(size=count))


@pytest.fixture
def make_lab(tmp_path, journal, clock):
    """A lab with the channel cs1 and others. Its loop goes by the test's clock."""

    def make(**others):
        rest = "[specs.s]\noadev = [[1, 1e-11], [100, 1e-12]]\n"
        for name, keys in others.items():
            rest += f'[channels.{name}]\ninstrument = "bench"\n{KEYS}{keys}\n'
        lab = Lab(make_config(tmp_path, channel=KEYS, rest=rest), journal, clock=clock)
        lab.workers["analysis"].task._timer = lambda: clock.seconds
        lab.writes.is_deferred = True
        return lab

    return make


def run(lab, seconds):
    end_s = lab.clock.seconds + seconds
    while lab.clock.seconds < end_s:
        pause_s = lab.workers["analysis"].task.step()
        lab.clock.seconds += pause_s


def test_eight_channels_that_fail_together_with_no_clock_to_blame_all_alert_in_time(make_lab):
    lab = make_lab(**{f"c{k}": f'spec = "s"\nclocks = ["x{k}", "ref"]' for k in range(8)})
    for k in range(8):
        append(lab.series[f"c{k}"], white_fm(3e-11, 600, seed=k))
    run(lab, 1)
    assert lab.alert_log.all_firing() == []  # they wait for more evidence
    run(lab, 2)
    assert [(a.rule, a.clock) for a in lab.alert_log.all_firing()] == [("spec", None)] * 8


def test_a_round_without_news_makes_one_query(make_lab, journal, monkeypatch):
    lab = make_lab(b="", c="")
    for series in lab.series.values():
        append(series, white_fm(1e-12, 100))
    run(lab, 2)
    queries, read = [], journal.read
    monkeypatch.setattr(journal, "read", lambda reader: queries.append(reader) or read(reader))
    lab.workers["analysis"].task.step()
    assert len(queries) == 1


def test_a_channel_that_crashes_holds_up_and_hides_no_other(make_lab):
    lab = make_lab(b="")
    lab.monitors["cs1"].results.advance = lambda _: 1 / 0
    append(lab.series["b"], white_fm(1e-12, 100))
    run(lab, 2)
    states = {name: channel.state for name, channel in status_of(lab).channels.items()}
    assert states == {"cs1": "fault", "b": "ok"}
    assert health_of(lab).problems == ["channel cs1 keeps crashing: division by zero"]
    lab.supervisor.step()
    run(lab, 1)
    assert lab.alert_log.firing("worker", "channel cs1")
    assert health_of(lab).problems == []


def test_backlogs_take_turns_and_a_live_channel_goes_first(make_lab, clock):
    lab, order = make_lab(b="", live=""), []
    run(lab, 1)

    def endless(name):
        def advance(most):
            order.append(name)
            clock.seconds += 1
            lab.monitors[name].results._reader.has_more = True
            return most

        lab.monitors[name].results.advance = advance
        append(lab.series[name], [0.0])

    endless("cs1")
    endless("b")
    run(lab, 1)
    for count in range(1, 5):
        order.clear()
        append(lab.series["live"], [0.0])
        lab.workers["analysis"].task.step()
        assert lab.monitors["live"].stability("1h").samples == count
        assert order == ["cs1" if count % 2 else "b"]


def test_a_stuck_channel_is_left_behind_and_then_replaced(tmp_path, journal, clock):
    rest = f'[channels.b]\ninstrument = "bench"\n{KEYS}'
    lab = Lab(make_config(tmp_path, channel=KEYS, rest=rest), journal, clock=clock)
    entered, released = threading.Event(), threading.Event()
    stuck = lab.monitors["cs1"]
    stuck.results.advance = lambda _: (entered.set(), released.wait(60), 0)[-1]
    append(lab.series["b"], white_fm(1e-12, 100))
    with lab:
        entered.wait(60)
        clock.seconds = 4
        lab.supervisor.step()
        wait_until(lambda: lab.monitors["b"].stability("1h").samples == 100)
        assert health_of(lab).problems == []
        with lab.changing:
            clock.seconds = 121
            assert "channel cs1 has been stuck for over 120 s" in health_of(lab).problems
        wait_until(lambda: lab.monitors["cs1"] is not stuck)
        released.set()


def test_commits_that_fail_as_a_jump_is_found_neither_lose_nor_repeat_it(make_lab, journal):
    lab, t = make_lab(), np.arange(4000)
    x = white_fm(1e-11, len(t)) + 1e-7 * (t >= 1000) + 1e-7 * (t >= 3000)
    append(lab.series["cs1"], x[:2000])
    journal._writer.execute("PRAGMA query_only = ON")
    for _ in range(2):
        run(lab, 1)
        with pytest.raises(TauwatchError, match="readonly"):
            lab.workers["journal"].task.step()
    assert lab.monitors["cs1"].stability("1h").samples == 2000
    lab.restart("channel cs1")  # whose successor must not find the jump again
    run(lab, 1)
    journal._writer.execute("PRAGMA query_only = OFF")
    lab.workers["journal"].task.step()
    run(lab, 1)
    append(lab.series["cs1"], x[2000:])
    run(lab, 3)
    lab.workers["journal"].task.step()
    events = EventLog(journal, "event").after(0)
    fired = [e for e in EventLog(journal, "alert").after(0) if e.body["state"] == "firing"]
    assert [alert.body["rule"] for alert in fired] == ["phase-jump"] * 2
    assert [alert.id < event.id for alert, event in zip(fired, events, strict=True)] == [True] * 2


def test_a_step_that_fails_half_way_loses_no_verdict(make_lab):
    lab, x = make_lab(), white_fm(1e-11, 3000)
    x[500] += 1e-8
    lab.monitors["cs1"].results._add_small_jumps = lambda *_: 1 / 0
    append(lab.series["cs1"], x)
    run(lab, 2)
    lab.writes.flush()
    assert lab.series["cs1"].outlier_slots(-1) == [500]


def test_the_hooks_get_an_alert_from_memory_only_if_the_journal_is_slow(make_lab, clock):
    lab = make_lab()
    lab.alert_log.fire("stale", "cs1", "")
    assert lab.alert_log.unsaved() == []
    clock.seconds = 2
    assert [alert.rule for _, alert in lab.alert_log.unsaved()] == ["stale"]


@pytest.mark.parametrize("interruption", ["rebuild", "restart", "stop"])
def test_an_alert_that_waits_for_a_clock_to_blame_is_not_lost(make_lab, journal, interruption):
    lab = make_lab(a='spec = "s"\nclocks = ["x", "ref"]', b='clocks = ["y", "ref"]')
    append(lab.series["a"], white_fm(3e-11, 600))
    run(lab, 1)
    lab.writes.flush()
    assert lab.alert_log.all_firing() == []
    if interruption == "rebuild":
        with journal.transaction() as db:
            lab.series["a"].revise(db)
    elif interruption == "restart":
        lab.restart("channel a")
    else:
        lab.__exit__()
    run(lab, 4)
    lab.writes.flush()
    stored = [entry.body for entry in EventLog(journal, "alert").after(0)]
    assert [(alert["rule"], alert["state"]) for alert in stored] == [("spec", "firing")]


@pytest.mark.parametrize("fault", [ZeroDivisionError, SystemExit])
def test_no_channel_is_ok_while_the_loop_fails(make_lab, fault):
    lab = make_lab()
    append(lab.series["cs1"], white_fm(1e-12, 100))
    run(lab, 1)
    assert status_of(lab).channels["cs1"].state == "ok"

    def step():
        raise fault

    with suppress(SystemExit):
        lab.workers["analysis"].attempt(step)
    assert status_of(lab).channels["cs1"].state == "fault"


def test_an_old_revision_from_a_loop_that_was_held_up_causes_no_rebuild(make_lab, journal):
    lab = make_lab()
    monitor, old = lab.monitors["cs1"], lab.series["cs1"].revision()
    with journal.transaction() as db:
        monitor.series.revise(db)
    run(lab, 1)
    results = monitor.results
    monitor.step(old)
    assert monitor.results is results
