"""InfluxDB 2, 3 and Cloud, and proxies, as stand-ins before a real influxd."""

import json
import time
from email.utils import formatdate

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from support.backlog import CHANNELS, backlog, count_in_influxd, forward_backlog
from support.gateways import (
    Answer,
    CloudOverQuota,
    Gateway,
    Influx2,
    Influx3,
    Nginx,
    Serverless,
    json_answer,
)
from support.lab import START_NS
from support.nodes import PHASE, shape
from tauwatch.acquisition.instrument import Instrument
from tauwatch.integrations.influxdb.answers import results_in
from tauwatch.model.errors import TauwatchError
from tauwatch.model.mjd import DAY_NS
from tauwatch.service.cli.check_outputs import store_checks
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.runtime.status import status_of

START_S = START_NS // 10**9
BOTH_KINDS = {"c": PHASE, "f": 'kind = "frequency", tau0 = 1.0'}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def check(path):
    (trial,) = store_checks(read_config(path))
    return str(trial())


def failure(step):
    with pytest.raises(TauwatchError) as caught:
        step()
    return str(caught.value)


def recent(count):
    """Return the last seconds before the server's present time."""
    now_s = int(time.time()) - START_S
    return range(now_s - count, now_s)


@pytest.mark.parametrize(
    ("server", "count"), [(Influx3, 2000), (Nginx, 16_000), (CloudOverQuota, 2000)]
)
def test_a_backlog_arrives_whole(site, server, count):
    gateway, values = site.put_behind(server), backlog(count)
    node = site.node("a", channels=CHANNELS)
    forward_backlog(node, values)
    assert count_in_influxd(site, values) == count
    assert status_of(node.lab).influxdb.state == "ok"
    assert sum(size > Nginx.largest_body for size in gateway.write_sizes) == (server is Nginx)


@pytest.mark.parametrize(("server", "zero"), [(Influx2, -0.0), (Influx3, 0.0)])
def test_forwarding_check_verify_claim_and_the_source(site, server, zero):
    gateway = site.put_behind(server)
    if server is Influx3:
        gateway.files, gateway.widest_ns = range(START_NS, START_NS + 9 * DAY_NS), 3 * DAY_NS
    node = site.node("a", channels=CHANNELS)
    for first in (0, 400_000, 700_000):  # each time, the claims of both channels are read
        node.take(range(first, first + 5)).take([first], "d", lambda _: -0.0).forward(10)
    assert "another node" in site.node("b").take([800_000]).forward().forwarder.refusal

    report = check(node.path)
    assert report.startswith("ok")
    assert ("shows -0.0 as 0" in report) == (server is Influx3)

    site.query(f"DELETE FROM phase WHERE time = {START_NS + 10**9}")
    assert run("verify", node.path) == (
        "c, samples: 14 the same; 1 missing, and now sent\n"
        "d, samples: 3 the same\nInfluxDB agrees with the journal.\n"
    )

    reader = site.node("reader", site.source(), CHANNELS).read()
    assert shape(reader.samples()) == shape(node.samples())
    assert [sample.value.hex() for sample in reader.samples("d")] == [zero.hex()] * 3
    node.take([7]).forward()
    assert shape(reader.look_back(12).samples()) == shape(node.samples())
    assert "c is this node's from MJD 60271.02782" in run("claim", site.folder / "b.toml", "c")


@given(st.lists(st.text()), st.sampled_from(["", "\n", "\r\n"]))
def test_documents_are_told_apart_whatever_they_hold(texts, separator):
    results = [{"text": f"}}{{{text}\n"} for text in texts]
    body = "".join(json.dumps({"results": [r]}, ensure_ascii=False) + separator for r in results)
    assert list(results_in(body.encode())) == results


