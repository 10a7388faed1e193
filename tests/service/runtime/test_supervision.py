"""The health alerts, the replacing of workers, and reloading."""

import os
import signal
import socket
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from support.lab import CLOSED_PORT, make_config, write_config
from support.servers import Running, free_port, tagged_lines, tauwatch, wait_until
from tauwatch.alerts.heartbeat import Heartbeat
from tauwatch.alerts.hooks.http import WebhookSettings
from tauwatch.alerts.outbox import Outbox
from tauwatch.config.schema import HealthSettings
from tauwatch.model.errors import TauwatchError
from tauwatch.service.runtime.lab import Lab
from tauwatch.service.runtime.status import health_of, status_of

PHASE = 'kind = "phase"\ntau0 = 1\n'


def firing(lab):
    return {(a.rule, a.subject) for a in lab.alert_log.all() if a.state == "firing"}


def test_a_problem_that_lasts_is_an_alert_until_it_has_gone(tmp_path, journal, clock):
    dead = f"http://127.0.0.1:{free_port()}"
    rest = (
        f'[influxdb]\nurl = "{dead}"\ndatabase = "d"\n[[hooks]]\ntype = "webhook"\nurl = "{dead}"'
    )
    config = make_config(tmp_path, rest=rest)
    health = config.health.model_copy(update={"disk_free_mb": 1e12})
    lab = Lab(config.model_copy(update={"health": health}), journal, clock=clock)
    for name in ("instrument bench", "influxdb", "hooks[0]"):
        lab.workers[name].error = "down"
    expected = set()
    for clock.seconds, new in [
        (0, {("disk", "disk")}),
        (9, set()),
        (10, {("instrument", "bench")}),
        (60, {("influxdb", "influxdb"), ("hook", "hooks[0]")}),
    ]:
        lab.supervisor.step()
        assert firing(lab) == (expected := expected | new)
    assert lab.alert_log.firing("instrument", "bench").channels == ["cs1"]
    lab.__exit__()

    lab = Lab(config, journal, clock=clock)
    clock.seconds = 100
    lab.supervisor.step()
    assert firing(lab) == expected - {("disk", "disk")}  # the others have yet to be tried
    lab.instruments["bench"].connected = True
    clock.seconds = 105
    lab.supervisor.step()
    assert firing(lab) == {("influxdb", "influxdb"), ("hook", "hooks[0]")}
    lab.__exit__()


def test_an_alert_reaches_its_hook_once_while_the_journal_is_full(tmp_path, journal, receiver):
    episodes = Lab(make_config(tmp_path), journal).alert_log
    settings = WebhookSettings(type="webhook", url=receiver.url)
    with closing(Outbox(journal, settings, unsaved=episodes.unsaved)) as hook:
        journal._writer.execute("PRAGMA query_only = ON")
        episodes.fire("journal", "journal", "it is full", channels=[])
        hook.step(), hook.step()
        assert [alert["rule"] for alert in receiver.alerts] == ["journal"]
        journal._writer.execute("PRAGMA query_only = OFF")
        episodes.resolve("journal", "journal", "")
        hook.step(), hook.step()
        assert [alert["state"] for alert in receiver.alerts] == ["firing", "resolved"]


@pytest.mark.parametrize("failure", ["stuck", "crashing", "stopped"])
def test_a_worker_that_fails_is_replaced(tmp_path, journal, clock, feed, failure, monkeypatch):
    entered, released = threading.Event(), threading.Event()

    def poll():
        entered.set()
        if failure == "stuck":
            released.wait()
        raise SystemExit if failure == "stopped" else ZeroDivisionError

    monkeypatch.setattr(threading, "excepthook", lambda _: None)
    with Lab(make_config(tmp_path, resource=feed.resource), journal, clock=clock) as lab:
        feed.send(tagged_lines(range(5)))
        wait_until(lambda: lab.series["cs1"].stored == 5)
        old = lab.instruments["bench"]
        old.driver.poll = poll
        entered.wait()
        clock.seconds += 1000 * (failure == "stuck")
        alert = wait_until(lambda: lab.alert_log.firing("worker", "instrument bench"))
        assert failure in alert.summary
        wait_until(lambda: lab.instruments["bench"].connected)
        released.set()
        feed.send(tagged_lines(range(5), 5))
        wait_until(lambda: lab.series["cs1"].stored == 10)
        assert (old.builders, health_of(lab).problems) == ([], [])


