"""Each type of hook against a real peer, and the commands."""

import hmac
import io
import json
import logging
import re
import socket
import sys
import time
from contextlib import ExitStack, closing
from email import message_from_bytes, policy
from pathlib import Path

import httpx
import pytest
from aiosmtpd.controller import Controller
from typer.testing import CliRunner

from support.debian import Daemon
from support.lab import make_config, write_config
from support.servers import Receiver, Running, free_port, tagged_lines, wait_until
from tauwatch.alerts.alert_log import AlertLog
from tauwatch.alerts.hooks.registry import open_hook
from tauwatch.alerts.outbox import Outbox
from tauwatch.model.errors import TauwatchError
from tauwatch.model.reports import ScheduledReport
from tauwatch.service.cli.program import app

pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")  # Apprise imports it

ODD = 'cs1 is <b>"off"</b> by 3 µs; $(touch x)'


@pytest.fixture
def episodes(journal):
    return AlertLog(journal)


@pytest.fixture
def hook(tmp_path, journal, clock, caplog):
    """Opens one. No secret may reach the journal or the log, even at its most talkative."""

    def open_(type_, keys):
        (settings,) = make_config(tmp_path, rest=f'[[hooks]]\ntype = "{type_}"\n{keys}').hooks
        return opened.enter_context(closing(Outbox(journal, settings, clock)))

    caplog.set_level(logging.DEBUG)
    log = logging.StreamHandler(io.StringIO())  # caplog's own also hears what never reaches a log
    log.addFilter(lambda record: record.name != "mail.log")  # the SMTP server's
    logging.root.addHandler(log)
    with ExitStack() as opened:
        yield open_
    logging.root.removeHandler(log)
    assert "s3cret" not in log.stream.getvalue() + "".join(journal._writer.iterdump())


