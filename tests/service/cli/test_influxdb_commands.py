"""Who writes a channel, `claim`, `verify`, and `check` of InfluxDB."""

import shutil

import pytest
from typer.testing import CliRunner

from support.influxd import PASSWORD
from support.lab import START_NS
from support.nodes import PHASE
from support.strays import DECADES, ROLLOVER, Record
from tauwatch.integrations.influxdb import audit
from tauwatch.model.errors import TauwatchError
from tauwatch.service.cli.check import print_check
from tauwatch.service.cli.config_file import read_config
from tauwatch.service.cli.program import app
from tauwatch.service.runtime.status import status_of

TWO = {"c": PHASE, "d": PHASE}


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.stdout


def minus(second):
    return -float(second)


def test_a_second_node_holds_a_channel_back_until_it_takes_it_over(site):
    first = site.node("a").take(range(1, 6)).forward()
    second = site.node("b", channels=TWO).take(range(3, 8), value=minus).take([1, 2], "d")
    second.results()
    second.forward().take([3], "d").forward(3600)
    assert (site.values(), site.values("d")) == ([1, 2, 3, 4, 5], [1, 2, 3])
    assert site.query("SELECT value FROM stability WHERE channel = 'c'") == []
    status = status_of(second.lab).influxdb
    assert (status.state, status.pending) == ("refusing", 0)
    assert f"c is written by another node, {first.journal.recall('node')} on " in status.error
    assert run("verify", second.path, "c")[0] == 3

    second.close()
    second = site.node("b", channels=TWO)
    assert "c is written by another node" in second.forward().forwarder.refusal
    assert "c is this node's from MJD 60262.92598" in run("claim", second.path, "c")[1]
    second.take([8], value=minus).forward(10)
    assert (site.values(), second.forwarder.refusal) == ([1, 2, 3, 4, 5, -6, -7, -8], None)
    assert site.query("SELECT value FROM stability WHERE channel = 'c'")
    assert "3 the same; 3 not this node's to send" in run("verify", second.path)[1]
    segments = [s.segment for s in site.node("reader", site.source()).read().samples()]
    assert segments == [0] * 5 + [1] * 3  # though their slots happen to go on

    assert "another node" in first.take([9]).forward(10).forwarder.refusal
    site.query("DROP MEASUREMENT owners")
    assert "another node" in first.take([10]).forward(10).forwarder.refusal
    assert "will not be sent" in run("claim", first.path, "c", "--give-up")[1]
    assert (first.forward(10).forwarder.refusal, site.values()[-1]) == (None, -8)


def test_a_copy_of_a_journal_is_the_same_node(site):
    site.node("a").take([1]).forward().close()
    shutil.copytree(site.folder / "a", site.folder / "b")
    assert site.node("b").take([2]).forward().forwarder.refusal is None
    assert site.values() == [1, 2]


def test_a_node_that_may_only_write_goes_on_and_one_that_reads_gives_way(site, capsys):
    site.influxd.query(f"CREATE USER scribe WITH PASSWORD '{PASSWORD}'")
    site.influxd.query(f"GRANT WRITE ON {site.database} TO scribe")
    reading = site.node("a").take([1]).forward()
    blind = site.node("b", user="scribe").take([2]).forward()
    reading.take([3]).forward(10)
    assert (site.values(), blind.forwarder.refusal) == ([1, 2], None)
    assert "another node" in reading.forwarder.refusal
    with pytest.raises(TauwatchError, match="refused the credentials: 403"):
        run("verify", blind.path)

    print_check(read_config(site.config("c", user="scribe")), 0.1, None)
    assert "cannot notice another node on its channels" in capsys.readouterr().out