@pytest.mark.parametrize(
    ("server", "database", "message"),
    [
        (Influx2, "absent", "404 no dbrp mapping found: create the bucket 'absent'"),
        (Influx3, "lab.clocks", "cannot have a database called 'lab.clocks'"),
    ],
)
def test_a_database_that_cannot_be_had_is_named(site, server, database, message):
    site.put_behind(server)
    site.database = database
    node = site.node("a").take([1])
    assert message in failure(node.forward)
    assert node.forwarder.pending_samples == 1
    assert message in check(node.path)


def test_version_3_makes_its_database_and_a_refusal_holds_up_one_measurement(site):
    gateway = site.put_behind(Influx3)
    gateway.text_measurement, site.database = "frequency", f"new-{site.database}"
    node = site.node("a", channels=BOTH_KINDS).take([1], "f").take([2, 3]).forward()
    assert site.values() == [2, 3]
    assert node.forwarder.refusal.endswith("endpoint: invalid column type for column 'value'")
    gateway.text_measurement = None
    assert node.forward(5).forwarder.refusal is None
    assert [row["value"] for row in site.query("SELECT value FROM frequency")] == [1]


def test_any_limit_on_size_is_found_and_kept(site):
    gateway = site.put_behind(Nginx)
    node = site.node("a").take([0]).forward().take(range(1, 500))
    gateway.largest_body = 0
    assert failure(node.forward).endswith("413 Request Entity Too Large, even for 4096 bytes")
    gateway.largest_body = 9000
    node.forward()
    gateway.write_sizes.clear()
    node.take(range(500, 900)).forward()
    assert site.values() == list(range(900))
    assert 4000 < max(gateway.write_sizes) <= 9000


@pytest.mark.parametrize(
    ("status", "retry_after", "pause_s"),
    [
        (429, "120", 120),
        (503, "120", 120),
        (429, formatdate(START_S + 10**7 + 90, usegmt=True), 90),
        (429, None, 10),
        (429, "soon", 10),
        (429, "9" * 400, 3600),
    ],
    ids=["seconds", "503", "date", "absent", "garbled", "endless"],
)
def test_a_write_waits_for_as_long_as_the_server_asks(site, status, retry_after, pause_s):
    gateway = site.put_behind(Gateway)
    node = site.node("a").take([1]).forward().take([2])
    gateway.write_answer = Answer(status, b"", retry_after)
    assert failure(node.forward).endswith(f"left alone for {pause_s} s")
    gateway.write_answer, writes = None, len(gateway.write_sizes)
    assert str(status) in failure(lambda: node.forward(pause_s - 1))
    assert len(gateway.write_sizes) == writes
    node.forward(1)
    assert site.values() == [1, 2]


def test_the_source_and_verify_wait_too(site, monkeypatch):
    gateway, slept_s = site.put_behind(Gateway), []
    node, reader = site.node("a").take([1]).forward(), site.node("b", site.source())
    gateway.query_answer = Answer(429, b"", "50")
    gateway.queries.clear()
    for _ in range(3):
        assert "429" in failure(reader.task(Instrument).step)
    assert len(gateway.queries) == 1

    def sleep(seconds):
        slept_s.append(seconds)
        gateway.query_answer = None

    monkeypatch.setattr(time, "sleep", sleep)
    assert "c, samples: 1 the same" in run("verify", node.path)
    assert slept_s == [pytest.approx(50, abs=5)]
    reader.clock.seconds += 50
    assert [sample.value for sample in reader.read().samples()] == [1]


@pytest.mark.parametrize(
    "answer",
    [Answer(429, b"", "300"), Answer(500), Answer(200, b"<html>"), json_answer(200, error="busy")],
    ids=["quota", "fault", "login page", "statement"],
)
def test_failing_queries_stop_no_write_and_oust_no_node(site, answer, caplog):
    site.node("a").take([1]).forward()
    gateway = site.put_behind(Gateway)
    gateway.query_answer = answer
    node = site.node("b", channels=CHANNELS)
    for second in range(2, 22):
        node.take([second], "d").take([second]).forward(1)
    assert site.values("d") == list(range(2, 22))
    assert len(gateway.queries) <= 2
    assert caplog.text.count("cannot tell if another node has a channel") == 1
    gateway.query_answer = None
    assert "c is written by another node" in node.take([22]).forward(300).forwarder.refusal