def test_a_worker_that_cannot_be_replaced_yet_is_tried_again(tmp_path, journal, clock, receiver):
    config = make_config(tmp_path, rest=f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"')
    with Lab(config, journal, clock=clock) as lab:
        with journal.write_lock:
            journal._writer.execute("PRAGMA query_only = ON")
        lab.restart("hooks[0]")
        assert "hooks[0] could not be started" in health_of(lab).problems[0]
        lab.reload(lambda: make_config(tmp_path, channel='kind = "phase"\ntau0 = 2'))
        assert (lab.config, "readonly" in lab.refused_config) == (config, True)
        with journal.write_lock:
            journal._writer.execute("PRAGMA query_only = OFF")
        clock.seconds = 61
        wait_until(lambda: "config" in [alert["rule"] for alert in receiver.alerts])


def test_an_unreadable_journal_stops_neither_the_status_nor_the_alert(tmp_path, journal, clock):
    def damaged(*_):
        raise TauwatchError("it is damaged")

    rest = f'[influxdb]\nurl = "http://127.0.0.1:{CLOSED_PORT}"\ndatabase = "d"'
    lab = Lab(make_config(tmp_path, rest=rest), journal, clock=clock)
    journal.read = journal.transaction = damaged
    lab.workers["journal"].error = "it is damaged"
    for clock.seconds in (0, 5):
        lab.supervisor.step()
    assert (firing(lab), status_of(lab).influxdb.error) == (
        {("journal", "journal")},
        "it is damaged",
    )


def test_the_end_of_an_alert_whose_start_was_lost_is_no_obstacle(tmp_path, journal):
    episodes = Lab(make_config(tmp_path), journal).alert_log
    episodes.fire("stale", "cs1", "")
    episodes.resolve("stale", "cs1", "")
    with journal.transaction() as db:
        db.execute("DELETE FROM entries WHERE id = 1")
    assert [alert.state for alert in Lab(make_config(tmp_path), journal).alert_log.all()] == [
        "resolved"
    ]


def test_health_fails_while_a_worker_is_stuck(tmp_path, journal, clock):
    lab = Lab(make_config(tmp_path), journal, clock=clock)
    lab.workers["channel cs1"]._step_began_s, clock.seconds = 0, 121
    assert health_of(lab).problems == ["channel cs1 has been stuck for over 120 s"]


def test_a_reload_leaves_the_link_and_the_unchanged_channels_alone(tmp_path, journal, feed):
    def config(first, second):
        channel = f'{PHASE}{first}\n[channels.cs2]\ninstrument = "bench"\n{PHASE}{second}'
        parts = {"instrument": 'driver = "text"\ncolumns = ["mjd", "value"]', "channel": channel}
        return lambda: make_config(tmp_path, resource=feed.resource, **parts)

    def samples(count):
        return wait_until(lambda: all(s.stored == count for s in lab.series.values()))

    with Lab(config("", "")(), journal) as lab:
        feed.send(tagged_lines(range(50)))
        samples(50)
        link = lab.instruments["bench"].driver._link
        lab.reload(config('windows = ["10min"]', 'delay = "1ns"'))
        feed.send(tagged_lines(range(50, 70), 50))
        samples(70)
        assert lab.instruments["bench"].driver._link is link
        results = [lab.monitors["cs1"].stability, lab.monitors["cs2"].stability]
        wait_until(lambda: (results[0]("10min").samples, results[1]("1h").samples) == (70, 20))
        assert (results[0]("10min").missing, results[0]("10min").segments) == (0, 1)
        assert status_of(lab).channels["cs1"].windows == ["10min"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"channel": "kind = 1"}, "channels.cs1.kind"),
        ({"listen": "127.0.0.1:1"}, "needs a restart"),
        ({"rest": '[[hooks]]\ntype = "webhook"\nurl = { env = "UNSET_URL" }'}, "hooks[0]: the env"),
    ],
)
def test_a_bad_config_leaves_the_old_one_running(tmp_path, journal, parts, message):
    lab = Lab(config := make_config(tmp_path), journal)
    workers = lab.workers
    lab.reload(lambda: make_config(tmp_path, **parts))
    lab.supervisor.step()
    assert (lab.config, lab.workers) == (config, workers)
    assert message in status_of(lab).config_error
    assert message in lab.alert_log.firing("config", "config").summary


def test_systemd_hears_of_progress_and_both_reloads_work(tmp_path, feed, receiver, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", name := f"@tauwatch-test-{os.getpid()}")
    config = write_config(tmp_path, feed.resource)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + name[1:])
        systemd.settimeout(60)
        with Running(tmp_path, "run", config) as service:
            heard = set()
            while heard != {b"READY=1", b"WATCHDOG=1"}:
                heard.add(systemd.recv(99))
            write_config(
                tmp_path, feed.resource, rest=f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"'
            )
            service.process.send_signal(signal.SIGHUP)
            wait_until(lambda: service.status()["hooks"])
            write_config(tmp_path, feed.resource)
            assert tauwatch("reload", config).stdout == f"the service has reloaded {config}\n"
            assert not service.status()["hooks"]


def test_the_heartbeat_is_silent_while_unwell_and_keeps_its_secret():
    class Watcher(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response_only(204 if len(paths) == 1 else 404)
            self.end_headers()

    paths, wellness = [], [False, True, True]
    with HTTPServer(("127.0.0.1", 0), Watcher) as server:
        threading.Thread(target=lambda: [server.handle_request() for _ in range(2)]).start()
        settings = HealthSettings(heartbeat=f"http://127.0.0.1:{server.server_port}/s3cret")
        with closing(Heartbeat(settings, lambda: wellness.pop(0))) as heartbeat:
            assert (heartbeat.step(), [*paths], heartbeat.step(), paths) == (1, [], 60, ["/s3cret"])
            with pytest.raises(TauwatchError, match=r"^127.0.0.1:\d+ answered 404$"):
                heartbeat.step()