def test_verify_sends_what_is_missing_and_leaves_what_differs(site, monkeypatch):
    monkeypatch.setattr(audit, "PAGE", 7)
    node = site.node("a").take(range(30))
    node.lab.alert_log.fire("spec", "c", "out of spec")
    node.forward().take([30])
    assert run("verify", node.path) == (
        0,
        "c, samples: 30 the same; 1 left for the service to send\n"
        "c, events and alerts: 1 the same\nInfluxDB agrees with the journal.\n",
    )

    site.query(
        f"DELETE FROM phase WHERE time >= {START_NS + 10**10} AND time < {START_NS + 2 * 10**10}"
    )
    site.query("DROP MEASUREMENT events")
    changes = {0: "value=-0", 1: "value=1.0000000000000002", 2: "segment=1i", 2.5: "value=9"}
    site.write(f"phase,channel=c {f} {START_NS + round(s * 1e9)}" for s, f in changes.items())
    before = site.values()
    status, output = run("verify", node.path, "--dry-run")
    assert (status, site.values()) == (3, before)
    assert "17 the same; 10 missing; 3 different, and left so; 1 left for" in output
    assert "1 in InfluxDB alone" in output
    assert "value is 0.0 in the journal, and -0.0 in InfluxDB" in output
    assert "segment is 0 in the journal, and 1 in InfluxDB" in output

    node.close()
    status, output = run("verify", node.path, "--from", "2023-11-14T22:13:23")
    assert (status, site.values()) == (0, [-0.0, 1.0000000000000002, 2, 9, *range(3, 31)])
    assert "17 the same; 11 missing, and now sent\n" in output
    assert [row["summary"] for row in site.query("SELECT * FROM events")] == ["out of spec"]


def test_verify_fills_a_database_that_was_lost_but_not_from_an_analysis_node(site):
    node, reader = site.node("a").take(range(5)).forward(), site.node("b", site.source()).read()
    site.query(f"DROP DATABASE {site.database}")
    with pytest.raises(TauwatchError, match="database not found"):
        run("verify", node.path, "--dry-run")
    assert "5 not this node's to send" in run("verify", reader.path)[1]
    assert (run("verify", node.path)[0], site.values()) == (0, [0, 1, 2, 3, 4])
    with pytest.raises(TauwatchError, match="has no channel 'x'"):
        run("verify", node.path, "x")


def test_check_shows_the_newest_samples_and_what_to_mend(site, capsys):
    site.node("a", channels=TWO).take(range(900), value=lambda s: s * 1e-12).take(
        [1], "d"
    ).forward()
    channels = {"c": PHASE, "d": 'kind = "phase", tau0 = 2.0', "e": PHASE}
    assert not print_check(read_config(site.config("b", site.source(), channels)), None, None)
    output = capsys.readouterr().out
    assert "r  ->  8.99e-10 s\n        41 samples, 0 missing; readings 1 s apart\nFAIL" in output
    assert "have tau0=1, and its config tau0=2" in output
    assert "InfluxDB has no value in phase, channel=e" in output
    assert output.endswith("To mend: 2\n")

    print_check(read_config(site.config("c")), 0.1, None)
    assert "MEND: c is written by another node" in capsys.readouterr().out


def test_check_notices_a_server_that_rounds(site, gateway, capsys):
    gateway.alter = lambda body: body.replace(b"e-13,", b"1e-13,").replace(b",0.1,", b",0.100001,")
    print_check(read_config(site.config("a", url=gateway.url)), 0.1, None)
    assert ", 0.100001, " in capsys.readouterr().out


def test_verify_finds_strays_by_their_stored_tags(site, monkeypatch):
    monkeypatch.setattr(audit, "PAGE", 7)
    node = site.node("a")
    record = Record().good(10).garbled(1, DECADES).good(5).leaping(4, ROLLOVER).good(10)
    record.store(node.lab.series["c"])
    node.forward().close()
    assert "30 the same\n" in run("verify", node.path)[1]
    site.query(f"DELETE FROM phase WHERE time < {START_NS}")
    assert "26 the same; 4 missing, and now sent\n" in run("verify", node.path)[1]
    sent_ns = [row["time"] for row in site.query("SELECT value FROM phase")]
    assert sent_ns == sorted(sample.tag_ns for sample in record.samples)