def test_a_node_whose_queries_never_work_claims_its_channels_in_the_end(site):
    site.put_behind(CloudOverQuota)
    node = site.node("a").take([1]).forward().take([2]).forward(599)
    assert site.query("SELECT * FROM owners") == []
    node.take([3]).forward(1)
    assert [row["channel"] for row in site.query("SELECT * FROM owners")] == ["c"]
    assert "MEND: InfluxDB answered: 429 exceeded limited_query" in check(node.path)


def test_after_an_outage_the_claims_are_read_before_anything_is_written(site):
    site.node("a").take([1]).forward()
    gateway = site.put_behind(Gateway)
    gateway.query_answer = gateway.write_answer = Answer(502)
    node = site.node("b").take([2])
    for node.clock.seconds in (0, 1000):
        assert "502" in failure(node.forward)
    gateway.query_answer = gateway.write_answer = None
    assert "another node" in node.forward().forwarder.refusal
    assert site.values() == [1]


def test_claims_every_saves_queries(site):
    gateway = site.put_behind(Gateway)
    node = site.node("a", rest='claims_every = "5min"').take([0]).forward()
    gateway.queries.clear()
    for second in range(1, 11):
        node.take([second]).forward(30)
    assert len(gateway.queries) == 1


@pytest.mark.parametrize("server", [Gateway, Influx2, Serverless])
def test_samples_beyond_the_retention_are_counted_once(site, server):
    gateway, seconds = site.put_behind(server), recent(4)
    gateway.oldest_s = int(time.time()) - 86400
    site.query(f"ALTER RETENTION POLICY autogen ON {site.database} DURATION 1d SHARD DURATION 1h")
    node = site.node("a").take([*range(7), *seconds[:3]]).forward()
    assert "older than its retention" in status_of(node.lab).influxdb.error
    node.take(seconds[3:]).forward().close()

    gateway.write_sizes.clear()
    node = site.node("a").forward(7200)
    status = status_of(node.lab).influxdb
    assert (status.expired, status.refused, status.error) == (7, 0, None)
    assert (site.values(), len(node.samples()), gateway.write_sizes) == ([*seconds], 11, [])


@pytest.mark.parametrize(
    ("status", "cause", "expired"),
    [
        (500, "points beyond retention policy dropped=2", 2),  # as early 2.x
        (400, "dropped 2 points outside retention policy and 0 points outside write window", 2),
        (400, "dropped 1 points outside retention policy and 1 points outside write window", 0),
    ],
)
def test_only_points_that_can_never_be_stored_are_given_up(site, status, cause, expired):
    gateway = site.put_behind(Gateway)
    node = site.node("a").take([1]).forward()
    gateway.write_answer = json_answer(422, message="field type conflict")
    node.take([2, 3]).forward()
    gateway.write_answer = json_answer(status, message=f"partial write: {cause}")
    found = status_of(node.forward(3600).forward(3600).lab).influxdb
    assert (found.expired, found.refused) == (expired, 2 - expired)


def test_a_standing_refusal_hides_no_outage(site):
    def firing_after(seconds):
        for _ in range(2):
            worker.attempt(worker.task.step)
            node.lab.supervisor.step()
            node.clock.seconds += seconds
        return sorted(a.subject for a in node.lab.alert_log.all_firing() if a.rule == "influxdb")

    gateway = site.put_behind(Gateway)
    site.write([f'phase value="text" {START_NS}'])
    node = site.node("a").take([1])
    worker = node.lab.workers["influxdb"]
    assert firing_after(60) == ["influxdb refusal"]
    gateway.write_answer = Answer(502)
    node.take([2])
    assert firing_after(60) == ["influxdb", "influxdb refusal"]
    gateway.write_answer = None
    assert firing_after(60) == ["influxdb refusal"]
