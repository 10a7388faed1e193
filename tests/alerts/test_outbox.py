"""What is sent, and when: order, restarts, filters and silences."""

import hashlib
import json
from contextlib import ExitStack, closing, suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from support.lab import START_NS, ManualClock, make_config
from tauwatch.alerts import outbox
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.alerts.hooks.hook import Hook
from tauwatch.alerts.outbox import Outbox
from tauwatch.alerts.silences import is_silenced
from tauwatch.model.errors import TauwatchError
from tauwatch.model.events import Alert
from tauwatch.storage.annotations import Annotations
from tauwatch.storage.cursor import Cursor
from tauwatch.storage.journal import Journal

CS2 = '[channels.cs2]\ninstrument = "bench"\nkind = "phase"\ntau0 = 1\n'


class Desk(ExitStack):
    def __init__(self, folder, journal, receiver):
        super().__init__()
        self.folder, self.journal, self.receiver = folder, journal, receiver
        self.clock = ManualClock()
        self.alert_log = AlertLog(journal, self.clock)
        self.annotations = Annotations(journal, self.clock)

    def restart(self, *filters):
        self.close()
        head = f'[[hooks]]\ntype = "webhook"\nurl = "{self.receiver.url}"\n'
        config = make_config(self.folder, rest=CS2 + "\n".join(head + f for f in filters or [""]))
        hooks = [Outbox(self.journal, hook, self.clock) for hook in config.hooks]
        self.hooks = [self.enter_context(closing(hook)) for hook in hooks]
        return self.hooks[0]

    def silence(self, start_s, end_s, channel=None, rule=None):
        span_ns = (START_NS + seconds * 10**9 for seconds in (start_s, end_s))
        return self.annotations.add("silence", channel, *span_ns, "work", rule)

    def at(self, seconds, *changes):
        """Each change is such as "+spec cs1" or "-spec cs1"."""
        self.clock.seconds = seconds
        for change in changes:
            act = self.alert_log.fire if change[0] == "+" else self.alert_log.resolve
            act(*change[1:].split(), "text")

    def sent(self):
        for hook in self.hooks:
            hook.step()
        alerts, self.receiver.alerts = self.receiver.alerts, []
        return [f"{'-+'[a['state'] == 'firing']}{a['rule']} {a['subject']}" for a in alerts]


@pytest.fixture
def desk(tmp_path, journal, receiver):
    with Desk(tmp_path, journal, receiver) as opened:
        yield opened


def test_each_change_arrives_in_order_across_failures_and_restarts(desk, receiver):
    desk.at(0, "+spec cs1", "+stale cs2", "-stale cs2")  # before the hook existed
    receiver.answer = 500
    hook, stuck = desk.restart(), desk.alert_log.firing("spec", "cs1")
    with pytest.raises(TauwatchError) as caught:
        hook.step()
    assert str(caught.value) == (
        f"{hook.host} answered 500, for the firing spec alert {stuck.id} (cs1)"
    )
    desk.at(1, "+drift cs2", "-spec cs1")
    assert hook.pending == desk.restart().pending == 3
    receiver.answer = 200
    assert desk.sent() == ["+spec cs1", "+drift cs2", "-spec cs1"]
    assert (desk.restart().pending, desk.sent()) == (0, [])


def test_an_upgrade_repeats_and_forgets_nothing(desk, journal, receiver):
    old = {"id": "1", "state": "firing", "rule": "stale", "channel": "cs1", "summary": ""}
    with journal.transaction() as db:
        for body in (old, old | {"id": "2", "rule": "spec"}):
            row = (START_NS, json.dumps(body | {"fired_mjd": 60000.0}))
            db.execute("INSERT INTO entries VALUES (NULL, 'alert', 'cs1', ?, ?)", row)
    Cursor(journal, f"webhook {hashlib.sha256(receiver.url.encode()).hexdigest()}", start=1)
    desk.alert_log = AlertLog(journal, desk.clock)
    desk.restart('channels = ["cs1"]')
    desk.at(1, "-stale cs1")
    assert desk.sent() == ["+spec cs1", "-stale cs1"]


def test_filters_pass_what_they_should_and_may_change(desk):
    desk.restart('channels = ["cs1"]\nseverity = "critical"')
    desk.at(0, "+spec cs1", "+spec cs2")
    desk.alert_log.fire("drift", "cs1", "", severity="warning")
    desk.alert_log.fire("disk", "data", "", channels=[])
    desk.alert_log.fire("instrument", "bench", "", channels=["cs1", "cs2"])
    assert desk.sent() == ["+spec cs1", "+disk data", "+instrument bench"]
    desk.restart('channels = ["cs2"]')
    desk.at(1, "-spec cs1", "-drift cs1")
    assert desk.sent() == ["+spec cs2", "-spec cs1"]