@pytest.fixture
def mute_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def failure(outbox):
    with pytest.raises(TauwatchError) as caught:
        outbox.step()
    assert "s3cret" not in f"{caught.value} {outbox.host}"
    return str(caught.value)


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_a_webhook_is_signed(hook, episodes, receiver, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret-key")
    keys = f'url = "{receiver.url}"\nsecret = {{ env = "KEY" }}\ntoken = {{ env = "KEY" }}'
    episodes.fire("spec", "cs1", ODD, value=float("inf"))
    hook("webhook", keys).step()
    ((headers, body),) = receiver.requests
    signed = headers["Tauwatch-Timestamp"].encode() + b"." + body
    digest = hmac.digest(b"s3cret-key", signed, "sha256").hex()
    assert headers["Tauwatch-Signature"] == f"sha256={digest}"
    assert int(headers["Tauwatch-Timestamp"]) == pytest.approx(time.time(), abs=60)
    assert headers["Authorization"] == "Bearer s3cret-key"
    assert (receiver.alerts[0]["summary"], receiver.alerts[0]["value"]) == (ODD, None)


def test_a_command_reads_the_alert_and_no_shell_sees_it(hook, episodes, tmp_path):
    outbox = hook("command", 'command = ["tee", "-a", "$HOME; s3cret"]')
    episodes.fire("spec", "cs1", ODD)
    episodes.resolve("spec", "cs1", "well")
    outbox.step()
    alerts = map(json.loads, (tmp_path / "$HOME; s3cret").read_text().splitlines())
    assert [(a["state"], a["summary"]) for a in alerts] == [("firing", ODD), ("resolved", "well")]


def test_a_command_that_fails_or_hangs(hook, episodes, tmp_path):
    script = tmp_path / "page"
    script.write_text("#!/bin/sh\necho s3cret >&2\nexit 3\n")
    script.chmod(0o755)
    outbox = hook("command", 'command = ["./page", "s3cret"]\ntimeout = 0.5')
    episodes.fire("spec", "cs1", "")
    assert failure(outbox).startswith("page exited with status 3, for the firing spec alert")
    script.write_text("#!/bin/sh\nsleep 60 &\necho $! > child\nwait\n")
    assert failure(outbox).startswith("page ran over 0.5 s")
    child = Path("/proc", (tmp_path / "child").read_text().strip(), "stat")
    wait_until(lambda: not child.exists() or child.read_text().split()[2] == "Z", 10)


def test_an_mqtt_hook_knows_a_refusal_from_a_delivery(hook, episodes, mosquitto):
    keys, watcher = f'url = "{mosquitto.url}"\n{mosquitto.login}', mosquitto.client("#")
    episodes.fire("spec", "cs1", ODD)
    assert "refused a message: Not authorized" in failure(hook("mqtt", keys + 'topic = "closed/a"'))
    hook("mqtt", keys + 'topic = "lab/pager"').step()
    assert [a["summary"] for a in wait_until(lambda: watcher.documents("lab/pager"))] == [ODD]


class Mailbox(list):
    async def handle_DATA(self, _server, _session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


def test_mail_reaches_an_smtp_server(hook, episodes, monkeypatch):
    mailbox = Mailbox()
    server = Controller(mailbox, "127.0.0.1", free_port(), server_hostname="lab.test")
    url = f"mailto://127.0.0.1:{server.port}?from=s3cret@lab.test&to=night@lab.test"
    monkeypatch.setenv("MAIL", url)
    outbox = hook("apprise", 'url = { env = "MAIL" }')
    episodes.fire("spec", "cs1", ODD)
    episodes.resolve("spec", "cs1", "well")
    server.start()
    try:
        outbox.step()
    finally:
        server.stop()
    assert [(mail["To"], mail["Subject"]) for mail in mailbox] == [
        ("night@lab.test", "[tauwatch] CRITICAL spec: cs1"),
        ("night@lab.test", "[tauwatch] RESOLVED spec: cs1"),
    ]
    assert mailbox[0].get_content_type() == "text/plain"
    assert ODD in mailbox[0].get_content()
    episodes.fire("stale", "cs1", "")
    assert re.match("E-Mail failed: .*Connection refused", failure(outbox))


def test_a_report_is_mailed_as_an_attachment(tmp_path):
    mailbox, path = Mailbox(), tmp_path / "channel-a%3F #1-2026-12.html"
    path.write_text("<p>τ</p>", "utf-8")
    report = ScheduledReport(path.name, "Monthly", "month", "a", 0, 0, 0, 1, "fail", "It drifts.")
    server = Controller(mailbox, "127.0.0.1", free_port(), server_hostname="lab.test")
    url = f"mailto://127.0.0.1:{server.port}?from=a@lab.test&to=night@lab.test"
    table = f'[[reports]]\nevery = "day"\nhook = {{ type = "apprise", url = "{url}" }}'
    server.start()
    try:
        open_hook(make_config(tmp_path, rest=table).reports[0].hook).send_report(report, path)
        tried = CliRunner().invoke(app, ["test-hooks", str(tmp_path / "lab.toml")])
    finally:
        server.stop()
    assert tried.stdout == "ok    reports[0].hook: apprise at E-Mail\n"
    assert [mail["Subject"] for mail in mailbox] == ["Monthly: fail", "Test report"]
    (attachment,) = mailbox[0].iter_attachments()
    assert attachment.get_payload(decode=True).decode() == "<p>τ</p>"
    assert "It drifts." in mailbox[0].get_body(["plain"]).get_content()


def test_apprise_says_why_it_failed_without_its_url(hook, episodes):
    episodes.fire("spec", "cs1", "")
    with Receiver() as receiver:
        receiver.answer = 403
        outbox = hook("apprise", f'url = "{receiver.url.replace("http://", "json://u:s3cret@")}"')
        assert "403" in failure(outbox)
    assert "Connection refused" in failure(outbox)


class Alertmanager(Daemon):
    program = package = "prometheus-alertmanager"

    def __init__(self, folder):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        (folder / "am.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
        self.arguments = [f"--config.file={folder}/am.yml", f"--storage.path={folder}/am"]
        self.arguments += [f"--web.listen-address={address}", "--cluster.listen-address="]
        self.start()

    def get(self, route):
        return httpx.get(self.url + route, trust_env=False, verify=False)

    def answers(self):
        return self.get("/-/ready").is_success

    def active(self):
        alerts = self.get("/api/v2/alerts").json()
        return {alert["labels"]["alertname"]: alert for alert in alerts}


def test_alertmanager_is_told_reminded_and_told_of_the_end(hook, episodes, tmp_path, clock):
    with Alertmanager(tmp_path) as server:
        keys = f'url = "{server.url}/"\nlabels = {{ site = "B12" }}\nseverity = "critical"'
        outbox = hook("alertmanager", keys)
        episodes.fire("spec", "cs1", ODD, tau=4.0)
        episodes.fire("disk", "data", "full", channels=[])
        episodes.fire("drift", "cs1", "filtered out", severity="warning")
        outbox.step()
        alert = server.active()["tauwatch-spec"]
        assert alert["labels"] == {
            "alertname": "tauwatch-spec", "id": episodes.firing("spec", "cs1").id, "rule": "spec",
            "severity": "critical", "subject": "cs1", "channel": "cs1", "site": "B12",
        }  # fmt: skip
        assert (alert["annotations"]["summary"], alert["annotations"]["tau"]) == (ODD, "4.0")
        server.kill()
        server.start()
        assert server.active() == {}
        clock.seconds += 30
        outbox.step()
        assert set(server.active()) == {"tauwatch-spec", "tauwatch-disk"}
        assert server.active()["tauwatch-spec"]["startsAt"] == alert["startsAt"]
        episodes.resolve("spec", "cs1", "well")
        clock.seconds += 30
        outbox.step()
        assert set(server.active()) == {"tauwatch-disk"}
        assert command("test-hooks", tmp_path / "lab.toml").exit_code == 0
        assert "tauwatch-test" in server.active()


@pytest.mark.parametrize(
    ("type_", "keys", "message"),
    [
        ("mail", "", "hooks[0]: unknown type 'mail'; expected one of: webhook, mqtt"),
        ("command", 'command = "page s3cret"', "hooks[0].command: no shell is used"),
        ("command", 'command = ["absent s3cret"]', "the program absent was not found"),
        ("command", 'command = ["true"]\nchannels = ["cs11"]', "no channel 'cs11'; did you mean"),
        ("command", 'command = ["true"]\nseverity = "high"', "'warning' or 'critical'"),
        ("apprise", 'url = "nothing://s3cret"', "Apprise cannot use this url"),
        ("webhook", 'url = "http://127.0.0.1"\nsecret = "s3cret"', "keep secrets out of this"),
        ("alertmanager", 'url = "http://127.0.0.1"\nlabels = { a-b = "c" }', "a label's name"),
        ("mqtt", 'url = "mqtt://u:s3cret@127.0.0.1"\ntopic = "a"', "should hold no credentials"),
        ("mqtt", 'url = "mqtt://127.0.0.1"\ntopic = "a/#"', "hooks[0].topic: should be one topic"),
        ("mqtt", 'url = "mqtt://127.0.0.1"\ntopic = "a"\nca_file = "x"', "with mqtts://"),
        ("mqtt", 'url = "mqtts://127.0.0.1"\ntopic = "a"\nca_file = "x"', "ca_file: No such"),
    ],
)
def test_a_bad_setting_is_named_before_anything_is_sent(hook, type_, keys, message):
    with pytest.raises(TauwatchError, match=re.escape(message)) as caught:
        hook(type_, keys)
    assert "s3cret" not in str(caught.value)


def test_one_command_tries_every_hook(tmp_path, receiver):
    hooks = f"""
        [[hooks]]
        type = "command"
        command = ["{sys.executable}", "-Sc", "raise SystemExit(2)"]
        [[hooks]]
        type = "webhook"
        url = "{receiver.url}"
        severity = "critical"
    """
    result = command("test-hooks", write_config(tmp_path, rest=hooks))
    assert (result.exit_code, *result.stdout.splitlines()) == (
        1,
        f"FAIL  hooks[0]: command: {Path(sys.executable).name} exited with status 2",
        f"ok    hooks[1]: webhook at 127.0.0.1:{receiver.server_port}",
    )
    assert [a["rule"] + a["state"] for a in receiver.alerts] == ["testfiring", "testresolved"]
    assert not (tmp_path / "data").exists()


def test_silences_are_added_listed_and_ended_beside_the_service(
    tmp_path, journal, episodes, receiver
):
    config = make_config(tmp_path, rest=f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"')
    path = tmp_path / "lab.toml"
    now = command("silence", "add", path, "--for", "2h", "--channel", "cs1").stdout
    later = command("silence", "add", path, "--for=90min", "--start=80000.5", "--rule=spec").stdout
    assert later == (
        "silence 2: spec alerts of every channel and the service, "
        "from 2077-11-28T12:00:00Z to 2077-11-28T13:30:00Z: maintenance\n"
    )
    assert command("silence", "list", path).stdout == now + later
    with closing(Outbox(journal, config.hooks[0])) as outbox:
        episodes.fire("stale", "cs1", "")
        outbox.step()
        assert receiver.alerts == []
        command("silence", "end", path, 1)
        outbox.step()
    assert (len(receiver.alerts), command("silence", "list", path).stdout) == (1, later)
    for words, message in [
        ("end 1", "there is no silence 1"),
        (f"end {2**63}", f"there is no silence {2**63}"),
        ("add --for=soon", "--for: 'soon' is not a duration"),
        ("add --for=1h --rule=stall", "--rule: should be one of: .*spec"),
        ("add --for=1h --channel=cs", "did you mean 'cs1'"),
        ("add --for=1h --start=60000", "would have ended already"),
    ]:
        with pytest.raises(TauwatchError, match=message):
            command("silence", words.split()[0], path, *words.split()[1:])


def test_an_alert_outlives_a_failing_receiver_and_sigkill(
    tmp_path, feed, receiver, mosquitto, mute_port
):
    """Hooks that hang delay neither another nor the stop, and the broker tells of each death."""
    rest = f"""
        [[hooks]]
        type = "command"
        command = ["sh", "-c", "while kill -0 $PPID; do sleep 0.2; done"]
        [[hooks]]
        type = "webhook"
        url = "{receiver.url}"
        [[hooks]]
        type = "apprise"
        url = "mailto://127.0.0.1:{mute_port}?from=a@lab.test&to=b@lab.test"
        [mqtt]
        url = "{mosquitto.url}"
        {mosquitto.login}
    """
    config, watcher = write_config(tmp_path, feed.resource, rest=rest), mosquitto.client("#")
    receiver.answer = 500
    with Running(tmp_path, "run", config) as service:
        assert service.address
        feed.send(tagged_lines([1, 2, 3]))
        refused = json.loads(wait_until(lambda: receiver.requests)[0][1])
        wait_until(lambda: service.status()["hooks"][1]["error"])
        wait_until(lambda: b'"state":"stale"' in watcher.payloads("tauwatch/status")[-1])
        assert "s3cret" not in service.output + json.dumps(service.status())
    receiver.answer = 200
    with Running(tmp_path, "run", config) as service:
        assert wait_until(lambda: receiver.alerts) == [refused]
        wait_until(lambda: service.status()["instruments"]["bench"]["state"] == "connected")
        feed.send(tagged_lines([4, 5, 6], first=3))
        wait_until(lambda: watcher.documents("tauwatch/alerts")[-1]["state"] == "resolved")
        wait_until(lambda: len(receiver.alerts) > 1)
        wait_until(lambda: len(watcher.payloads("tauwatch/channels/cs1/samples")) == 6)
        service.process.terminate()
        assert service.process.wait(8) == 0
    assert [(a["id"], a["rule"], a["state"]) for a in receiver.alerts] == [
        (refused["id"], "stale", "firing"),
        (refused["id"], "stale", "resolved"),
    ]
    wait_until(lambda: watcher.payloads("tauwatch/state") == [b"online", b"offline"] * 2)
    samples = watcher.documents("tauwatch/channels/cs1/samples")
    assert [(s["seq"], s["value"]) for s in samples] == [(k, k) for k in range(1, 7)]
    assert watcher.documents("tauwatch/channels/cs1/stability/1h")[-1]["samples"] >= 3