def test_two_hooks_with_one_url_keep_their_own_places(desk):
    filters = ('channels = ["cs1"]', 'channels = ["cs2"]')
    first = desk.restart(*filters)
    desk.at(0, "+spec cs2", "-spec cs2")
    first.step()
    desk.restart(*filters)
    assert desk.sent() == ["+spec cs2", "-spec cs2"]


def test_a_silence_holds_back_only_what_lies_within_it(desk):
    hook = desk.restart()
    desk.at(0, "+spec cs1")
    assert desk.sent() == ["+spec cs1"]
    desk.silence(10, 20, "cs1")
    desk.at(11, "+stale cs1", "+drift cs1", "+stale cs2", "-spec cs1")
    assert desk.sent() == ["+stale cs2", "-spec cs1"]
    desk.at(12, "-drift cs1")
    assert (desk.sent(), hook.pending) == ([], 0)
    desk.restart()
    desk.at(21)
    assert desk.sent() == ["+stale cs1"]
    desk.at(22, "-stale cs1")
    assert desk.sent() == ["-stale cs1"]


def test_a_hook_that_was_away_judges_by_the_silences_as_they_stood(desk):
    desk.restart()
    desk.silence(0, 10)
    ended_early = desk.silence(10, 1000)
    desk.at(5, "+spec cs1", "+stale cs1")
    desk.at(15, "-spec cs1")
    desk.at(20)
    desk.annotations.withdraw("silence", ended_early.id)
    desk.at(30, "-stale cs1")
    assert desk.sent() == ["+stale cs1", "-stale cs1"]


@pytest.mark.parametrize(
    ("silences", "channels", "held"),
    [
        ([(None, None)], [], True),
        ([("cs1", None), ("cs2", None)], [], False),
        ([("cs1", None)], ["cs1", "cs2"], False),
        ([("cs1", None), ("cs2", "instrument")], ["cs1", "cs2"], True),
        ([(None, "spec")], ["cs1"], False),
    ],
)
def test_which_silences_apply(desk, journal, silences, channels, held):
    for channel, rule in silences:
        desk.silence(0, 10, channel, rule)
    alert = Alert("1", "firing", "instrument", "", "", 60000.0, channels=channels)
    instants_ns = [START_NS - 1, START_NS, START_NS + 10**10, START_NS + 10**10 + 1]
    assert [is_silenced(journal, alert, ns) for ns in instants_ns] == [False, held, held, False]


class Flaky(Hook):
    host = identity = "flaky"
    url = "http://127.0.0.1/never-called"

    def __init__(self):
        self.alerts, self.tries, self.works = [], 0, True

    def send(self, alert):
        self.tries += 1
        if not self.works:
            raise TauwatchError("down")
        self.alerts.append(alert)


def test_a_hook_that_can_disturb_people_is_tried_ever_more_slowly(desk, monkeypatch):
    desk.receiver = flaky = Flaky()
    flaky.works, flaky.slowest_retry_s = False, 300
    monkeypatch.setattr(outbox, "open_hook", lambda _: flaky)
    hook, tries = desk.restart(), {}
    desk.at(0, "+spec cs1")
    for seconds in range(0, 7201, 4):
        desk.at(seconds)
        with pytest.raises(TauwatchError, match="down, for the firing spec alert"):
            hook.step()
        tries[seconds] = flaky.tries
    assert (tries[16], tries[7200] - tries[3600]) == (5, 12)


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from([*"ab" * 3, "silence", "fail", "restart", "step"]), max_size=40))
def test_whatever_happens_an_episode_arrives_whole_or_was_silenced(
    tmp_path_factory, monkeypatch, actions
):
    folder, flaky, quiet_s, spans_s = tmp_path_factory.mktemp("lab"), Flaky(), set(), {}
    monkeypatch.setattr(outbox, "open_hook", lambda _: flaky)
    with Journal(folder) as journal, Desk(folder, journal, flaky) as desk:
        journal._writer.execute("PRAGMA synchronous = OFF")
        hook = desk.restart()
        for now_s, action in enumerate(actions):
            desk.at(now_s)
            if action == "silence":
                desk.silence(now_s, now_s + 6)
                quiet_s |= {now_s + half / 2 for half in range(13)}
            elif action == "fail":
                flaky.works = not flaky.works
            elif action == "restart":
                hook = desk.restart()
            elif action == "step":
                with suppress(TauwatchError):
                    hook.step()
            elif alert := desk.alert_log.firing("spec", action):
                desk.at(now_s, f"-spec {action}")
                spans_s[alert.id].append(now_s)
            else:
                desk.at(now_s, f"+spec {action}")
                spans_s[desk.alert_log.firing("spec", action).id] = [now_s]
        flaky.works = True
        desk.at(100)
        hook.step()
    for id_, (start_s, *end_s) in spans_s.items():
        within = end_s and {half / 2 for half in range(2 * start_s, 2 * end_s[0] + 1)} <= quiet_s
        expected = [] if within else ["firing", "resolved"] if end_s else ["firing"]
        assert [alert.state for alert in flaky.alerts if alert.id == id_] == expected
